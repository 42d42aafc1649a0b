// An area's own page.

import { ConstraintPanel, insecurityNotice } from "./constraints.js";
import { ContingencyList } from "./contingencies.js";
import { DisclosureLog } from "./disclosures.js";
import { Editor, tellFailure } from "./editing.js";
import { Equipment } from "./equipment.js";
import { api, download, keepFresh, signIn } from "./shared/api.js";
import { byId, fill, whenChanged } from "./shared/dom.js";
import { time } from "./shared/format.js";
import { button, statusText, tabs } from "./shared/widgets.js";
import { showSummary } from "./summary.js";

const REFRESH_MS = 2000;

await signIn("v1/area", "Open the link that this area printed when it started, or enter its operator token.");

let [info, data, result] = [null, null, null];
let previousRefresh = Promise.resolve();
const choice = byId("result-choice");
const exportButtons = [];
const editor = new Editor(refresh);
const equipment = new Equipment(editor, exportButton);
const constraints = new ConstraintPanel(exportButton);
const contingencies = new ContingencyList(editor, () => save("v1/data/contingencies.csv", "-contingencies.csv"));
const log = new DisclosureLog(() => refreshNow());

const save = (path, name) => download(path, `area-${info.area}${name}`).catch(tellFailure("The download failed"));

function exportButton(table) {
  const onclick = () => save(`v1/results/${result.run_id}/${table}.csv`, `-${result.run_id}-${table}.csv`);
  exportButtons.push(button("CSV", onclick, { "aria-label": `Download ${table.replace("_", " ")} as CSV` }));
  return exportButtons.at(-1);
}

const showChoices = whenChanged((summaries) => {
  const chosen = choice.value;
  const option = ({ run_id, finished_at, ...summary }) =>
    new Option(`${time(finished_at)} · ${statusText(summary)} · ${run_id.slice(0, 8)}`, run_id);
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
  const insecurity = insecurityNotice(result, () => openTab(byId("constraints")));
  showSummary(result, data.data_version, info.notices, insecurity);
  constraints.show(result);
  equipment.show(data, result);
  for (const each of exportButtons) each.disabled = !result || result.status === "infeasible";
});

async function load() {
  let summaries;
  [info, summaries] = await Promise.all([api("v1/area"), api("v1/results")]);
  showChoices(summaries);
  const runId = choice.value || summaries[0]?.run_id;
  if (data?.data_version !== info.data_version) data = await api("v1/data");
  if (result?.run_id !== runId) result = runId ? await api(`v1/results/${runId}`) : null;
  draw(info.name, info.changed_at, info.notices, data.data_version, runId);
  if (!byId("contingencies").hidden) await contingencies.refresh(info.data_version, result);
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
  { label: "Accounts", panel: byId("accounts") },
  { label: "Disclosures", panel: byId("disclosures"), onShow: refreshNow },
  { label: "Area file", panel: byId("file") },
]);
keepFresh(refresh, REFRESH_MS);
