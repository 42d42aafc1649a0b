// The plots of a timeline, which an area's own page and the report share.

const LEAST_SHOWN_MW = 1e-3;

export function gridPlots({ periods, generators, batteries }) {
  const of = (field) => periods.map((period) => period[field]);
  const unlessIdle = (series) => series.values.some((value) => Math.abs(value) > LEAST_SHOWN_MW) && series;
  const others = of("generation_mw").map((all, at) => generators.reduce((rest, unit) => rest - unit.p_mw[at], all));
  const dispatch = [
    ...generators.map(({ row, p_mw }) => ({ name: `Generator ${row}`, values: p_mw, stacked: true })),
    unlessIdle({ name: "Other generators", values: others, stacked: true, tone: "rest" }),
    { name: "Load", values: of("load_mw"), tone: "ink" },
    unlessIdle({ name: "Load shed", values: of("shed_mw"), tone: "bad" }),
  ];
  const prices = [
    { name: "Highest", values: of("highest_price"), tone: 1 },
    { name: "Mean, by load", values: of("mean_price"), tone: "ink" },
    { name: "Lowest", values: of("lowest_price"), tone: 2 },
  ];
  const name = batteries > 1 ? `All ${batteries} batteries` : "Battery";
  return [
    { title: "Dispatch and load", unit: "MW", series: dispatch.filter(Boolean) },
    { title: "LMPs", unit: "$/MWh", series: prices },
    batteries > 0 && {
      title: "Battery power",
      unit: "MW",
      note: "Positive when discharging.",
      series: [{ name, values: of("storage_mw"), stacked: true }],
    },
    batteries > 0 && {
      title: "Stored energy",
      unit: "MWh",
      note: "At each period's end.",
      series: [{ name, values: of("stored_mwh"), isLevel: true }],
    },
  ];
}
