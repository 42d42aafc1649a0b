// The fields of a run's options, which a study, a dispatch and the schedule share.

import { METHODS } from "./run-words.js";
import { choiceField, field, numberField } from "./shared/dialog.js";
import { fill, h } from "./shared/dom.js";
import { count } from "./shared/format.js";
import { tieName } from "./shared/grid-results.js";
import { button } from "./shared/widgets.js";

const BASELINES = ["paper", "angle"];
const NOT_FOR_BASELINES = ["losses", "contingencies", "hold_absent", "safeguards", "reserves", "sufficiency"];
const AMOUNTS = [
  "contingency_cost", "shed_cost", "max_rounds", "periods", "period_minutes",
  "offer_cap", "offer_floor", "reserve_cost", "assistance_surcharge",
];
const MOST_TIES_LISTED = 200;
const START_HINT = "A time as in the forecasts, such as 2026-07-01 14:00, or a period's number";

const check = (label, name, checked, title) =>
  h("label", { class: "check", title }, h("input", { type: "checkbox", name, checked }), label);

export class OptionFields {
  /** The ticks that a baseline method took away, which come back with another method. */
  #suspended = [];

  /** A schedule's periods begin at each interval, so there a start makes it a replay. */
  constructor(given, areas, { isSchedule = false } = {}) {
    const cost = { min: 0.01, max: 1e6, placeholder: "2,000", title: "The price of each MW of overload that remains" };
    const ahead = h(
      "fieldset",
      { name: "ahead" },
      numberField("Minutes in each", "period_minutes", given.period_minutes, {
        min: 0.01,
        placeholder: isSchedule ? "The interval's, or as replayed" : "As forecast",
      }),
      field(isSchedule ? "Replay from" : "Start", "start", {
        value: given.start,
        placeholder: isSchedule ? "No replay: real time" : "The forecast's first",
        title: START_HINT,
      }),
      !isSchedule && check("Ramp from present output", "from_current", given.from_current),
    );
    this.element = h(
      "div",
      { class: "pairs", oninput: () => this.#offer() },
      check("Contingencies", "contingencies", given.contingencies, "Stay secure after each on the areas' own lists"),
      numberField("Overload at ($/MWh)", "contingency_cost", given.contingencies && given.contingency_cost, cost),
      numberField("Periods to look ahead", "periods", given.periods, { min: 1, max: 10_000, step: 1, placeholder: "None" }),
      numberField("Shed load at ($/MWh)", "shed_cost", given.shed_cost, { min: 0.01, max: 1e9, placeholder: "Never" }),
      ahead,
      check("Hold absent areas", "hold_absent", given.hold_absent, "At their last dispatch, with their lines unchecked"),
      check("Work out savings", "savings", given.savings ?? true),
      h("span", { class: "whole" }, check("Losses: dispatch and price those of the AC lines", "losses", given.losses)),
      h("span", { class: "whole" }, check("Safeguards: own load first, and capped offers and bills", "safeguards", given.safeguards)),
      numberField("Offer cap ($/MWh)", "offer_cap", given.offer_cap, { min: 0.01, max: 1e9 }),
      numberField("Offer floor ($/MWh)", "offer_floor", given.offer_floor, { min: -1e9, max: 0 }),
      check("Reserve zones", "reserves", given.reserves, "Those of the areas' data. A member's own reserve is always kept"),
      numberField("Reserve gives way at ($/MWh)", "reserve_cost", given.reserve_cost, { min: 0.01, max: 1e9 }),
      check("Sufficiency", "sufficiency", given.sufficiency, "A member that could not serve itself may not trade to do so"),
      numberField("Assistance surcharge ($/MWh)", "assistance_surcharge", given.assistance_surcharge, { min: 0, max: 1e9 }),
      choiceField("Method", "method", METHODS, given.method),
      numberField("Round limit", "max_rounds", given.max_rounds, { min: 1, max: 1e6, step: 1, placeholder: "Default" }),
    );
    if (!isSchedule) ahead.lastChild.classList.add("whole");
    this.inputs = Object.fromEntries([...this.element.querySelectorAll("[name]")].map((each) => [each.name, each]));
    for (const option of this.inputs.method.options) {
      option.disabled = areas.some(({ methods }) => methods.length > 0 && !methods.includes(option.value));
      if (option.disabled) option.label = `${option.text} (an area refuses it)`;
    }
    this.#offer();
  }

  #offer() {
    const { method, contingencies, contingency_cost, periods, ahead, sufficiency, assistance_surcharge } = this.inputs;
    const [boxes, isBaseline] = [NOT_FOR_BASELINES.map((name) => this.inputs[name]), BASELINES.includes(method.value)];
    if (isBaseline) this.#suspended.push(...boxes.filter((box) => box.checked));
    for (const box of isBaseline ? boxes : this.#suspended.splice(0)) box.checked = !isBaseline;
    for (const input of [...boxes, periods]) input.disabled = isBaseline;
    if (isBaseline) periods.value = "";
    contingency_cost.disabled = !contingencies.checked;
    assistance_surcharge.disabled = !sufficiency.checked;
    ahead.hidden = ahead.disabled = !periods.value;
    this.#nameDefaults();
  }

  #nameDefaults() {
    const { safeguards, sufficiency, shed_cost, offer_cap, offer_floor, reserve_cost, assistance_surcharge } = this.inputs;
    const followsShedding = (safeguards.checked || sufficiency.checked) && shed_cost.value;
    const otherwise = safeguards.checked ? "Default" : "None";
    offer_cap.placeholder = followsShedding ? "The shed price" : otherwise;
    offer_floor.placeholder = followsShedding ? "− the shed price" : otherwise;
    reserve_cost.placeholder = shed_cost.value ? "¼ of the shed price" : "2,500";
    assistance_surcharge.placeholder = offer_cap.value || followsShedding || safeguards.checked ? "A tenth of the cap" : "1,000";
  }

