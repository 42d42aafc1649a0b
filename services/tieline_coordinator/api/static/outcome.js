// One run's outcome: figures, map, convergence, settlement and ties. The dashboard and the report share it.

import { Accounts, isSettledApart, RATES, savingTile, TOTALS } from "./accounts.js";
import { ConvergenceChart } from "./chart.js";
import { AreaMap, corridorKey } from "./map.js";
import { borderPlots, isInsecure, lossNote, totalPenalty, totalTiles } from "./over-time.js";
import { fill, h, whenChanged } from "./shared/dom.js";
import { count, isSome, money, mw, number, power, small, sum } from "./shared/format.js";
import {
  alongFlow,
  listed,
  LOADING_COLUMN,
  mostLoadedFirst,
  PENALTY_HINT,
  SHADOW_PRICE_COLUMN,
  tieName,
} from "./shared/grid-results.js";
import { PeriodPicker, stretches } from "./shared/periods.js";
import {
  constraintColumns,
  enforcedCount,
  insecurity,
  insufficiency,
  isOverloaded,
  securityTile,
  withoutPenalty,
} from "./shared/security.js";
import { moneyColumn, powerColumn, priceColumn, Table, textColumn } from "./shared/table.js";
import { TimePlots } from "./shared/time-plots.js";
import { badge, button, card, notice, paragraph, statusTone, tile } from "./shared/widgets.js";
import { NO_TERMS, TermsCards } from "./terms.js";

const MOST_BESIDE_THE_CHART = 8;

/** A run that stopped before any audit has only zeros. */
export const hasDispatch = (outcome) => Boolean(outcome?.audit) && outcome.status !== "infeasible";

function effortTile({ method, seconds, rounds, sensitivity, sensitivity_rounds }) {
  if (method === "central") return tile("Time", number(seconds.total, 2), "s", "solved centrally");
  const note = sensitivity === "reused" ? "sensitivities reused" : `${sensitivity_rounds} more for sensitivities`;
  return tile("Rounds", number(rounds, 0), `in ${number(seconds.total, 2)} s`, note);
}

/** Its note says how far the corrections give way, since the dispatch then falls short on the real grid. */
function measuredTile({ lines, missed_load_mw, unmet_mw, overload_mw }) {
  const gaps = [isSome(overload_mw) && `limits give way by ${mw(overload_mw)}`, isSome(unmet_mw) && `${mw(unmet_mw)} of it unmet`];
  return tile("Missed load", power(missed_load_mw), "MW", [`${count(lines, "line")} measured`, ...gaps].filter(Boolean).join("; "));
}

/** Of a run without periods, or of one period, which has a `time`. */
function tiles(outcome) {
  const { objective, areas, ties, audit, security } = outcome;
  const isWhole = outcome.time == null;
  const [shed, spill] = [sum(areas, "shed_mw"), sum(outcome.terms ?? [], "spill_mw")];
  const audited = audit && `audited to ${small(Math.max(audit.imbalance_mw, audit.overload_mw))} MW`;
  const quality = outcome.status === "optimal" ? audited : "last estimate, not an optimum";
  const costNote = objective == null ? "an area withholds its cost" : quality;
  const binding = `${ties.filter((tie) => tie.binding).length} of ${count(ties.length, "tie line")} at limit`;
  const traded = sum(areas.filter((area) => area.net_export_mw > 0), "net_export_mw");
  const [label, id] = isWhole ? ["Total cost", "total-cost"] : ["Cost in this period", "period-cost"];
  return [
    tile(label, money(withoutPenalty(objective, security?.penalty)), "$/h", costNote, id),
    security && securityTile(security),
    savingTile(areas, "Saving", "$/h"),
    isSome(shed) && tile("Load shed", power(shed), "MW", "included in the cost"),
    isSome(spill) && tile("Spilled", power(spill), "MW", "included in the cost"),
    outcome.loss_mw != null && tile("Losses", power(outcome.loss_mw), "MW", lossNote(areas, "loss_mw")),
    outcome.measured && measuredTile(outcome.measured),
    tile("Traded", power(traded), "MW", "by the areas that export"),
    tile("Congestion rent", money(outcome.congestion_rent), "$/h", binding),
    isWhole && effortTile(outcome),
  ];
}

/** Why a run has no optimum, or one that must not be acted on. */
export function verdict({ status, message, security, periods, held }, details) {
  if (status === "optimal" && security && held.length > 0 && !isOverloaded(security, security)) {
    return notice("warn", "The dispatch is optimal, but not known to be secure", paragraph(message), details);
  }
  if (status === "optimal" && security?.secure === false) {
    const insecure = stretches(periods, isInsecure({ status }));
    const when = insecure.length > 0 && paragraph(`Not secure in ${listed(insecure)}.`);
    return notice("warn", "The dispatch is optimal, but not secure", paragraph(message), when, details);
  }
  if (status === "optimal") return null;
  const title = status === "infeasible" ? "The case is infeasible" : "These figures are not an optimum";
  return notice(statusTone(status), title, paragraph(message), details);
}

