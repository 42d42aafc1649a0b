// The state estimator's last word on the area's grid, and whether it corrects the runs.

import { Editor } from "./editing.js";
import { api } from "./shared/api.js";
import { lapse, ticking, time } from "./shared/clock.js";
import { openDialog, tell } from "./shared/dialog.js";
import { byId, fill, h } from "./shared/dom.js";
import { number, percent, power } from "./shared/format.js";
import { numberColumn, powerColumn, Table, textColumn } from "./shared/table.js";
import { badge, bullets, button, card, notice, paragraph, tile } from "./shared/widgets.js";

const PATH = "v1/data/measured";
const COVERED = { branches: "Lines", generators: "Generators", dc_lines: "DC lines", buses: "Loads" };

const loading = ({ loading }) => (loading > 1 ? badge("bad", `${percent(loading)}, over`) : percent(loading));

const COLUMNS = [
  textColumn("Line", "row"),
  textColumn("Name", ({ name, tie }) => name ?? (tie && `Tie ${tie}`), { wraps: true }),
  textColumn("From", "from_bus"),
  textColumn("To", "to_bus"),
  powerColumn("Flow", "flow_mw", { hint: "Halfway along the line" }),
  numberColumn("Reactive", "MVAr", "reactive_mvar", power, { hint: "At the end where it is larger" }),
  numberColumn("Apparent", "MVA", "apparent_mva", power, { hint: "At the end where it is larger" }),
  numberColumn("Rating", "MVA", "rating_mva", power),
  numberColumn("Loading", null, "loading", percent, { cell: loading }),
  powerColumn("Loss", "loss_mw"),
  powerColumn("Bias", "bias_mw", { hint: "The measured flow, less the model's at the same injections" }),
];

function verdict({ time: takenAt, why_not, notes }, minutes) {
  if (why_not) return notice("warn", "Not used", paragraph(`${why_not}.`), paragraph("Runs go on without it."), bullets(notes));
  if (!takenAt) return notice("idle", "No measurement", paragraph("Runs go by the model alone."));
  const effect = `It corrects runs for the present, and gives the units' outputs, until it is ${minutes} min old.`;
  return notice(notes.length ? "warn" : "fine", "In use", paragraph(effect), bullets(notes));
}

function tiles({ time: takenAt, age_seconds, covers }) {
  const readAt = performance.now();
  const age = ticking(() => `${lapse(age_seconds + (performance.now() - readAt) / 1000)} old`);
  const share = ([table, label]) => {
    const { measured, in_service } = covers[table];
    return in_service > 0 && tile(`${label} measured`, number(measured, 0), "", `of ${number(in_service, 0)} in service`);
  };
  return [tile("Taken at", time(takenAt), "", age), Object.entries(COVERED).map(share)];
}

/** A measurement that fails a check is stored too, so its answer is told in other words than an edit's. */
class MeasurementEditor extends Editor {
  async send(title, path, options) {
    const { why_not } = await api(path, options);
    tell(why_not ? "warn" : "fine", why_not ? "The measurement is saved, but not used" : title);
    await this.onChanged().catch(() => {});
  }
}

export class MeasurementsView {
  #news = null;
  #verdict = h("div", { role: "status" });
  #tiles = h("dl", { class: "tiles" });

  constructor(site, refresh) {
    const [editor, lines] = [new MeasurementEditor(() => this.#reload(refresh)), h("div")];
    const action = (label, onclick) => button(label, onclick, { class: null, "data-key": label });
    this.site = site;
    this.remove = action("Remove it…", () => this.#remove(editor));
    this.table = new Table(lines, { label: "Measured lines", search: "Find a line or a bus", emptyText: "No line is measured", columns: COLUMNS });
    this.lines = card("Measured lines, the most loaded first", null, lines);
    const actions = h("div", { class: "toolbar" }, action("Upload a measurement…", () => this.#upload(editor)), this.remove);
    fill(byId("measurements"), this.#verdict, this.#tiles, actions, this.lines);
  }

  async load() {
    const { measured, data_version, notices, settings } = this.site.info;
    const news = JSON.stringify([measured, data_version, notices]);
    if (news === this.#news) return;
    const state = await api(PATH);
    this.#news = news;
    fill(this.#verdict, verdict(state, settings.measured_max_age_minutes));
    fill(this.#tiles, state.time && tiles(state));
    this.remove.disabled = !state.time && !state.why_not;
    this.#tiles.hidden = this.lines.hidden = !state.time;
    this.table.show(state.branches.toSorted((a, b) => (b.loading ?? -1) - (a.loading ?? -1)));
  }

  /** Two uploads in one second have the same time. */
  #reload(refresh) {
    this.#news = null;
    return refresh();
  }

  #upload(editor) {
    const about =
      "A solved case from the state estimator (MATPOWER, PSS/E or pandapower), or a table with the columns branch and pf. " +
      "It counts as taken now.";
    editor.upload({ title: "Replace the measurement", about, label: "Solved case or table", path: PATH, done: "The measurement is in use" });
  }

  #remove(editor) {
    const remove = () => editor.send("The measurement is removed", PATH, { method: "DELETE" });
    openDialog("Remove the measurement?", paragraph("Until another is sent, runs go by the model alone."), "Remove", remove);
  }
}
