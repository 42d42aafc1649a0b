// Results inside an area: columns and explanations that its own page and the report share.

import { isSome, money, mw, NONE, power } from "./format.js";
import { moment } from "./periods.js";
import { moneyColumn, numberColumn, powerColumn, priceColumn, textColumn } from "./table.js";
import { badge, loadingBar, NEAR_LIMIT } from "./widgets.js";

const AT_BOUND_MW = 1e-3;
const MOST_LISTED = 20;

export const PRICE_RULE_NOTE =
  "The optimum left a price or payment open, so the price rule decided: the prices that hold once every load grows a little.";

function generatorState({ in_service, p_mw, min_mw, max_mw, reserve_mw }) {
  if (!in_service) return badge("idle", "Out of service");
  if (p_mw == null) return NONE;
  if (reserve_mw > AT_BOUND_MW && max_mw != null && p_mw + reserve_mw >= max_mw - AT_BOUND_MW) return "The rest in reserve";
  if (Math.abs(p_mw) <= AT_BOUND_MW) return max_mw === 0 && min_mw === 0 ? "Nothing available" : "Idle";
  if (max_mw != null && max_mw === min_mw) return "Fixed";
  if (max_mw != null && p_mw >= max_mw - AT_BOUND_MW) return "At maximum";
  return min_mw != null && p_mw <= min_mw + AT_BOUND_MW ? "At minimum" : "Between limits";
}

/** Every page calls a tie the same. */
export const tieName = ({ id, name }) => name || `Tie ${id}`;

export const nameColumn = (rows, nameOf = (row) => row.name) =>
  rows.some(nameOf) && textColumn("Name", nameOf, { wraps: true });

export const SHADOW_PRICE_COLUMN = priceColumn("Shadow price", "shadow_price", {
  hint: "What one more MW of the limit that binds would save",
});

export const PENALTY_HINT = "No offer has set a penalty price. Bills stay within the offer cap and floor";

/** A column of MW that only some runs have. */
const ifUsed = (rows, label, field, hint) => rows.some((row) => row[field] != null) && powerColumn(label, field, { hint });

const reserveColumn = (rows) => ifUsed(rows, "Reserve", "reserve_mw");

export const generatorColumns = (generators) => [
  textColumn("Generator", "row"),
  nameColumn(generators),
  textColumn("Bus", "bus"),
  powerColumn("Output", "p_mw"),
  reserveColumn(generators),
  powerColumn("Minimum", "min_mw"),
  powerColumn("Maximum", "max_mw"),
  moneyColumn("Cost", "cost"),
  { label: "State", cell: generatorState },
];

function batteryState({ in_service, charge_mw, discharge_mw }) {
  if (!in_service) return badge("idle", "Out of service");
  if (charge_mw == null) return NONE;
  const [charges, discharges] = [charge_mw > AT_BOUND_MW, discharge_mw > AT_BOUND_MW];
  if (charges && discharges) return badge("warn", "Charging and discharging");
  return charges ? "Charging" : discharges ? "Discharging" : "Idle";
}

export const storageColumns = (batteries) => [
  textColumn("Battery", "row"),
  textColumn("Bus", "bus"),
  powerColumn("Output", "p_mw", { hint: "Positive when it discharges" }),
  reserveColumn(batteries),
  numberColumn("Stored", "MWh", "energy_mwh", power, { hint: "At the period's end" }),
  numberColumn("Capacity", "MWh", "capacity_mwh", power),
  { label: "State", cell: batteryState },
];

export const busColumns = (buses) => [
  textColumn("Bus", "id"),
  nameColumn(buses),
  powerColumn("Load", "load_mw"),
  ifUsed(buses, "Missed load", "missed_load_mw", "What the measurement shows here and the model misses"),
  buses.some((bus) => isSome(bus.shed_mw)) && powerColumn("Shed", "shed_mw"),
  buses.some((bus) => isSome(bus.spill_mw)) && powerColumn("Spill", "spill_mw"),
  priceColumn("LMP", "price", {
    hint: buses.some((bus) => bus.penalty_price) && PENALTY_HINT,
    cell: ({ price, penalty_price }) => [penalty_price && [badge("warn", "Penalty"), " "], money(price)],
  }),
  priceColumn("Energy", "energy_price", { hint: "The same throughout an island" }),
  priceColumn("Congestion", "congestion_price", { hint: "The price less its other components" }),
  buses.some((bus) => bus.loss_price) && priceColumn("Losses", "loss_price", { hint: "What marginal losses add to the price" }),
];

