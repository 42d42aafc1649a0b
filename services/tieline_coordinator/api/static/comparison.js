// Two runs side by side.

import { ConvergenceChart } from "./chart.js";
import { hasDispatch } from "./outcome.js";
import { hasPeriods, totalCost, totalPenalty } from "./over-time.js";
import { describePeriods, describeRun } from "./run-words.js";
import { api } from "./shared/api.js";
import { fill, h } from "./shared/dom.js";
import { money, number, power } from "./shared/format.js";
import { tieName } from "./shared/grid-results.js";
import { withoutPenalty } from "./shared/security.js";
import { numberColumn, Table, textColumn } from "./shared/table.js";
import { notice, paragraph, statusBadges, tabs } from "./shared/widgets.js";

const FORMATS = { MW: power, MWh: power, "": (value, signed) => number(value, 0, signed) };

async function withRounds(id) {
  const run = await api(`v1/runs/${id}?periods=none`);
  let rounds = [];
  for (let after = 0; after != null; ) {
    const page = await api(`v1/runs/${id}/history?after=${after}`);
    [rounds, after] = [rounds.concat(page.rounds), page.next_after];
  }
  return { ...run, name: `Run ${run.number}`, rounds };
}

const NOT_CHECKED = "Not checked";

// A run that checked nothing has unknown overloads, not none.
const securityFigures = (security) => [
  ["penalty", "Overload penalty", "$/h", security?.penalty ?? NOT_CHECKED],
  ["overload", "Overload after contingencies", "MW", security?.overload_mw ?? NOT_CHECKED],
  ["contingencies", "Contingencies enforced", "", security?.contingencies ?? NOT_CHECKED],
];

const ifAny = (row) => (row.at(-1) == null ? [] : [row]);

const effort = ({ rounds, sensitivity_rounds, seconds }) => [
  ["rounds", "Rounds", "", rounds],
  ["sensitivity", "Sensitivity rounds", "", sensitivity_rounds],
  ["time", "Time", "s", seconds.total],
];

// Each group lists [key, label, unit, value] for one outcome. `checked`: either run checked contingencies.
const GROUPS = {
  Totals: (outcome, checked) => [
    ["cost", "Total cost", "$/h", withoutPenalty(outcome.objective, outcome.security?.penalty)],
    ...(checked ? securityFigures(outcome.security) : []),
    ...ifAny(["losses", "Losses", "MW", outcome.loss_mw]),
    ["rent", "Congestion rent", "$/h", outcome.congestion_rent],
    ["binding", "Tie lines at limit", "", outcome.ties.filter((tie) => tie.binding).length],
    ...effort(outcome),
  ],
  Areas: ({ areas }) =>
    areas.flatMap(({ area, name, ...figures }) => [
      [`${area} cost`, `${name}: cost`, "$/h", figures.cost],
      [`${area} export`, `${name}: net export`, "MW", figures.net_export_mw],
      [`${area} settlement`, `${name}: settlement`, "$/h", figures.settlement],
      ...ifAny([`${area} losses`, `${name}: losses`, "MW", figures.loss_mw]),
    ]),
  "Tie-line flows": ({ ties }) =>
    ties.map((tie) => [tie.id, `${tieName(tie)}, from bus ${tie.from_bus} to ${tie.to_bus}`, "MW", tie.flow_mw]),
  "Boundary LMPs": ({ areas, ties }) => {
    const nameOf = (area) => areas.find((each) => each.area === area).name;
    const end = (area, bus, price) => [`${area} ${bus}`, `${nameOf(area)}, bus ${bus}`, "$/MWh", price];
    return ties.flatMap((tie) => [end(tie.from_area, tie.from_bus, tie.from_price), end(tie.to_area, tie.to_bus, tie.to_price)]);
  },
};

const inFirstPeriod = (figuresOf) => (outcome) =>
  figuresOf(outcome).map(([key, label, ...rest]) => [key, `${label}, first period`, ...rest]);

const GROUPS_WITH_PERIODS = {
  Totals: (outcome, checked) => {
    const { security, totals } = outcome;
    const securityTotals = [
      ["penalty", "Overload penalty, all periods", "$", security ? totalPenalty(outcome) : NOT_CHECKED],
      ["insecure", "Periods not secure", "", totals.insecure_periods?.length ?? NOT_CHECKED],
    ];
    return [
      ["cost", "Total cost, all periods", "$", totalCost(outcome)],
      ...(checked ? securityTotals : []),
      ...ifAny(["losses", "Losses, all periods", "MWh", totals.loss_mwh]),
      ["rent", "Congestion rent, all periods", "$", totals.congestion_rent],
      ...effort(outcome),
    ];
  },
  Areas: ({ totals }) =>
    totals.areas.flatMap(({ area, name, ...figures }) => [
      [`${area} cost`, `${name}: cost, all periods`, "$", figures.cost],
      [`${area} export`, `${name}: net export, all periods`, "MWh", figures.net_export_mwh],
      [`${area} settlement`, `${name}: settlement, all periods`, "$", figures.settlement],
      ...ifAny([`${area} losses`, `${name}: losses, all periods`, "MWh", figures.loss_mwh]),
    ]),
  "Tie-line flows": inFirstPeriod(GROUPS["Tie-line flows"]),
  "Boundary LMPs": inFirstPeriod(GROUPS["Boundary LMPs"]),
};

