// Plots over the periods of a run. Each legend gives the values of the period under the pointer, or on display.

import { fill, h, svg } from "./dom.js";
import { extent, money, number, power } from "./format.js";
import { moment } from "./periods.js";

export const MOST_SERIES = 8;
const HEIGHT = 190;
const MARGIN = { left: 54, right: 8, top: 8, bottom: 22 };
const LABEL_GAP = 18;
const CHARACTER_WIDTH = 6.6;
const STRIDES = [1, 2, 3, 4, 6, 12, 24];
const compact = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 4 });

const brief = (value) => compact.format(value).replace("-", "−");

/** Round values that span the given ones. A flat curve is not magnified into its rounding errors. */
function ticks(values) {
  let [low, high] = values.length ? extent(values) : [0, 1];
  const least = Math.max(0.02 * Math.abs(high), 0.1);
  if (high - low < least) [low, high] = [low - least / 2, high + least / 2];
  const rough = (high - low) / 4;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const [first, last] = [Math.floor(low / step + 0.01), Math.ceil(high / step - 0.01)];
  return Array.from({ length: last - first + 1 }, (_, at) => (first + at) * step);
}

/** The time of day is enough where there is only one day. */
function axisLabels(times) {
  if (times.some((time) => typeof time === "number")) return times.map(String);
  const parts = times.map((time) => /^(?:\d{4}-(\d\d-\d\d))?T?(\d\d:\d\d)?/.exec(time).slice(1));
  const repeats = new Set(parts.map(([, clock]) => clock)).size < times.length - 1;
  return parts.map(([day, clock], at) => [(repeats || !clock) && day, clock].filter(Boolean).join(" ") || times[at]);
}

/** Gives each series a `top`, and a stacked one its `base`. What is negative stacks downwards. */
function layered(series, length) {
  const [above, below] = [Array(length).fill(0), Array(length).fill(0)];
  return series.map((each) => {
    if (!each.stacked) return { ...each, top: each.values };
    const base = each.values.map((value, at) => (value < 0 ? below : above)[at]);
    return { ...each, base, top: each.values.map((value, at) => ((value < 0 ? below : above)[at] += value)) };
  });
}

/** A rate holds through its period, so it is a step. A level, such as a charge, is reached at the period's end. */
function outline({ top, base, isLevel }, x, y) {
  const point = (at, value) => `${x(at).toFixed(1)},${y(value).toFixed(1)}`;
  const step = (value, at) => (isLevel ? [point(at + 1, value)] : [point(at, value), point(at + 1, value)]);
  if (base) return `M${[...top.flatMap(step), ...base.flatMap(step).reverse()].join(" ")}Z`;
  const part = (value, at) => (value == null ? "" : `${top[at - 1] == null ? "M" : "L"}${step(value, at).join(" ")}h0`);
  return top.map(part).join("");
}

const look = ({ stacked, tone }, at) => `series ${stacked ? "filled" : "stroked"} tone-${tone ?? at}`;

class Plot {
  #canvas = h("div", { class: "time-canvas" });
  #readout = h("ul", { class: "time-legend" });
  #when = h("span", { class: "muted" });
  #cursor = svg("rect", { class: "time-cursor", y: MARGIN.top, height: HEIGHT - MARGIN.top - MARGIN.bottom });
  #width = 0;
  #at = 0;

