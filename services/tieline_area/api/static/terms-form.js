// The area's terms as controls. What the user has typed stays until it is saved or discarded.

import { api } from "./shared/api.js";
import { openDialog, tell, tellFailure } from "./shared/dialog.js";
import { fill, h, whenChanged } from "./shared/dom.js";
import { mw } from "./shared/format.js";
import { isAboutContract } from "./shared/ties.js";
import { badge, bullets, button, card, notice, paragraph } from "./shared/widgets.js";

const PATH = "v1/data/terms";
const AMOUNTS = {
  max_export_mw: ["Export limit (MW)", "No limit"],
  max_import_mw: ["Import limit (MW)", "No limit"],
  reserve_mw: ["Own reserve (MW)", "None"],
};
const LIMITS = ["max_export_mw", "max_import_mw"];
const DECIMAL = /^(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?$/i;
const NOT_AN_AMOUNT = "Give a number of MW such as 1250 or 12.5, with no sign, comma or unit.";
const OVERRIDDEN = "The forecast overrides this in runs with periods.";
const MOST_TRIES = 3;

const hint = (text) => h("p", { class: "hint" }, text);
const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

/** Terms as the controls hold them. */
const draftOf = ({ max_export_mw, max_import_mw, reserve_mw, assistance, contracts }) => ({
  max_export_mw: String(max_export_mw ?? ""),
  max_import_mw: String(max_import_mw ?? ""),
  reserve_mw: String(reserve_mw || ""),
  assistance,
  contracts: contracts.map(({ area, export_mw }) => ({ area: String(area), sign: export_mw < 0 ? "-1" : "1", mw: String(Math.abs(export_mw)) })),
});

/** The request for a draft, and its problems by the API's names for the fields. */
function requestOf(draft) {
  const problems = {};
  const amount = (text, field) => {
    if (!DECIMAL.test(text.trim())) problems[field] = NOT_AN_AMOUNT;
    return Number(text);
  };
  const amounts = Object.keys(AMOUNTS).map((name) => [name, draft[name].trim() ? amount(draft[name], name) : null]);
  const contracts = draft.contracts.map(({ area, sign, mw: text }, at) => {
    if (!area) problems[`contracts.${at}.area`] = "Choose the other party.";
    if (area && draft.contracts.findIndex((each) => each.area === area) < at) {
      problems[`contracts.${at}.area`] = "This member is listed twice: give the sum of its contracts.";
    }
    return { area: Number(area), export_mw: sign * amount(text, `contracts.${at}.export_mw`) };
  });
  return [{ ...Object.fromEntries(amounts), assistance: draft.assistance, contracts }, problems];
}

export class TermsForm {
  #saved = null;
  #draft = null;
  #notices = [];
  #problems = {};
  /** The fields that the user is editing, and that someone else has changed meanwhile. */
  #conflicts = new Set();
  /** The headings of the forecast's columns. */
  #overrides = [];
  #isSaving = false;
  /** Counts the answers taken, so that a slow reading cannot undo a later save. */
  #taken = 0;
  #changes = 0;
  #state = h("span", { class: "badges", role: "status" });
  #fields = h("div", { class: "stack" });
  #remarks = h("div", { class: "stack" });

  constructor(site, onChanged) {
    Object.assign(this, { site, onChanged });
    const action = (label, onclick) => button(label, () => this.#saved && onclick(), { class: null, "data-key": label });
    const onsubmit = (event) => {
      event.preventDefault();
      if (this.#saved && !this.#isSaving) this.#save();
    };
    this.discard = action("Discard changes", () => this.#reset(Object.keys(this.#saved)));
    const actions = [this.discard, action("Sit out…", () => this.#sitOut()), action("Clear all…", () => this.#clear())];
    const buttons = h("div", { class: "toolbar" }, h("button", { class: "primary" }, "Save"), actions);
    this.element = card("Terms", this.#state, h("form", { class: "stack", onsubmit }, this.#fields, buttons, this.#remarks));
    addEventListener("beforeunload", (event) => !same(this.#draft, this.#saved) && event.preventDefault());
  }

  async refresh(overrides) {
    const [taken, terms] = [this.#taken, await api(PATH)];
    this.#overrides = overrides;
    if (taken === this.#taken && !this.#isSaving) this.#take(terms);
  }

  /** Fields that the user has not touched follow the service, so that a save never undoes a colleague's change. */
  #take(terms) {
    const [saved, draft] = [draftOf(terms), this.#draft ?? {}];
    for (const name of Object.keys(saved)) {
      if (same(saved[name], this.#saved?.[name])) continue;
      if (same(draft[name], this.#saved?.[name])) draft[name] = structuredClone(saved[name]);
      else if (!same(draft[name], saved[name])) this.#conflicts.add(name);
    }
    const isNew = !same(saved, this.#saved);
    [this.#saved, this.#draft, this.#notices] = [saved, draft, terms.notices];
    this.#taken++;
    this.#draw(isNew);
  }

  #reset(names) {
    for (const name of names) {
      this.#draft[name] = structuredClone(this.#saved[name]);
      this.#conflicts.delete(name);
    }
    this.#problems = {};
    this.#draw(true);
  }

  /** `bodyOf` gets the present terms. Every measurement makes a new data version, so a refusal for that is tried again. */
  async #replace(bodyOf) {
    for (let tries = 1; ; tries++) {
      const present = await api(PATH);
      const body = bodyOf(present);
      try {
        return body && (await api(PATH, { method: "PUT", body: { ...body, data_version: present.data_version } }));
      } catch (error) {
        if (error.status !== 409 || tries === MOST_TRIES) throw error;
      }
    }
  }

  #done(title, terms, names = Object.keys(this.#saved)) {
    this.#take(terms);
    this.#reset(names);
    tell("fine", title, paragraph(`It applies from the next run.${terms.notices.length ? " See the notes under the form." : ""}`));
    this.onChanged().catch(() => {});
  }

  async #save() {
    this.#isSaving = true;
    this.#problems = requestOf(this.#draft)[1];
    const unlessOvertaken = (present) => {
      const seen = this.#saved;
      this.#take(present);
      const overtaken = [...this.#conflicts].filter((name) => !same(seen[name], this.#saved[name]));
      for (const name of overtaken) this.#problems[name] = "Nothing was saved. Save again to replace their change.";
      return overtaken.length ? null : requestOf(this.#draft)[0];
    };
    try {
      const terms = same(this.#problems, {}) && (await this.#replace(unlessOvertaken));
      if (terms) this.#done("The terms are saved", terms);
    } catch (error) {
      const placed = (error.details ?? []).filter(({ field }) => field in AMOUNTS || /^contracts\.\d+\.(area|export_mw)$/.test(field));
      this.#problems = Object.fromEntries(placed.map(({ field, cause }) => [field, cause]));
      if (!placed.length) tellFailure("The terms may not be saved")(error);
    }
    this.#isSaving = false;
    this.#draw(true);
    this.#fields.querySelector("[aria-invalid]")?.focus();
  }

  #sitOut() {
    const [exports, imports] = LIMITS.map((name) => (this.#saved[name] ? mw(Number(this.#saved[name])) : "none"));
    const content = [
      paragraph("Both limits become 0, so the area trades only its contracts until you change them again."),
      paragraph(`The limit on exports is now ${exports}, and on imports ${imports}.`),
      LIMITS.some((name) => this.#isOverridden(name)) &&
        notice("warn", "The forecast sets limits too", paragraph("In runs with periods they hold, so the area may still trade.")),
    ];
    openDialog("Sit out?", content, "Sit out", async () => {
      this.#done("Both limits are 0", await this.#replace((present) => ({ ...present, max_export_mw: 0, max_import_mw: 0 })), LIMITS);
    });
  }

  #clear() {
    const effect = paragraph("The area then has no limits on trade, no contracts and no reserve of its own, and asks for no assistance.");
    openDialog("Clear all terms?", effect, "Clear", async () => this.#done("The terms are cleared", await api(PATH, { method: "DELETE" })));
  }

  /** A contract's column names its two parties in either order. */
  #isOverridden(name, ...other) {
    const areas = [this.site.info.area, ...other];
    return [areas, areas.toReversed()].some((each) => this.#overrides.includes([name, ...each].join(":")));
  }

  #nameOf = (area) => this.site.ties.members[area] ?? `Area ${area}`;

  #findingOn = (area) => this.site.ties.findings.find((each) => isAboutContract(each) && each.areas.includes(Number(area)));

  #draw(hasChanged) {
    const { members, findings } = this.site.ties;
    const beside = this.#draft.contracts.map(({ area }) => this.#findingOn(area)?.message);
    if (hasChanged) this.#changes++;
    this.#drawFields(this.#changes, members, findings, this.#overrides);
    this.#drawRemarks(this.#notices.filter((each) => !beside.includes(each)));
    this.#drawState();
  }

  #drawRemarks = whenChanged((notices) => fill(this.#remarks, notices.length > 0 && notice("warn", "Please note", bullets(notices))));

  #drawState() {
    this.discard.disabled = same(this.#draft, this.#saved);
    const sitsOut = LIMITS.every((name) => this.#saved[name] === "0" && !this.#isOverridden(name));
    this.#drawBadges(sitsOut, !this.discard.disabled);
  }

  #drawBadges = whenChanged((sitsOut, isEdited) =>
    fill(this.#state, sitsOut && badge("warn", "Sits out"), isEdited && badge("warn", "Not saved")),
  );

  // Its arguments only tell whether anything changed: typing alone draws nothing anew.
  #drawFields = whenChanged(() => {
    const [draft, { selectionStart, selectionEnd }] = [this.#draft, document.activeElement];
    const amount = ([name, [label, placeholder]]) =>
      h("div", {}, this.#field(label, name, draft, name, { placeholder }), this.#isOverridden(name) && hint(OVERRIDDEN), this.#conflict(name));
    const oninput = ({ target }) => {
      draft.assistance = target.checked;
      this.#drawState();
    };
    const assistance = h("input", { type: "checkbox", checked: draft.assistance, "data-key": "assistance", oninput });
    const canAdd = this.#others().length > 0;
    fill(
      this.#fields,
      h("p", { class: "muted" }, "The limits are on net trade beyond the contracts. The reserve is kept spinning on the area's own units."),
      h("div", { class: "amounts" }, Object.entries(AMOUNTS).map(amount)),
      h("label", { class: "check" }, assistance, "Ask for assistance: import at a surcharge after failing a sufficiency check"),
      h("h3", {}, "Contracts"),
      h("p", { class: "muted" }, "Power that is already sold or bought outside Tieline. It counts as far as the other party states it too."),
      draft.contracts.map((contract, at) => this.#contract(contract, at)),
      this.#conflict("contracts"),
      h("div", {}, canAdd ? button("Add a contract", () => this.#addContract(), { "data-key": "add" }) : hint("The coordinator has not named the other members yet.")),
    );
    if (selectionStart != null && this.#fields.contains(document.activeElement)) document.activeElement.setSelectionRange(selectionStart, selectionEnd);
  });

  #others = () => Object.keys(this.site.ties.members).filter((area) => Number(area) !== this.site.info.area);

  /** A control for `holder[name]`, which the API calls `field`. Amounts are text, since a number box reads 1,5 as 15. */
  #field(label, field, holder, name, { choices, ...more }) {
    const oninput = ({ target }) => {
      holder[name] = target.value;
      this.#drawState();
    };
    const [problem, id] = [this.#problems[field], `problem-${field}`];
    const common = { oninput, "data-key": field, "aria-invalid": problem && "true", "aria-describedby": problem && id };
    const control = choices
      ? h("select", common, choices.map(([value, text]) => new Option(text, value, false, value === holder[name])))
      : h("input", { ...common, ...more, value: holder[name], inputmode: "decimal", autocomplete: "off" });
    return h("div", {}, h("label", { class: "field" }, label, control), problem && h("p", { id, class: "problem", role: "alert" }, problem));
  }

  #conflict(name) {
    if (!this.#conflicts.has(name)) return null;
    const inWords = ({ area, sign, mw: amount }) => `${amount} MW ${sign < 0 ? "bought from" : "sold to"} ${this.#nameOf(area)}`;
    const now = name === "contracts" ? this.#saved.contracts.map(inWords).join(", ") : this.#saved[name];
    return h("p", { class: "problem", role: "alert" }, `Someone else has changed this to ${now || "none"}. `, name === "contracts" && this.#problems[name]);
  }

  #contract(contract, at) {
    const parties = [...new Set([contract.area, ...this.#others()])].sort((a, b) => a - b);
    const field = (label, name, more, key = name) => this.#field(label, `contracts.${at}.${key}`, contract, name, more);
    const remove = () => this.#changeContracts(this.#draft.contracts.toSpliced(at, 1), "add");
    const isStranger = this.#others().length > 0 && !this.#others().includes(contract.area);
    const doubt = contract.area && (isStranger ? "That area is not a member." : this.#findingOn(contract.area)?.message);
    return h(
      "div",
      { class: "contract", role: "group", "aria-label": `Contract ${at + 1}` },
      field("Direction", "sign", { choices: [["1", "Sold to"], ["-1", "Bought from"]] }),
      field("Member", "area", { choices: parties.map((area) => [area, area ? this.#nameOf(area) : "Choose…"]) }),
      field("Power (MW)", "mw", {}, "export_mw"),
      button("Remove", remove, { class: null }),
      doubt && h("p", {}, badge("warn", "Not confirmed"), " ", doubt),
      this.#isOverridden("contract", contract.area) && hint(OVERRIDDEN),
    );
  }

  #addContract() {
    const { contracts } = this.#draft;
    this.#changeContracts([...contracts, { area: "", sign: "1", mw: "" }], `contracts.${contracts.length}.sign`);
  }

  #changeContracts(contracts, focus) {
    this.#draft.contracts = contracts;
    this.#problems = {};
    this.#draw(true);
    this.#fields.querySelector(`[data-key="${focus}"]`)?.focus();
  }
}
