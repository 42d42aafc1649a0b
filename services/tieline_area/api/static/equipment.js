// Lines, generators and buses. Each row joins a run's result with the data that the next run will use.

import { byId, fill, h } from "./shared/dom.js";
import { NONE, power } from "./shared/format.js";
import {
  BRANCH_COLUMNS,
  busColumns,
  DC_LINE_COLUMNS,
  GENERATOR_COLUMNS,
  mostLoadedFirst,
  STORAGE_COLUMNS,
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

const lineIdentity = ({ row, from_bus, to_bus }) => `${row} ${from_bus} ${to_bus}`;

const action = (label, name, onclick) =>
  button(label, onclick, { "aria-label": `${label} ${name}`, "data-key": `${label} ${name}` });

function nextRunColumns(editor, table, noun, switchOff, edit) {
  const controls = ({ next }) => {
    if (!next) return NONE;
    const name = `${noun.toLowerCase()} ${next.row}`;
    const toggle = action(next.in_service ? switchOff : "Restore", name, () => editor.switchOver(table, noun, next));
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

/** A lightly loaded line may be the one that a contingency overloads, so such lines come first. */
function withConstraints(lines, constraints) {
  const byRow = Map.groupBy(constraints, (each) => each.branch);
  const worstOf = (line) => (line.flow_mw == null ? undefined : byRow.get(line.row)?.[0]);
  const marked = lines.map((line) => ({ ...line, worst: worstOf(line) }));
  return marked.toSorted((a, b) => (b.worst?.overload_mw ?? -1) - (a.worst?.overload_mw ?? -1));
}

const contingencyColumn = (security) => ({
  label: "After a contingency",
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
    const ranged = (table, noun, switchOff) =>
      nextRunColumns(editor, table, noun, switchOff, (next) => editor.editRange(table, noun, next));
    this.limited = nextRunColumns(editor, "branches", "Line", "Trip", (next) => editor.editLimit(next));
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
      columns: [...DC_LINE_COLUMNS, ...ranged("dc_lines", "DC line", "Trip")],
    });
    this.generators = new Table(generators, {
      label: "Generators",
      search: "Find a generator or a bus",
      emptyText: "This area has no generators",
      tools: [exportButton("generators")],
      columns: [...GENERATOR_COLUMNS, ...ranged("generators", "Generator", "Take out")],
    });
    this.batteries = new Table(this.#batteries, {
      label: "Batteries",
      search: "Find a battery or a bus",
      tools: [exportButton("storage")],
      columns: [
        ...STORAGE_COLUMNS,
        numberColumn("Next run begins with", "MWh", ({ next }) => next?.energy_mwh, power),
        ...nextRunColumns(editor, "storage", "Battery", "Take out", (next) => editor.editCharge(next)),
      ],
    });
    this.buses = new Table(byId("buses"), { label: "Buses", search: "Find a bus", tools: [exportButton("buses")] });
  }

  show(data, result) {
    const { branches = [], generators = [], buses = [], dc_lines = [], storage = [], security } = result ?? {};
    const unsolvedLine = (next) => ({ ...next, is_tie: next.tie != null, max_mw: next.limit_mw });
    const lines = mostLoadedFirst(joined(data.branches, branches, lineIdentity, unsolvedLine));
    [this.#lines, this.#security] = [withConstraints(lines, security?.constraints ?? []), security];
    this.#showLines();
    this.#dcLines.hidden = !data.dc_lines.length && !dc_lines.length;
    this.dcLines.show(joined(data.dc_lines, dc_lines, lineIdentity));
    const unsolvedUnit = (next) => ({ ...next, cost: null });
    this.generators.show(joined(data.generators, generators, ({ row, bus }) => `${row} ${bus}`, unsolvedUnit));
    this.#batteries.hidden = !data.storage.length && !storage.length;
    const unsolvedBattery = ({ row, bus, in_service, capacity_mwh }) => ({ row, bus, in_service, capacity_mwh });
    this.batteries.show(joined(data.storage, storage, ({ row, bus }) => `${row} ${bus}`, unsolvedBattery));
    const edit = ({ next }) =>
      next ? action("Edit load", `at bus ${next.id}`, () => this.editor.editLoad(next)) : NONE;
    this.buses.show(joined(data.buses, buses, ({ id }) => id, ({ id }) => ({ id })), [
      ...busColumns(buses),
      powerColumn("Load in next run", ({ next }) => next?.load_mw, { hint: "With periods, the forecast overrides it" }),
      { label: "Change", cell: edit },
    ]);
  }

  #showLines() {
    const lines = this.#lines.filter((line) => line.binding || line.worst || !this.#binding.checked);
    const afterwards = this.#security && contingencyColumn(this.#security);
    this.branches.show(lines, [...BRANCH_COLUMNS, afterwards, EMERGENCY_COLUMN, ...this.limited]);
  }
}
