// What binds and what changed, inside the area.

import { contingencyItems, inTurn, limitItem, matched, movement, switches, termItem, tightest, worstFirst } from "./shared/digest.js";
import { mw, sum } from "./shared/format.js";
import { alongFlow, ownName } from "./shared/grid-results.js";
import { lineName, zoneName } from "./shared/security.js";

const LEAST_PRICE = 0.005;

export const lineIdentity = ({ row, from_bus, to_bus }) => `${row} ${from_bus} ${to_bus}`;

const branchName = (line) => lineName({ ...line, branch: line.row, branch_name: line.name });
const dcLineName = (line) => ownName(line) ?? `DC line ${line.row}`;
const unitName = ({ name, row }) => name ?? `Generator ${row}`;

/** By load, or plainly where there is none. */
export function meanPrice({ buses }) {
  const priced = buses.filter((bus) => bus.price != null).map(({ price, load_mw }) => ({ price, weight: Math.max(load_mw, 0) }));
  const weight = sum(priced, "weight");
  if (weight) return priced.reduce((total, bus) => total + bus.price * bus.weight, 0) / weight;
  return priced.length ? sum(priced, "price") / priced.length : null;
}

const zoneItem = (zone) =>
  termItem(`Reserve: ${zoneName(zone)}`, `Holds ${mw(zone.reserve_mw)} for ${mw(zone.need_mw)}`, zone.shadow_price, zone.shortfall_mw ?? 0);

function tradeItem({ net_export_mw, contracted_mw, shadow_price }) {
  const beyond = net_export_mw - contracted_mw;
  return termItem("Limit on trade", `${beyond < 0 ? "Imports" : "Exports"} ${mw(Math.abs(beyond))} beyond contracts`, shadow_price);
}

export function bindingItems({ branches, dc_lines, interfaces, reserve_zones = [], trade_limits = [], security }) {
  const along = (nameOf) => (line) => {
    const { from_bus, to_bus } = alongFlow(line);
    return limitItem(line, nameOf(line), `bus ${from_bus} to ${to_bus}`);
  };
  return worstFirst([
    ...contingencyItems(security),
    ...tightest(branches).map(along(branchName)),
    ...dc_lines.filter((line) => line.shadow_price >= LEAST_PRICE).map((line) => along(dcLineName)({ ...line, binding: true })),
    ...interfaces.filter((each) => each.binding).map((each) => limitItem(each, `Interface ${each.id}`)),
    ...reserve_zones.filter((zone) => zone.shadow_price > 0 || zone.shortfall_mw > 0).map(zoneItem),
    ...trade_limits.filter((trade) => trade.binding).map(tradeItem),
  ]);
}

export function changeItems(before, after) {
  const pairs = (table, identity) => matched(before[table], after[table], identity);
  const [units, batteries] = ["generators", "storage"].map((table) => pairs(table, ({ row, bus }) => `${row} ${bus}`));
  const output = (nameOf) => ([was, is]) => movement(nameOf(is), "Output", "MW", was.p_mw, is.p_mw);
  const moved = [...units.flatMap(output(unitName)), ...batteries.flatMap(output(({ row }) => `Battery ${row}`))];
  return inTurn(
    [
      ...switches(pairs("branches", lineIdentity), branchName, [before.security, after.security], (each) => each.branch ?? each.row),
      ...switches(pairs("dc_lines", lineIdentity), dcLineName),
      ...switches(units, unitName),
    ],
    [movement("Net export", "Over all tie lines", "MW", before.net_export_mw, after.net_export_mw)].flat(),
    [movement("LMP", "Mean by load", "$/MWh", meanPrice(before), meanPrice(after))].flat(),
    moved,
  );
}
