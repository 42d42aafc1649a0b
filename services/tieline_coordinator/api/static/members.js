// The areas, and their ties as they have agreed them.

import { time } from "./shared/clock.js";
import { byId, fill, h, whenChanged } from "./shared/dom.js";
import { count, number } from "./shared/format.js";
import { listed, tieName } from "./shared/grid-results.js";
import { numberColumn, powerColumn, Table, textColumn } from "./shared/table.js";
import { agreementColumns, mismatchNotice } from "./shared/ties.js";
import { badge, card } from "./shared/widgets.js";

const AREA_COLUMNS = [
  textColumn("Area", "name"),
  { label: "State", cell: (area) => (area.reachable ? "Up" : badge("bad", "Down")) },
  numberColumn("Latency", "ms", "latency_ms", number),
  numberColumn("Tie lines", null, (area) => (area.last_seen ? area.ties.length : null), (n) => number(n, 0)),
  textColumn("Release", "version"),
  textColumn("DC model", "dc_model"),
  { label: "Last seen", cell: (area) => time(area.last_seen) },
];

export class Members {
  ties = [];
  /** What the areas had said when `ties` were asked for. */
  described = null;
  #findings = h("div");
  #unheard = h("p", { class: "footnote" });

  constructor(container) {
    const [areas, ties] = [h("div"), h("div")];
    this.areaTable = new Table(areas, { label: "Areas", pageSize: 20, columns: AREA_COLUMNS });
    this.tieTable = new Table(ties, { label: "Agreed tie lines", search: "Find a tie or an area", emptyText: "No tie lines" });
    fill(container, this.#findings, card("Areas", null, areas), card("Tie lines as agreed", null, ties, this.#unheard));
  }

  showAreas(areas) {
    this.areaTable.show(areas);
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
    fill(this.#findings, mismatchNotice(findings));
    fill(this.#unheard, unheard.length > 0 && `Nothing has been heard of the tie lines of ${listed(unheard)}.`);
  }
}
