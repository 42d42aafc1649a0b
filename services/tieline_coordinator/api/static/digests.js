// What binds and what changed, as far as the coordinator may know.

import { borderPrice } from "./map.js";
import { contingencyItems, inTurn, limitItem, matched, movement, switches, termItem, tightest, worstFirst } from "./shared/digest.js";
import { mw } from "./shared/format.js";
import { alongFlow, tieName } from "./shared/grid-results.js";
import { isOverloaded } from "./shared/security.js";
import { badge } from "./shared/widgets.js";

const LEAST_INNER_MW = 0.05;
const LEAST_PRICE = 0.005;

/** An area tells only the sum of its overloads. What its ties do not explain lies on its own lines. */
function innerOverloads({ areas, ties, security }) {
  const owners = new Map(ties.map((tie) => [tie.id, [tie.from_area, tie.to_area]]));
  const over = (security?.constraints ?? []).filter((each) => isOverloaded(security, each));
  const worstOnTies = [...Map.groupBy(over, (each) => each.tie).values()].map(([worst]) => worst);
  if (!security || worstOnTies.reduce((rest, each) => rest - each.overload_mw, security.overload_mw) < LEAST_INNER_MW) return [];
  return areas.filter((area) => isOverloaded(security, area)).map(({ area, name, overload_mw }) => ({
    title: name,
    detail: `On its ${worstOnTies.some(({ tie }) => owners.get(tie).includes(area)) ? "lines and ties" : "own lines"}, in all`,
    figure: badge("bad", `Over by ${mw(overload_mw)}`),
    note: "after contingencies",
    overload: overload_mw,
    price: 0,
  }));
}

function termItems({ terms = [], shared_zones = [] }) {
  const limit = ({ name, limit_price }) => termItem(name, `Its limit on ${limit_price > 0 ? "exports" : "imports"}`, Math.abs(limit_price));
  const zones = [...Map.groupBy(shared_zones, (each) => each.zone).values()].map(([first]) => first);
  const zone = (each) => termItem(`Reserve: ${each.zone}`, "A shared zone", each.price, each.zone_shortfall_mw);
  return [
    ...terms.filter((member) => Math.abs(member.limit_price) >= LEAST_PRICE).map(limit),
    ...zones.filter((each) => each.price >= LEAST_PRICE || each.zone_shortfall_mw > 0).map(zone),
  ];
}

export function bindingItems(outcome) {
  const names = new Map(outcome.areas.map(({ area, name }) => [area, name]));
  const item = (tie) => limitItem(tie, tieName(tie), `${names.get(tie.from_area)} to ${names.get(tie.to_area)}`);
  const tight = tightest(outcome.ties).map(alongFlow);
  return worstFirst([...innerOverloads(outcome), ...contingencyItems(outcome.security), ...termItems(outcome), ...tight.map(item)]);
}

export function changeItems(before, after) {
  const areas = matched(before.areas, after.areas, (area) => area.area);
  const ties = matched(before.ties, after.ties, (tie) => tie.id);
  const isHeld = ({ held }, { area }) => held.some((each) => each.area === area);
  const holding = ([, area]) => {
    if (isHeld(before, area) === isHeld(after, area)) return [];
    const [figure, detail] = isHeld(after, area) ? ["Now held", "Took no part"] : ["No longer held", "Takes part again"];
    return { title: area.name, detail, figure, size: Infinity };
  };
  const price = ([, { area, name }]) =>
    movement(name, "LMP", "$/MWh", borderPrice(area, before.ties), borderPrice(area, after.ties));
  return inTurn(
    [...areas.flatMap(holding), ...switches(ties, tieName, [before.security, after.security], (each) => each.tie ?? each.id)],
    areas.flatMap(([was, is]) => movement(is.name, "Net export", "MW", was.net_export_mw, is.net_export_mw)),
    areas.flatMap(price),
  );
}
