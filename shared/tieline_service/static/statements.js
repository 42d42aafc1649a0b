// The statement of a range of days: every area's at the coordinator, and its own at an area.

import { download } from "./api.js";
import { DAY_MS, dayOf, iso, now } from "./clock.js";
import { choiceField, field, tellFailure } from "./dialog.js";
import { fill, h } from "./dom.js";
import { count, money, number, power, sum } from "./format.js";
import { allPayments, productsIn, readStatement, statementQuery, totalSaving } from "./ledger.js";
import { numberColumn, priceColumn, Table, textColumn } from "./table.js";
import { button, card, notice, paragraph, tile } from "./widgets.js";

const MOST_DAYS_LISTED = 92;
const SPANS = { interval: "Interval", hour: "Hour", day: "Day", month: "Month" };
const BOOKS = { bill: "The bill", replay: "Replays" };
const LABEL_LENGTHS = { hour: 16, day: 10, month: 7 };
const NOTE =
  "A positive settlement is received. A missed interval is settled by the dispatch that stayed in force, and has no " +
  "saving. Runs started by hand are not billed.";

const monthOf = (stamp) => Date.parse(`${dayOf(stamp).slice(0, 7)}-01`);

// Each gives its first and last day.
const RANGES = {
  Today: () => [now(), now()],
  "This month": () => [monthOf(now()), now()],
  "Last month": () => [monthOf(monthOf(now()) - DAY_MS), monthOf(now()) - DAY_MS],
};

const dollars = (label, value, more) => numberColumn(label, "$", value, money, more);
const tally = (label, value) => numberColumn(label, null, value, (n) => number(n, 0));
const exported = ({ areas }) => sum(areas.filter((area) => area.net_export_mwh > 0), "net_export_mwh");

/** An area's amounts, as `[key, label]`. Energy is named only where there is another product. */
const amounts = (products) => (products.length ? [["settlement", "Energy"], ...products, ["total", "Total"]] : [["settlement", "Settlement"]]);

const areaColumns = (products, { hasContracts, hasLosses }) => [
  textColumn("Area", "name"),
  ...amounts(products).map(([key, label]) => dollars(label, key)),
  dollars("Saving", "saving"),
  numberColumn("Net export", "MWh", "net_export_mwh", power),
  hasContracts && numberColumn("Contracts", "MWh", "contracted_mwh", power, { hint: "Sold, less bought" }),
  hasContracts && dollars("Contract value", "contract_value", { hint: "Already taken off its amount for energy" }),
  hasLosses && numberColumn("Losses", "MWh", "loss_mwh", power, { hint: "On its AC lines and its half of each AC tie" }),
  hasLosses && dollars("For losses", "loss_settlement", { hint: "Already part of its amount for energy" }),
  priceColumn("Mean price", "price", { hint: "The settlement price at its ends of its tie lines" }),
  tally("Intervals held", "held_intervals"),
];
const paymentColumns = (products) => [
  textColumn("Payer", "payer_name", { wraps: true }),
  textColumn("Payee", "payee_name", { wraps: true }),
  products.length > 0 && textColumn("For", "product"),
  dollars("Amount", "amount"),
];

// The figures of a statement or of one of its lines: [label, unit, value].
const CONTRACT_FIGURES = [
  ["Contracts", "MWh", ({ areas }) => areas[0]?.contracted_mwh],
  ["Contract value", "$", ({ areas }) => areas[0]?.contract_value],
];
const LOSSES = ["Losses", "MWh", ({ areas }) => sum(areas, "loss_mwh")];
const groupFigures = (products, { hasLosses }) => [
  [products.length ? "Paid for energy" : "Paid between areas", "$", ({ payments }) => sum(payments, "amount")],
  ...products.map(([key]) => [`Paid for ${key}`, "$", ({ other_payments }) => sum(other_payments[key], "amount")]),
  ["Saving", "$", totalSaving],
  ["Traded", "MWh", exported],
  ...(hasLosses ? [LOSSES] : []),
];
const ownFigures = (products, { hasContracts, hasLosses }) => [
  ...amounts(products).map(([key, label]) => [label, "$", ({ areas }) => areas[0]?.[key]]),
  ["Saving", "$", totalSaving],
  ["Net export", "MWh", ({ areas }) => areas[0]?.net_export_mwh],
  ...(hasContracts ? CONTRACT_FIGURES : []),
  ...(hasLosses ? [LOSSES, ["For losses", "$", ({ areas }) => areas[0]?.loss_settlement]] : []),
];
const formatOf = (unit) => (unit === "$" ? money : power);

export class Statements {
  #range = "This month";
  #presets = h("span", { class: "heading" });
  #problem = h("p", { class: "problem", role: "alert" });
  #remark = h("div");
  #tiles = h("dl", { class: "tiles" });
  #results = h("div", { class: "stack", hidden: true });
  #drawn = null;
  #hasChosenBook = false;