  constructor({ title, unit, note, series }, times, { onPoint, onPick }) {
    Object.assign(this, { unit, series, times });
    const caption = h("figcaption", {}, h("h3", {}, title, h("small", {}, ` ${unit}`)), this.#when);
    const footnote = note && h("p", { class: "footnote" }, note);
    this.element = h("figure", { "aria-label": title }, caption, this.#canvas, this.#readout, footnote);
    this.#canvas.onpointermove = (event) => onPoint(this.#under(event));
    this.#canvas.onpointerleave = () => onPoint(null);
    this.#canvas.onclick = (event) => onPick(this.#under(event));
  }

  #x = (at) => MARGIN.left + (at * (this.#width - MARGIN.left - MARGIN.right)) / this.times.length;

  #under({ clientX }) {
    const at = (clientX - this.#canvas.getBoundingClientRect().left - this.#x(0)) / (this.#x(1) - this.#x(0));
    return Math.min(Math.max(Math.floor(at), 0), this.times.length - 1);
  }

  draw(labels) {
    if ([0, this.#width].includes(this.#canvas.clientWidth)) return;
    this.#width = this.#canvas.clientWidth;
    const layers = layered(this.series, this.times.length);
    const values = layers.flatMap(({ top, base, isLevel }) => [...top, ...(base || isLevel ? [0] : [])]);
    const levels = ticks(values.filter((value) => value != null));
    const [low, high, floor] = [levels[0], levels.at(-1), HEIGHT - MARGIN.bottom];
    const y = (value) => floor - ((value - low) / (high - low)) * (floor - MARGIN.top);
    const right = this.#width - MARGIN.right;
    const rule = (level) => [
      svg("path", { class: level ? "time-rule" : "time-zero", d: `M${MARGIN.left},${y(level)}H${right}` }),
      svg("text", { x: MARGIN.left - 6, y: y(level) + 4, "text-anchor": "end" }, brief(level)),
    ];
    const curves = layers.map((layer, at) => svg("path", { class: look(layer, at), d: outline(layer, this.#x, y) }));
    const size = { width: this.#width, height: HEIGHT, "aria-hidden": "true" };
    fill(this.#canvas, svg("svg", size, levels.map(rule), this.#timeAxis(labels, floor), curves, this.#cursor));
    this.mark(this.#at);
  }

  #timeAxis(labels, floor) {
    const width = CHARACTER_WIDTH * labels.at(-1).length;
    const least = (width + LABEL_GAP) / (this.#x(1) - this.#x(0));
    const stride = STRIDES.find((each) => each >= least) ?? 24 * Math.ceil(least / 24);
    const label = (text, at) => [
      svg("path", { class: "time-zero", d: `M${this.#x(at)},${floor}v4` }),
      svg("text", { x: this.#x(at), y: HEIGHT - 4, "text-anchor": "middle" }, text),
    ];
    return labels.map((text, at) => at % stride === 0 && this.#x(at) + width / 2 < this.#width && label(text, at));
  }

  mark(at) {
    this.#at = at;
    this.#cursor.setAttribute("x", this.#x(at));
    this.#cursor.setAttribute("width", Math.max(this.#x(1) - this.#x(0), 1));
    const format = this.unit.startsWith("$") ? money : power;
    const entry = (each, position) => {
      const key = svg("path", { class: look(each, position), d: each.stacked ? "M0,0H20V10H0Z" : "M0,5H20" });
      const sample = svg("svg", { width: 20, height: 10, "aria-hidden": "true" }, key);
      return h("li", {}, sample, h("span", { title: each.name }, each.name), h("strong", {}, format(each.values[at])));
    };
    fill(this.#when, moment(this.times[at]));
    fill(this.#readout, this.series.map(entry));
  }
}

/** The series with the largest values, in their own order, and a note if others are left out. */
export function largest(series, what) {
  const size = ({ values }) => values.reduce((total, value) => total + Math.abs(value ?? 0), 0);
  const known = series.filter(({ values }) => values.some((value) => value != null));
  const kept = new Set(known.toSorted((a, b) => size(b) - size(a)).slice(0, MOST_SERIES));
  const note = kept.size < known.length && `The ${kept.size} largest of ${number(known.length, 0)} ${what}.`;
  // By place among all, so that an area has one colour in every plot.
  const toned = (each, at) => (kept.has(each) ? { ...each, tone: series.length > MOST_SERIES ? null : at } : []);
  return { series: series.flatMap(toned), note };
}

export class TimePlots {
  #grid = h("div", { class: "time-plots" });
  #plots = [];
  #labels = [];
  #chosen = 0;

  /** `onPick` gets the position of the period that the user presses. */
  constructor(onPick, tools, { title = "Over time", hint = "Press a period to see its tables" } = {}) {
    this.onPick = onPick;
    const header = h("header", {}, h("h2", {}, title), hint && h("span", { class: "muted" }, hint), tools);
    this.element = h("section", { class: "card", "aria-label": title, hidden: true }, header, this.#grid);
    new ResizeObserver(() => requestAnimationFrame(() => this.#draw())).observe(this.#grid);
  }

  /** A plot is `{ title, unit, note, series }`, and a series `{ name, values, stacked, isLevel, tone }`. */
  show(times, plots, chosen = 0) {
    const listeners = { onPick: this.onPick, onPoint: (at) => this.#point(at ?? this.#chosen) };
    this.#plots = plots.filter((plot) => plot?.series?.length).map((plot) => new Plot(plot, times, listeners));
    this.#labels = axisLabels(times);
    this.element.hidden = !times.length;
    fill(this.#grid, this.#plots.map((plot) => plot.element));
    this.#draw();
    this.mark(chosen);
  }

  mark(at) {
    this.#point((this.#chosen = at));
  }

  #point(at) {
    for (const plot of this.#plots) plot.mark(at);
  }

  #draw() {
    for (const plot of this.#plots) plot.draw(this.#labels);
  }
}
