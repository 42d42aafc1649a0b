// What contingencies and the other families of constraints meant for this area in one run.

import { byId, fill, h } from "./shared/dom.js";
import { money, mw, number } from "./shared/format.js";
import { listed } from "./shared/grid-results.js";
import { stretches } from "./shared/periods.js";
import {
  constraintColumns,
  enforcedCount,
  FAMILY_TABLES,
  isOverloaded,
  SKIPPED_COLUMNS,
  skippedRows,
} from "./shared/security.js";
import { Table } from "./shared/table.js";
import { button, empty, notice, paragraph } from "./shared/widgets.js";

function ownOverloads({ security, buses }) {
  const over = security.constraints.filter((each) => isOverloaded(security, each));
  if (!over.length) {
    const otherwise = security.contingencies ? "" : ", or no area enforced any contingency";
    return [`None of this area's lines or ties is overloaded. The overload is in another area${otherwise}.`];
  }
  const own = new Set(buses.map((bus) => bus.id));
  const chargedElsewhere = over.filter((each) => each.tie && !own.has(Math.min(each.from_bus, each.to_bus)));
  const ties = [...new Set(chargedElsewhere.map((each) => each.tie))];
  const lines = number(new Set(over.map((each) => each.branch)).size, 0);
  return [
    `A contingency would overload ${lines} of this area's lines and ties, by up to ${mw(over[0].overload_mw)}.`,
    security.penalty > 0 && `This area's penalty is ${money(security.penalty)} $/h, which is not in its cost.`,
    ties.length > 0 && `The other owner is charged for ${ties.length > 1 ? "ties" : "tie"} ${listed(ties)}.`,
  ];
}

function overloadsOverTime(periods) {
  const isInsecure = (period) => period.secure === false;
  const own = stretches(periods, (period) => isOverloaded(period, period));
  return [
    `It is not secure in ${listed(stretches(periods, isInsecure))}.`,
    own.length ? `This area is charged for overloads in ${listed(own)}.` : "This area is charged for no overload.",
  ];
}

/** `secure` is of the whole network, so the area may have no overload of its own. */
export function insecurityNotice({ result, timeline }, showConstraints) {
  if (result?.status !== "optimal" || result.security?.secure !== false) return null;
  const isOver = timeline ? timeline.periods.some((period) => isOverloaded(period, period)) : result.security.constraints.some((each) => isOverloaded(result.security, each));
  if (result.held.length > 0 && !isOver) {
    const unchecked = paragraph(`The lines of ${listed(result.held)} were not checked.`);
    return notice("warn", "The joint dispatch is optimal, but not known to be secure", unchecked);
  }
  const title = "The joint dispatch is optimal, but not secure";
  const more = (at) => button("See the constraints", () => showConstraints(at), { class: "link" });
  if (!timeline) {
    const text = paragraph(ownOverloads(result).filter(Boolean).join(" "));
    return notice("warn", title, text, result.security.constraints.length > 0 && more(0));
  }
  const { periods } = timeline;
  const worst = periods.filter((each) => each.secure === false).toSorted((a, b) => b.overload_mw - a.overload_mw)[0];
  const details = worst && [paragraph(overloadsOverTime(periods).join(" ")), more(periods.indexOf(worst))];
  return notice("warn", title, details);
}

function whyNone(result) {
  if (!result) return empty("No results yet");
  if (result.status === "infeasible") return empty("An infeasible run has no constraints to show");
  const hint = "The loss of one line may overload another. A run with contingencies starts at the coordinator.";
  return empty("Contingencies were not checked in this run", hint);
}

function scope(security) {
  const theirs = "A neighbour's contingency shows as an id, which that neighbour can look up.";
  const skipped = security.skipped_count ? `, and ${number(security.skipped_count, 0)} skipped` : "";
  const own = `From its own list: ${enforcedCount(security)} enforced${skipped}.`;
  return `This area's lines and ties that reach their emergency rating after a contingency. ${own} ${theirs}`;
}

export class ConstraintPanel {
  #about = h("div");

  /** `exportButton(table)` makes a download button. */
  constructor(exportButton) {
    const part = (name, options, title) => {
      const body = h("div");
      const table = new Table(body, { ...options, tools: [exportButton(name)] });
      return { table, element: h("div", { class: "stack" }, title && h("h3", {}, title), body) };
    };
    const emptyText = "None of this area's lines reaches its limit after a contingency";
    this.constraints = part("constraints", { label: "Constraints", search: "Find a line or a contingency", emptyText });
    this.skipped = part(
      "skipped",
      { label: "Skipped", search: "Find a skipped contingency", pageSize: 8, columns: SKIPPED_COLUMNS },
      "Skipped contingencies",
    );
    this.families = Object.entries(FAMILY_TABLES).map(([name, { label, search, columnsOf }]) => ({
      name,
      columnsOf,
      ...part(name, { label, search }, label),
    }));
    fill(byId("constraints"), this.#about, [this.constraints, ...this.families, this.skipped].map((each) => each.element));
  }

  show(result) {
    const security = result?.security;
    const skipped = skippedRows(security);
    fill(this.#about, security ? h("p", { class: "muted" }, scope(security)) : whyNone(result));
    this.constraints.element.hidden = !security;
    this.constraints.table.show(security?.constraints ?? [], constraintColumns(security));
    this.skipped.element.hidden = !skipped.length;
    this.skipped.table.show(skipped);
    for (const { name, columnsOf, element, table } of this.families) {
      const rows = result?.[name] ?? [];
      element.hidden = !rows.length;
      table.show(rows, columnsOf(rows));
    }
  }
}
