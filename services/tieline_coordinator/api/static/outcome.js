// One run's outcome: figures, map, convergence, settlement and ties. The dashboard and the report share it.

import { ConvergenceChart } from "./chart.js";
import { AreaMap, corridorKey } from "./map.js";
import { fill, h, whenChanged } from "./shared/dom.js";
import { count, money, mw, NONE, number, power, small, sum } from "./shared/format.js";
import { limitInFlowDirection, listed, LOADING_COLUMN, mostLoadedFirst } from "./shared/grid-results.js";
import { constraintColumns, enforcedCount, isOverloaded, securityTile, withoutPenalty } from "./shared/security.js";
import { moneyColumn, powerColumn, priceColumn, Table, textColumn } from "./shared/table.js";
import { button, notice, paragraph, statusTone, tile } from "./shared/widgets.js";

const SETTLEMENT_NOTE =
  "A positive settlement is received. It is exports less imports at the area's own border prices, " +
  "plus half the congestion rent of each of its ties.";
const SAVING_NOTE = " The saving is the area's least cost with all its ties open, less its cost, plus its settlement.";
const PENALTY_NOTE =
  " The penalty is for the overloads that remain. It is in no cost, but it does move the prices that are settled at.";

export const hasDispatch = (outcome) => Boolean(outcome) && outcome.status !== "infeasible";

const totalOf = (rows, field) => (rows.some((row) => row[field] == null) ? null : sum(rows, field));

function savingTile(areas) {
  const dependent = areas.filter((area) => area.can_stand_alone === false).length;
  const known = areas.filter((area) => area.saving != null);
  const scope = known.length < areas.length ? `for ${known.length} of ${areas.length} areas` : "against standing alone";
  const note = known.length ? scope : dependent ? "no area can stand alone" : "costs are withheld";
  return tile("Saving", money(known.length ? sum(known, "saving") : null), "$/h", note);
}

function tiles({ objective, areas, ties, audit, seconds, security, ...outcome }) {
  const shed = sum(areas, "shed_mw");
  const audited = audit && `audited to ${small(Math.max(audit.imbalance_mw, audit.overload_mw))} MW`;
  const quality = outcome.status === "optimal" ? audited : "last estimate, not an optimum";
  const costNote = objective == null ? "an area withholds its cost" : quality;
  const binding = `${ties.filter((tie) => tie.binding).length} of ${count(ties.length, "tie")} at limit`;
  const sensitivity =
    outcome.sensitivity === "reused" ? "sensitivities reused" : `${outcome.sensitivity_rounds} more for sensitivities`;
  const traded = sum(areas.filter((area) => area.net_export_mw > 0), "net_export_mw");
  return [
    tile("Total cost", money(withoutPenalty(objective, security?.penalty)), "$/h", costNote, "total-cost"),
    security && securityTile(security),
    areas.some((area) => area.can_stand_alone != null) && savingTile(areas),
    shed > 0 && tile("Load shed", power(shed), "MW", "included in the cost"),
    tile("Interchange", power(traded), "MW", "sum of net exports"),
    tile("Congestion rent", money(outcome.congestion_rent), "$/h", binding),
    outcome.method === "central"
      ? tile("Time", number(seconds.total, 2), "s", "solved centrally")
      : tile("Rounds", number(outcome.rounds, 0), `in ${number(seconds.total, 2)} s`, sensitivity),
  ];
}

/** Why a run has no optimum, or one that must not be acted on. */
export function verdict({ status, message, security }, details) {
  if (status === "optimal" && security?.secure === false) {
    return notice("warn", "The dispatch is optimal, but not secure", paragraph(message), details);
  }
  if (status === "optimal") return null;
  const title = status === "infeasible" ? "The case is infeasible" : "These figures are not an optimum";
  return notice(statusTone(status), title, paragraph(message), details);
}

const hasPenalties = ({ areas, security }) => areas.some((area) => isOverloaded(security, area));

function settlementColumns(areas, penalties) {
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
    penalties && summed(moneyColumn, "Penalty", "penalty"),
  ];
}

