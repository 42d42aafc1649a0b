// The dispatch in force, as an operator asks about it. No other run ever takes its place.

import { bindingItems, changeItems } from "./digests.js";
import { AreaMap, corridorKey } from "./map.js";
import { mapModel, tieColumns, tiesAlongFlow } from "./outcome.js";
import { isReplay, naming, waitingText } from "./run-words.js";
import { isSevere, memberAlerts, namesOf } from "./shared/alerts.js";
import { showTitle } from "./shared/control-room.js";
import { openDialog } from "./shared/dialog.js";
import { Digests } from "./shared/digest.js";
import { byId, fill, h, whenChanged } from "./shared/dom.js";
import { count, number, sum, withUnit } from "./shared/format.js";
import { PRICE_RULE_NOTE } from "./shared/grid-results.js";
import { allPayments, receivedBy, totalSaving } from "./shared/ledger.js";
import { alertLine, LEAST_SHED_MW, dispatchTiles, nextTile, noDispatchTiles, noScheduleTile, statusTile } from "./shared/status.js";
import { Table, textColumn } from "./shared/table.js";
import { button, card } from "./shared/widgets.js";

const MOST_ON_A_SMALL_MAP = 4;
const MOST_PAYMENTS_SHOWN = 3;

const rate = (value) => withUnit(number(value, 0), "$/h");

const progress = (running, openRun) =>
  h(
    "p",
    { class: "note" },
    button(`Run ${running.number}`, () => openRun(running), { class: "link", "data-key": "running" }),
    running.kind === "study" && ", a study,",
    running.waiting_for.length ? [" waits for ", waitingText(running)] : " is running.",
  );

function scheduleTile({ every_seconds, options, next_interval, dispatched, missed }, lines) {
  const tally = `: ${number(dispatched, 0)} dispatched, ${number(missed, 0)} missed`;
  return nextTile(next_interval, every_seconds, options.start != null, lines, tally);
}

function moneyTile(outcome) {
  const areas = outcome?.areas ?? [];
  const [saving, known] = [totalSaving({ areas }), areas.filter((area) => area.saving != null).length];
  const scope = known < areas.length ? ` for ${known} of ${count(areas.length, "area")}` : "";
  const traded = sum(areas.filter((area) => area.net_export_mw > 0), "net_export_mw");
  const cost = areas.some((area) => area.cost == null) ? "A cost is withheld" : `Cost ${rate(sum(areas, "cost"))}`;
  return statusTile(
    "saving",
    "Saving",
    null,
    saving == null ? "Not known" : rate(saving),
    saving != null && `Against standing alone${scope}.`,
    outcome && `${cost}, ${withUnit(number(traded, 0), "MW")} traded.`,
  );
}

export class Overview {
  #digests = new Digests(bindingItems, changeItems, "between areas", "No tie line has a limit to reach");
  #payments = h("div");
  #owedNote = h("p", { class: "footnote" });
  #details = h("span");

