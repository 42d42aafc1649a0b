// The areas, and their ties as they have agreed them.

import { time } from "./shared/clock.js";
import { byId, fill, h, whenChanged } from "./shared/dom.js";
import { count, NONE, number } from "./shared/format.js";
import { listed, tieName } from "./shared/grid-results.js";
import { numberColumn, powerColumn, Table, textColumn } from "./shared/table.js";
import { agreementColumns, isAboutTerms, mismatchNotice } from "./shared/ties.js";
import { badge, bullets, card, notice } from "./shared/widgets.js";

const AREA_COLUMNS = [
  textColumn("Area", "name"),
  { label: "State", cell: (area) => (area.reachable ? "Up" : badge("bad", "Down")) },
  numberColumn("Latency", "ms", "latency_ms", number),
  numberColumn("Tie lines", null, (area) => (area.last_seen ? area.ties.length : null), (n) => number(n, 0)),
  textColumn("Release", "version"),
  textColumn("DC model", "dc_model"),
  { label: "Last seen", cell: (area) => time(area.last_seen) },
];

const isUnprotected = (area) => area.last_seen && !area.capabilities.includes("terms");
const PROTECTION_COLUMN = {
  label: "Terms and safeguards",
  cell: (area) => (isUnprotected(area) ? badge("warn", "Must upgrade") : area.last_seen ? "Yes" : NONE),
};
const UNPROTECTED_NOTE =
  "Until it upgrades, such a member has no terms or reserves, and makes no check of its sufficiency. It can be told to shed " +
  "load for another, its offers are not clipped, and its saving can count shed load. The cap on bills still covers it.";

export class Members {
  ties = [];
  /** What the areas had said when `ties` were asked for. */
  described = null;
  #findings = h("div", { class: "stack" });
  #unprotected = h("p", { class: "footnote", hidden: true }, UNPROTECTED_NOTE);
  #unheard = h("p", { class: "footnote" });

  constructor(container) {
    const [areas, ties] = [h("div"), h("div")];
    this.areaTable = new Table(areas, { label: "Areas", pageSize: 20 });
    this.tieTable = new Table(ties, { label: "Agreed tie lines", search: "Find a tie or an area", emptyText: "No tie lines" });
    fill(container, this.#findings, card("Areas", null, areas, this.#unprotected), card("Tie lines as agreed", null, ties, this.#unheard));
  }

  showAreas(areas) {
    this.#unprotected.hidden = !areas.some(isUnprotected);
    this.areaTable.show(areas, AREA_COLUMNS.toSpliced(2, 0, !this.#unprotected.hidden && PROTECTION_COLUMN));
    this.#showCount(areas.length, areas.filter((area) => area.reachable).length);
  }

  #showCount = whenChanged((total, up) =>
    fill(byId("area-count"), badge(up < total ? "bad" : "fine", `${up} of ${count(total, "area")} up`)),
  );

  showTies({ ties, findings, unheard }, areas, described) {
    Object.assign(this, { ties, described });
    const names = new Map(areas.map(({ area, name }) => [area, name]));
    const end = (label, side) =>
      textColumn(label, (tie) => `${names.get(tie[`${side}_area`]) ?? "Unknown"}, bus ${tie[`${side}_bus`]}`);
    this.tieTable.show(ties, [
      textColumn("Tie line", tieName),
      end("From", "from"),
      end("To", "to"),
      powerColumn("Limit onward", "max_mw"),
      powerColumn("Limit back", (tie) => tie.min_mw && -tie.min_mw),
      ...agreementColumns(findings),
    ]);
    const ofTerms = findings.filter(isAboutTerms).map((finding) => finding.message);
    fill(this.#findings, mismatchNotice(findings), ofTerms.length > 0 && notice("warn", "Members state different terms", bullets(ofTerms)));
    fill(this.#unheard, unheard.length > 0 && `Nothing has been heard of the tie lines of ${listed(unheard)}.`);
  }
}
