// The coordinator's page.

import { CurrentRun } from "./current-run.js";
import { History } from "./history.js";
import { RunForm } from "./run-form.js";
import { api, keepFresh, signIn } from "./shared/api.js";
import { byId, fill, whenChanged } from "./shared/dom.js";
import { count, NONE, number, time } from "./shared/format.js";
import { numberColumn, Table, textColumn } from "./shared/table.js";
import { badge, bullets, notice } from "./shared/widgets.js";

const RUNS_EVERY_MS = 2000;
const AREAS_EVERY_MS = 4000;

await signIn("v1/runs?limit=1", "Open the link that the coordinator printed when it started, or enter its token.");

const areaTable = new Table(byId("areas"), {
  label: "Areas",
  pageSize: 20,
  columns: [
    textColumn("Area", "name"),
    { label: "State", cell: (area) => (area.reachable ? badge("good", "Up") : badge("bad", "Down")) },
    numberColumn("Latency", "ms", "latency_ms", number),
    numberColumn("Ties", null, (area) => (area.last_seen ? area.ties.length : null), (n) => number(n, 0)),
    textColumn("Version", "version"),
    textColumn("DC model", "dc_model"),
    { label: "Last seen", cell: (area) => (area.last_seen ? time(area.last_seen) : NONE) },
  ],
});
const current = new CurrentRun(() => runs.refresh().catch(() => {}));
const runs = new History((run) => {
  open(run);
  byId("run-heading").scrollIntoView({ block: "nearest" });
});
const form = new RunForm((run) => {
  newest = run.number;
  open(run);
});
let newest = 0;

function open(run) {
  current.open(run);
  runs.mark(run.id);
}

/** The page moves on to each new run, unless the user has gone back to an earlier one. */
async function refreshRuns() {
  const latest = await runs.refresh();
  if (!latest || latest.number <= newest) return;
  if (!current.run || current.run.number === newest) open(latest);
  newest = latest.number;
}

/** Both owners describe each tie, and it is out of service if either says so. */
function tiesOf(areas) {
  const descriptions = Map.groupBy(areas.flatMap((area) => area.ties), (tie) => tie.id);
  return [...descriptions.values()].map((both) => ({ ...both[0], in_service: both.every((tie) => tie.in_service) }));
}

const showAbsences = whenChanged((total, causes) => {
  const title = `${count(causes.length, "area is", "areas are")} down. A run needs every area.`;
  const tally = `${total - causes.length} of ${count(total, "area")} up`;
  fill(byId("area-count"), badge(causes.length ? "bad" : "good", tally));
  fill(byId("areas-down"), causes.length > 0 && notice("bad", title, bullets(causes)));
});

async function refreshAreas() {
  const { areas } = await api("v1/areas");
  const ties = tiesOf(areas);
  const cause = ({ name, error }) => (error.includes(name) ? error : `${name}: ${error}`);
  showAbsences(areas.length, areas.filter((area) => !area.reachable).map(cause));
  areaTable.show(areas);
  form.offer(areas.map(({ area, name, methods }) => ({ area, name, methods })), ties);
  current.showNetwork({ areas, ties });
}

keepFresh(refreshAreas, AREAS_EVERY_MS);
keepFresh(refreshRuns, RUNS_EVERY_MS);
