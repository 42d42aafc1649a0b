// The map of areas. All ties between two areas are drawn as one corridor, so parallel ties cost no room.

import { layOut, passes } from "./layout.js";
import { fill, h, svg } from "./shared/dom.js";
import { count, extent, money, mw, NONE, number, percent, power, priceRange, withUnit } from "./shared/format.js";
import { button, empty, loadClass } from "./shared/widgets.js";

const MOST_LABELLED = 10;
/** Prices that lie closer together than this, in $/MWh, are not spread over the whole scale of colours. */
const LEAST_PRICE_SPREAD = 1;
const NO_FLOW_MW = 5e-4;
const LEGEND = { normal: "Below 90 %", near: "90 % or more", binding: "At limit", open: "Out of service" };

export const corridorKey = ({ from_area, to_area }) =>
  `${Math.min(from_area, to_area)} ${Math.max(from_area, to_area)}`;

/** A corridor points the way of its net flow, and is as loaded as its most loaded tie. */
function corridorOf(key, ties) {
  const [low, high] = key.split(" ").map(Number);
  const net = ties.reduce((total, tie) => total + (tie.from_area === low ? 1 : -1) * (tie.flow_mw ?? 0), 0);
  const loadings = ties.map((tie) => tie.loading).filter((loading) => loading != null);
  return {
    key,
    ties,
    ends: net < 0 ? [high, low] : [low, high],
    flow: ties[0].flow_mw == null ? null : Math.abs(net),
    in_service: ties.some((tie) => tie.in_service),
    binding: ties.some((tie) => tie.binding),
    loading: loadings.length ? Math.max(...loadings) : null,
  };
}

function describe({ ties, in_service, loading }) {
  if (!in_service) return `${count(ties.length, "tie")} out`;
  const live = ties.filter((tie) => tie.in_service).length;
  const binding = ties.filter((tie) => tie.binding).length;
  const out = live < ties.length && `${ties.length - live} out`;
  const atLimit = `${binding < live ? `${binding} of ${live}` : count(live, "tie")} at limit`;
  const level = loading != null && `${live > 1 ? "up to " : ""}${percent(loading)}`;
  return (binding ? [atLimit, out] : [count(live, "tie"), level, out]).filter(Boolean).join(" · ");
}

const borderPrices = (area, ties) =>
  ties.flatMap((tie) => (tie.from_area === area ? tie.from_price : tie.to_area === area ? tie.to_price : null) ?? []);

/** The mean at the area's ends of its ties, as in a statement. */
export function borderPrice(area, ties) {
  const prices = borderPrices(area, ties);
  return prices.length ? prices.reduce((total, price) => total + price) / prices.length : null;
}

/** The lowest and highest price of the colour scale, or null. */
function priceScale(areas, ties) {
  const prices = areas.flatMap(({ area }) => borderPrice(area, ties) ?? []);
  if (!prices.length) return null;
  const [low, high] = extent(prices);
  const margin = Math.max(LEAST_PRICE_SPREAD - (high - low), 0) / 2;
  return [low - margin, high + margin];
}

function priceColour(price, [low, high]) {
  const place = (2 * (price - low)) / (high - low) - 1;
  return `color-mix(in srgb, var(${place < 0 ? "--cheap" : "--dear"}) ${Math.round(50 * Math.abs(place))}%, var(--tint))`;
}

function priceLegend(scale) {
  const stops = [scale[0], (scale[0] + scale[1]) / 2, scale[1]].map((price) => priceColour(price, scale));
  const ramp = h("span", { class: "ramp", style: { background: `linear-gradient(to right, ${stops})` } });
  return ["Boundary LMP", h("span", {}, number(scale[0])), ramp, `${number(scale[1])} $/MWh`];
}

function interchange({ net_export_mw: net }) {
  if (net == null) return null;
  return Math.abs(net) < NO_FLOW_MW ? "No net export" : `${net > 0 ? "Exports" : "Imports"} ${mw(Math.abs(net))}`;
}

/** A curve from a to b that bows aside if it would pass behind another area. */
function route(a, b, { centres, box }, width) {
  const bow = centres.some((centre) => passes(a, b, centre, box)) ? box.width : 0;
  const length = Math.hypot(b.x - a.x, b.y - a.y);
  const middle = { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 };
  const normal = { x: (a.y - b.y) / length, y: (b.x - a.x) / length };
  const inwards = normal.x * (width / 2 - middle.x) < 0 ? -bow : bow;
  const control = { x: middle.x + normal.x * inwards, y: middle.y + normal.y * inwards };
  const along = (t, axis) => (1 - t) ** 2 * a[axis] + 2 * t * (1 - t) * control[axis] + t ** 2 * b[axis];
  return {
    path: `M${a.x},${a.y} Q${control.x},${control.y} ${b.x},${b.y}`,
    at: (t) => ({ x: along(t, "x"), y: along(t, "y") }),
  };
}

