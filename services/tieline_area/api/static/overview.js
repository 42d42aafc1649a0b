// The area's part of the dispatch in force, as its operator asks about it. No other run ever takes its place.

import { bindingItems, changeItems, meanPrice } from "./digests.js";
import { moneyRows } from "./owed.js";
import { memberAlerts, ownAlerts } from "./shared/alerts.js";
import { api } from "./shared/api.js";
import { iso, now } from "./shared/clock.js";
import { openDialog } from "./shared/dialog.js";
import { Digests } from "./shared/digest.js";
import { byId, fill, h, whenChanged } from "./shared/dom.js";
import { money, mw, NONE, number, sum, withUnit } from "./shared/format.js";
import { listed, LOADING_COLUMN, PENALTY_HINT, PRICE_RULE_NOTE, SHADOW_PRICE_COLUMN, tieName } from "./shared/grid-results.js";
import { alertLine, LEAST_SHED_MW, dispatchTiles, nextTile, noDispatchTiles, noScheduleTile, statusTile } from "./shared/status.js";
import { powerColumn, Table, textColumn } from "./shared/table.js";
import { agreementColumns, mismatchNotice } from "./shared/ties.js";
import { button, card, paragraph, statusText } from "./shared/widgets.js";

function positionTile(result) {
  if (!result) return statusTile("position", "Interchange", null, "Not known");
  const { net_export_mw, cost, loss_mw, measured, buses, trade_limits: [trade] = [] } = result;
  const penalty = buses.some((bus) => bus.penalty_price) && h("strong", { title: PENALTY_HINT }, ", with penalty prices");
  const sitsOut = trade?.max_export_mw === 0 && trade.max_import_mw === 0;
  return statusTile(
    "position",
    "Interchange",
    null,
    `${net_export_mw < 0 ? "Imports" : "Exports"} ${mw(Math.abs(net_export_mw))}`,
    [`Load ${mw(sum(buses, "load_mw"))}, mean LMP ${withUnit(money(meanPrice(result)), "$/MWh")}`, penalty, "."],
    [`Own cost ${withUnit(number(cost, 0), "$/h")}.`, trade?.headroom_mw != null && ` Headroom ${mw(trade.headroom_mw)}.`],
    (loss_mw != null || measured) && [loss_mw != null && `Losses ${mw(loss_mw)}. `, measured && "Corrected by a measurement."],
    sitsOut && h("strong", {}, "This area sits out."),
  );
}

/** Each agreed tie, with its flow in `result` told the way that it goes. */
function tieRows({ ties, members }, result, ownName) {
  const lines = new Map([...(result?.branches ?? []), ...(result?.dc_lines ?? [])].map((line) => [line.tie, line]));
  const own = new Set(result?.buses.map((bus) => bus.id));
  return ties.map((tie) => {
    const [line, neighbour] = [lines.get(tie.id), members[tie.neighbour] ?? `Area ${tie.neighbour}`];
    const isImport = line && own.has(line.from_bus) === line.flow_mw < 0;
    const [from, to] = isImport ? [neighbour, ownName] : [ownName, neighbour];
    return { ...tie, line, from, to, limit: isImport ? tie.min_mw && -tie.min_mw : tie.max_mw };
  });
}

const TIE_COLUMNS = [
  textColumn("Tie line", tieName, { wraps: true }),
  powerColumn("Flow", ({ line }) => line && Math.abs(line.flow_mw)),
  textColumn("From", "from"),
  textColumn("To", "to"),
  { ...LOADING_COLUMN, value: ({ line }) => line?.loading, cell: ({ line }) => (line ? LOADING_COLUMN.cell(line) : NONE) },
  { ...SHADOW_PRICE_COLUMN, value: ({ line }) => line?.shadow_price, cell: ({ line }) => money(line?.shadow_price) },
  powerColumn("Agreed limit", "limit", { hint: "In that direction, for the next run" }),
];

/** The notices that have a line of their own here. */
const WITH_A_BUTTON = /v1\/data\/confirm|v1\/refused-coordinators/;

function action(label, method, path, caution) {
  return button(label, () => openDialog(label, paragraph(caution), label, () => api(path, { method })), { class: "link" });
}

export class Overview {
  #digests = new Digests(bindingItems, changeItems, null, "No line has a limit to reach");
  #owedNote = h("p", { class: "footnote" });
  #mismatches = h("div");
  #confirmData = action("Confirm the data", "POST", "v1/data/confirm", "Confirm only after you have sent every change since the backup again.");
  #allowCoordinator = action("Allow it", "DELETE", "v1/refused-coordinators", "This area will then follow it, if the first coordinator has stopped.");

