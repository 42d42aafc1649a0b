// Past runs, a page at a time.

import { Comparison } from "./comparison.js";
import { describeRun, isReplay, isUnfinished } from "./run-words.js";
import { isSevere } from "./shared/alerts.js";
import { api } from "./shared/api.js";
import { time } from "./shared/clock.js";
import { byId, h, whenChanged } from "./shared/dom.js";
import { money, withUnit } from "./shared/format.js";
import { marks } from "./shared/in-force.js";
import { withoutPenalty } from "./shared/security.js";
import { Table } from "./shared/table.js";
import { badge, button, CursorPager, statusBadges } from "./shared/widgets.js";

const PAGE_SIZE = 6;

/** A run with periods has a total in $, and one without has a rate. Beside each other, each names its unit. */
function amountColumn(label, rateOf, runs) {
  if (!runs.some((run) => run.options.periods)) {
    return { label, unit: "$/h", numeric: true, cell: (run) => money(rateOf(run)) };
  }
  const cell = (run) => {
    const [rate, periods] = [rateOf(run), run.period_count ?? run.options.periods];
    if (!periods || rate == null) return withUnit(money(rate), "$/h");
    return withUnit(money((rate * periods * run.period_minutes) / 60), "$");
  };
  return { label, numeric: true, cell };
}

/** A held area has its own mark, and an older member would mark every run. */
function alertBadge({ alert_kinds }) {
  const kinds = alert_kinds.filter((kind) => kind !== "held" && kind !== "older_release");
  return kinds.length > 0 && badge(kinds.some(isSevere) ? "bad" : "warn", "Alerts");
}

export class History {
  #runs = [];
  #pager = new CursorPager(byId("history-pager"), () => this.refresh().catch(() => {}));
  #ticked = [];
  #shownId = null;
  #requests = 0;
  #comparison = new Comparison(byId("comparison"));

  constructor(inForce, onOpen) {
    this.inForce = inForce;
    byId("history-filter").onchange = () => this.#pager.rewind();
    const open = (run) => button(`Run ${run.number}`, () => onOpen(run), { class: "link", "data-key": run.id });
    this.table = new Table(byId("history"), {
      label: "Runs",
      emptyText: "No runs to list",
      rowClass: (run) => run.id === this.#shownId && "current",
    });
    this.columns = (runs) => [
      { label: "Compare", cell: (run) => this.#tickBox(run) },
      { label: "Run", cell: open },
      { label: "Kind", cell: (run) => marks(inForce.standingOf(run), isReplay(run), run.held) },
      { label: "Status", cell: (run) => [statusBadges(run), " ", alertBadge(run)] },
      amountColumn("Total cost", (run) => withoutPenalty(run.objective, run.penalty), runs),
      runs.some((run) => run.penalty > 0) && amountColumn("Penalty", (run) => run.penalty, runs),
      { label: "Time", cell: (run) => time(run.interval_start ?? run.submitted_at) },
      { label: "Options", wraps: true, cell: (run) => describeRun(run) },
    ];
  }

  async refresh() {
    const request = ++this.#requests;
    const page = await api(`v1/runs?limit=${PAGE_SIZE}${byId("history-filter").value}${this.#pager.query}`);
    if (request !== this.#requests) return;
    this.#runs = page.runs;
    this.#pager.show(page.next_before);
    this.mark(this.#shownId);
  }

  mark(shownId) {
    this.#shownId = shownId;
    this.#draw(this.#runs, this.#ticked, shownId, this.#runs.map((run) => this.inForce.standingOf(run)));
  }

  #draw = whenChanged((runs) => this.table.show(runs, this.columns(runs)));

  #tickBox({ id, ...run }) {
    const onchange = ({ target }) => {
      this.#ticked = target.checked ? [...this.#ticked.slice(-1), id] : this.#ticked.filter((other) => other !== id);
      this.mark(this.#shownId);
      this.#comparison.show(this.#ticked);
    };
    return h("input", {
      type: "checkbox",
      checked: this.#ticked.includes(id),
      disabled: isUnfinished(run),
      "aria-label": `Compare run ${run.number}`,
      "data-key": `tick ${id}`,
      onchange,
    });
  }
}