function constraintNote(security, onlyTies) {
  const { skipped, skipped_count } = security;
  const among = onlyTies && skipped.length > 0 ? `, among them ${listed(skipped)}` : "";
  return [
    `${enforcedCount(security)} enforced${skipped_count ? `, and ${number(skipped_count, 0)} skipped${among}` : ""}.`,
    onlyTies && " Each area's own page has the constraints on its other lines, and looks up its ids.",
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
  const summary = outcome?.areas.find((each) => each.area === area);
  if (summary && isOverloaded(outcome.security, summary)) return `${mw(summary.overload_mw)} over`;
  const shortage = outcome?.infeasibility?.areas.find((each) => each.area === area);
  if (shortage?.shortfall_mw > 0) return `Lacks ${mw(shortage.shortfall_mw)}`;
  return shortage?.surplus_mw > 0 ? `${mw(shortage.surplus_mw)} too much` : null;
}

export class OutcomeView {
  #tiles = h("dl", { class: "tiles" });
  #note = h("p", { class: "footnote" });
  #constraintNote = h("p", { class: "footnote" });
  #corridor = h("span");
  #outcome = null;

  /** `exportButton(name)`, if given, makes the download button of a table. A coordinator knows `onlyTies`. */
  constructor(container, { exportButton = () => null, onlyTies = false } = {}) {
    const [map, plot, stages, settlement, payments, ties, constraints] = Array.from({ length: 7 }, () => h("div"));
    this.onlyTies = onlyTies;
    plot.className = "chart";
    stages.className = "heading";
    this.map = new AreaMap(map, (key) => this.#pickCorridor(key));
    this.chart = new ConvergenceChart(plot, stages);
    this.settlement = new Table(settlement, { label: "Settlement", pageSize: 20 });
    this.payments = new Table(payments, { label: "Payments", pageSize: 8, emptyText: "No payments" });
    this.ties = new Table(ties, { label: "Ties", pageSize: 10, search: "Find a tie or an area", emptyText: "No ties" });
    this.constraints = new Table(constraints, {
      label: "Constraints",
      pageSize: 10,
      search: "Find a line or a contingency",
      emptyText: `No ${onlyTies ? "tie" : "line"} reaches its limit after a contingency`,
    });
    const title = onlyTies ? "Constraints on ties" : "Constraints";
    this.constraintsCard = card(title, exportButton("constraints"), constraints, this.#constraintNote);
    this.chartCard = card("Convergence", stages, plot);
    this.tiesCard = card("Ties", [this.#corridor, exportButton("ties")], ties);
    this.overview = h("div", { class: "columns overview" }, card("Areas and ties", null, map), this.chartCard);
    this.accounts = h(
      "div",
      { class: "columns accounts" },
      card("Settlement", exportButton("settlement"), settlement, this.#note),
      card("Who pays whom", exportButton("payments"), payments),
    );
    fill(container, this.#tiles, this.overview, this.constraintsCard, this.accounts, this.tiesCard);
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
    this.constraintsCard.hidden = !solved || !outcome.security;
    if (outcome === this.#outcome) return;
    this.#outcome = outcome;
    fill(this.#tiles, solved && tiles(outcome));
    if (solved) this.#showTables(outcome);
  }

  #showTables({ areas, payments, security }) {
    const penalties = hasPenalties({ areas, security });
    const names = new Map(areas.map(({ area, name }) => [area, name]));
    this.nameOf = (area) => names.get(area);
    this.accounts.classList.toggle("wide", penalties);
    this.settlement.show(areas, settlementColumns(areas, penalties));
    const savings = areas.some((area) => area.can_stand_alone != null);
    fill(this.#note, SETTLEMENT_NOTE, savings && SAVING_NOTE, penalties && PENALTY_NOTE);
    this.constraints.show(security?.constraints ?? [], constraintColumns(security));
    fill(this.#constraintNote, security && constraintNote(security, this.onlyTies));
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
