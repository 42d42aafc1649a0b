// An area's own page.

import { Details } from "./details.js";
import { MeasurementsView } from "./measurements.js";
import { Overview } from "./overview.js";
import { ownAlerts } from "./shared/alerts.js";
import { api, signIn } from "./shared/api.js";
import { ControlRoom, showTitle } from "./shared/control-room.js";
import { byId, fill, whenChanged } from "./shared/dom.js";
import { count } from "./shared/format.js";
import { badge, button } from "./shared/widgets.js";
import { Site } from "./site.js";
import { TermsView } from "./terms.js";

await signIn("Open the link that this area printed when it started, or enter its operator token.");

const site = new Site();
const options = { morePlots: batteryTrend, isArea: true, fileName: () => `area-${site.info.area}` };
const page = new ControlRoom(site.ledger, () => site.refresh().finally(draw), loadOwnViews, options);
const details = new Details(site, page.refresh);
const terms = new TermsView(site, page.refresh);
const measurements = new MeasurementsView(site, page.refresh);
const overview = new Overview(site, showRun);

function showRun(runId) {
  details.choose(runId);
  page.openView(byId("details"));
}

async function loadOwnViews() {
  if (!byId("terms").hidden) await terms.load();
  if (!byId("measurements").hidden) await measurements.load();
  if (!byId("details").hidden) await details.load();
}

/** The charge of the area's batteries over the last intervals. Only its own results have that. */
async function batteryTrend(lines) {
  const results = await api(`v1/results?limit=${2 * lines.length}&kind=dispatch`);
  const stored = new Map(results.map((each) => [each.run_id, each.stored_mwh]));
  const values = lines.map((line) => (line.missed ? null : (stored.get(line.run_id) ?? null)));
  if (values.every((value) => value == null)) return [];
  return [{ title: "Stored energy", unit: "MWh", series: [{ name: "Batteries", values }] }];
}

/** The area's own alerts are flagged whichever view is open. */
const drawFlag = whenChanged((tone, number) => {
  const open = () => page.openView(byId("overview"));
  fill(byId("trouble"), tone && button(badge(tone, `${count(number, "alert")} for this area`), open, { class: "link" }));
});

function draw() {
  if (!site.isLoaded) return;
  const [tone, , messages] = ownAlerts(site.shown ?? {})[0] ?? [];
  showTitle(site.standingOf(site.shown), site.info.name, tone === "bad");
  drawFlag(tone, messages?.length);
  if (byId("area-name").textContent !== site.info.name) fill(byId("area-name"), site.info.name);
  overview.show();
  terms.draw();
  details.draw();
}

const view = (label, id) => ({ label, panel: byId(id), onShow: page.refreshNow });
page.start([view("Terms", "terms"), view("Equipment", "details"), view("Measurements", "measurements")], draw);
