// The statements that a page's first view needs. Each range is bounded, so a site's age does not slow its page.

import { api } from "./api.js";
import { DAY_MS, dayOf, iso, now, setClock } from "./clock.js";
import { h } from "./dom.js";
import { number } from "./format.js";

const RECENT_INTERVALS = 72;
const LONGEST_RECENT_MS = 3 * DAY_MS;
const REREAD_AFTER_MS = 60_000;
/** A month of many areas takes the store a moment, so the page then rests this many times as long. */
const REST_FACTOR = 5;
const CLOCK_SLACK_MS = 5000;

export const statementQuery = (from, to, by, replay = false) => new URLSearchParams({ from: iso(from), to: iso(to), by, replay });

export const readStatement = (...range) => api(`v1/statement?${statementQuery(...range)}`);

export const readLine = async (start, replay) => (await readStatement(start, start + 1000, "interval", replay)).intervals[0];

/** Up to now while a schedule runs, and else up to the newest interval. */
async function lastIntervals(everySeconds, [newest, before = newest], replay) {
  const [end, step] = everySeconds ? [now(), 1000 * everySeconds] : [newest, newest - before];
  if (!end) return [];
  const reach = Math.min(RECENT_INTERVALS * step, LONGEST_RECENT_MS);
  return (await readStatement(end - reach, end + 1000, "interval", replay)).intervals;
}

export class Ledger {
  /** Counts the readings, so that a view can tell when to draw. */
  version = 0;
  /** Whether its figures are the replays', as they are from the start of one until the next real schedule. */
  isReplay = false;
  month = null;
  today = null;
  recent = [];
  #news = null;
  #readAt = -Infinity;
  #restMs = 0;

  /** Reads again when `news`, which is anything that changes with a settlement interval, has changed. */
  async refresh(news, everySeconds, replays, runs) {
    const [began, latest] = [performance.now(), JSON.stringify([news, everySeconds, replays, dayOf(now())])];
    if (began - this.#readAt < (latest === this.#news ? REREAD_AFTER_MS : this.#restMs)) return;
    const starts = [...new Set(runs.flatMap((run) => (run?.interval_start ? Date.parse(run.interval_start) : [])))].sort((a, b) => b - a);
    const isReplay = Boolean(everySeconds ? replays : starts.length && (await readLine(starts[0], true)));
    const month = await api(`v1/statement?by=day&replay=${isReplay}`);
    setClock(Date.parse(month.to), CLOCK_SLACK_MS);
    this.recent = await lastIntervals(everySeconds, starts, isReplay);
    Object.assign(this, { month, isReplay });
    this.today = month.intervals.find((line) => dayOf(line.interval_start) === dayOf(now())) ?? null;
    [this.#news, this.#readAt] = [latest, performance.now()];
    this.#restMs = REST_FACTOR * (this.#readAt - began);
    this.version++;
  }

  /** Columns for rows that have `now`, a rate, and `booked(sums)`, their amount in a statement. */
  owedColumns() {
    const column = (label, unit, value) => ({ label, unit, numeric: true, cell: (row) => number(value(row), 0) });
    const booked = (sums) => (row) => (sums?.areas.length ? row.booked?.(sums) : null);
    return [column("Now", "$/h", (row) => row.now), column("Today", "$", booked(this.today)), column("Month", "$", booked(this.month))];
  }

  owedNote(text) {
    const words = this.isReplay ? " These sums are a replay's, and in no bill." : " These sums include a replay.";
    const replayed = this.month?.replayed > 0 && h("strong", {}, words);
    return [text, " Only scheduled intervals are billed.", replayed];
  }
}

/** The products besides energy that a statement or an outcome has payments for, each as `[key, label]`. */
export const productsIn = (sums) => Object.keys(sums?.other_payments ?? {}).map((key) => [key, key[0].toUpperCase() + key.slice(1)]);

/** Its payments for energy, and then for each other product. */
export const allPayments = (sums) => [
  ...sums.payments.map((payment) => ({ ...payment, product: "Energy" })),
  ...productsIn(sums).flatMap(([key, product]) => sums.other_payments[key].map((payment) => ({ ...payment, product }))),
];

/** What these payments bring an area, net. */
export const receivedBy = (area, payments) =>
  payments.reduce((total, { payer, payee, amount }) => total + amount * ((payee === area) - (payer === area)), 0);

/** Null if it is known for no area. */
export function totalSaving({ areas }) {
  const known = areas.filter((area) => area.saving != null);
  return known.length ? known.reduce((total, area) => total + area.saving, 0) : null;
}