  /** `openRun(id)` shows a result's detail. */
  constructor(site, openRun) {
    Object.assign(this, { site, openRun });
    const [owed, ties] = [h("div"), h("div")];
    this.owed = new Table(owed, { label: "Owed", pageSize: 9 });
    this.ties = new Table(ties, { label: "Tie lines", pageSize: 8, emptyText: "The coordinator has told of no tie lines" });
    const owedCard = Object.assign(card("What is owed", null, owed, this.#owedNote), { id: "owed" });
    const tiesCard = Object.assign(card("Tie lines", null, this.#mismatches, ties), { id: "ties" });
    fill(byId("questions"), this.#digests.elements, owedCard, tiesCard);
  }

  show() {
    const { shown, info, summaries, ties, ledger, inForce, replayed } = this.site;
    const [standing, every] = [this.site.standingOf(shown), 1000 * info.every_seconds];
    const next = every > 0 && iso(every * (Math.floor(now() / every) + 1));
    const tried = summaries.find((each) => each.kind !== "study");
    byId("questions").dataset.standing = standing?.key ?? "";
    const period = replayed === undefined && info.replays ? "the forecasts" : replayed;
    this.#drawStatus(standing, next, period, shown?.run_id, info.every_seconds, info.replays, ledger.version);
    const failure = tried && tried.status !== "optimal" ? tried : null;
    this.#drawAlerts(shown?.stale_reasons ?? [inForce.whyNone], info.notices, failure, shown?.run_id, shown?.data_version !== info.data_version);
    this.#drawDigests(shown?.run_id);
    this.#drawOwed(shown?.run_id, ledger.version);
    this.#drawTies({ ...ties, heard_at: null }, shown?.run_id, info.name);
  }

  // Arguments that these leave unnamed only tell whether anything changed.
  #drawStatus = whenChanged((standing, next, replayed) => {
    const { shown, info, ledger } = this.site;
    fill(
      byId("statuses"),
      shown ? dispatchTiles(shown, shown, standing, replayed, true) : noDispatchTiles("Dispatches start at the coordinator."),
      next ? nextTile(next, info.every_seconds, info.replays, ledger.recent) : noScheduleTile("None that this area has heard of."),
      positionTile(shown),
    );
  });

  #drawAlerts = whenChanged((reasons, notices, failure) => {
    const { shown, info, inForce, ties } = this.site;
    const see = failure && button(`See ${failure.number ? `run ${failure.number}` : "that run"}`, () => this.openRun(failure.run_id), { class: "link" });
    const untold = failure && !failure.kind ? [`The latest run: ${statusText(failure).toLowerCase()}.`] : [];
    const title = inForce.dispatch ? "The dispatch is stale." : shown ? "This result is not confirmed." : "";
    const [held, shed, spill] = [shown?.held ?? [], ...["shed_mw", "spill_mw"].map((field) => sum(shown?.buses ?? [], field))];
    const isPending = shown && info.every_seconds && shown.data_version !== info.data_version;
    const told = [...reasons, ...(shown?.alerts ?? []).map((alert) => alert.message)].join(" ");
    const overload = shown?.measured?.overload_mw;
    const warnings = (shown?.warnings ?? []).filter((each) => !notices.includes(`${each}.`));
    fill(
      byId("alerts"),
      alertLine("warn", title, [...untold, ...reasons], see),
      shed > LEAST_SHED_MW && alertLine("bad", "Load is shed.", [`${mw(shed)} in this area.`]),
      spill > LEAST_SHED_MW && alertLine("bad", "Output must be spilled.", [`${mw(spill)} in this area.`]),
      overload > LEAST_SHED_MW && alertLine("bad", "Measured lines are overloaded.", [`Their corrected limits give way by ${mw(overload)} in all.`]),
      ownAlerts(shown ?? {}).map((group) => alertLine(...group, null, true)),
      memberAlerts(shown?.alerts, ties.members, info.area).map((group) => alertLine(...group)),
      held.length > 0 && alertLine("warn", "Held at an earlier dispatch, unchecked.", [listed(held)]),
      isPending && alertLine("idle", "The data has changed.", ["It applies from the next interval."]),
      alertLine("warn", "Please note.", [...notices.filter((each) => !told.includes(each) && !WITH_A_BUTTON.test(each)), ...warnings]),
      !info.data_confirmed && alertLine("bad", "The data may be out of date.", ["This area was restored. Send any later changes again, such as a unit taken out."], this.#confirmData),
      info.refuses_a_coordinator && alertLine("bad", "A second coordinator is refused.", ["Tell the coordinator's operator. Allow it only if it replaces the first."], this.#allowCoordinator),
    );
  });

  #drawDigests = whenChanged(() => this.#digests.show(this.site.shown, this.site.previous || null, this.site.previous?.number));

  #drawOwed = whenChanged(() => {
    const { shown, info, ledger } = this.site;
    const columns = [{ label: "Amount", wraps: true, cell: (row) => row.name }, ...ledger.owedColumns()];
    this.owed.show(moneyRows(shown ?? { area: info.area }, ledger.month), columns);
    fill(this.#owedNote, ledger.owedNote("Positive is received."), shown?.price_rule_applied && ` ${PRICE_RULE_NOTE}`);
  });

  #drawTies = whenChanged((agreed) => {
    const { shown, info } = this.site;
    fill(this.#mismatches, mismatchNotice(agreed.findings));
    this.ties.show(tieRows(agreed, shown, info.name), [...TIE_COLUMNS, ...agreementColumns(agreed.findings)]);
  });
}