function heading(curve, t) {
  const [here, ahead] = [curve.at(t), curve.at(t + 0.01)];
  return (Math.atan2(ahead.y - here.y, ahead.x - here.x) * 180) / Math.PI;
}

function arrow(curve, t) {
  const { x, y } = curve.at(t);
  const transform = `translate(${x} ${y}) rotate(${heading(curve, t)})`;
  return svg("path", { class: "arrow", d: "M-7,-8 L9,0 L-7,8 Z", transform });
}

/** On a short corridor the label hides the arrow, so it has one of its own. */
function pointer(curve, t) {
  const shape = svg("path", { d: "M-5,0 H5 M1,-4 L5,0 L1,4", transform: `rotate(${heading(curve, t)})` });
  return svg("svg", { class: "pointer", viewBox: "-7 -7 14 14", "aria-hidden": "true" }, shape);
}

const brief = (flow) => (flow < 10 ? power(flow) : number(flow, 0));

const placed = ({ x, y }) => ({ left: `${x}px`, top: `${y}px` });

const overlap = (p, q, width, height) => Math.abs(p.x - q.x) < width && Math.abs(p.y - q.y) < height;

function wire(kind, path, ...more) {
  // A corridor at its limit is a double line, so that colour is not the only sign.
  const lines = ["reach", "line", kind === "binding" && "core"].filter(Boolean);
  return svg("g", { class: `wire ${kind}` }, lines.map((name) => svg("path", { class: name, d: path })), more);
}

function legend(prices) {
  const sample = (kind) => svg("svg", { width: 26, height: 10, "aria-hidden": "true" }, wire(kind, "M0,5 H26"));
  const hint = h("li", { class: "hint" }, "Figures are net MW. Press one for its tie lines.");
  const items = Object.entries(LEGEND).map(([kind, text]) => h("li", {}, sample(kind), text));
  return h("ul", { class: "legend", "aria-label": "Loading of the most loaded tie line" }, items, prices, hint);
}

export class AreaMap {
  #canvas = h("div", { class: "map" });
  #prices = h("li", { class: "prices" });
  #layout = {};
  #width = 0;
  #model = null;
  #parts = [];

