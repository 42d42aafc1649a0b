// A result's periods taken together: its totals in MWh and $, and its plots.

import { byId, fill } from "./shared/dom.js";
import { isSome, money, power } from "./shared/format.js";
import { gridPlots } from "./shared/grid-plots.js";
import { PeriodPicker, span, totalPenaltyTile } from "./shared/periods.js";
import { insecurity } from "./shared/security.js";
import { TimePlots } from "./shared/time-plots.js";
import { tile } from "./shared/widgets.js";

function tiles({ periods, period_minutes, totals, batteries }) {
  const { cost, penalty, generation_mwh, load_mwh, shed_mwh, net_export_mwh, charged_mwh, discharged_mwh } = totals;
  const overloaded = periods.filter((period) => period.secure === false && period.penalty > 0).length;
  const loadNote = isSome(shed_mwh) ? `${power(shed_mwh)} MWh of it shed` : "over all periods";
  const trade = net_export_mwh < 0 ? "Total net import" : "Total net export";
  return [
    tile("Total cost", money(cost), "$", `over ${span(periods.length, period_minutes)}`, "area-total-cost"),
    totalPenaltyTile(penalty, overloaded, periods),
    tile("Total generation", power(generation_mwh), "MWh", "over all periods"),
    tile("Total load", power(load_mwh), "MWh", loadNote),
    totals.loss_mwh != null && tile("Total losses", power(totals.loss_mwh), "MWh", "over all periods"),
    tile(trade, power(Math.abs(net_export_mwh)), "MWh", "over all periods"),
    batteries > 0 && tile("Batteries gave", power(discharged_mwh), "MWh", `and took ${power(charged_mwh)} MWh`),
  ];
}

function plots(timeline) {
  const alone = (title, unit, field, more) => {
    const series = [{ name: title, values: timeline.periods.map((period) => period[field]), ...more }];
    return { title, unit, series };
  };
  const exports = alone("Net export", "MW", "net_export_mw", { stacked: true });
  return [...gridPlots(timeline), exports, alone("Cost", "$/h", "cost")];
}

export class OverTime {
  /** `onPick` gets a period's position, from 0. */
  constructor(onPick, exportButton) {
    this.picker = new PeriodPicker(onPick);
    this.plots = new TimePlots((at) => this.picker.pick(at), exportButton("periods"));
    byId("tiles").before(this.picker.element);
    byId("total-tiles").after(this.plots.element);
  }

  /** `timeline` is null for a result without periods. */
  show(timeline, result) {
    const periods = timeline?.periods ?? [];
    fill(byId("total-tiles"), timeline && tiles(timeline));
    this.plots.show(periods.map((period) => period.time), timeline ? plots(timeline) : []);
    this.picker.offer(periods, ({ secure }) => result.status === "optimal" && secure === false && insecurity(result));
  }

  mark(at) {
    this.picker.mark(at);
    this.plots.mark(at);
  }
}