const hasPenalties = ({ areas, security }) => areas.some((area) => isOverloaded(security, area));

function constraintNote(security, onlyTies) {
  const { skipped, skipped_count } = security;
  const among = onlyTies && skipped.length > 0 ? `, among them ${listed(skipped)}` : "";
  return [
    `${enforcedCount(security)} enforced${skipped_count ? `, and ${number(skipped_count, 0)} skipped${among}` : ""}.`,
    onlyTies && " Each area's own page has the constraints on its other lines, and looks up its ids.",
  ];
}

export const tiesAlongFlow = (ties) => mostLoadedFirst(ties.map(alongFlow));

const LOSS_PRICES_COLUMN = priceColumn("Loss parts", "from_loss_price", {
  hint: "The loss components of the sending and the receiving LMP",
  cell: (tie) => `${money(tie.from_loss_price)} / ${money(tie.to_loss_price)}`,
});

export function tieColumns(areas, ties) {
  const names = new Map(areas.map(({ area, name }) => [area, name]));
  const settledAt = (end) =>
    ties.some(isSettledApart) &&
    priceColumn(end === "from" ? "Sent at" : "Received at", `${end}_settlement_price`, { hint: "The settlement price, which the bill uses" });
  return [
    textColumn("Tie line", tieName, { wraps: true }),
    powerColumn("Flow", "flow_mw"),
    textColumn("From", (tie) => names.get(tie.from_area)),
    textColumn("To", (tie) => names.get(tie.to_area)),
    ties.some((tie) => tie.loss_mw > 0) && powerColumn("Loss", "loss_mw"),
    powerColumn("Limit", "max_mw"),
    LOADING_COLUMN,
    SHADOW_PRICE_COLUMN,
    ties.some((tie) => tie.penalty_price) &&
      { label: "LMPs", hint: PENALTY_HINT, cell: (tie) => tie.penalty_price && badge("warn", "Penalty") },
    priceColumn("Sending LMP", "from_price"),
    settledAt("from"),
    priceColumn("Receiving LMP", "to_price"),
    settledAt("to"),
    moneyColumn("Congestion rent", "congestion_rent"),
    ties.some((tie) => tie.from_loss_price != null) && LOSS_PRICES_COLUMN,
  ];
}

function troubleOf(outcome, area) {
  const summary = outcome?.areas.find((each) => each.area === area);
  if (summary && isOverloaded(outcome.security, summary)) return `${mw(summary.overload_mw)} over`;
  // With periods, an area may be short in several: the worst is shown.
  const shortages = (outcome?.infeasibility?.areas ?? outcome?.terms ?? []).filter((each) => each.area === area);
  const worst = (field) => Math.max(0, ...shortages.map((each) => each[field]));
  return insufficiency({ shortfall_mw: worst("shortfall_mw"), surplus_mw: worst("surplus_mw") }) || null;
}

/** The areas and ties to draw. Without a dispatch they only show how `network` is connected now. */
export function mapModel(outcome, network = { areas: [], ties: [] }) {
  const { areas, ties } = outcome?.areas.length ? outcome : network;
  const down = new Set(network.areas.filter((area) => !area.reachable).map(({ area }) => area));
  const held = new Set(outcome?.held.map(({ area }) => area));
  const solved = hasDispatch(outcome);
  const absence = (area) => [down.has(area) && "Down", held.has(area) && (down.has(area) ? "held" : "Held")];
  const node = ({ area, name, net_export_mw }) => ({
    area,
    name,
    net_export_mw: solved ? net_export_mw : null,
    alert: absence(area).filter(Boolean).join(", ") || troubleOf(outcome, area),
  });
  const bare = ({ id, from_area, to_area, in_service }) => {
    const binding = outcome?.infeasibility?.limiting_ties.includes(id);
    return { id, from_area, to_area, in_service, binding };
  };
  return [areas.map(node), solved ? ties : ties.map(bare)];
}

export class OutcomeView {
  #totalTiles = h("dl", { class: "tiles" });
  #tiles = h("dl", { class: "tiles" });
  #constraintNote = h("p", { class: "footnote" });
  #corridor = h("span");
  #outcome = null;
  /** The outcome, with the tables of the period on display in place of its own. */
  #shown = null;

