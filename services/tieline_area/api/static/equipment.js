// Lines, generators and buses. Each row joins a run's result with the data that the next run will use.

import { lineIdentity } from "./digests.js";
import { byId, fill, h } from "./shared/dom.js";
import { mw, NONE, power } from "./shared/format.js";
import {
  branchColumns,
  busColumns,
  dcLineColumns,
  generatorColumns,
  ownName,
  storageColumns,
  withTiesAlongFlow,
} from "./shared/grid-results.js";
import { constraintState } from "./shared/security.js";
import { numberColumn, powerColumn, Table, textColumn } from "./shared/table.js";
import { badge, button } from "./shared/widgets.js";

/** A row has the result's fields, and `next`: its present data. Without a result, the data stands in. */
function joined(data, results, identity, standIn = (next) => next) {
  const solved = new Map(results.map((row) => [identity(row), row]));
  const rows = data.map((next) => ({ ...(solved.get(identity(next)) ?? standIn(next)), next }));
  const present = new Set(data.map(identity));
  return [...rows, ...results.filter((row) => !present.has(identity(row)))];
}

const action = (label, name, onclick) =>
  button(`${label}…`, onclick, { "aria-label": `${label} ${name}`, "data-key": `${label} ${name}` });

/** Enough to tell that the right row was pressed. */
function identify(row) {
  const [{ bus, from_bus, to_bus }, carried] = [row.next, row.p_mw ?? row.flow_mw];
  const place = bus == null ? `between buses ${from_bus} and ${to_bus}` : `at bus ${bus}`;
  const load = carried == null ? "" : `, with ${mw(Math.abs(carried))} in the run on display`;
  return `${ownName(row) ?? "It"} is ${place}${load}.`;
}

function nextRunColumns(editor, table, noun, edit) {
  const controls = (row) => {
    const { next } = row;
    if (!next) return NONE;
    const name = `${noun.toLowerCase()} ${next.row}`;
    const switchOver = () => editor.switchOver(table, noun, next, identify(row));
    const toggle = action(next.in_service ? "Mark out" : "Mark in", name, switchOver);
    toggle.dataset.key = `switch ${name}`;
    return h("span", { class: "actions" }, action("Edit", name, () => edit(next)), toggle);
  };
  const state = ({ next }) => next && (next.in_service ? "In service" : "Out of service");
  const cell = (row) => (row.next?.in_service === false ? badge("warn", state(row)) : (state(row) ?? "Removed"));
  return [textColumn("Next run", state, { cell }), { label: "Change", cell: controls }];
}

const EMERGENCY_COLUMN = powerColumn("Emergency", ({ next }) => next && (next.emergency_mw ?? next.limit_mw), {
  hint: "Its limit after a contingency, in the next run",
});

function withConstraints(lines, constraints) {
  const byRow = Map.groupBy(constraints, (each) => each.branch);
  return lines.map((line) => ({ ...line, worst: line.flow_mw == null ? undefined : byRow.get(line.row)?.[0] }));
}

const contingencyColumn = (security) => ({
  label: "After a loss",
  value: ({ worst }) => worst && -worst.overload_mw,
  cell: ({ worst }) => (worst ? constraintState(security, worst) : NONE),
});

export class Equipment {
  #binding = h("input", { type: "checkbox", onchange: () => this.#showLines() });
  #dcLines = h("div");
  #batteries = h("div");
  #lines = [];
  #security = null;

  /** `exportButton(table)` makes a download button. */
  constructor(editor, exportButton) {
    const [branches, generators] = [h("div"), h("div")];
    this.ranged = (table, noun) => nextRunColumns(editor, table, noun, (next) => editor.editRange(table, noun, next));
    this.limited = nextRunColumns(editor, "branches", "Line", (next) => editor.editLimit(next));
    fill(byId("lines"), branches, this.#dcLines);
    fill(byId("generators"), generators, this.#batteries);
    this.editor = editor;
    this.branches = new Table(branches, {
      label: "Lines",
      search: "Find a line or a bus",
      emptyText: "No lines to show",
      tools: [h("label", { class: "check" }, this.#binding, "Only at their limit"), exportButton("branches")],
    });
    this.dcLines = new Table(this.#dcLines, {
      label: "DC lines",
      search: "Find a DC line or a bus",
      tools: [exportButton("dc_lines")],
    });
    this.generators = new Table(generators, {
      label: "Generators",
      search: "Find a generator or a bus",
      emptyText: "This area has no generators",
      tools: [exportButton("generators")],
    });
    this.batteries = new Table(this.#batteries, {
      label: "Batteries",
      search: "Find a battery or a bus",
      tools: [exportButton("storage")],
    });
    this.buses = new Table(byId("buses"), { label: "Buses", search: "Find a bus", tools: [exportButton("buses")] });
  }

  /** Rows keep the file's order, so that none moves under the pointer when a dispatch comes. */
  show(data, result) {
    const { branches = [], generators = [], buses = [], dc_lines = [], storage = [], security } = result ?? {};
    const unsolvedLine = (next) => ({ ...next, is_tie: next.tie != null, max_mw: next.limit_mw });
    const lines = withTiesAlongFlow(joined(data.branches, branches, lineIdentity, unsolvedLine));
    [this.#lines, this.#security] = [withConstraints(lines, security?.constraints ?? []), security];
    this.#showLines();
    this.#dcLines.hidden = !data.dc_lines.length && !dc_lines.length;
    const links = joined(data.dc_lines, dc_lines, lineIdentity);
    this.dcLines.show(links, [...dcLineColumns(links), ...this.ranged("dc_lines", "DC line")]);
    const unsolvedUnit = (next) => ({ ...next, cost: null });
    const units = joined(data.generators, generators, ({ row, bus }) => `${row} ${bus}`, unsolvedUnit);
    this.generators.show(units, [...generatorColumns(units), ...this.ranged("generators", "Generator")]);
    this.#batteries.hidden = !data.storage.length && !storage.length;
    const unsolvedBattery = ({ row, bus, in_service, capacity_mwh }) => ({ row, bus, in_service, capacity_mwh });
    this.batteries.show(joined(data.storage, storage, ({ row, bus }) => `${row} ${bus}`, unsolvedBattery), [
      ...storageColumns(storage),
      numberColumn("Next run begins with", "MWh", ({ next }) => next?.energy_mwh, power),
      ...nextRunColumns(this.editor, "storage", "Battery", (next) => this.editor.editCharge(next)),
    ]);
    const edit = ({ next }) =>
      next ? action("Edit load", `at bus ${next.id}`, () => this.editor.editLoad(next)) : NONE;
    this.buses.show(joined(data.buses, buses, ({ id }) => id, ({ id, name }) => ({ id, name })), [
      ...busColumns(buses),
      powerColumn("Load in next run", ({ next }) => next?.load_mw, { hint: "With periods, the forecast overrides it" }),
      { label: "Change", cell: edit },
    ]);
  }

  #showLines() {
    const lines = this.#lines.filter((line) => line.binding || line.worst || !this.#binding.checked);
    const afterwards = this.#security && contingencyColumn(this.#security);
    this.branches.show(lines, [...branchColumns(this.#lines), afterwards, EMERGENCY_COLUMN, ...this.limited]);
  }
}
