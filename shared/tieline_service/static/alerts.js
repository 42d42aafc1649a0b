// A run's alerts, grouped by whose trouble they are. A group is `[tone, title, messages]`.

import { listed } from "./grid-results.js";
import { bullets, notice } from "./widgets.js";

/** The kinds that mean missing or unwanted power. A cause comes before its effects. */
const SEVERE = ["implausible_load", "shortfall", "surplus", "curtailed", "shed", "spill", "reserves"];

export const isSevere = (kind) => SEVERE.includes(kind);

const rank = ({ kind }) => (isSevere(kind) ? SEVERE.indexOf(kind) : SEVERE.length);

function group(tone, title, alerts) {
  const messages = alerts.toSorted((a, b) => rank(a) - rank(b)).map((alert) => alert.message);
  return alerts.length ? [[tone, title, messages]] : [];
}

/** Every page has a line of its own for held areas. */
const besidesHeld = (alerts = []) => alerts.filter((alert) => alert.kind !== "held");

export function ownAlerts({ alerts, area }) {
  const own = besidesHeld(alerts).filter((alert) => alert.areas.includes(area));
  return group(own.some(({ kind }) => isSevere(kind)) ? "bad" : "warn", "This area needs attention.", own);
}

/** `names` are the members' by number. On an area's page, `own` is its number, and its own alerts are left out. */
export function memberAlerts(alerts, names, own = null) {
  const others = besidesHeld(alerts).filter((alert) => !alert.areas.includes(own));
  const { severe = [], rest = [] } = Object.groupBy(others, ({ kind }) => (isSevere(kind) ? "severe" : "rest"));
  const whose = listed([...new Set(severe.flatMap((alert) => alert.areas))].map((area) => names[area] ?? `area ${area}`));
  return [
    ...group(own == null ? "bad" : "warn", `${own == null ? "Trouble" : "Trouble elsewhere,"} at ${whose}.`, severe),
    ...group("warn", "Terms and prices.", rest),
  ];
}

export const namesOf = ({ areas }) => Object.fromEntries(areas.map(({ area, name }) => [area, name]));

export const alertNotices = (groups) => groups.map(([tone, title, messages]) => notice(tone, title, bullets(messages)));