  /** `fileName()` begins the name of a download. */
  constructor(container, ledger, { isArea, fileName }) {
    const [areas, payments, lines] = [h("div"), h("div"), h("div")];
    const day = { type: "date", required: true, min: "1970-01-01", max: "2999-12-31" };
    const onsubmit = (event) => {
      event.preventDefault();
      this.#download(fileName());
    };
    const form = h(
      "form",
      { class: "card range", "aria-label": "Range", onsubmit },
      this.#presets,
      field("First day (UTC)", "first", { ...day, onchange: () => this.#choose(null) }),
      field("Last day (UTC)", "last", { ...day, onchange: () => this.#choose(null) }),
      choiceField("Of", "book", BOOKS),
      choiceField("A CSV row for each", "by", SPANS),
      h("button", { class: "primary" }, "Download CSV"),
      this.#problem,
    );
    Object.assign(this, { ledger, fields: form.elements, figuresOf: isArea ? ownFigures : groupFigures });
    this.fields.book.onchange = () => {
      this.#hasChosenBook = true;
      this.#choose(this.#range);
    };
    const emptyText = "Nothing is booked in these days";
    this.areas = new Table(areas, { label: "Statement by area", pageSize: 20, emptyText });
    this.payments = new Table(payments, { label: "Payments due", pageSize: 12, emptyText });
    this.lines = new Table(lines, { label: "Statement over time", pageSize: 12, emptyText });
    const [byArea, overTime] = [card("By area", null, areas), card("Over time", null, lines)];
    const first = h("div", { class: "columns" }, isArea ? overTime : byArea, card("Who pays whom", null, payments));
    fill(this.#results, this.#remark, this.#tiles, first, !isArea && overTime, h("p", { class: "footnote" }, NOTE));
    fill(container, form, this.#results);
  }

  #choose(range) {
    this.#range = range;
    this.refresh().catch(tellFailure("Cannot load the statement"));
  }

  /** From the start of the first day to the end of the last, or null if they make no range. */
  #bounds() {
    const { first, last } = this.fields;
    const isWhole = first.validity.valid && last.validity.valid;
    const isInOrder = isWhole && first.value <= last.value;
    fill(this.#problem, !isInOrder && (isWhole ? "The last day is before the first." : "Give both days."));
    return isInOrder ? [first.valueAsNumber, last.valueAsNumber + DAY_MS] : null;
  }

  #download(name) {
    const [bounds, { first, last, by, book }] = [this.#bounds(), this.fields];
    if (!bounds) return;
    const file = `${name}-${book.value === "replay" ? "replay" : "statement"}-${first.value}-to-${last.value}.csv`;
    download(`v1/statement.csv?${statementQuery(...bounds, by.value, book.value === "replay")}`, file).catch(tellFailure("The download failed"));
  }

  async refresh() {
    const { first, last, book } = this.fields;
    if (!this.#hasChosenBook) book.value = this.ledger.isReplay ? "replay" : "bill";
    if (this.#range) [first.value, last.value] = RANGES[this.#range]().map(dayOf);
    const bounds = this.#bounds();
    // A range of the user's own may be a year, so it is read only once.
    const wanted = JSON.stringify([bounds, book.value, this.#range, this.#range && this.ledger.version]);
    if (wanted === this.#drawn) return;
    this.#drawn = wanted;
    const preset = (label) =>
      button(label, () => this.#choose(label), { class: null, "aria-pressed": String(label === this.#range), "data-key": label });
    fill(this.#presets, Object.keys(RANGES).map(preset));
    try {
      const days = bounds && (bounds[1] - bounds[0]) / DAY_MS;
      const by = days > MOST_DAYS_LISTED ? "month" : days > 1 ? "day" : "hour";
      const statement = bounds && (await readStatement(...bounds, by, book.value === "replay"));
      if (wanted === this.#drawn) this.#draw(statement);
    } catch (error) {
      this.#drawn = null;
      this.#draw(null);
      throw error;
    }
  }

  #draw(statement) {
    this.#results.hidden = !statement;
    if (!statement) return;
    const { dispatched, missed, replayed, by, areas } = statement;
    const products = productsIn(statement);
    const has = (field) => areas.some((area) => area[field] != null);
    const items = { hasContracts: has("contracted_mwh"), hasLosses: has("loss_mwh") };
    const figures = this.figuresOf(products, items);
    const replay = paragraph(`${count(replayed, "interval")} replayed the forecasts. That energy never flowed.`);
    const isPartial = areas.some((area) => area.intervals_without_saving > 0);
    const notes = {
      Saving: isPartial ? "over the intervals in which it is known" : "against standing alone",
      Contracts: "sold, less bought",
      "Contract value": "settled outside Tieline",
      Losses: areas.some((area) => area.held_intervals > 0) ? "not counted while an area is held" : "in dispatches with losses",
      "For losses": "part of the amount for energy",
    };
    const figure = ([label, unit, value]) => tile(label, formatOf(unit)(value(statement)), unit, notes[label]);
    fill(this.#remark, replayed > 0 && notice("study", statement.replay ? "This is a replay, and no bill" : "This statement includes a replay", replay));
    fill(this.#tiles, figures.map(figure), tile("Intervals", number(dispatched, 0), "dispatched", `${number(missed, 0)} missed`));
    this.areas.show(areas, areaColumns(products, items));
    this.payments.show(allPayments(statement).sort((a, b) => b.amount - a.amount), paymentColumns(products));
    this.lines.show(statement.intervals.toReversed(), [
      textColumn(`${SPANS[by]} (UTC)`, (line) => iso(line.interval_start).slice(0, LABEL_LENGTHS[by]).replace("T", " ")),
      ...figures.map(([label, unit, value]) => numberColumn(label, unit, value, formatOf(unit))),
      tally("Dispatched", "dispatched"),
      tally("Missed", "missed"),
    ]);
  }
}
