// The Terms view: the area's terms, what came of them in the dispatch in force, and its sufficiency ahead.

import { alertNotices, ownAlerts } from "./shared/alerts.js";
import { api } from "./shared/api.js";
import { now } from "./shared/clock.js";
import { byId, fill, h, whenChanged } from "./shared/dom.js";
import { count, money, power } from "./shared/format.js";
import { listed } from "./shared/grid-results.js";
import { marks } from "./shared/in-force.js";
import { moment, stretches } from "./shared/periods.js";
import { FAMILY_TABLES, insufficiency, SUFFICIENCY_COLUMN } from "./shared/security.js";
import { powerColumn, Table } from "./shared/table.js";
import { badge, bullets, card, empty, notice, paragraph, tile } from "./shared/widgets.js";
import { TermsForm } from "./terms-form.js";

const CHECK_EVERY_MS = 60_000;
const CHECK_NOTE = "Whether the area could meet its load, contracts and reserve by itself, by its present data.";

const OUTLOOK_COLUMNS = [
  { label: "Period", cell: ({ time }) => (time == null ? "Now" : moment(time)) },
  SUFFICIENCY_COLUMN,
  powerColumn("Headroom", "headroom_mw", { cell: ({ headroom_mw }) => (headroom_mw == null ? "Unlimited" : power(headroom_mw)) }),
  powerColumn("Load", "load_mw"),
  powerColumn("Contracts", "contracted_mw", { hint: "Sold, less bought, as this area states them" }),
  powerColumn("Reserve", "reserve_mw"),
];

const headroomTile = ({ headroom_mw }) =>
  tile("Headroom", headroom_mw == null ? "Unlimited" : power(headroom_mw), headroom_mw == null ? "" : "MW", "beyond reserve, ramps aside");

function tradeTiles(trade) {
  const { net_export_mw, contracted_mw, binding, shadow_price } = trade;
  const beyond = net_export_mw - contracted_mw;
  return [
    headroomTile(trade),
    insufficiency(trade) && tile("By itself", insufficiency(trade), "", "it failed its own check"),
    tile("Contracts that count", power(Math.abs(contracted_mw)), "MW", contracted_mw ? `${contracted_mw < 0 ? "bought" : "sold"}, net` : ""),
    tile(`${beyond < 0 ? "Imports" : "Exports"} beyond them`, power(Math.abs(beyond)), "MW", binding ? "at its limit" : "within its limits"),
    binding && tile("Shadow price", money(shadow_price), "$/MWh", "of that limit"),
  ];
}

function outlookVerdict({ periods }) {
  const failing = periods.filter((period) => !period.sufficient);
  if (!failing.length) return badge("fine", periods.length > 1 ? `Sufficient in all ${periods.length} periods` : "Sufficient");
  return badge("bad", periods.length > 1 ? `Fails in ${failing.length} of ${count(periods.length, "period")}` : "Fails");
}

export class TermsView {
  #alerts = h("div", { class: "stack" });
  #run = h("span", { class: "heading" });
  #tiles = h("div");
  #zones = h("div");
  #zoneNotes = h("div", { class: "stack" });
  #verdict = h("span", { role: "status" });
  #periods = h("div");
  #outlookNotes = h("div", { class: "stack" });
  #overrides = [];
  #dataVersion = null;
  #checked = null;
  #isChecking = false;

  constructor(site, onChanged) {
    this.site = site;
    this.form = new TermsForm(site, onChanged);
    this.zones = new Table(this.#zones, { label: "Reserve zones", pageSize: 6 });
    this.periods = new Table(this.#periods, { label: "Sufficiency", pageSize: 12, columns: OUTLOOK_COLUMNS });
    this.inForce = card("In the dispatch", this.#run, h("div", { class: "stack" }, this.#tiles, this.#zones, this.#zoneNotes));
    const about = h("p", { class: "muted" }, CHECK_NOTE);
    const outlook = card("Sufficiency ahead", this.#verdict, h("div", { class: "stack" }, about, this.#outlookNotes, this.#periods));
    fill(byId("terms"), this.#alerts, h("div", { class: "columns" }, this.form.element, h("div", { class: "stack" }, this.inForce, outlook)));
  }

  async load() {
    const { data_version, forecast } = this.site.info;
    if (this.#dataVersion !== data_version) {
      this.#overrides = forecast ? Object.keys((await api("v1/data/periods?count=0")).columns) : [];
      this.#dataVersion = data_version;
    }
    this.#check();
    [this.reserves] = await Promise.all([api("v1/data/reserves"), this.form.refresh(this.#overrides)]);
    this.draw();
  }

  /** A large area's check takes a while, so the rest of the page does not wait for it. */
  async #check() {
    const wanted = [this.site.info.data_version, this.site.shown?.run_id, Math.floor(now() / CHECK_EVERY_MS)].join();
    if (this.#isChecking || wanted === this.#checked) return;
    [this.#isChecking, this.#checked] = [true, wanted];
    fill(this.#verdict, badge("busy", "Checking"));
    try {
      this.#showOutlook(await api("v1/sufficiency"));
    } catch (error) {
      // A refusal would only be repeated.
      if (!error.status || error.status === 429) this.#checked = null;
      this.#periods.hidden = true;
      fill(this.#verdict, badge("idle", "Not known"));
      fill(this.#outlookNotes, notice("warn", "The check could not be made", paragraph(error.message)));
    }
    this.#isChecking = false;
  }

  #showOutlook(outlook) {
    const { periods, notices } = outlook;
    const failing = periods.length > 1 ? stretches(periods, (period) => !period.sufficient) : [];
    const lines = [...(failing.length ? [`It fails in ${listed(failing)}.`] : []), ...notices];
    fill(this.#verdict, periods.length > 0 && outlookVerdict(outlook));
    fill(this.#outlookNotes, lines.length > 0 && notice("warn", "Please note", bullets(lines)));
    this.#periods.hidden = false;
    this.periods.show(periods);
  }

  draw() {
    const { shown, standingOf, replayed } = this.site;
    if (this.reserves) this.#drawDispatch(standingOf(shown), replayed != null, this.reserves.notices, shown?.run_id, this.reserves.data_version);
  }

  // Arguments that this leaves unnamed only tell whether anything changed.
  #drawDispatch = whenChanged((standing, isReplay, notices) => {
    const { shown } = this.site;
    const { trade_limits: [trade] = [], reserve_zones: held = [] } = shown ?? {};
    const idle = this.reserves.zones.filter(({ name }) => !held.some((zone) => zone.name === name));
    const unheld = idle.map(({ name, need_mw }) => `${name} (${power(need_mw)} MW)`);
    const none = empty(shown ? "It had no terms, and no safeguards" : "No dispatch is in force");
    this.inForce.dataset.standing = standing?.key ?? "";
    fill(this.#alerts, shown && alertNotices(ownAlerts(shown)));
    fill(this.#run, shown && [shown.number && h("span", { class: "muted" }, `Run ${shown.number}`), marks(standing, isReplay)]);
    fill(this.#tiles, trade ? h("dl", { class: "tiles" }, tradeTiles(trade)) : !held.length && none);
    this.#zones.hidden = !held.length;
    this.zones.show(held, FAMILY_TABLES.reserve_zones.columnsOf(held));
    fill(
      this.#zoneNotes,
      idle.length > 0 && h("p", { class: "muted" }, `Reserve zones that no dispatch in force has enforced: ${listed(unheld)}.`),
      notices.length > 0 && notice("warn", "Please note", bullets(notices)),
    );
  });
}