export const limitInFlowDirection = ({ flow_mw, min_mw, max_mw }) =>
  flow_mw < 0 ? min_mw && -min_mw : max_mw;

export const LOADING_COLUMN = { label: "Loading", value: (line) => line.loading, cell: loadingBar };

const ENDS = [textColumn("From bus", "from_bus"), textColumn("To bus", "to_bus")];

/** A tie's owners may each count it another way round. So every page shows it the way that it flows. */
export function alongFlow(tie) {
  if (!(tie.flow_mw < 0)) return tie;
  const ends = ["bus", "area", "price", "settlement_price", "loss_price"].flatMap((field) => [
    [`from_${field}`, tie[`to_${field}`]],
    [`to_${field}`, tie[`from_${field}`]],
  ]);
  const limits = { min_mw: tie.max_mw && -tie.max_mw, max_mw: tie.min_mw && -tie.min_mw };
  return { ...tie, ...Object.fromEntries(ends), ...limits, flow_mw: -tie.flow_mw, bias_mw: tie.bias_mw && -tie.bias_mw };
}

export const withTiesAlongFlow = (lines) => lines.map((line) => (line.is_tie ? alongFlow(line) : line));

export const ownName = ({ tie, name, is_tie }) => (tie ? tieName({ id: tie, name }) : (name ?? (is_tie ? "Tie" : null)));

/** The flow comes early, so that a phone shows it without scrolling. */
export const branchColumns = (lines) => [
  textColumn("Line", "row"),
  nameColumn(lines, ownName),
  powerColumn("Flow", "flow_mw", { hint: "Positive from the first bus to the second" }),
  powerColumn("Limit", limitInFlowDirection),
  LOADING_COLUMN,
  ifUsed(lines, "Loss", "loss_mw", "Half of it is a load at each end"),
  ifUsed(lines, "Bias", "bias_mw", "Its measured flow less the model's. The limit allows for that, for its MVAr and for its loss"),
  lines.some((line) => isSome(line.overload_mw)) && powerColumn("Overload", "overload_mw", { hint: "How far its corrected limit gives way" }),
  ...ENDS,
  SHADOW_PRICE_COLUMN,
];

export const dcLineColumns = (lines) => [
  textColumn("DC line", "row"),
  nameColumn(lines, ownName),
  powerColumn("Sent", "flow_mw"),
  powerColumn("Delivered", "delivered_mw"),
  ...ENDS,
  SHADOW_PRICE_COLUMN,
  { label: "State", cell: (line) => (line.in_service ? "In service" : badge("idle", "Out of service")) },
];

// A line that is out follows those near their limit.
const urgency = (line) => (line.in_service ? (line.loading ?? -1) : NEAR_LIMIT);

export const mostLoadedFirst = (lines) => lines.toSorted((a, b) => urgency(b) - urgency(a));

export function listed(items) {
  const more = items.length - MOST_LISTED;
  return items.slice(0, MOST_LISTED).join(", ") + (more > 0 ? ` and ${more} more` : "");
}

export function troubleLines({ explanation, shortfalls, surpluses, cut_off_buses, limiting_branches, limiting_ramps }) {
  if (explanation.length) return explanation;
  const when = ({ time }) => (time == null ? "" : ` in ${moment(time)}`);
  const gaps = (all) => all.map((gap) => `${mw(gap.mw)} at bus ${gap.bus}${when(gap)}`);
  const kinds = {
    "Load that cannot be served": gaps(shortfalls),
    "Output that cannot be delivered": gaps(surpluses),
    "Buses that are cut off": cut_off_buses,
    "Lines that limit it": limiting_branches,
    "Generators whose ramp rates limit it": limiting_ramps,
  };
  return Object.entries(kinds).flatMap(([kind, items]) => (items.length ? `${kind}: ${listed(items)}.` : []));
}
