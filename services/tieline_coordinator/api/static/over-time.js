// A run's periods taken together: the plots of what the coordinator knows, and the totals in MWh and $.

import { borderPrice } from "./map.js";
import { isSome, money, power, sum } from "./shared/format.js";
import { tieName } from "./shared/grid-results.js";
import { span, totalPenaltyTile } from "./shared/periods.js";
import { withoutPenalty } from "./shared/security.js";
import { largest } from "./shared/time-plots.js";
import { tile } from "./shared/widgets.js";

export const hasPeriods = (outcome) => outcome?.period_minutes != null;

export const totalPenalty = ({ totals }) => sum(totals.areas, "penalty");

export const totalCost = (outcome) => withoutPenalty(outcome.total_cost, totalPenalty(outcome));

/** The rounds of a run that did not converge prove nothing about security. */
export const isInsecure = ({ status }) => (period) => status === "optimal" && period.security?.secure === false;

export const lossNote = (areas, field) => (areas.some((area) => area[field] == null) ? "not counting held areas" : "on the AC lines");

export function borderPlots({ areas, ties, periods, loss_mw }) {
  const byArea = (title, unit, value, remark) => {
    const course = ({ name }, at) => ({ name, values: periods.map((period) => value(period.areas[at], period)) });
    const { series, note } = largest(areas.map(course), "areas");
    return { title, unit, series, note: [remark, note].filter(Boolean).join(" ") };
  };
  const flow = (tie, at) => {
    const values = periods.map((period) => (tie.flow_mw < 0 ? -1 : 1) * period.ties[at].flow_mw);
    return tie.in_service ? { name: tieName(tie), values } : [];
  };
  const flows = largest(ties.flatMap(flow), "ties");
  const withheld = areas.some((area) => area.cost == null) && "Costs that are withheld are left out.";
  const price = ({ area }, period) => borderPrice(area, period.ties);
  return [
    byArea("Cost", "$/h", (area) => area.cost, withheld),
    byArea("Net export", "MW", (area) => area.net_export_mw),
    loss_mw != null && byArea("Losses", "MW", (area) => area.loss_mw),
    byArea("Boundary LMPs", "$/MWh", price, "The mean at each area's ends of its tie lines."),
    { title: "Tie-line flows", unit: "MW", ...flows, note: ["Positive the way of the first period. ", flows.note] },
    byArea("Settlement", "$/h", (area) => area.settlement, "Positive is received."),
    periods.some((period) => period.security?.secure === false && period.security.overload_mw > 0) &&
      byArea("Overload", "MW", (area) => area.overload_mw, "After contingencies."),
  ];
}

/** `saving` is a tile, or false. */
export function totalTiles(outcome, saving) {
  const { periods, period_minutes, totals } = outcome;
  const hours = period_minutes / 60;
  const exporters = periods.flatMap((period) => period.areas.filter((area) => area.net_export_mw > 0));
  const [shed, insecure] = [sum(totals.areas, "shed_mwh"), periods.filter(isInsecure(outcome)).length];
  const extent = `over ${span(periods.length, period_minutes)}`;
  const estimate = outcome.status === "optimal" ? extent : `${extent}; not an optimum`;
  const costNote = outcome.total_cost == null ? "an area withholds its cost" : estimate;
  return [
    tile("Total cost", money(totalCost(outcome)), "$", costNote, "total-cost"),
    totalPenaltyTile(totalPenalty(outcome), insecure, periods),
    saving,
    isSome(shed) && tile("Total load shed", power(shed), "MWh", "included in the cost"),
    totals.loss_mwh != null && tile("Total losses", power(totals.loss_mwh), "MWh", lossNote(totals.areas, "loss_mwh")),
    tile("Energy traded", power(hours * sum(exporters, "net_export_mw")), "MWh", "by the areas that export"),
    tile("Total congestion rent", money(totals.congestion_rent), "$", "on the tie lines"),
  ];
}
