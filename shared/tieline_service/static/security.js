// The constraint report, as the dashboard, an area's page and the report all show it.

import { count, money, mw, number, power } from "./format.js";
import { SHADOW_PRICE_COLUMN, tieName } from "./grid-results.js";
import { powerColumn, textColumn } from "./table.js";
import { badge, tile } from "./widgets.js";

const LEAST_SHOWN_MW = 5e-4;

/** In a secure dispatch, what is left over a limit is within the audit's tolerance. */
export const isOverloaded = (security, { overload_mw }) => security?.secure === false && overload_mw >= LEAST_SHOWN_MW;

/** Nobody pays the penalty, so it is never shown as part of a cost. */
export const withoutPenalty = (objective, penalty) => (objective == null ? null : objective - (penalty ?? 0));

export const insecurity = ({ held }) => (held.length ? "not known to be secure" : "NOT secure");

export const constraintState = (security, constraint) =>
  isOverloaded(security, constraint) ? badge("bad", `Over by ${mw(constraint.overload_mw)}`) : "At limit";

export function lineName({ branch, branch_name, tie, from_bus, to_bus }) {
  if (tie) return tieName({ id: tie, name: branch_name });
  return branch_name ? `${branch_name} (row ${branch})` : `Line ${from_bus}-${to_bus} (row ${branch})`;
}

const direction = ({ flow_mw, from_bus, to_bus }) => (flow_mw < 0 ? [to_bus, from_bus] : [from_bus, to_bus]).join(" → ");

/** The overload comes early, so that a phone shows it without scrolling. */
export const constraintColumns = (security) => [
  textColumn("Monitored line", lineName, { wraps: true }),
  textColumn("Contingency", "contingency", { wraps: true }),
  powerColumn("Overload", "overload_mw", {
    cell: (row) => (isOverloaded(security, row) ? badge("bad", power(row.overload_mw)) : "At limit"),
  }),
  powerColumn("Flow", (row) => Math.abs(row.flow_mw), { hint: "After the contingency" }),
  textColumn("Between buses", direction),
  powerColumn("Limit", "limit_mw", { hint: "The emergency rating" }),
  SHADOW_PRICE_COLUMN,
];

export const skippedRows = (security) => Object.entries(security?.skip_reasons ?? {});

export const SKIPPED_COLUMNS = [
  textColumn("Contingency", ([name]) => name, { wraps: true }),
  textColumn("Not enforced, as", ([, reason]) => reason, { wraps: true }),
];

const interfaceColumns = (interfaces) => [
  textColumn("Interface", "id"),
  powerColumn("Flow", "flow_mw", { hint: "Of a joint interface, only its first owner knows the sum" }),
  interfaces.some((each) => each.own_flow_mw !== each.flow_mw) && powerColumn("Own part", "own_flow_mw"),
  powerColumn("Minimum", "min_mw"),
  powerColumn("Maximum", "max_mw"),
  SHADOW_PRICE_COLUMN,
  { label: "State", cell: (each) => (each.binding ? "At limit" : "Within limits") },
];

/** The table of each family of constraints, by its field in a result. */
export const FAMILY_TABLES = {
  interfaces: { label: "Interfaces", search: "Find an interface", columnsOf: interfaceColumns },
};

export function securityTile({ contingencies, skipped_count, overload_mw, penalty, secure }, whose = "") {
  if (isOverloaded({ secure }, { overload_mw })) {
    return tile("Overload penalty", money(penalty), "$/h", `for ${mw(overload_mw)}; not a cost`, "penalty");
  }
  const note = skipped_count ? `${number(skipped_count, 0)} more skipped` : "none skipped";
  return tile(whose ? `${whose} contingencies` : "Contingencies", number(contingencies, 0), "enforced", note);
}

export const enforcedCount = ({ contingencies }) => count(contingencies, "contingency", "contingencies");