  /** `openRun` shows a run's detail. */
  constructor(inForce, ledger, openRun) {
    Object.assign(this, { inForce, ledger, openRun });
    const [map, owed] = [h("div"), h("div")];
    this.map = new AreaMap(map, (key) => this.#showCorridor(key));
    this.owed = new Table(owed, { label: "Owed", pageSize: 5, emptyText: "Nothing yet" });
    const owedCard = Object.assign(card("What is owed", null, owed, this.#payments, this.#owedNote), { id: "owed" });
    const network = Object.assign(card("Areas and tie lines", this.#details, map), { id: "network" });
    fill(byId("questions"), this.#digests.elements, owedCard, network);
  }

  /** `previous` is undefined while it is being fetched. */
  show({ schedule, running, previous, lastTried, areas, ties, notices }) {
    const { dispatch, whyNone } = this.inForce;
    const standing = dispatch && this.inForce.standingOf(dispatch);
    const down = areas.filter((area) => !area.reachable).map((area) => naming(area.name, area.error));
    const underWay = running && { ...running, rounds: 0, sensitivity_rounds: 0, stage: null };
    const failure = lastTried?.finished_at && lastTried.status !== "optimal" ? lastTried : null;
    byId("questions").dataset.standing = standing?.key ?? "";
    byId("questions").classList.toggle("large", (dispatch?.outcome.areas ?? areas).length > MOST_ON_A_SMALL_MAP);
    showTitle(standing, "Coordinator", dispatch?.outcome.alerts?.some(({ kind }) => isSevere(kind)));
    this.#drawStatus(standing, schedule, underWay, dispatch?.id, this.ledger.version);
    this.#drawAlerts(dispatch ? dispatch.stale_reasons : whyNone, failure, down, notices, dispatch?.id);
    this.#drawOwed(dispatch?.id, this.ledger.version);
    this.previous = previous;
    this.#drawDigests(dispatch?.id, previous === undefined);
    this.#drawMap(...mapModel(dispatch?.outcome, { areas, ties }));
  }

  // Arguments that these leave unnamed only tell whether anything changed.
  #drawStatus = whenChanged((standing, schedule, running) => {
    const { dispatch } = this.inForce;
    fill(
      byId("statuses"),
      dispatch
        ? dispatchTiles(dispatch, dispatch.outcome, standing, isReplay(dispatch) ? dispatch.first_period : null)
        : noDispatchTiles("Set a schedule, or dispatch by hand."),
      schedule ? scheduleTile(schedule, this.ledger.recent) : noScheduleTile("Runs start only by hand."),
      moneyTile(dispatch?.outcome),
    );
    if (running) byId("freshness").append(progress(running, this.openRun));
  });

  #drawAlerts = whenChanged((reasons, failure, down, notices) => {
    const outcome = this.inForce.dispatch?.outcome;
    const see = failure && button(`See run ${failure.number}`, () => this.openRun(failure), { class: "link" });
    const held = (outcome?.held ?? []).map(({ name, reason }) => naming(name, reason));
    const shedding = (outcome?.areas ?? []).filter((area) => area.shed_mw > LEAST_SHED_MW);
    // The notices name older members as they are now.
    const alerts = (outcome?.alerts ?? []).filter(({ kind }) => kind !== "older_release");
    const isUntold = (each) => !alerts.some(({ message }) => message === each);
    fill(
      byId("alerts"),
      outcome ? alertLine("warn", "The dispatch is stale.", reasons, see) : failure && alertLine("bad", "", [reasons], see),
      alertLine("bad", "Load is shed.", shedding.map((area) => `${area.name}: ${withUnit(number(area.shed_mw), "MW")}`)),
      outcome && memberAlerts(alerts, namesOf(outcome)).map((group) => alertLine(...group)),
      alertLine("warn", `${count(held.length, "area is", "areas are")} held at an earlier dispatch, unchecked.`, held),
      alertLine("bad", `${count(down.length, "area is", "areas are")} down.`, down),
      alertLine("warn", "Please note.", [...new Set([...notices, ...(outcome?.notices ?? [])])].filter(isUntold)),
    );
  });

  #drawDigests = whenChanged(() => {
    const [{ dispatch }, { previous }] = [this.inForce, this];
    this.#digests.show(dispatch?.outcome, previous && previous.outcome, previous?.number);
    fill(this.#details, dispatch && button("All figures", () => this.openRun(dispatch), { "data-key": "figures" }));
  });

  #drawOwed = whenChanged(() => {
    const outcome = this.inForce.dispatch?.outcome ?? { areas: [], payments: [] };
    const [{ areas, price_rule_applied }, payments] = [outcome, allPayments(outcome)];
    const names = new Map([...(this.ledger.month?.areas ?? []), ...areas].map(({ area, name }) => [area, name]));
    const owedTo = (area) => (sums) => {
      const own = sums.areas.find((each) => each.area === area);
      return own && own.settlement + receivedBy(area, Object.values(sums.other_payments ?? {}).flat());
    };
    const row = ([area, name]) => ({ name, now: owedTo(area)(outcome), booked: owedTo(area) });
    const saving = { name: "Group saving", now: totalSaving({ areas }), booked: totalSaving };
    const columns = this.ledger.owedColumns().map((column) => ({ ...column, total: () => column.cell(saving) }));
    const rows = [...names].map(row).sort((a, b) => Math.abs(b.now ?? 0) - Math.abs(a.now ?? 0));
    this.owed.show(rows, [textColumn("Area", "name", { wraps: true, total: () => saving.name }), ...columns]);
    const payment = ({ payer, payee, amount, product }) => {
      const text = `${names.get(payer)} pays ${names.get(payee)}${outcome.other_payments ? ` for ${product.toLowerCase()}` : ""}`;
      return h("li", {}, h("div", {}, text), h("div", { class: "numeric" }, h("span", {}, rate(amount))));
    };
    const largest = payments.toSorted((a, b) => b.amount - a.amount).slice(0, MOST_PAYMENTS_SHOWN);
    const title = h("h3", {}, largest.length < payments.length ? "The largest payments now" : "Payments now");
    fill(this.#payments, largest.length > 0 && [title, h("ol", { class: "digest" }, largest.map(payment))]);
    fill(this.#owedNote, this.ledger.owedNote("Positive is received."), price_rule_applied && ` ${PRICE_RULE_NOTE}`);
  });

  #drawMap = whenChanged((areas, ties) => this.map.show(areas, ties));

  #showCorridor(key) {
    const { dispatch } = this.inForce;
    if (!dispatch) return;
    const [{ areas, ties }, body] = [dispatch.outcome, h("div", { class: "wide" })];
    const between = ties.filter((tie) => corridorKey(tie) === key);
    new Table(body, { label: "Tie lines" }).show(tiesAlongFlow(between), tieColumns(areas, between));
    openDialog(`Tie lines in run ${dispatch.number}`, body);
  }
}
