// One run's outcome: figures, map, convergence, settlement and ties. The dashboard and the report share it.

import { ConvergenceChart } from "./chart.js";
import { AreaMap, corridorKey } from "./map.js";
import { fill, h, whenChanged } from "./shared/dom.js";
import { count, money, mw, NONE, number, power, small, sum } from "./shared/format.js";
import { limitInFlowDirection, LOADING_COLUMN, mostLoadedFirst } from "./shared/grid-results.js";
import { moneyColumn, powerColumn, priceColumn, Table, textColumn } from "./shared/table.js";
import { button, notice, paragraph, statusTone, tile } from "./shared/widgets.js";

const SETTLEMENT_NOTE =
  "A positive settlement is received. It is exports less imports at the area's own border prices, " +
  "plus half the congestion rent of each of its ties.";
const SAVING_NOTE = " The saving is the area's least cost with all its ties open, less its cost, plus its settlement.";

export const hasDispatch = (outcome) => Boolean(outcome) && outcome.status !== "infeasible";

const totalOf = (rows, field) => (rows.some((row) => row[field] == null) ? null : sum(rows, field));

function savingTile(areas) {
  const dependent = areas.filter((area) => area.can_stand_alone === false).length;
  const known = areas.filter((area) => area.saving != null);
  const scope = known.length < areas.length ? `for ${known.length} of ${areas.length} areas` : "against standing alone";
  const note = known.length ? scope : dependent ? "no area can stand alone" : "costs are withheld";
  return tile("Saving", money(known.length ? sum(known, "saving") : null), "$/h", note);
}

function tiles({ objective, areas, ties, audit, seconds, ...outcome }) {
  const shed = sum(areas, "shed_mw");
  const audited = audit && `audited to ${small(Math.max(audit.imbalance_mw, audit.overload_mw))} MW`;
  const quality = outcome.status === "optimal" ? audited : "last estimate, not an optimum";
  const costNote = objective == null ? "an area withholds its cost" : quality;
  const binding = `${ties.filter((tie) => tie.binding).length} of ${count(ties.length, "tie")} at limit`;
  const sensitivity =
    outcome.sensitivity === "reused" ? "sensitivities reused" : `${outcome.sensitivity_rounds} more for sensitivities`;
  const traded = sum(areas.filter((area) => area.net_export_mw > 0), "net_export_mw");
  return [
    tile("Total cost", money(objective), "$/h", costNote, "total-cost"),
    areas.some((area) => area.can_stand_alone != null) && savingTile(areas),
    shed > 0 && tile("Load shed", power(shed), "MW", "included in the cost"),
    tile("Interchange", power(traded), "MW", "sum of net exports"),
    tile("Congestion rent", money(outcome.congestion_rent), "$/h", binding),
    outcome.method === "central"
      ? tile("Time", number(seconds.total, 2), "s", "solved centrally")
      : tile("Rounds", number(outcome.rounds, 0), `in ${number(seconds.total, 2)} s`, sensitivity),
  ];
}

/** Why a run has no optimum. */
export function verdict({ status, message }, details) {
  if (status === "optimal") return null;
  const title = status === "infeasible" ? "The case is infeasible" : "These figures are not an optimum";
  return notice(statusTone(status), title, paragraph(message), details);
}

function settlementColumns(areas) {
  const summed = (column, label, field, format = money) =>
    column(label, field, { total: (rows) => format(totalOf(rows, field)) });
  const orElse = (field, text) => (area) => (area[field] == null ? text(area) : money(area[field]));
  const alone = (area) => (area.can_stand_alone === false ? "Cannot" : NONE);
  const savings = areas.some((area) => area.can_stand_alone != null);
  return [
    textColumn("Area", "name", { total: () => "Total" }),
    { ...summed(moneyColumn, "Cost", "cost"), cell: orElse("cost", () => "Withheld") },
    summed(powerColumn, "Net export", "net_export_mw", (total) => number(total, 1)),
    areas.some((area) => area.shed_mw > 0) && summed(powerColumn, "Shed", "shed_mw", power),
    summed(moneyColumn, "Border revenue", "border_revenue"),
    summed(moneyColumn, "Rent share", "rent_share"),
    summed(moneyColumn, "Settlement", "settlement"),
    savings && { ...summed(moneyColumn, "Standing alone", "standalone_cost"), cell: orElse("standalone_cost", alone) },
    savings && summed(moneyColumn, "Saving", "saving"),
  ];
}

