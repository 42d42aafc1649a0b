// Starting a study or a dispatch by hand, and setting the schedule.

import { OptionFields, TieChoice } from "./option-fields.js";
import { api, nullIfAbsent } from "./shared/api.js";
import { time } from "./shared/clock.js";
import { choiceField, numberField, openDialog, tell } from "./shared/dialog.js";
import { h } from "./shared/dom.js";
import { button, notice, paragraph } from "./shared/widgets.js";

const SCHEDULE = "v1/schedule";
const USUAL_SCHEDULE = { every_seconds: 300, options: { hold_absent: true, safeguards: true } };
const INHERITED = [
  "method", "losses", "contingencies", "contingency_cost", "shed_cost",
  "safeguards", "offer_cap", "offer_floor", "reserves", "reserve_cost", "sufficiency", "assistance_surcharge",
];
let lastStudy = null;

/** A run by hand begins as secure as the dispatch in force, so that nobody drops a protection by oversight. */
const like = (dispatch) => Object.fromEntries(INHERITED.map((name) => [name, dispatch?.options[name]]));

const start = (body) => api("v1/runs", { method: "POST", body });

export function startStudy(group, dispatch, onAccepted) {
  const fields = new OptionFields(lastStudy ?? like(dispatch), group.areas);
  const outages = new TieChoice(group, lastStudy?.open_ties ?? []);
  const about = notice("study", "A study changes nothing", paragraph("It never comes into force, and no area acts on it."));
  openDialog("Run a study", [about, outages.element, fields.element], "Run the study", async () => {
    lastStudy = { ...fields.options, open_ties: [...outages.chosen], kind: "study" };
    const run = await start(lastStudy);
    setTimeout(() => onAccepted(run)); // once the dialog has closed
  });
}

export function startDispatch({ areas, schedule }, dispatch, onAccepted) {
  const fields = new OptionFields(like(dispatch), areas);
  const until = schedule?.next_interval ? " The schedule's next dispatch replaces it." : "";
  const effect = paragraph(`If it is optimal, it replaces the dispatch in force.${until}`);
  const about = notice("warn", "A dispatch comes into force at every area", effect);
  openDialog("Dispatch now", [about, fields.element], "Dispatch", async () => {
    const run = await start({ ...fields.options, kind: "dispatch" });
    setTimeout(() => onAccepted(run));
  });
}

function removeSchedule(onChanged) {
  const effect = paragraph("No more intervals are dispatched or billed. The last dispatch stays in force.");
  openDialog("Remove the schedule?", effect, "Remove", async () => {
    await api(SCHEDULE, { method: "DELETE" });
    tell("fine", "The schedule is removed");
    await onChanged();
  });
}

/** It is read afresh, and options that have no field are kept. */
export async function editSchedule({ areas }, onChanged) {
  const present = await api(SCHEDULE).catch(nullIfAbsent);
  const { every_seconds, intervals, options } = present ?? USUAL_SCHEDULE;
  const unit = every_seconds % 60 ? 1 : 60;
  const fields = new OptionFields(options, areas, { isSchedule: true });
  const whole = { min: 1, step: 1 };
  const timing = h(
    "div",
    { class: "pairs" },
    numberField("Dispatch every", "every", every_seconds / unit, { ...whole, required: true }),
    choiceField("Unit", "unit", { 1: "Seconds", 60: "Minutes" }, unit),
    numberField("Stop after (intervals)", "intervals", intervals, { ...whole, placeholder: "Never" }),
    present && button("Remove the schedule…", () => removeSchedule(onChanged), { class: null }),
  );
  const about = paragraph("Each interval is dispatched, comes into force at every area, and is billed. Intervals follow UTC.");
  openDialog(present ? "Change the schedule" : "Set a schedule", [about, timing, fields.element], "Save", async (inputs) => {
    const body = {
      every_seconds: inputs.every.valueAsNumber * Number(inputs.unit.value),
      intervals: inputs.intervals.valueAsNumber || null,
      options: { ...options, ...fields.options },
    };
    const { next_interval } = await api(SCHEDULE, { method: "PUT", body });
    tell("fine", "The schedule is saved", paragraph(`The next interval begins at ${time(next_interval)}.`));
    await onChanged();
  });
}
