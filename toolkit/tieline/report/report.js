// Imports are written as the dashboard's are, and are bundled by page.py.

import { hasDispatch, OutcomeView, verdict } from "./outcome.js";
import { byId, fill, h } from "./shared/dom.js";
import { count } from "./shared/format.js";
import {
  BRANCH_COLUMNS,
  busColumns,
  DC_LINE_COLUMNS,
  GENERATOR_COLUMNS,
  mostLoadedFirst,
  troubleLines,
} from "./shared/grid-results.js";
import { interfaceColumns, SKIPPED_COLUMNS, skippedRows } from "./shared/security.js";
import { Table, textColumn } from "./shared/table.js";
import { bullets, notice, statusBadges, tabs } from "./shared/widgets.js";

const result = JSON.parse(byId("result").textContent);

function showDetails({ areas, generators, buses, branches, dc_lines, interfaces, security }) {
  const names = new Map(areas.map(({ area, name }) => [area, name]));
  const withArea = (columns) => columns.toSpliced(1, 0, textColumn("Area", (row) => names.get(row.area)));
  const tables = [
    ["Generators", generators, withArea(GENERATOR_COLUMNS)],
    ["Buses", buses, withArea(busColumns(buses))],
    ["Lines", mostLoadedFirst(branches), BRANCH_COLUMNS],
    ["DC lines", dc_lines, DC_LINE_COLUMNS],
    ["Interfaces", interfaces, interfaceColumns(interfaces)],
    ["Skipped contingencies", skippedRows(security), SKIPPED_COLUMNS],
  ];
  const pages = tables.filter(([, rows]) => rows.length).map(([label, rows, columns], at) => {
    const panel = h("div", { id: `details-${at}` });
    new Table(panel, { label, columns, search: "Find a number or a name" }).show(rows);
    return { label, panel };
  });
  const list = h("div");
  tabs(list, pages);
  fill(byId("details"), h("header", {}, h("h2", {}, "Inside the areas")), list, pages.map(({ panel }) => panel));
  byId("details").hidden = false;
}

const facts = `${count(result.areas.length, "area")} · method ${result.method} · DC model ${result.dc_model}`;
byId("heading").append(statusBadges(result), h("span", { class: "muted" }, facts));
fill(
  byId("notices"),
  verdict(result, result.trouble && bullets(troubleLines(result.trouble))),
  result.warnings.length > 0 && notice("warn", "Warnings", bullets(result.warnings)),
);

const view = new OutcomeView(byId("outcome"));
view.chartCard.hidden = !result.history.length;
view.show(result);
if (result.history.length) view.chart.show([{ rounds: result.history }]);
if (hasDispatch(result)) showDetails(result);
