// Small pieces that all pages share. No state is told by colour alone: each has a sign or a word.

import { fill, h } from "./dom.js";
import { NONE, percent } from "./format.js";

const SIGNS = { good: "✓", fine: "✓", study: "?", warn: "!", bad: "✕", busy: "", idle: "–" };
const STATUSES = {
  queued: ["idle", "Queued"],
  running: ["busy", "Running"],
  optimal: ["fine", "Optimal"],
  infeasible: ["bad", "Infeasible"],
  not_converged: ["warn", "Not converged"],
  failed: ["bad", "Failed"],
  cancelled: ["idle", "Cancelled"],
  missed: ["bad", "Missed"],
};
export const NEAR_LIMIT = 0.9;

export const sign = (tone) => h("span", { class: "sign", "aria-hidden": "true" }, SIGNS[tone]);

export const badge = (tone, text) => h("span", { class: `badge ${tone}` }, sign(tone), text);

/** Of a run or a result, or its summary. Never green, since it does not say that the run is in force. */
function statusParts({ status, held, security, secure = security?.secure, penalty = security?.penalty }) {
  if (status !== "optimal") return [STATUSES[status]];
  if (secure == null) return [STATUSES.optimal, ["idle", "Contingencies not checked"]];
  if (secure) return [["fine", "Optimal and secure"]];
  return [["warn", held?.length && !penalty ? "Optimal, not known to be secure" : "Optimal but NOT secure"]];
}

export const statusBadges = (run) => h("span", { class: "badges" }, statusParts(run).map((part) => badge(...part)));

export const statusText = (run) => statusParts(run).map(([, text]) => text).join(" · ");

export const statusTone = (status) => STATUSES[status][0];

export const notice = (tone, title, ...details) =>
  h("div", { class: `notice ${tone}` }, sign(tone), h("div", {}, h("strong", {}, title), details));

export const paragraph = (text) => text && h("p", {}, text);

export const bullets = (lines) => lines.length > 0 && h("ul", {}, lines.map((line) => h("li", {}, line)));

export const empty = (title, hint) => h("div", { class: "empty" }, h("strong", {}, title), paragraph(hint));

export const button = (label, onclick, attributes = {}) =>
  h("button", { type: "button", class: "small", onclick, ...attributes }, label);

export const card = (title, tools, ...content) =>
  h("section", { class: "card", "aria-label": title }, h("header", {}, h("h2", {}, title), tools), content);

export function tile(label, value, unit, note, id) {
  const figure = h("dd", { class: "figure" }, h("span", { id }, value), value !== NONE && h("small", {}, ` ${unit}`));
  return h("div", { class: "tile" }, h("dt", {}, label), figure, h("dd", { class: "note" }, note));
}

export function loadClass({ in_service, binding, loading }) {
  if (!in_service) return "open";
  if (binding) return "binding";
  return loading >= NEAR_LIMIT ? "near" : "normal";
}

export const loadingText = ({ binding, loading, overload_mw }) => (binding && !overload_mw ? "At limit" : percent(loading));

export function loadingBar(line) {
  if (!line.in_service) return badge("idle", "Out of service");
  if (line.loading == null && !line.binding) return NONE;
  const level = h("span", { style: { width: `${100 * Math.min(line.loading ?? 1, 1)}%` } });
  const bar = h("span", { class: "bar", "aria-hidden": "true" }, level);
  return h("span", { class: `loading ${loadClass(line)}` }, bar, loadingText(line));
}

/** Fills `list` with a tab for each `{ label, panel }`. The arrow keys move between them. Returns a way to open one. */
export function tabs(list, pages) {
  const choose = (chosen) =>
    pages.forEach(({ panel, onShow }, at) => {
      buttons[at].setAttribute("aria-selected", at === chosen);
      buttons[at].tabIndex = at === chosen ? 0 : -1;
      panel.hidden = at !== chosen;
      if (at === chosen) onShow?.();
    });
  const buttons = pages.map(({ label, panel }, at) => {
    panel.setAttribute("role", "tabpanel");
    panel.setAttribute("aria-label", label);
    const onkeydown = ({ key }) => {
      const step = { ArrowRight: 1, ArrowLeft: pages.length - 1 }[key];
      if (!step) return;
      choose((at + step) % pages.length);
      buttons[(at + step) % pages.length].focus();
    };
    return button(label, () => choose(at), { class: "tab", role: "tab", "aria-controls": panel.id, onkeydown });
  });
  list.setAttribute("role", "tablist");
  fill(list, buttons);
  choose(0);
  return (panel) => {
    const at = pages.findIndex((page) => page.panel === panel);
    choose(at);
    buttons[at].focus();
  };
}

/** Newer and Older, for a list that the service pages with `before`. */
export class CursorPager {
  #cursors = [];

  constructor(container, onTurn) {
    Object.assign(this, { container, onTurn });
  }

  /** What to add to the list's query for the page on display. */
  get query() {
    return this.#cursors.length ? `&before=${this.#cursors.at(-1)}` : "";
  }

  rewind() {
    this.#cursors = [];
    this.onTurn();
  }

  show(nextBefore) {
    const turn = (label, possible, cursors) => {
      const onclick = () => {
        this.#cursors = cursors;
        this.onTurn();
      };
      return button(label, possible ? onclick : null, { "data-key": label, "aria-disabled": String(!possible) });
    };
    const newer = turn("Newer", this.#cursors.length, this.#cursors.slice(0, -1));
    const older = turn("Older", nextBefore, [...this.#cursors, nextBefore]);
    fill(this.container, Boolean(this.#cursors.length || nextBefore) && [newer, older]);
  }
}
