// The run on display, followed round by round until it ends.

import { STAGES } from "./chart.js";
import { OutcomeView, verdict } from "./outcome.js";
import { hasPeriods } from "./over-time.js";
import { describeRun, isReplay, isUnfinished, naming, waitingText } from "./run-words.js";
import { alertNotices, memberAlerts, namesOf } from "./shared/alerts.js";
import { api, download, events, pause } from "./shared/api.js";
import { time } from "./shared/clock.js";
import { tellFailure } from "./shared/dialog.js";
import { byId, fill, h, whenChanged } from "./shared/dom.js";
import { count, money, number, small } from "./shared/format.js";
import { marks, standingNotice } from "./shared/in-force.js";
import { bullets, button, notice, paragraph, statusBadges, tile } from "./shared/widgets.js";

const RECONNECT_MS = 1000;

function runNotice(run) {
  if (run.waiting_for.length) {
    const then = run.options.hold_absent ? "holds the area at its last dispatch, if it can" : "fails";
    return notice("warn", ["It waits for ", waitingText(run)], paragraph(`Without an answer by then, the run ${then}.`));
  }
  if (run.status === "failed") return notice("bad", "The run failed", paragraph(run.error));
  if (run.status === "missed") return notice("bad", "The interval was missed", paragraph(run.error));
  if (run.status === "cancelled") return notice("idle", `Cancelled after ${count(run.rounds, "round")}`);
  if (!run.outcome) return null;
  if (run.status !== "infeasible") return verdict(run.outcome);
  return verdict(run.outcome, h("p", { class: "footnote" }, "Each area's own page names its buses, lines and units."));
}

function remarks({ held = [], notices: all = [], alerts = [], areas = [] }) {
  const notices = all.filter((each) => !alerts.some((alert) => alert.message === each));
  const reasons = held.map(({ name, reason }) => naming(name, reason));
  return [
    alertNotices(memberAlerts(alerts, namesOf({ areas }))),
    held.length > 0 && notice("warn", "Held at an earlier dispatch, with their lines unchecked", bullets(reasons)),
    notices.length > 0 && notice("warn", "Please note", bullets(notices)),
  ];
}

function liveTiles(last, { contingencies, periods }) {
  const [unit, meaning] = last?.stage === "sensitivity" ? ["", "no unit"] : ["MW", "worst at any border"];
  const cost = periods ? "Mean cost so far" : "Cost so far";
  return [
    tile("Stage", last ? STAGES[last.stage] : "Waiting", "", last ? `round ${number(last.round, 0)}` : "no round yet"),
    tile("Mismatch", small(last?.mismatch), unit, meaning),
    tile("Price disagreement", small(last?.price_error), "$/MWh", "between areas"),
    tile(cost, money(last?.objective), "$/h", contingencies ? "not final; with any penalty" : "not final"),
  ];
}

const fail = tellFailure("That did not work");

export class CurrentRun {
  run = null;
  #rounds = [];
  #following = new AbortController();

  constructor(inForce, onEnd) {
    Object.assign(this, { inForce, onEnd });
    const save = (table) => () =>
      download(`v1/runs/${this.run.id}/${table}.csv?periods=all`, `run-${this.run.number}-${table}.csv`).catch(fail);
    const exportButton = (table) =>
      button("CSV", save(table), { "aria-label": `Download ${table.replaceAll("_", " ")} as CSV` });
    this.view = new OutcomeView(byId("outcome"), { exportButton, onlyTies: true });
  }

  /** The event stream replays a finished run, so one path serves old runs and new. */
  async open(run) {
    this.#following.abort();
    const { signal } = (this.#following = new AbortController());
    // No figures are shown under its heading until they are its own.
    this.run = { ...run, outcome: null };
    this.#rounds = [];
    this.#draw();
    while (!signal.aborted) {
      try {
        for await (const batch of events(`v1/runs/${run.id}/events`, this.#rounds.length, signal)) {
          // The stream leaves the periods out.
          const last = batch.at(-1);
          if (last?.name === "end" && hasPeriods(last.data.outcome)) last.data = await api(`v1/runs/${run.id}`);
          if (signal.aborted) return;
          if (this.#take(batch)) return this.onEnd();
        }
      } catch (error) {
        if (error.status === 404) return fail(error);
      }
      await pause(RECONNECT_MS);
    }
  }

  #take(batch) {
    for (const { name, data } of batch) {
      if (name === "round") this.#rounds.push(data);
      else this.run = data;
    }
    const hasEnded = batch.at(-1)?.name === "end";
    if (hasEnded || isUnfinished(this.run)) this.#draw();
    return hasEnded;
  }

  #draw() {
    const { run } = this;
    byId("run").hidden = false;
    this.drawHeading();
    fill(byId("live"), isUnfinished(run) && liveTiles(this.#rounds.at(-1), run.options));
    this.view.show(run.outcome ?? null);
    this.view.chart.show([{ rounds: this.#rounds }], isUnfinished(run) ? "No round yet" : "This run took no rounds");
  }

  drawHeading() {
    const { run } = this;
    if (run) this.#drawHeading(this.inForce.standingOf(run), run.id, run.status, run.waiting_for, run.resumes, !run.outcome);
  }

  // Its other arguments only tell whether anything changed: a run with periods may be megabytes.
  #drawHeading = whenChanged((standing) => {
    const { run } = this;
    const cancel = () => api(`v1/runs/${run.id}/cancel`, { method: "POST" }).catch(fail);
    const facts = [
      describeRun(run),
      run.outcome?.warm_start && "warm start",
      run.resumes > 0 && "resumed after a restart",
      run.interval_start ? `for the interval of ${time(run.interval_start)}` : time(run.submitted_at),
    ];
    fill(
      byId("run-heading"),
      h("h2", { title: run.id }, `Run ${run.number}`),
      marks(standing, isReplay(run), run.held),
      statusBadges(run),
      h("span", { class: "muted" }, facts.filter(Boolean).join(" · ")),
      isUnfinished(run) && button("Cancel run", cancel, { "data-key": "cancel" }),
    );
    byId("run").dataset.standing = standing.key;
    fill(byId("run-notice"), standingNotice(standing), runNotice(run), remarks(run.outcome ?? {}));
  });
}
