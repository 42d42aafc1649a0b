// Imports are written as the dashboard's are, and are bundled by files.py.

import { hasDispatch, OutcomeView, verdict } from "./outcome.js";
import { alertNotices, memberAlerts, namesOf } from "./shared/alerts.js";
import { byId, fill, h } from "./shared/dom.js";
import { count } from "./shared/format.js";
import { gridPlots } from "./shared/grid-plots.js";
import {
  branchColumns,
  busColumns,
  dcLineColumns,
  generatorColumns,
  mostLoadedFirst,
  storageColumns,
  troubleLines,
  withTiesAlongFlow,
} from "./shared/grid-results.js";
import { span } from "./shared/periods.js";
import { FAMILY_TABLES, SKIPPED_COLUMNS, skippedRows } from "./shared/security.js";
import { Table, textColumn } from "./shared/table.js";
import { bullets, empty, notice, statusBadges, tabs } from "./shared/widgets.js";

const result = JSON.parse(byId("result").textContent);

/** A period holds only the columns that differ from the first's: see files.py. They may have more or fewer rows. */
function unpack({ changes }, table) {
  const columns = Object.entries(changes[table]);
  const changed = (at) => Object.fromEntries(columns.map(([name, cells]) => [name, cells[at]]));
  return Array.from(columns[0]?.[1] ?? result[table], (_, at) => ({ ...result[table][at], ...changed(at) }));
}

const names = namesOf(result);
const withArea = (columns, at = 1) => columns.toSpliced(at, 0, textColumn("Area", (row) => names[row.area]));

function familyTable(name, { columnsOf }, period) {
  const [rows, columns] = [period[name], columnsOf(period[name])];
  return [rows, rows.some((row) => row.area != null) ? withArea(columns, 0) : columns];
}

// Each gives the rows and columns of one period.
const DETAILS = {
  Generators: ({ generators }) => [generators, withArea(generatorColumns(generators))],
  Batteries: ({ storage }) => [storage, withArea(storageColumns(storage))],
  Buses: ({ buses }) => [buses, withArea(busColumns(buses))],
  Lines: ({ branches }) => [mostLoadedFirst(withTiesAlongFlow(branches)), branchColumns(branches)],
  "DC lines": ({ dc_lines }) => [dc_lines, dcLineColumns(dc_lines)],
  ...Object.fromEntries(
    Object.entries(FAMILY_TABLES).map(([name, family]) => [family.label, (period) => familyTable(name, family, period)]),
  ),
  "Skipped contingencies": ({ security }) => [skippedRows(security), SKIPPED_COLUMNS],
};

/** Returns a way to show another period. */
function showDetails() {
  // What is skipped, and a family's rows, can be absent from the first period and present in another.
  const { security } = result.periods.find((each) => each.security?.skipped_count) ?? result;
  const rowsOf = (name) => result.periods.map((each) => (each.changes[name] ? unpack(each, name) : [])).find((rows) => rows.length) ?? result[name];
  const fullest = { ...result, security, ...Object.fromEntries(Object.keys(FAMILY_TABLES).map((name) => [name, rowsOf(name)])) };
  const pages = Object.entries(DETAILS).flatMap(([label, tabulate], at) => {
    if (!tabulate(fullest)[0].length) return [];
    const panel = h("div", { id: `details-${at}` });
    const table = new Table(panel, { label, search: "Find a number or a name" });
    table.show(...tabulate(result));
    return { label, panel, table, tabulate };
  });
  const [list, body] = [h("div"), h("div")];
  const leftOut = empty("This report is too large to hold this period's tables", "The CSV files beside it have them.");
  tabs(list, pages);
  fill(body, list, pages.map(({ panel }) => panel));
  fill(byId("details"), h("header", {}, h("h2", {}, "Inside the areas")), body, leftOut);
  byId("details").hidden = false;
  leftOut.hidden = true;
  return (period) => {
    leftOut.hidden = !(body.hidden = !period.changes.buses);
    if (body.hidden) return;
    const tables = Object.fromEntries(Object.keys(period.changes).map((name) => [name, unpack(period, name)]));
    for (const { table, tabulate } of pages) table.show(...tabulate({ ...period, ...tables }));
  };
}

for (const period of result.periods) [period.areas, period.ties] = [unpack(period, "areas"), unpack(period, "ties")];

const facts = [
  count(result.areas.length, "area"),
  result.periods.length > 0 && span(result.periods.length, result.period_minutes, result.periods[0].time),
  `method ${result.method}`,
  `DC model ${result.dc_model}`,
];
byId("heading").append(statusBadges(result), h("span", { class: "muted" }, facts.filter(Boolean).join(" · ")));
fill(
  byId("notices"),
  verdict(result, result.trouble && bullets(troubleLines(result.trouble))),
  alertNotices(memberAlerts(result.alerts, names)),
  result.warnings.length > 0 && notice("warn", "Warnings", bullets(result.warnings)),
);

const showInnerPeriod = hasDispatch(result) && showDetails();
const view = new OutcomeView(byId("outcome"), {
  morePlots: result.timeline ? gridPlots(result.timeline) : [],
  onPeriod: (at) => showInnerPeriod(result.periods[at]),
});
// The choice of a period stays in view only over its own container.
byId("outcome").append(byId("details"));
view.chartCard.hidden = !result.history.length;
view.show(result);
if (result.history.length) view.chart.show([{ rounds: result.history }]);
