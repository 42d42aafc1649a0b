// The coordinator's page.

import { CurrentRun } from "./current-run.js";
import { History } from "./history.js";
import { Members } from "./members.js";
import { Overview } from "./overview.js";
import { editSchedule, startDispatch, startStudy } from "./run-dialogs.js";
import { api, keepFresh, nullIfAbsent, signIn } from "./shared/api.js";
import { ControlRoom } from "./shared/control-room.js";
import { tellFailure } from "./shared/dialog.js";
import { byId, fill } from "./shared/dom.js";
import { InForce } from "./shared/in-force.js";
import { Ledger } from "./shared/ledger.js";
import { button } from "./shared/widgets.js";

const AREAS_EVERY_MS = 4000;

await signIn("Open the link that the coordinator printed when it started, or enter its token.");

// What the page last heard. `previous` is the dispatch before the one in force.
const group = { schedule: null, running: null, previous: null, lastTried: null, areas: [], ties: [], notices: [] };
const [inForce, ledger] = [new InForce(), new Ledger()];
const page = new ControlRoom(ledger, load, loadRuns, { fileName: () => "coordinator" });
const { refreshNow } = page;
const overview = new Overview(inForce, ledger, showRun);
const members = new Members(byId("members"));
const current = new CurrentRun(inForce, refreshNow);
const runs = new History(inForce, showRun);
let [isLoaded, previousOf, hasChosenRun] = [false, null, false];

function showRun(run) {
  hasChosenRun = true;
  current.open(run);
  runs.mark(run.id);
  if (byId("runs").hidden) page.openView(byId("runs"));
  runs.refresh().catch(() => {}).then(() => byId("run-heading").scrollIntoView());
}

const newest = async (filter) => (await api(`v1/runs?limit=1&${filter}`)).runs[0] ?? null;

async function loadPrevious({ id, number }) {
  const before = await newest(`kind=dispatch&status=optimal&before=${number}`);
  group.previous = before && (await api(`v1/runs/${before.id}?periods=none`).catch(nullIfAbsent));
  previousOf = id;
}

async function loadDispatch() {
  const schedule = api("v1/schedule").catch(nullIfAbsent);
  const asked = [schedule, newest("status=running"), newest("kind=dispatch"), inForce.refresh()];
  [group.schedule, group.running, group.lastTried] = await Promise.all(asked);
  if (inForce.dispatch && inForce.dispatch.id !== previousOf) await loadPrevious(inForce.dispatch);
}

async function load() {
  await loadDispatch().catch((error) => inForce.doubt(error)).finally(draw);
  const [{ dispatch }, { schedule, previous, lastTried }] = [inForce, group];
  const news = [dispatch?.id, schedule?.dispatched, schedule?.missed];
  await ledger.refresh(news, schedule?.next_interval && schedule.every_seconds, schedule?.options.start != null, [lastTried, dispatch, previous]);
  isLoaded = true;
  draw();
}

async function loadRuns() {
  const { dispatch } = inForce;
  if (byId("runs").hidden) return;
  if (!hasChosenRun && dispatch && dispatch.id !== current.run?.id) current.open(dispatch);
  runs.mark(current.run?.id);
  await runs.refresh();
}

function draw() {
  if (!isLoaded && !inForce.dispatch) return;
  overview.show({ ...group, previous: previousOf === inForce.dispatch?.id ? group.previous : undefined });
  current.drawHeading();
}

async function refreshAreas() {
  const { areas, notices } = await api("v1/areas");
  const described = JSON.stringify([areas.map((area) => [area.area, area.ties]), notices]);
  // Asking for the ties makes the coordinator ask every area.
  if (described !== members.described) members.showTies(await api("v1/ties"), areas, described);
  Object.assign(group, { areas, notices, ties: members.ties });
  members.showAreas(areas);
  draw();
}

const action = (label, open) => button(label, open, { "data-key": label });
const dispatched = (run) => (byId("runs").hidden ? refreshNow() : showRun(run));

fill(
  byId("actions"),
  action("Study…", () => startStudy(group, inForce.dispatch, showRun)),
  action("Dispatch now…", () => startDispatch(group, inForce.dispatch, dispatched)),
  action("Schedule…", () => editSchedule(group, refreshNow).catch(tellFailure("Cannot load the schedule"))),
);
page.start([{ label: "Runs", panel: byId("runs"), onShow: refreshNow }, { label: "Members", panel: byId("members") }], draw);
keepFresh(refreshAreas, AREAS_EVERY_MS);
