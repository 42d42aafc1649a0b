// Naming periods, and choosing the one whose tables are shown.

import { fill, h } from "./dom.js";
import { count, money, number } from "./format.js";
import { button, tile } from "./widgets.js";

/** As the forecast has it, never in the browser's time zone. */
export function moment(time) {
  if (typeof time === "number") return `period ${time}`;
  return time.replace(/^([^:]*\d\d:\d\d):00(?!\d)/, "$1").replace(/(\d)T/, "$1 ").replace(/(\+00:00|Z)$/, " UTC");
}

export const duration = (minutes) => (minutes % 60 ? `${+minutes.toFixed(3)} min` : count(minutes / 60, "hour"));

/** The minutes and the start may be unknown. */
export const span = (periods, minutes, start) =>
  [count(periods, "period"), minutes && `of ${duration(minutes)}`, start != null && `from ${moment(start)}`]
    .filter(Boolean)
    .join(" ");

export function totalPenaltyTile(penalty, overloaded, periods) {
  const note = `in ${number(overloaded, 0)} of ${count(periods.length, "period")}; not a cost`;
  return overloaded > 0 && penalty > 0 && tile("Total overload penalty", money(penalty), "$", note, "total-penalty");
}

/** Names the periods that pass the test, with neighbours together. */
export function stretches(periods, test) {
  const runs = [];
  periods.forEach((period, at) => {
    if (!test(period)) return;
    if (at > 0 && test(periods[at - 1])) runs.at(-1)[1] = period.time;
    else runs.push([period.time, period.time]);
  });
  return runs.map(([first, last]) => (first === last ? moment(first) : `${moment(first)} to ${moment(last)}`));
}

export class PeriodPicker {
  element = h("div", { class: "card period-picker", role: "group", "aria-label": "Period on display", hidden: true });
  #choice = h("select", { "aria-label": "Period", onchange: () => this.pick(this.#choice.selectedIndex) });
  #place = h("span", { class: "muted", role: "status" });
  #earlier = button("←", () => this.pick(this.#choice.selectedIndex - 1), { "aria-label": "Earlier period" });
  #later = button("→", () => this.pick(this.#choice.selectedIndex + 1), { "aria-label": "Later period" });

  /** `onPick` gets a position, from 0. */
  constructor(onPick) {
    this.onPick = onPick;
    const controls = h("span", { class: "period-controls" }, this.#earlier, this.#choice, this.#later);
    fill(this.element, h("h2", {}, "One period"), controls, this.#place);
  }

  /** `remark(period)` may add to its name. */
  offer(periods, remark) {
    const name = (period) => [moment(period.time), remark(period)].filter(Boolean).join(" · ");
    fill(this.#choice, periods.map((period) => new Option(name(period))));
    this.element.hidden = !periods.length;
    this.mark(0);
  }

  pick(at) {
    if (at < 0 || at >= this.#choice.length) return;
    this.mark(at);
    this.onPick(at);
  }

  mark(at) {
    const { length } = this.#choice;
    this.#choice.selectedIndex = at;
    this.#earlier.setAttribute("aria-disabled", at === 0);
    this.#later.setAttribute("aria-disabled", at === length - 1);
    fill(this.#place, `The tables below are of this period only: ${number(at + 1, 0)} of ${number(length, 0)}.`);
  }
}
