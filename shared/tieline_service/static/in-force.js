// The dispatch in force, and how any run stands to it.

import { api } from "./api.js";
import { setClock } from "./clock.js";
import { h } from "./dom.js";
import { count } from "./format.js";
import { badge, notice, paragraph } from "./widgets.js";

const SILENT_FOR_MS = 20_000;

const standing = (key, tone, label, about) => ({ key, tone, label, about });
const STANDINGS = {
  inForce: standing("in-force", "fine", "In force"),
  stale: standing("stale", "warn", "Stale", "It is the last dispatch, and may no longer fit the grid."),
  unheard: standing("stale", "warn", "No contact", "It was in force when this page last heard from its service."),
  study: standing("study", "study", "Study", "It is hypothetical. It is not in force, and no area acts on it."),
  past: standing("past", "idle", "Past dispatch", "It is no longer in force."),
  failed: standing("past", "idle", "Not in force", "It was to be a dispatch, and did not come into force."),
  pending: standing("pending", "idle", "Dispatch, not yet in force"),
  unconfirmed: standing("stale", "warn", "Not confirmed", "The coordinator did not say if it is a dispatch or a study."),
};

export class InForce {
  dispatch = null;
  whyNone = null;
  #heardAt = -Infinity;

  async refresh() {
    try {
      this.dispatch = await api("v1/dispatch?periods=none");
      // One from the future has no age to tell the time by.
      if (this.dispatch.age_seconds > 0 || !this.dispatch.stale) setClock(Date.parse(this.dispatch.in_force_since) + 1000 * this.dispatch.age_seconds);
    } catch (error) {
      if (error.status !== 404) this.doubt(error);
      [this.dispatch, this.whyNone] = [null, error.message];
    }
    this.#heardAt = performance.now();
  }

  /** After any failure, what the page holds can no longer be vouched for. */
  doubt(error) {
    this.#heardAt = -Infinity;
    throw error;
  }

  /** Of a run at the coordinator, or a result at an area. */
  standingOf({ kind, number, status, id, run_id }) {
    const { dispatch } = this;
    if (dispatch && (id ?? run_id) === (dispatch.id ?? dispatch.run_id)) {
      if (performance.now() - this.#heardAt > SILENT_FOR_MS) return STANDINGS.unheard;
      return dispatch.stale ? STANDINGS.stale : STANDINGS.inForce;
    }
    if (kind !== "dispatch") return kind ? STANDINGS.study : STANDINGS.unconfirmed;
    if (["queued", "running"].includes(status)) return STANDINGS.pending;
    if (status !== "optimal") return STANDINGS.failed;
    return number > dispatch?.number ? STANDINGS.pending : STANDINGS.past;
  }
}

export const marks = ({ tone, label }, isReplay, held = []) =>
  h(
    "span",
    { class: "badges" },
    badge(tone, label),
    isReplay && badge("study", "Replay"),
    held.length > 0 && badge("warn", `${count(held.length, "area")} held`),
  );

/** Says why a run's figures must not be acted on, if so. */
export const standingNotice = ({ tone, label, about }, ...more) => about && notice(tone, label, paragraph(about), more);
