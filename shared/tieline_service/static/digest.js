// The few things that matter most of a long list: what binds, and what changed.

import { openDialog } from "./dialog.js";
import { fill, h } from "./dom.js";
import { count, money, mw, number, power, withUnit } from "./format.js";
import { constraintState, isOverloaded, lineName } from "./security.js";
import { Table, textColumn } from "./table.js";
import { badge, button, card, empty, loadingText, NEAR_LIMIT } from "./widgets.js";

const MOST_SHOWN = 5;
const FEWEST_LINES = 2;
const LEAST_CHANGE = { MW: 0.05, "$/MWh": 0.005, "$/h": 0.005 };

/** An item is `{ title, detail, figure, note }`. */
class Digest {
  #list = h("div");
  #tools = h("span", { class: "heading" });

  constructor(id, title) {
    this.title = title;
    this.element = card(title, this.#tools, this.#list);
    this.element.id = id;
  }

  show(items, scope, emptyText) {
    const entry = ({ title, detail, figure, note }) =>
      h(
        "li",
        {},
        h("div", {}, h("strong", { title }, title), h("small", { title: detail }, detail)),
        h("div", { class: "numeric" }, h("span", {}, figure), h("small", {}, note)),
      );
    const all = button(`All ${number(items.length, 0)}…`, () => this.#showAll(items), { "data-key": this.title });
    fill(this.#tools, h("span", { class: "muted" }, scope), items.length > MOST_SHOWN && all);
    fill(this.#list, items.length ? h("ol", { class: "digest" }, items.slice(0, MOST_SHOWN).map(entry)) : empty(emptyText));
  }

  #showAll(items) {
    const body = h("div", { class: "wide" });
    const figure = (item) => item.figure.cloneNode?.(true) ?? item.figure;
    new Table(body, { label: this.title, search: "Find a name" }).show(items, [
      textColumn("What", "title", { wraps: true }),
      { label: "How much", numeric: true, cell: figure },
      textColumn("Detail", ({ detail, note }) => [detail, note].filter(Boolean).join(" · "), { wraps: true }),
    ]);
    openDialog(this.title, body);
  }
}

/** The cards for what binds and what changed. A site gives the items, and the words for what it can see. */
export class Digests {
  #binds = new Digest("binds", "What binds");
  #changed = new Digest("changed", "What changed");
  elements = [this.#binds.element, this.#changed.element];

  constructor(bindingItems, changeItems, scope, nothingBinds) {
    Object.assign(this, { bindingItems, changeItems, scope, nothingBinds });
  }

  /** `previous` is null if none is kept, and undefined while it is being fetched. */
  show(dispatch, previous, run) {
    const [none, compares] = [!dispatch && "No dispatch is in force", dispatch && previous];
    const since = compares && `since ${run ? `run ${run}` : "the result before"}`;
    const nothingChanged = previous === null ? "No earlier dispatch is kept" : previous ? "Nothing" : "Loading…";
    this.#binds.show(dispatch ? this.bindingItems(dispatch) : [], this.scope, none || this.nothingBinds);
    this.#changed.show(compares ? this.changeItems(previous, dispatch) : [], since, none || nothingChanged);
  }
}

const shadowPrice = (price) => price > 0 && `${money(price)} $/MWh`;

/** One for each line: its worst contingency. */
export const contingencyItems = (security) =>
  [...Map.groupBy(security?.constraints ?? [], (each) => each.branch).values()].map(([worst, ...others]) => ({
    title: lineName(worst),
    detail: `After ${worst.contingency}${others.length ? `, and ${count(others.length, "other")}` : ""}`,
    figure: constraintState(security, worst),
    note: shadowPrice(worst.shadow_price),
    overload: isOverloaded(security, worst) ? worst.overload_mw : 0,
    price: worst.shadow_price,
  }));

/** Of a line, tie or interface that is at or near its limit with nothing lost. */
export const limitItem = (line, title, where) => ({
  title,
  detail: [line.flow_mw != null && mw(Math.abs(line.flow_mw)), where].filter(Boolean).join(", "),
  figure: loadingText(line),
  note: line.binding ? shadowPrice(line.shadow_price) : "does not bind",
  overload: 0,
  price: line.binding ? (line.shadow_price ?? 0) : line.loading - 2,
});

/** Of a limit on trade, or a need for reserve, which may lack some MW. */
export const termItem = (title, detail, price, shortfall = 0) => ({
  title,
  detail,
  figure: shortfall > 0 ? badge("bad", `Short by ${mw(shortfall)}`) : "At limit",
  note: shadowPrice(price),
  overload: shortfall,
  price,
});

/** Those at their limits and those near them, or else the few that come nearest. */
export function tightest(lines) {
  const loaded = lines.filter((line) => line.binding || line.loading > 0).sort((a, b) => b.loading - a.loading);
  return loaded.filter((line, at) => line.binding || line.loading >= NEAR_LIMIT || at < FEWEST_LINES);
}

/** Overloads, then limits by what they cost, then those that are only near. */
export const worstFirst = (items) => items.toSorted((a, b) => b.overload - a.overload || b.price - a.price);

/** A figure that moved, or nothing. */
export function movement(title, what, unit, before, after) {
  if (before == null || after == null || Math.abs(after - before) < LEAST_CHANGE[unit]) return [];
  const format = unit === "MW" ? power : money;
  const figure = withUnit(format(after - before, true), unit);
  return { title, detail: `${what} ${format(before)} → ${format(after)}`, figure, size: Math.abs(after - before) };
}

/** Each row of `after` with its like in `before`. */
export function matched(before, after, identity) {
  const earlier = new Map(before.map((row) => [identity(row), row]));
  return after.flatMap((row) => (earlier.has(identity(row)) ? [[earlier.get(identity(row)), row]] : []));
}

/** What went out or came back, and what began or ceased to bind. `keyOf` finds a row in the two `securities`. */
export function switches(pairs, nameOf, securities = [], keyOf = null) {
  const bound = securities.map((security) => new Set(security?.constraints.map(keyOf)));
  return pairs.flatMap(([before, after]) => {
    const [was, is] = [before, after].map((row, at) => Boolean(row.binding || bound[at]?.has(keyOf(row))));
    const change = (figure, detail, size) => ({ title: nameOf(after), detail, figure, size });
    if (before.in_service && !after.in_service) return change("Out of service", "Was in service", 3);
    if (!before.in_service && after.in_service) return change("Back in service", "Was out", 3);
    if (was === is) return [];
    return is ? change("Now binds", "Was within its limits", 2) : change("No longer binds", "Was at a limit", 1);
  });
}

/** The largest of each kind in turn, so that the first few tell of every kind. */
export function inTurn(...kinds) {
  const ranked = kinds.flatMap((items) => items.toSorted((a, b) => b.size - a.size).map((item, rank) => [rank, item]));
  return ranked.sort(([a], [b]) => a - b).map(([, item]) => item);
}