/** A total and a rate never share a row. */
function paired(runs, group) {
  const [rows, checked] = [new Map(), runs.some((run) => run.outcome?.security)];
  runs.forEach(({ outcome }, at) => {
    if (!hasDispatch(outcome)) return;
    const figures = (hasPeriods(outcome) ? GROUPS_WITH_PERIODS : GROUPS)[group](outcome, checked);
    for (const [name, label, unit, value] of figures) {
      const key = `${name} ${unit} ${label.endsWith("first period")}`;
      if (!rows.has(key)) rows.set(key, { label, unit, values: [null, null] });
      rows.get(key).values[at] = value;
    }
  });
  return [...rows.values()];
}

const samePeriods = ([first, second]) => describePeriods(first) === describePeriods(second);

/** Why the cheaper run may not be the better one. */
function caution(runs) {
  if (!runs.every((run) => hasDispatch(run.outcome))) return null;
  const [checked, unchecked] = [true, false].map((wanted) => runs.filter((run) => (run.secure != null) === wanted));
  const insecure = checked.filter((run) => !run.secure);
  const lossless = runs.filter((run) => !run.options.losses);
  const covers = (run) => `${run.name} has ${describePeriods(run) ?? "no periods"}.`;
  const sentences = [
    ...(samePeriods(runs) ? [] : runs.map(covers)),
    checked.length === 1 && `${unchecked[0].name} did not check contingencies, so its cost buys no security.`,
    lossless.length === 1 && `${lossless[0].name} has no losses, so its cost leaves them out.`,
    ...insecure.map((run) => `${run.name} is not secure, and its cost leaves out the penalty.`),
  ].filter(Boolean);
  return sentences.length > 0 && notice("warn", "These costs are not like for like", paragraph(sentences.join(" ")));
}

const figureOf = (value) => (value === NOT_CHECKED ? null : value);

function columns(runs) {
  const column = (label, value, signed) =>
    numberColumn(label, null, (row) => figureOf(value(row)), null, {
      cell: (row) => (value(row) === NOT_CHECKED ? NOT_CHECKED : (FORMATS[row.unit] ?? money)(value(row), signed)),
    });
  return [
    textColumn("Figure", "label", { wraps: true }),
    ...runs.map((run, at) => column(run.name, (row) => row.values[at])),
    samePeriods(runs) &&
      column("Change", ({ values: [a, b] }) => (figureOf(a) == null || figureOf(b) == null ? null : b - a), true),
    { label: "Unit", cell: (row) => row.unit },
  ];
}

export class Comparison {
  #heading = h("header");
  #figures = h("div");
  #wanted = [];

  constructor(section) {
    const [plot, stages] = [h("div"), h("div", { class: "heading" })];
    this.section = section;
    this.chart = new ConvergenceChart(plot, stages);
    fill(section, this.#heading, h("div", { class: "columns" }, this.#figures, h("div", {}, stages, plot)));
  }

  async show(ids) {
    this.#wanted = ids;
    if (ids.length < 2) return void (this.section.hidden = true);
    const runs = await Promise.all(ids.map(withRounds)).catch((error) => error);
    if (this.#wanted !== ids) return;
    this.section.hidden = false;
    if (runs instanceof Error) fill(this.#figures, notice("bad", "Cannot compare", paragraph(runs.message)));
    else this.#draw(runs.sort((a, b) => a.number - b.number));
    this.section.scrollIntoView({ block: "nearest" });
  }

  #draw(runs) {
    const about = (run) =>
      h("p", { class: "heading" }, h("strong", {}, `${run.name}, a ${run.kind}`), statusBadges(run), describeRun(run));
    const pages = Object.keys(GROUPS).map((label, at) => {
      const panel = h("div", { id: `comparison-${at}` });
      const options = { label, pageSize: 9, emptyText: "Neither run has a dispatch" };
      new Table(panel, options).show(paired(runs, label), columns(runs));
      return { label, panel };
    });
    const list = h("div");
    tabs(list, pages);
    fill(this.#heading, h("h2", {}, `${runs[1].name} against ${runs[0].name.toLowerCase()}`));
    const tables = h("div", {}, list, pages.map(({ panel }) => panel));
    fill(this.#figures, h("div", { class: "stack" }, runs.map(about), caution(runs), tables));
    this.chart.show(runs);
  }
}
