// The service's time, and text that ticks with it. The browser's clock may be wrong, so it only measures what elapses.

import { h } from "./dom.js";
import { NONE } from "./format.js";

export const DAY_MS = 86_400_000;
const UNITS = { d: 86_400, h: 3600, min: 60, s: 1 };
let offset = null;

export const now = () => (offset == null ? Date.now() : offset + performance.now());

/** A reading that is only good to `slackMs` does not replace a better one. */
export function setClock(milliseconds, slackMs = 0) {
  if (offset == null || Math.abs(milliseconds - now()) > slackMs) offset = milliseconds - performance.now();
}

export const iso = (stamp) => new Date(stamp).toISOString();

export const dayOf = (stamp) => iso(stamp).slice(0, 10);

/** In UTC, like intervals, statements and the services' own messages. */
export function time(stamp) {
  if (!stamp) return NONE;
  return `${dayOf(stamp) === dayOf(now()) ? "" : `${dayOf(stamp)} `}${iso(stamp).slice(11, 19)}\u00a0UTC`;
}

/** In its two largest units. */
export function lapse(seconds) {
  let left = Math.max(Math.floor(seconds), 0);
  const parts = Object.entries(UNITS).map(([unit, size]) => {
    const amount = Math.floor(left / size);
    left -= amount * size;
    return amount && `${amount}\u00a0${unit}`;
  });
  const first = parts.findIndex(Boolean);
  return first < 0 ? "0\u00a0s" : parts.slice(first, first + 2).filter(Boolean).join(" ");
}

const wordings = new WeakMap();

/** An element that says `wording()` anew each second. */
export function ticking(wording, attributes) {
  const element = h("span", { role: "timer", ...attributes }, wording());
  wordings.set(element, wording);
  return element;
}

export const age = (stamp) => ticking(() => `${lapse((now() - Date.parse(stamp)) / 1000)} old`, { class: "age" });

export const countdown = (stamp) =>
  ticking(() => {
    const seconds = Math.ceil((Date.parse(stamp) - now()) / 1000);
    return seconds > 0 ? `in ${lapse(seconds)}` : "now";
  });

export const everySecond = (action) => setInterval(action, 1000);

everySecond(() => {
  for (const element of document.querySelectorAll("[role=timer]")) element.textContent = wordings.get(element)();
});
