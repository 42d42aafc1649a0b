// What the dashboard and an area's page share: the clock, the first two views, and keeping them fresh.

import { keepFresh, oneAtATime } from "./api.js";
import { everySecond, now, ticking, time } from "./clock.js";
import { tellFailure } from "./dialog.js";
import { byId, fill } from "./dom.js";
import { Statements } from "./statements.js";
import { Trends } from "./trends.js";
import { tabs } from "./widgets.js";

const REFRESH_MS = 2000;

export function showTitle(standing, name, hasAlert) {
  document.title = [standing?.key === "stale" && standing.label, hasAlert && "Alert", "Tieline", name].filter(Boolean).join(" · ");
}

export class ControlRoom {
  #isLoaded = false;

  /** `load()` reads what every view needs, and `loadOwnViews()` what the page's further views do. */
  constructor(ledger, load, loadOwnViews, { morePlots, ...statementOptions }) {
    const trends = new Trends(ledger, morePlots);
    const statements = new Statements(byId("statements"), ledger, statementOptions);
    byId("overview").append(trends.element);
    this.refresh = oneAtATime(async () => {
      await load();
      this.#isLoaded = true;
      if (!byId("overview").hidden) await trends.refresh();
      if (!byId("statements").hidden) await statements.refresh();
      await loadOwnViews();
    });
  }

  refreshNow = () => this.refresh().catch(tellFailure("Cannot load that"));

  /** `ownViews` are tabs, as `tabs` takes them. `draw()` is called every second. */
  start(ownViews, draw) {
    this.openView = tabs(byId("views"), [
      { label: "Dispatch", panel: byId("overview"), onShow: () => this.#isLoaded && this.refreshNow() },
      { label: "Statements", panel: byId("statements"), onShow: this.refreshNow },
      ...ownViews,
    ]);
    fill(byId("clock"), ticking(() => (this.#isLoaded ? time(now()) : "")));
    keepFresh(this.refresh, REFRESH_MS);
    everySecond(draw);
  }
}