  /** `onSelect` gets the key of the corridor that the user picks. */
  constructor(container, onSelect) {
    this.onSelect = onSelect;
    fill(container, this.#canvas, legend(this.#prices));
    const redraw = () => this.#canvas.clientWidth !== this.#width && this.#draw();
    new ResizeObserver(() => requestAnimationFrame(redraw)).observe(this.#canvas);
  }

  /** Areas may have an `alert`. Ties without `flow_mw` are drawn as plain connections. */
  show(areas, ties) {
    this.#model = { areas, ties };
    this.#draw();
  }

  #draw() {
    this.#width = this.#canvas.clientWidth;
    if (!this.#model || !this.#width) return;
    const { areas, ties } = this.#model;
    if (!areas.length) return fill(this.#canvas, empty("No areas to show"));
    const position = new Map(areas.map(({ area }, at) => [area, at]));
    const known = ties.filter((tie) => position.has(tie.from_area) && position.has(tie.to_area));
    const corridors = [...Map.groupBy(known, corridorKey)].sort().map((group) => corridorOf(...group));
    const pairs = corridors.map(({ ends }) => ends.map((area) => position.get(area)).sort());
    const signature = JSON.stringify([areas.length, pairs, this.#width]);
    if (this.#layout.signature !== signature) {
      this.#layout = { signature, ...layOut(areas.length, pairs, this.#width) };
    }
    const { centres, height, compact, onRing, isNarrow } = this.#layout;
    const scale = priceScale(areas, ties);
    fill(this.#prices, scale && priceLegend(scale));
    const crowded = corridors.length > MOST_LABELLED || !onRing;
    const taken = [];
    this.#parts = corridors.map((corridor) => {
      const ends = corridor.ends.map((area) => position.get(area));
      const curve = route(centres[ends[0]], centres[ends[1]], this.#layout, this.#width);
      return this.#corridor(corridor, ends.map((at) => areas[at].name), curve, crowded, taken);
    });
    this.#canvas.style.height = `${height}px`;
    this.#canvas.className = `map${compact ? " compact" : ""}${crowded ? " crowded" : ""}${isNarrow ? " narrow" : ""}`;
    fill(
      this.#canvas,
      svg("svg", { width: this.#width, height, "aria-hidden": "true" }, this.#parts.map((part) => part.line)),
      areas.map((area, at) => this.#area(area, centres[at], ties, scale)),
      this.#parts.map((part) => part.label),
    );
  }

  /** Listeners that bring some corridors forward while the pointer or the keyboard is on an element. */
  #spotlight(wanted) {
    const light = (on) => () => {
      this.#canvas.classList.toggle("spotlit", on);
      for (const { corridor, line, label } of this.#parts) {
        for (const element of [line, label]) element.classList.toggle("lit", on && wanted(corridor));
      }
    };
    return { onpointerenter: light(true), onpointerleave: light(false), onfocus: light(true), onblur: light(false) };
  }

  #corridor(corridor, [from, to], curve, crowded, taken) {
    const { box, centres } = this.#layout;
    const isClear = (t) => !centres.some((c) => overlap(curve.at(t), c, box.width / 2 + 10, box.height / 2 + 10));
    const [width, height] = crowded ? [52, 20] : [100, 40];
    const isBeside = (t) => !centres.some((c) => overlap(curve.at(t), c, (box.width + width) / 2, (box.height + height) / 2));
    const isFree = (t) => isClear(t) && !taken.some((other) => overlap(curve.at(t), other, width, height));
    const places = [0.5, 0.44, 0.56, 0.38, 0.62, 0.3, 0.7, 0.22, 0.78];
    const middle = places.find((t) => isFree(t) && isBeside(t)) ?? places.find(isFree) ?? 0.5;
    const tip = Array.from({ length: 50 }, (_, step) => 0.98 - step / 100).find(isClear) ?? middle;
    // Where two boxes leave no room between them, the label stands above the gap.
    const spot = { ...curve.at(middle) };
    if (!crowded && !isBeside(middle)) spot.y -= (box.height + height) / 2;
    taken.push(spot);

    const kind = corridor.flow == null && loadClass(corridor) === "normal" ? "idle" : loadClass(corridor);
    const flows = corridor.in_service && corridor.flow >= NO_FLOW_MW;
    const spotlight = this.#spotlight((other) => other === corridor);
    const select = () => this.onSelect(corridor.key);
    const head = flows && arrow(curve, tip);
    const line = svg("g", { class: "corridor", onclick: select, ...spotlight }, wire(kind, curve.path, head));
    const amount = corridor.flow != null && corridor.in_service && mw(corridor.flow);
    const summary = `${from} ${flows ? "to" : "and"} ${to}: ${amount ? `${amount}, ` : ""}${describe(corridor)}`;
    const figure = amount && h("strong", {}, flows && pointer(curve, middle), crowded ? brief(corridor.flow) : amount);
    const label = button([figure, !(crowded && figure) && h("small", {}, describe(corridor))], select, {
      class: `flow ${kind}${figure ? "" : " bare"}`,
      style: placed(spot),
      title: summary,
      "aria-label": summary,
      "data-key": corridor.key,
      ...spotlight,
    });
    return { corridor, line, label };
  }

  #area(area, centre, ties, scale) {
    const { box, compact } = this.#layout;
    const mean = borderPrice(area.area, ties);
    const prices = withUnit(compact ? money(mean) : priceRange(borderPrices(area.area, ties)), "$/MWh");
    const background = mean == null ? "" : priceColour(mean, scale);
    const facts = [interchange(area), prices !== NONE && prices].filter(Boolean);
    return h(
      "div",
      {
        class: area.alert ? "area alert" : "area",
        style: { ...placed(centre), width: `${box.width}px`, height: `${box.height}px`, background },
        title: [area.name, area.alert, ...facts].filter(Boolean).join("\n"),
        role: "group",
        tabindex: 0,
        "aria-label": area.name,
        "data-key": `area ${area.area}`,
        ...this.#spotlight((corridor) => corridor.ends.includes(area.area)),
      },
      h("strong", {}, area.name),
      area.alert && h("em", {}, `✕ ${area.alert}`),
      facts.slice(0, area.alert ? 1 : 2).map((fact) => h("span", {}, fact)),
    );
  }
}