  get options() {
    const { method, savings, start, from_current } = this.inputs;
    const amount = (name) => (this.inputs[name].matches(":enabled") && this.inputs[name].value ? this.inputs[name].valueAsNumber : undefined);
    return {
      ...Object.fromEntries(AMOUNTS.map((name) => [name, amount(name)])),
      method: method.value,
      ...Object.fromEntries(NOT_FOR_BASELINES.map((name) => [name, this.inputs[name].checked])),
      savings: savings.checked,
      start: (amount("periods") && start.value.trim()) || null,
      ...(!amount("periods") && { from_current: false }),
      ...(amount("periods") && from_current && { from_current: from_current.checked }),
    };
  }
}

/** The ties to take out in a study, found by their names or their owners'. */
export class TieChoice {
  #list = h("div", { class: "tie-choices", role: "group", "aria-label": "Tie lines" });
  #chips = h("div", { id: "outages", class: "heading" });

  constructor({ areas, ties }, chosen) {
    const names = new Map(areas.map(({ area, name }) => [area, name]));
    const owners = (tie) => [tie.from_area, tie.to_area].map((area) => names.get(area)).join(" and ");
    this.ties = ties.filter((tie) => tie.in_service).map((tie) => ({ id: tie.id, name: tieName(tie), owners: owners(tie) }));
    this.chosen = new Set(chosen.filter((id) => this.ties.some((tie) => tie.id === id)));
    const search = field("What if a tie line is out", "tie", {
      type: "search",
      placeholder: "Find a tie or an area",
      oninput: () => this.#draw(),
      onkeydown: (event) => event.key === "Enter" && event.preventDefault(),
    });
    this.search = search.lastChild;
    this.element = h("div", { class: "stack", style: { gap: "6px" } }, search, this.#list, this.#chips);
    this.#draw();
  }

  #draw() {
    const words = this.search.value.toLowerCase().split(/\s+/);
    const found = this.ties.filter((tie) => words.every((word) => Object.values(tie).join(" ").toLowerCase().includes(word)));
    const toggle = (id) => () => {
      if (!this.chosen.delete(id)) this.chosen.add(id);
      this.#draw();
    };
    const choice = ({ id, name, owners }) => {
      const box = h("input", { type: "checkbox", checked: this.chosen.has(id), "data-key": id, onchange: toggle(id) });
      return h("label", { class: "check" }, box, h("span", {}, name, " ", h("small", {}, owners)));
    };
    const chip = ({ id, name }) => button(`${name} is out ✕`, toggle(id), { "aria-label": `Put back ${name}` });
    const more = found.length - MOST_TIES_LISTED;
    const rest = more > 0 ? `Search to find ${count(more, "more tie")}` : !found.length && "No tie matches";
    const { scrollTop } = this.#list;
    fill(this.#list, found.slice(0, MOST_TIES_LISTED).map(choice), rest && h("p", { class: "muted" }, rest));
    fill(this.#chips, this.ties.filter((tie) => this.chosen.has(tie.id)).map(chip));
    this.#list.scrollTop = scrollTop;
  }
}
