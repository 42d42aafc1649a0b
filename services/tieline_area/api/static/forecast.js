// The area's own forecast, which runs with periods take their loads and limits from.

import { api } from "./shared/api.js";
import { openDialog } from "./shared/dialog.js";
import { byId, fill, h } from "./shared/dom.js";
import { count, number, power } from "./shared/format.js";
import { moment, span } from "./shared/periods.js";
import { numberColumn, Table, textColumn } from "./shared/table.js";
import { button, paragraph } from "./shared/widgets.js";

const PATH = "v1/data/periods";
const PERIODS_SHOWN = 24;

function describe(forecast) {
  if (!forecast) return "This area has no forecast, so it cannot take part in a run with periods.";
  const { periods, period_minutes, first, last, series } = forecast;
  const covers = `${span(periods, period_minutes, first)} to ${moment(last)}`;
  const rest = "What has no column keeps the area file's value.";
  return `The forecast covers ${covers}, in ${count(series, "column")}. ${rest}`;
}

const valueColumn = (time, at) =>
  numberColumn(moment(time), null, ([, values]) => values[at], null, {
    cell: ([name, values]) => (name.startsWith("status:") ? number(values[at], 0) : power(values[at])),
  });

export class Forecast {
  #dataVersion = null;
  #about = h("p");
  #preview = h("div");
  #cut = h("p", { class: "muted" });

  /** `save(path, name)` downloads a file. */
  constructor(editor, save) {
    this.editor = editor;
    const action = (label, onclick) => button(label, onclick, { class: null, "data-key": label });
    this.download = action("Download the forecast", () => save(`${PATH}.csv`, "-forecast.csv"));
    this.remove = action("Remove it…", () => this.#remove());
    const upload = action("Upload a forecast…", () => this.#upload());
    const actions = h("div", { class: "toolbar" }, upload, this.download, this.remove);
    this.table = new Table(this.#preview, { label: "Forecast", search: "Find a column", emptyText: "Only times" });
    fill(byId("forecast"), this.#about, actions, this.#preview, this.#cut);
  }

  async refresh(dataVersion) {
    if (this.#dataVersion === dataVersion) return;
    const { data_version, forecast, columns } = await api(`${PATH}?count=${PERIODS_SHOWN}`);
    const { time = [], ...series } = columns;
    this.#dataVersion = data_version;
    fill(this.#about, describe(forecast));
    this.download.disabled = this.remove.disabled = this.#preview.hidden = !forecast;
    this.table.show(Object.entries(series), [textColumn("Column", ([name]) => name), ...time.map(valueColumn)]);
    const isCut = forecast?.periods > time.length;
    fill(this.#cut, isCut && `These are the first ${time.length} periods. The download has all.`);
  }

  #upload() {
    const about =
      "A table with a row for each period. Its first column is time, and the others are named like load:BUS, " +
      "load:all, max:UNIT, min:UNIT, status:UNIT, max_export_mw, max_import_mw, reserve_mw, contract:AREA or " +
      "reserve:ZONE. It is checked first, and replaces the whole forecast.";
    const done = "The forecast is saved";
    this.editor.upload({ title: "Replace the forecast", about, label: "Table", path: PATH, done });
  }

  #remove() {
    const warning = paragraph("Until this area has another, a run with periods holds it at its last dispatch, or fails.");
    const remove = () => this.editor.send("The forecast is removed", PATH, { method: "DELETE" });
    openDialog("Remove the forecast?", warning, "Remove", remove);
  }
}
