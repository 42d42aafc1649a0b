// An area's own page.

import { ConstraintPanel, insecurityNotice } from "./constraints.js";
import { ContingencyList } from "./contingencies.js";
import { DisclosureLog } from "./disclosures.js";
import { Editor, tellFailure } from "./editing.js";
import { Equipment } from "./equipment.js";
import { Forecast } from "./forecast.js";
import { OverTime } from "./over-time.js";
import { api, download, keepFresh, signIn } from "./shared/api.js";
import { byId, fill, whenChanged } from "./shared/dom.js";
import { count, time } from "./shared/format.js";
import { button, statusText, tabs } from "./shared/widgets.js";
import { showSummary } from "./summary.js";

const REFRESH_MS = 2000;

await signIn("v1/area", "Open the link that this area printed when it started, or enter its operator token.");

// `shown` is the result, with the tables of the period at `position` in place of its own.
const NO_RUN = { result: null, timeline: null, shown: null, position: 0 };
let [info, data, run] = [null, null, NO_RUN];
let wantedPosition = 0;
let previousRefresh = Promise.resolve();
const choice = byId("result-choice");
const exportButtons = [];
const editor = new Editor(refresh);
const equipment = new Equipment(editor, exportButton);
const constraints = new ConstraintPanel(exportButton);
const contingencies = new ContingencyList(editor, () => save("v1/data/contingencies.csv", "-contingencies.csv"));
const forecast = new Forecast(editor, save);
const overTime = new OverTime(showPeriod, exportButton);
const log = new DisclosureLog(() => refreshNow());

function save(path, name) {
  return download(path, `area-${info.area}${name}`).catch(tellFailure("The download failed"));
}

/** If the period cannot be loaded, the choice goes back to the one that the tables still show. */
function showPeriod(position) {
  wantedPosition = position;
  refresh().catch((error) => {
    overTime.mark((wantedPosition = run.position));
    tellFailure("Cannot load that period")(error);
  });
}

function exportButton(table) {
  const onclick = () =>
    save(`v1/results/${run.result.run_id}/${table}.csv?periods=all`, `-${run.result.run_id}-${table}.csv`);
  exportButtons.push(button("CSV", onclick, { "aria-label": `Download ${table.replace("_", " ")} as CSV` }));
  return exportButtons.at(-1);
}

const showChoices = whenChanged((summaries) => {
  const chosen = choice.value;
  const option = ({ run_id, finished_at, period_count, ...summary }) => {
    const facts = [time(finished_at), period_count && count(period_count, "period"), statusText(summary)];
    return new Option([...facts, run_id.slice(0, 8)].filter(Boolean).join(" · "), run_id);
  };
  const latest = summaries.length > 0 && new Option(`Latest run (${time(summaries[0].finished_at)})`, "");
  fill(choice, latest, summaries.map(option));
  choice.value = summaries.some(({ run_id }) => run_id === chosen) ? chosen : "";
  choice.hidden = !latest;
});

// Its arguments only tell whether anything changed: the data itself may be megabytes.
const draw = whenChanged(() => {
  document.title = `Tieline · ${info.name}`;
  fill(byId("area-name"), info.name);
  const changed = info.changed_at && `The data was last changed at ${time(info.changed_at)}.`;
  fill(byId("file-state"), changed ?? "The data is the area file in this site's kit.");
  const showConstraints = (position) => {
    if (run.timeline) overTime.picker.pick(position);
    openTab(byId("constraints"));
  };
  showSummary(run, data.data_version, info.notices, insecurityNotice(run, showConstraints));
  constraints.show(run.shown);
  equipment.show(data, run.shown);
  for (const each of exportButtons) each.disabled = !run.result || run.result.status === "infeasible";
});

/** A large area's periods are fetched one at a time. */
async function loadRun(summary) {
  const path = `v1/results/${summary?.run_id}`;
  if (run.result?.run_id !== summary?.run_id) {
    const wanted = [summary && api(`${path}?periods=none`), summary?.period_count && api(`${path}/timeline`)];
    const [result, timeline] = await Promise.all(wanted);
    run = result ? { result, timeline, shown: { ...result, time: timeline?.periods[0].time }, position: 0 } : NO_RUN;
    wantedPosition = 0;
    overTime.show(timeline, result?.status);
  }
  if (run.position === wantedPosition) return;
  const position = wantedPosition;
  run = { ...run, position, shown: { ...run.result, ...(await api(`${path}/periods/${position + 1}`)) } };
  overTime.plots.mark(position);
}

async function load() {
  let summaries;
  [info, summaries] = await Promise.all([api("v1/area"), api("v1/results")]);
  showChoices(summaries);
  if (data?.data_version !== info.data_version) data = await api("v1/data");
  await loadRun(summaries.find(({ run_id }) => run_id === choice.value) ?? summaries[0]);
  draw(info.name, info.changed_at, info.notices, data.data_version, run.result?.run_id, run.position);
  if (!byId("contingencies").hidden) await contingencies.refresh(info.data_version, run.result);
  if (!byId("forecast").hidden) await forecast.refresh(info.data_version);
  if (!byId("disclosures").hidden) await log.refresh(info.settings.audit_payloads);
}

/** One at a time, so that an older answer never replaces a newer one. */
function refresh() {
  return (previousRefresh = previousRefresh.then(load, load));
}

const refreshNow = () => refresh().catch(tellFailure("Cannot load that"));

choice.onchange = refreshNow;
fill(
  byId("file-actions"),
  button("Download the area file", () => save("v1/data/file", ".m"), { class: null }),
  button("Replace it…", () => editor.uploadAreaFile(), { class: null }),
  button("Undo all changes…", () => editor.reset(), { class: null }),
);
const openTab = tabs(byId("tabs"), [
  { label: "Lines", panel: byId("lines") },
  { label: "Generators", panel: byId("generators") },
  { label: "Loads and prices", panel: byId("buses") },
  { label: "Constraints", panel: byId("constraints") },
  { label: "Contingencies", panel: byId("contingencies"), onShow: refreshNow },
  { label: "Forecast", panel: byId("forecast"), onShow: refreshNow },
  { label: "Accounts", panel: byId("accounts") },
  { label: "Disclosures", panel: byId("disclosures"), onShow: refreshNow },
  { label: "Area file", panel: byId("file") },
]);
keepFresh(refresh, REFRESH_MS);
