// Price, interchange and saving, as the statements have them.

import { DAY_MS, dayOf, iso, now } from "./clock.js";
import { tellFailure } from "./dialog.js";
import { fill, h } from "./dom.js";
import { extent } from "./format.js";
import { readStatement, totalSaving } from "./ledger.js";
import { largest, MOST_SERIES, TimePlots } from "./time-plots.js";
import { button, empty } from "./widgets.js";

const HOUR_MS = 3_600_000;
const inUtc = (line) => `${iso(line.interval_start).slice(0, 19)}Z`;

/** A replay never shares a plot with real time, or with an earlier replay. */
function sinceLastBreak(lines) {
  const dispatched = lines.filter((line) => !line.missed);
  const breaks = (line, at) => {
    const before = dispatched[at - 1];
    return before && (before.replayed !== line.replayed || (line.replayed && line.period <= before.period));
  };
  return lines.slice(Math.max(lines.indexOf(dispatched.findLast(breaks)), 0));
}

const SPANS = {
  Intervals: {
    lines: (ledger) => sinceLastBreak(ledger.recent),
    name: (line) => (line.replayed ? (line.missed ? "missed" : line.period) : inUtc(line)),
  },
  Hours: {
    lines: async (ledger) => (await readStatement(now() - (now() % HOUR_MS) - 2 * DAY_MS, now() + 1000, "hour", ledger.isReplay)).intervals,
    name: inUtc,
  },
  Days: { lines: (ledger) => ledger.month.intervals, name: (line) => dayOf(line.interval_start) },
};

function priceBand(lines) {
  const ranges = lines.map((line) => line.areas.flatMap((area) => area.price ?? []));
  const edge = (name, tone, at) => ({ name, tone, values: ranges.map((all) => (all.length ? extent(all)[at] : null)) });
  return { series: [edge("Dearest area", 1, 1), edge("Cheapest area", 0, 0)] };
}

function plots(lines) {
  const names = new Map(lines.flatMap((line) => line.areas.map(({ area, name }) => [area, name])));
  const rate = (amount, { hours }) => (amount == null || !hours ? null : amount / hours);
  const byArea = (value) => {
    const valueIn = (line, area) => value(line.areas.find((each) => each.area === area) ?? {}, line) ?? null;
    const course = ([area, name]) => ({ name, values: lines.map((line) => valueIn(line, area)) });
    return largest([...names].sort(([a], [b]) => a - b).map(course), "areas");
  };
  const isMany = names.size > MOST_SERIES;
  const savings = isMany ? [] : byArea((area, line) => rate(area.saving, line)).series;
  const total = { name: "All areas", tone: "ink", values: lines.map((line) => rate(totalSaving(line), line)) };
  const hasTotal = names.size > 1 && total.values.some((value) => value != null);
  return [
    { title: "Boundary price", unit: "$/MWh", ...(isMany ? priceBand(lines) : byArea((area) => area.price)) },
    { title: "Net export", unit: "MW", ...byArea((area, line) => rate(area.net_export_mwh, line)) },
    { title: "Saving", unit: "$/h", series: hasTotal ? [...savings, total] : savings },
  ];
}

export class Trends {
  #span = "Intervals";
  #tools = h("span", { class: "heading" });
  #none = empty("Nothing is booked in this time", "Trends follow the intervals of a schedule.");
  #plots = new TimePlots(() => {}, this.#tools, { title: "Trends", hint: null });
  #drawn = null;
  element = this.#plots.element;

  /** `morePlots(lines)` gives any that a page adds by interval. */
  constructor(ledger, morePlots = async () => []) {
    Object.assign(this, { ledger, morePlots });
    this.element.append(this.#none);
  }

  async refresh() {
    const wanted = `${this.#span} ${this.ledger.version}`;
    if (wanted === this.#drawn || !this.ledger.month) return;
    const [span, { lines: read, name }] = [this.#span, SPANS[this.#span]];
    const lines = await read(this.ledger);
    const more = span === "Intervals" && lines.length ? await this.morePlots(lines) : [];
    if (span !== this.#span) return;
    this.#drawn = wanted;
    const choose = (label) => () => {
      this.#span = label;
      this.refresh().catch(tellFailure("Cannot load the trends"));
    };
    const choice = (label) => button(label, choose(label), { "aria-pressed": String(label === span), "data-key": label });
    const replay = span === "Intervals" ? "A replay, by the forecasts' times" : `By UTC, ${this.ledger.isReplay ? "of" : "and including"} a replay`;
    const axis = lines.some((line) => line.replayed) ? replay : "By UTC";
    fill(this.#tools, h("span", { class: "muted" }, axis), Object.keys(SPANS).map(choice));
    this.#plots.show(lines.map(name), lines.length ? [...plots(lines), ...more] : [], lines.length - 1);
    this.#none.hidden = lines.length > 0;
    this.element.hidden = false;
  }
}
