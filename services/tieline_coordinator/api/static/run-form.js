// The form that starts a run.

import { api } from "./shared/api.js";
import { byId, fill, h, whenChanged } from "./shared/dom.js";
import { number } from "./shared/format.js";
import { listed } from "./shared/grid-results.js";
import { span } from "./shared/periods.js";
import { button } from "./shared/widgets.js";

const BASELINES = ["paper", "angle"];

const price = (value) => `${number(value, value % 1 ? 2 : 0)} $/MWh`;

/** Until the run ends, only the areas' forecasts know what its options leave open. */
export const describePeriods = ({ options: { periods, period_minutes, start }, ...run }) =>
  periods ? span(periods, run.period_minutes ?? period_minutes, run.first_period ?? start) : null;

export function describeRun(run) {
  const { method, open_ties, shed_cost, max_rounds, contingencies, contingency_cost, from_current } = run.options;
  return [
    byId("run-form").elements.method.querySelector(`[value="${method}"]`)?.textContent ?? method,
    describePeriods(run),
    from_current && "ramping from present output",
    open_ties.length > 0 && `what if ${listed(open_ties)} ${open_ties.length > 1 ? "are" : "is"} out`,
    shed_cost && `shedding at ${price(shed_cost)}`,
    contingencies && `contingencies at ${price(contingency_cost)}`,
    max_rounds && `round limit ${number(max_rounds, 0)}`,
  ].filter(Boolean).join(" · ");
}

export class RunForm {
  #fields = byId("run-form").elements;
  #outages = new Set();
  #sending = false;

  constructor(onAccepted) {
    byId("run-form").onsubmit = (event) => {
      event.preventDefault();
      if (!this.#sending) this.#submit(onAccepted);
    };
    const offerOptions = () => {
      this.#offerContingencies();
      this.#offerPeriods();
    };
    this.#fields.method.onchange = this.#fields.contingencies.onchange = this.#fields.periods.oninput = offerOptions;
    offerOptions();
  }

  #offerPeriods() {
    const { method, periods } = this.#fields;
    periods.disabled = BASELINES.includes(method.value);
    if (periods.disabled) periods.value = "";
    periods.title = periods.disabled ? "This method takes no periods" : "Look ahead over the areas' forecasts";
    byId("period-options").hidden = byId("period-options").disabled = !periods.value;
  }

  #periodOptions() {
    const { periods, period_minutes, start, from_current } = this.#fields;
    if (!periods.value) return {};
    return {
      periods: periods.valueAsNumber,
      period_minutes: period_minutes.valueAsNumber || null,
      start: start.value.trim() || null,
      from_current: from_current.checked,
    };
  }

  #offerContingencies() {
    const { method, contingencies, contingency_cost } = this.#fields;
    contingencies.disabled = BASELINES.includes(method.value);
    contingencies.checked &&= !contingencies.disabled;
    contingencies.parentElement.title = contingencies.disabled
      ? "This method takes no contingencies"
      : "Stay secure after each contingency on the areas' own lists";
    contingency_cost.disabled = !contingencies.checked;
  }

  offer = whenChanged((areas, ties) => {
    const names = new Map(areas.map(({ area, name }) => [area, name]));
    const between = (tie) => [tie.from_area, tie.to_area].sort().map((area) => names.get(area)).join(" and ");
    const groups = [...Map.groupBy(ties.filter((tie) => tie.in_service), between)].sort();
    const { outage, method } = this.#fields;
    const chosen = outage.value;
    const group = ([label, members]) => h("optgroup", { label }, members.map(({ id }) => new Option(`Tie ${id}`, id)));
    fill(outage, new Option("None", ""), groups.map(group));
    outage.value = chosen;
    if (outage.selectedIndex < 0) outage.value = "";
    outage.onchange = () => this.#showOutages();
    this.#showOutages();
    for (const option of method.options) {
      option.disabled = areas.some(({ methods }) => methods.length > 0 && !methods.includes(option.value));
      option.label = option.textContent + (option.disabled ? " (an area refuses it)" : "");
    }
  });

  /** One outage needs only the list. Each further one is kept as a button that removes it. */
  #showOutages() {
    const { outage } = this.#fields;
    const change = (action) => () => {
      action();
      this.#showOutages();
      outage.focus();
    };
    const keep = () => {
      this.#outages.add(outage.value);
      outage.value = "";
    };
    const kept = (id) =>
      button(`Tie ${id} is out ✕`, change(() => this.#outages.delete(id)), { "aria-label": `Put tie ${id} back` });
    fill(byId("outages"), [...this.#outages].map(kept), outage.value && button("Take out another tie", change(keep)));
  }

  async #submit(onAccepted) {
    const { method, outage, shed_cost, max_rounds, savings, contingencies, contingency_cost } = this.#fields;
    const body = {
      method: method.value,
      open_ties: [...new Set([...this.#outages, outage.value])].filter(Boolean),
      shed_cost: shed_cost.valueAsNumber || null,
      max_rounds: max_rounds.valueAsNumber || null,
      savings: savings.checked,
      contingencies: contingencies.checked,
      contingency_cost: (contingencies.checked && contingency_cost.valueAsNumber) || undefined,
      ...this.#periodOptions(),
    };
    this.#sending = true;
    try {
      onAccepted(await api("v1/runs", { method: "POST", body }));
      fill(byId("run-problem"));
    } catch (error) {
      fill(byId("run-problem"), error.message);
    } finally {
      this.#sending = false;
    }
  }
}
