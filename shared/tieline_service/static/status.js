// The top of both pages: is the dispatch fresh and secure, when is the next, and what needs an operator.

import { age, countdown, lapse, time } from "./clock.js";
import { h } from "./dom.js";
import { count, mw, number } from "./format.js";
import { listed } from "./grid-results.js";
import { moment } from "./periods.js";
import { enforcedCount, isOverloaded } from "./security.js";
import { bullets, sign } from "./widgets.js";

const INTERVALS_SHOWN = 36;
export const LEAST_SHED_MW = 0.05;

/** Without a tone, it only informs. */
export const statusTile = (id, title, tone, headline, ...notes) =>
  h(
    "section",
    { id, class: `status ${tone ?? ""}`, "aria-label": title },
    h("h2", {}, title),
    h("p", { class: "headline" }, tone && sign(tone), h("span", {}, headline)),
    notes.map((note) => note && h("p", { class: "note" }, note)),
  );

/** `security.secure` is of the whole network and all periods. The overload is of this site and the first period. */
function securityVerdict({ security, totals, period_minutes }, held, isArea) {
  if (!security) return ["idle", "Not checked", "The loss of one line may overload another."];
  const whose = isArea ? " of this area" : "";
  const skipped = security.skipped_count ? `, ${number(security.skipped_count, 0)} skipped` : "";
  if (security.secure) return ["fine", "Secure", `${enforcedCount(security)}${whose} enforced${skipped}.`];
  if (isOverloaded(security, security) || security.constraints.some((each) => isOverloaded(security, each))) {
    const worst = Math.max(security.overload_mw, security.constraints[0]?.overload_mw ?? 0);
    return ["bad", "NOT secure", `Contingencies would put lines${whose} ${mw(worst)} over.`];
  }
  if (held.length) return ["warn", "Not known to be secure", `The lines of ${listed(held)} were not checked.`];
  if (isArea) return ["bad", "NOT secure", `This area has no overload${period_minutes ? " in this period" : ""}.`];
  if (!security.contingencies) return ["warn", "Not known to be secure", "No contingency could be enforced."];
  return ["bad", "NOT secure ahead", `The first overload is in ${moment(totals?.insecure_periods[0] ?? "a later period")}.`];
}

/** Green is for one state only: in force, fresh, in real time, and secure. `replayed` is a replay's period. */
export function dispatchTiles(run, outcome, standing, replayed, isArea) {
  const isSound = standing.key === "in-force" && replayed == null && outcome.security?.secure;
  const [tone, verdict, reason] = securityVerdict(outcome, run.held, isArea);
  const isReplay = replayed != null && standing.key === "in-force";
  const since = run.in_force_since ?? run.finished_at;
  const when = run.interval_start ? `, for ${time(run.interval_start)}` : `, by hand at ${time(since)}`;
  return [
    statusTile(
      "freshness",
      "Dispatch",
      isSound ? "good" : isReplay ? "study" : standing.tone,
      [isReplay ? "Replay" : standing.label, since && [", ", age(since)]],
      run.number ? `Run ${run.number}${when}.` : standing.about,
      replayed != null && h("strong", {}, `It replays ${moment(replayed)}: not real time.`),
    ),
    statusTile(
      "security",
      "Security",
      isSound ? "good" : tone === "fine" && standing.key !== "in-force" ? "idle" : tone,
      tone === "fine" && standing.key !== "in-force" ? "Was secure" : verdict,
      reason,
    ),
  ];
}

export const noDispatchTiles = (hint) => [
  statusTile("freshness", "Dispatch", "warn", "None in force", hint),
  statusTile("security", "Security", "idle", "Not known", "There is no dispatch to check."),
];

export const noScheduleTile = (hint) => statusTile("next", "Next interval", null, "No schedule", hint);

/** `next` is null once the schedule has ended. `lines` are the last ones of the statement. */
export function nextTile(next, everySeconds, replays, lines, tally = "") {
  const headline = next ? [time(next), " ", h("small", {}, countdown(next))] : "Schedule ended";
  const every = `${replays ? "A replay, every" : "Every"} ${lapse(everySeconds)}${tally}.`;
  return statusTile("next", "Next interval", null, headline, every, recentIntervals(lines));
}

/** A mark for each of a statement's last lines. A missed one is taller, and is named. */
function recentIntervals(lines) {
  const shown = lines.slice(-INTERVALS_SHOWN);
  const missed = shown.filter((line) => line.missed);
  const mark = (line) => h("i", { class: line.status, title: `${time(line.interval_start)}: ${line.status}` });
  const label = `${missed.length} of the last ${count(shown.length, "interval")} missed`;
  return [
    missed.length > 0 && h("strong", {}, `Last missed: ${time(missed.at(-1).interval_start)}`),
    shown.length > 0 && h("span", { class: "intervals", role: "img", "aria-label": label }, shown.map(mark)),
  ];
}

/** It stays short until it is opened, so that no amount of trouble pushes the constraints off the screen. */
export function alertLine(tone, title, lines, action, open = false) {
  if (!lines.length) return null;
  const more = lines.length > 1 && ` (and ${lines.length - 1} more)`;
  const text = h("span", {}, h("strong", {}, title), h("span", { class: "preview" }, ` ${lines[0]}`, more));
  const details = h("details", { open }, h("summary", { "data-key": title }, sign(tone), text), bullets(lines));
  return h("div", { class: `alert-line ${tone}` }, details, action);
}