const tieColumns = (nameOf, ties) => [
  textColumn("Tie", "id"),
  textColumn("From", (tie) => nameOf(tie.from_area)),
  textColumn("To", (tie) => nameOf(tie.to_area)),
  powerColumn("Flow", "flow_mw", { hint: "Positive from the first area to the second" }),
  ties.some((tie) => tie.loss_mw > 0) && powerColumn("Loss", "loss_mw"),
  powerColumn("Limit", limitInFlowDirection),
  LOADING_COLUMN,
  priceColumn("Price at from end", "from_price"),
  priceColumn("Price at to end", "to_price"),
  moneyColumn("Congestion rent", "congestion_rent"),
];

export function card(title, tools, ...content) {
  return h("section", { class: "card", "aria-label": title }, h("header", {}, h("h2", {}, title), tools), content);
}

function troubleOf(outcome, area) {
  const shortage = outcome?.infeasibility?.areas.find((each) => each.area === area);
  if (shortage?.shortfall_mw > 0) return `Lacks ${mw(shortage.shortfall_mw)}`;
  return shortage?.surplus_mw > 0 ? `${mw(shortage.surplus_mw)} too much` : null;
}

export class OutcomeView {
  #tiles = h("dl", { class: "tiles" });
  #note = h("p", { class: "footnote" });
  #corridor = h("span");
  #outcome = null;

  /** `exportButton(name)`, if given, makes the download button of a table. */
  constructor(container, exportButton = () => null) {
    const [map, plot, stages, settlement, payments, ties] = Array.from({ length: 6 }, () => h("div"));
    plot.className = "chart";
    stages.className = "heading";
    this.map = new AreaMap(map, (key) => this.#pickCorridor(key));
    this.chart = new ConvergenceChart(plot, stages);
    this.settlement = new Table(settlement, { label: "Settlement", pageSize: 20 });
    this.payments = new Table(payments, { label: "Payments", pageSize: 8, emptyText: "No payments" });
    this.ties = new Table(ties, { label: "Ties", pageSize: 10, search: "Find a tie or an area", emptyText: "No ties" });
    this.chartCard = card("Convergence", stages, plot);
    this.tiesCard = card("Ties", [this.#corridor, exportButton("ties")], ties);
    this.overview = h("div", { class: "columns overview" }, card("Areas and ties", null, map), this.chartCard);
    this.accounts = h(
      "div",
      { class: "columns accounts" },
      card("Settlement", exportButton("settlement"), settlement, this.#note),
      card("Who pays whom", exportButton("payments"), payments),
    );
    fill(container, this.#tiles, this.overview, this.accounts, this.tiesCard);
  }

  #drawMap = whenChanged((areas, ties) => this.map.show(areas, ties));

  /** Without a dispatch, the map shows only how the areas are connected: `network` says how they are now. */
  show(outcome, network = { areas: [], ties: [] }) {
    const { areas, ties } = outcome?.areas.length ? outcome : network;
    const down = new Set(network.areas.filter((area) => !area.reachable).map(({ area }) => area));
    const solved = hasDispatch(outcome);
    const node = ({ area, name, net_export_mw }) => ({
      area,
      name,
      net_export_mw: solved ? net_export_mw : null,
      alert: down.has(area) ? "Down" : troubleOf(outcome, area),
    });
    const bare = ({ id, from_area, to_area, in_service }) => {
      const binding = outcome?.infeasibility?.limiting_ties.includes(id);
      return { id, from_area, to_area, in_service, binding };
    };
    this.overview.classList.toggle("large", areas.length > 8);
    this.#drawMap(areas.map(node), solved ? ties : ties.map(bare));
    this.accounts.hidden = this.tiesCard.hidden = !solved;
    if (outcome === this.#outcome) return;
    this.#outcome = outcome;
    fill(this.#tiles, solved && tiles(outcome));
    if (solved) this.#showTables(outcome);
  }

  #showTables({ areas, payments }) {
    const names = new Map(areas.map(({ area, name }) => [area, name]));
    this.nameOf = (area) => names.get(area);
    this.settlement.show(areas, settlementColumns(areas));
    fill(this.#note, SETTLEMENT_NOTE, areas.some((area) => area.can_stand_alone != null) && SAVING_NOTE);
    const party = (label, field) => textColumn(label, (payment) => this.nameOf(payment[field]), { wraps: true });
    this.payments.show(payments, [party("Payer", "payer"), party("Payee", "payee"), moneyColumn("Amount", "amount")]);
    this.#showTies(null);
  }

  #showTies(key) {
    const ties = this.#outcome.ties.filter((tie) => !key || corridorKey(tie) === key);
    fill(this.#corridor, key && button("Show all ties", () => this.#showTies(null)));
    this.ties.show(mostLoadedFirst(ties), tieColumns(this.nameOf, ties));
  }

  #pickCorridor(key) {
    if (!hasDispatch(this.#outcome)) return;
    this.#showTies(key);
    this.#corridor.firstChild.focus({ preventScroll: true });
    this.tiesCard.scrollIntoView({ block: "nearest" });
  }
}
