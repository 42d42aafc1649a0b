// The page's one dialog, and messages about what the user just did.

import { byId, fill, h } from "./dom.js";
import { bullets, button, notice, paragraph } from "./widgets.js";

const SHOWN_FOR_MS = 6000;
const MOST_PROBLEMS_SHOWN = 10;

function describe({ cause, line, table, row, field }) {
  const place = [line && `line ${line}`, table && `${table}${row ? ` row ${row}` : ""}`, field].filter(Boolean);
  return place.length ? `${place.join(", ")}: ${cause}` : cause;
}

function explain({ message, details = [] }) {
  if (details.length < 2) return paragraph(message);
  const more = details.length > MOST_PROBLEMS_SHOWN ? [`And ${details.length - MOST_PROBLEMS_SHOWN} more.`] : [];
  return bullets([...details.slice(0, MOST_PROBLEMS_SHOWN).map(describe), ...more]);
}

/** A message that needs no action goes away by itself. */
export function tell(tone, title, detail) {
  const message = notice(tone, title, detail, tone !== "fine" && button("Dismiss", () => message.remove()));
  fill(byId("saved"), message);
  if (tone === "fine") setTimeout(() => message.remove(), SHOWN_FOR_MS);
}

export const tellFailure = (title) => (error) => tell("bad", title, explain(error));

export const STAY_OPEN = Symbol("stay open");

/** Without an `action`, the dialog only shows its content. It stays open while the action fails, or asks it to. */
export function openDialog(title, content, verb, action) {
  const [dialog, problem] = [byId("dialog"), h("div", { class: "problem", role: "alert" })];
  const key = document.activeElement.dataset.key;
  let acting = false;
  const onsubmit = async (event) => {
    event.preventDefault();
    if (acting || !action) return;
    acting = true;
    try {
      if ((await action(event.target.elements)) === STAY_OPEN) fill(problem);
      else if (dialog.contains(problem)) dialog.close();
    } catch (error) {
      fill(problem, explain(error));
      buttons.scrollIntoView({ block: "nearest" });
    }
    acting = false;
  };
  const close = button(action ? "Cancel" : "Close", () => dialog.close(), { class: null });
  const buttons = h("div", { class: "pager" }, close, action && h("button", { class: "primary" }, verb));
  const heading = h("h2", { id: "dialog-title" }, title);
  fill(dialog, h("form", { class: "stack", onsubmit }, heading, content, problem, buttons));
  // The button that opened it has been drawn anew by then.
  dialog.onclose = () => key && document.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus();
  dialog.showModal();
  if (document.activeElement.type === "number") document.activeElement.select();
}

export const field = (label, name, attributes) =>
  h("label", { class: "field" }, label, h("input", { name, autocomplete: "off", ...attributes }));

export const numberField = (label, name, value, more) => field(label, name, { type: "number", step: "any", value, ...more });

/** `choices` maps each value to its text. */
export function choiceField(label, name, choices, chosen) {
  const option = ([value, text]) => h("option", { value, selected: value === String(chosen) }, text);
  return h("label", { class: "field" }, label, h("select", { name }, Object.entries(choices).map(option)));
}