  /**
   * `exportButton(name)`, if given, makes the download button of a table. A coordinator knows `onlyTies`.
   * A report has `morePlots`, and follows the choice of a period with `onPeriod(position)`.
   */
  constructor(container, { exportButton = () => null, onlyTies = false, morePlots = [], onPeriod = () => {} } = {}) {
    const [map, plot, stages, ties, constraints] = Array.from({ length: 5 }, () => h("div"));
    Object.assign(this, { onlyTies, morePlots });
    plot.className = "chart";
    stages.className = "heading";
    this.map = new AreaMap(map, (key) => this.#pickCorridor(key));
    this.chart = new ConvergenceChart(plot, stages);
    this.picker = new PeriodPicker((at) => {
      this.#showPeriod(at);
      onPeriod(at);
    });
    this.plots = new TimePlots((at) => this.picker.pick(at), exportButton("periods"));
    this.totals = new Accounts(TOTALS, exportButton);
    this.accounts = new Accounts(RATES, exportButton);
    this.terms = new TermsCards(exportButton);
    this.ties = new Table(ties, { label: "Tie lines", pageSize: 10, search: "Find a tie or an area", emptyText: "No tie lines" });
    this.constraints = new Table(constraints, {
      label: "Constraints",
      pageSize: 10,
      search: "Find a line or a contingency",
      emptyText: `No ${onlyTies ? "tie" : "line"} reaches its limit after a contingency`,
    });
    const title = onlyTies ? "Constraints on tie lines" : "Constraints";
    this.constraintsCard = card(title, exportButton("constraints"), constraints, this.#constraintNote);
    this.chartCard = card("Convergence", stages, plot);
    this.tiesCard = card("Tie lines", [this.#corridor, exportButton("ties")], ties);
    this.terms.show(null);
    this.mapCard = card("Areas and tie lines", null, map);
    const allPeriods = [this.#totalTiles, this.plots.element, this.totals.element, this.picker.element];
    const tables = [this.constraintsCard, this.tiesCard, this.terms.elements, this.accounts.element];
    fill(container, allPeriods, this.#tiles, tables, h("div", { class: "columns overview" }, this.mapCard, this.chartCard));
  }

  show(outcome) {
    const isNew = outcome !== this.#outcome;
    this.#outcome = outcome;
    const solved = hasDispatch(outcome);
    this.accounts.element.hidden = this.tiesCard.hidden = !solved;
    this.constraintsCard.hidden = !solved || !outcome.security;
    this.mapCard.hidden = !outcome?.areas.length;
    if (!isNew) return;
    this.#showAllPeriods(solved ? outcome.periods : []);
    this.#showPeriod(0);
  }

  #showAllPeriods(periods) {
    const [outcome, any] = [this.#outcome, periods.length > 0];
    const saving = any && savingTile(outcome.totals.areas, "Total saving", "$");
    fill(this.#totalTiles, any && [totalTiles(outcome, saving), effortTile(outcome)]);
    this.plots.show(periods.map((period) => period.time), any ? [...this.morePlots, ...borderPlots(outcome)] : []);
    this.picker.offer(periods, (period) => isInsecure(outcome)(period) && insecurity(outcome));
    this.totals.element.hidden = !any;
    if (any) this.totals.show({ ...outcome.totals, ties: periods.flatMap((period) => period.ties) }, outcome.security?.secure === false && totalPenalty(outcome) > 0);
  }

  #showPeriod(at) {
    const solved = hasDispatch(this.#outcome);
    const period = solved && this.#outcome.periods[at];
    const shown = (this.#shown = solved ? { ...this.#outcome, ...(period && NO_TERMS), ...period } : this.#outcome);
    this.plots.mark(at);
    this.#showMap();
    fill(this.#tiles, solved && tiles(shown));
    this.terms.show(solved ? shown : null);
    if (!solved) return;
    const { security } = shown;
    this.accounts.show(shown, hasPenalties(shown));
    this.constraints.show(security?.constraints ?? [], constraintColumns(security));
    fill(this.#constraintNote, security && constraintNote(security, this.onlyTies));
    this.#showTies(null);
  }

  #drawMap = whenChanged((areas, ties) => this.map.show(areas, ties));

  #showMap() {
    const [areas, ties] = mapModel(this.#shown);
    this.mapCard.parentElement.classList.toggle("large", areas.length > MOST_BESIDE_THE_CHART);
    this.#drawMap(areas, ties);
  }

  #showTies(key) {
    const ties = this.#shown.ties.filter((tie) => !key || corridorKey(tie) === key);
    fill(this.#corridor, key && button("Show all tie lines", () => this.#showTies(null)));
    this.ties.show(tiesAlongFlow(ties), tieColumns(this.#shown.areas, ties));
  }

  #pickCorridor(key) {
    if (!hasDispatch(this.#outcome)) return;
    this.#showTies(key);
    this.#corridor.firstChild.focus({ preventScroll: true });
    this.tiesCard.scrollIntoView({ block: "nearest" });
  }
}
