// Any run's results beside the data that the next run will use. Unless another is chosen, the dispatch in force.

import { ConstraintPanel, insecurityNotice } from "./constraints.js";
import { ContingencyList } from "./contingencies.js";
import { DisclosureLog } from "./disclosures.js";
import { Editor } from "./editing.js";
import { Equipment } from "./equipment.js";
import { Forecast } from "./forecast.js";
import { OverTime } from "./over-time.js";
import { alertNotices, memberAlerts, ownAlerts } from "./shared/alerts.js";
import { api, download } from "./shared/api.js";
import { time } from "./shared/clock.js";
import { tellFailure } from "./shared/dialog.js";
import { byId, fill, whenChanged } from "./shared/dom.js";
import { button, statusText, tabs } from "./shared/widgets.js";
import { readResult, replayedPeriod } from "./site.js";
import { showSummary } from "./summary.js";

// `shown` is the result, with the tables of the period at `position` in place of its own.
const NO_RUN = { result: null, timeline: null, shown: null, position: 0 };

export class Details {
  #run = NO_RUN;
  #data = null;
  #measured = null;
  #chosen = null;
  #wantedPosition = 0;
  #exportButtons = [];

  /** `refresh` reads everything again, and calls `load`. */
  constructor(site, refresh) {
    const refreshNow = () => site.isLoaded && refresh().catch(tellFailure("Cannot load that"));
    const [editor, save, exportButton] = [new Editor(refresh), this.#save, this.#exportButton];
    Object.assign(this, { site, refresh });
    this.equipment = new Equipment(editor, exportButton);
    this.constraints = new ConstraintPanel(exportButton);
    this.contingencies = new ContingencyList(editor, () => save("v1/data/contingencies.csv", "-contingencies.csv"));
    this.forecast = new Forecast(editor, save);
    this.overTime = new OverTime((position) => this.#showPeriod(position), exportButton);
    this.log = new DisclosureLog(refreshNow);
    byId("result-choice").onchange = ({ target }) => {
      this.choose(target.value);
      refreshNow();
    };
    fill(
      byId("file-actions"),
      button("Download the area file", () => save("v1/data/file", ".m"), { class: null }),
      button("Replace it…", () => editor.uploadAreaFile(), { class: null }),
      button("Undo all changes…", () => editor.reset(), { class: null }),
    );
    this.openTab = tabs(byId("tabs"), [
      { label: "Lines", panel: byId("lines") },
      { label: "Generators", panel: byId("generators") },
      { label: "Loads and prices", panel: byId("buses") },
      { label: "Constraints", panel: byId("constraints") },
      { label: "Contingencies", panel: byId("contingencies"), onShow: refreshNow },
      { label: "Forecast", panel: byId("forecast"), onShow: refreshNow },
      { label: "Accounts", panel: byId("accounts") },
      { label: "Disclosures", panel: byId("disclosures"), onShow: refreshNow },
      { label: "Area file", panel: byId("file") },
    ]);
  }

  choose(runId) {
    this.#chosen = this.site.summaries.find((each) => each.run_id === runId) ?? (runId ? this.#chosen : null);
  }

  #save = (path, name) => download(path, `area-${this.site.info.area}${name}`).catch(tellFailure("The download failed"));

  #exportButton = (table) => {
    const onclick = () => {
      const { run_id } = this.#run.result;
      this.#save(`v1/results/${run_id}/${table}.csv?periods=all`, `-${run_id}-${table}.csv`);
    };
    this.#exportButtons.push(button("CSV", onclick, { "aria-label": `Download ${table.replace("_", " ")} as CSV` }));
    return this.#exportButtons.at(-1);
  };

  /** If the period cannot be loaded, the choice goes back to the one that the tables still show. */
  #showPeriod(position) {
    this.#wantedPosition = position;
    this.refresh().catch((error) => {
      this.overTime.mark((this.#wantedPosition = this.#run.position));
      tellFailure("Cannot load that period")(error);
    });
  }

  async load() {
    const { info, shown } = this.site;
    // A measurement sets the units' present outputs, but not the data's version.
    const measured = JSON.stringify(info.measured);
    if (this.#data?.data_version !== info.data_version || this.#measured !== measured) {
      [this.#data, this.#measured] = [await api("v1/data"), measured];
    }
    await this.#loadRun((this.#chosen ?? shown)?.run_id);
    this.draw();
    if (!byId("contingencies").hidden) await this.contingencies.refresh(info.data_version, this.#run.result);
    if (!byId("forecast").hidden) await this.forecast.refresh(info.data_version);
    if (!byId("disclosures").hidden) await this.log.refresh(info.settings.audit_payloads);
  }

  /** A large area's periods are fetched one at a time. */
  async #loadRun(runId) {
    const path = `v1/results/${runId}`;
    if (this.#run.result?.run_id !== runId) {
      const result = runId === this.site.shown?.run_id ? this.site.shown : await readResult(runId);
      const hasPeriods = result?.period_minutes != null && result.buses.length > 0;
      const [timeline, replayed] = await Promise.all([hasPeriods ? api(`${path}/timeline`) : null, replayedPeriod(result)]);
      const shown = { ...result, time: timeline?.periods[0].time };
      this.#run = result ? { result, timeline, replayed, shown, position: 0 } : NO_RUN;
      this.#wantedPosition = 0;
      this.overTime.show(timeline, result);
    }
    const position = this.#wantedPosition;
    if (this.#run.position === position) return;
    // A period leaves out the money that it has none of.
    const period = { contract_value: null, other_payments: null, ...(await api(`${path}/periods/${position + 1}`)) };
    this.#run = { ...this.#run, position, shown: { ...this.#run.result, ...period } };
    this.overTime.plots.mark(position);
  }

  draw() {
    if (!this.#data) return;
    const [{ info, summaries, standingOf, inForce }, { result, position }, chosen] = [this.site, this.#run, this.#chosen];
    const listed = chosen && !summaries.some((each) => each.run_id === chosen.run_id) ? [...summaries, chosen] : summaries;
    const name = (each) =>
      [each.number && `Run ${each.number}`, standingOf(each).label, time(each.finished_at), statusText(each)].filter(Boolean).join(" · ");
    const usual = inForce.dispatch || !this.site.shown ? "The dispatch in force" : "The last optimal result";
    this.#drawChoices([["", usual], ...listed.map((each) => [each.run_id, name(each)])], chosen?.run_id ?? "");
    this.#drawSummary(standingOf(result), this.#data.data_version, result?.run_id, position);
    this.#drawTables(info.changed_at, this.#data.data_version, result?.run_id, position, this.#measured);
  }

  #drawChoices = whenChanged((choices, chosen) => {
    fill(byId("result-choice"), choices.map(([value, text]) => new Option(text, value, false, value === chosen)));
    byId("result-choice").hidden = choices.length < 2;
  });

  // Arguments that these leave unnamed only tell whether anything changed: the data itself may be megabytes.
  #drawSummary = whenChanged((standing, dataVersion) => {
    const showConstraints = (position) => {
      if (this.#run.timeline) this.overTime.picker.pick(position);
      this.openTab(byId("constraints"));
    };
    const { result } = this.#run;
    const alerts = result && alertNotices([...ownAlerts(result), ...memberAlerts(result.alerts, this.site.ties.members, result.area)]);
    showSummary(this.#run, standing, dataVersion, [insecurityNotice(this.#run, showConstraints), alerts]);
  });

  #drawTables = whenChanged((changedAt) => {
    const { result, shown } = this.#run;
    fill(byId("file-state"), changedAt ? `The data was last changed at ${time(changedAt)}.` : "The data is the area file in this site's kit.");
    this.constraints.show(shown);
    this.equipment.show(this.#data, shown);
    for (const each of this.#exportButtons) each.disabled = !result || result.status === "infeasible";
  });
}
