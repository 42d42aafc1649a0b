// How runs and their options are spoken of.

import { countdown } from "./shared/clock.js";
import { number } from "./shared/format.js";
import { listed } from "./shared/grid-results.js";
import { span } from "./shared/periods.js";

export const METHODS = { admm: "Accelerated ADMM", newton: "Newton", paper: "Plain ADMM (paper)", angle: "Phase-angle ADMM" };

const price = (value) => `${number(value, value % 1 ? 2 : 0)} $/MWh`;

export const isUnfinished = (run) => run.status === "queued" || run.status === "running";

export const isReplay = (run) => run.interval_start != null && run.options.start != null;

/** Until the run ends, only the areas' forecasts know what its options leave open. */
export function describePeriods(run) {
  const { periods, period_minutes, start } = run.options;
  const first = run.first_period ?? (isReplay(run) ? null : start);
  return periods ? span(run.period_count ?? periods, run.period_minutes ?? period_minutes, first) : null;
}

export function describeRun(run) {
  const { method, open_ties, shed_cost, max_rounds, contingencies, contingency_cost, from_current, losses } = run.options;
  const { safeguards, offer_cap, offer_floor, reserves, reserve_cost, sufficiency, assistance_surcharge } = run.options;
  return [
    METHODS[method] ?? method,
    describePeriods(run),
    from_current && "ramping from present output",
    open_ties.length > 0 && `what if ${listed(open_ties)} ${open_ties.length > 1 ? "are" : "is"} out`,
    shed_cost && `shedding at ${price(shed_cost)}`,
    contingencies && `contingencies at ${price(contingency_cost)}`,
    losses && "losses",
    safeguards && "safeguards",
    offer_cap != null && `offer cap ${price(offer_cap)}`,
    offer_floor != null && `offer floor ${price(offer_floor)}`,
    reserves && "reserve zones",
    reserve_cost != null && `reserve gives way at ${price(reserve_cost)}`,
    sufficiency && "sufficiency",
    assistance_surcharge != null && `assistance at ${price(assistance_surcharge)}`,
    max_rounds && `round limit ${number(max_rounds, 0)}`,
  ].filter(Boolean).join(" · ");
}

export const naming = (name, cause) => (cause.includes(name) ? cause : `${name}: ${cause}`);

export const waitingText = ({ waiting_for, waiting_until }) => [
  listed(waiting_for),
  waiting_until ? [", and stops waiting ", countdown(waiting_until), "."] : ".",
];
