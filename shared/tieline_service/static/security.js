// The constraint report, as the dashboard, an area's page and the report all show it.

import { count, isSome, money, mw, NONE, number, power } from "./format.js";
import { listed, SHADOW_PRICE_COLUMN, tieName } from "./grid-results.js";
import { powerColumn, priceColumn, textColumn } from "./table.js";
import { badge, tile } from "./widgets.js";

/** In a secure dispatch, what is left over a limit is within the audit's tolerance. */
export const isOverloaded = (security, { overload_mw }) => security?.secure === false && isSome(overload_mw);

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

export const shortfallColumn = (label, field, more) =>
  powerColumn(label, field, { cell: (row) => (isSome(row[field]) ? badge("bad", power(row[field])) : power(row[field])), ...more });

/** How a member fails its own check, if it does. */
export const insufficiency = ({ shortfall_mw, surplus_mw }) =>
  [isSome(shortfall_mw) && `Lacks ${mw(shortfall_mw)}`, isSome(surplus_mw) && `${mw(surplus_mw)} too much`].filter(Boolean).join(", ");

export const SUFFICIENCY_COLUMN = {
  label: "By itself",
  hint: "Whether it could meet its load, contracts and reserves with no other trade",
  value: (row) => row.shortfall_mw + row.surplus_mw,
  cell: (row) => (row.shortfall_mw == null ? "Not checked" : insufficiency(row) ? badge("bad", insufficiency(row)) : "Sufficient"),
};

export const zoneName = ({ name, area }) => (area == null ? `${name} (shared)` : name);

function zoneColumns(zones) {
  const isOwnPart = zones.some((zone) => zone.shortfall_mw == null);
  return [
    textColumn("Reserve zone", zoneName, { wraps: true }),
    powerColumn("Need", "need_mw", { hint: isOwnPart && "Of a shared zone, this area's share" }),
    powerColumn("Held", "reserve_mw"),
    shortfallColumn("Shortfall", "shortfall_mw", { hint: isOwnPart && "An alert tells if a shared zone is short" }),
    priceColumn("Price", "shadow_price", { hint: "What one more MW of need would cost" }),
  ];
}

function tradeState({ beyond_limit_mw, binding }) {
  if (beyond_limit_mw) return badge("warn", `Beyond by ${mw(Math.abs(beyond_limit_mw))}`);
  return binding ? "At limit" : "Within limits";
}

const tradeColumns = (members) => [
  powerColumn("Net export", "net_export_mw"),
  powerColumn("Contracts", "contracted_mw", { hint: "Sold, less bought, as far as both parties state them" }),
  powerColumn("Export limit", "max_export_mw", { hint: "Beyond the contracts" }),
  powerColumn("Import limit", "max_import_mw", { hint: "Beyond the contracts" }),
  { label: "State", cell: tradeState },
  SHADOW_PRICE_COLUMN,
  powerColumn("Headroom", "headroom_mw", { hint: "What its units could add beyond their reserve, ramps aside" }),
  SUFFICIENCY_COLUMN,
  members.some((each) => each.clipped_offers.length > 0) &&
    textColumn("Generators with clipped offers", (each) => listed(each.clipped_offers) || NONE, { wraps: true }),
];

/** The table of each family of constraints, by its field in a result. */
export const FAMILY_TABLES = {
  interfaces: { label: "Interfaces", search: "Find an interface", columnsOf: interfaceColumns },
  reserve_zones: { label: "Reserve zones", search: "Find a zone", columnsOf: zoneColumns },
  trade_limits: { label: "Trade and headroom", columnsOf: tradeColumns },
};

export function securityTile({ contingencies, skipped_count, overload_mw, penalty, secure }, whose = "") {
  if (isOverloaded({ secure }, { overload_mw })) {
    return tile("Overload penalty", money(penalty), "$/h", `for ${mw(overload_mw)}; not a cost`, "penalty");
  }
  const note = skipped_count ? `${number(skipped_count, 0)} more skipped` : "none skipped";
  return tile(whose ? `${whose} contingencies` : "Contingencies", number(contingencies, 0), "enforced", note);
}

export const enforcedCount = ({ contingencies }) => count(contingencies, "contingency", "contingencies");
