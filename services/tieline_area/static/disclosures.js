// The audit log of what this area sent.

import { openDialog, tellFailure } from "./editing.js";
import { api } from "./shared/api.js";
import { byId, h, whenChanged } from "./shared/dom.js";
import { NONE, number, time } from "./shared/format.js";
import { Table } from "./shared/table.js";
import { button, CursorPager } from "./shared/widgets.js";

const PAGE_SIZE = 15;
const LONGEST_PAYLOAD_SHOWN = 100_000;

function payloadButton({ id, type, payload }) {
  const show = () => {
    const text = JSON.stringify(payload, null, 2);
    const shown = text.length > LONGEST_PAYLOAD_SHOWN ? `${text.slice(0, LONGEST_PAYLOAD_SHOWN)}…` : text;
    openDialog(type, h("pre", { tabindex: 0 }, shown));
  };
  return payload ? button("Show", show, { "data-key": `payload ${id}` }) : "Not kept";
}

export class DisclosureLog {
  #pager = new CursorPager(byId("disclosure-pager"), () => this.refresh().catch(tellFailure("Cannot read the log")));
  #table = new Table(byId("disclosure-table"), {
    label: "Disclosures",
    emptyText: "Nothing has been sent yet",
    columns: [
      { label: "Time", cell: (entry) => time(entry.time) },
      { label: "Run", cell: (entry) => entry.run_id ?? NONE },
      { label: "Round", numeric: true, cell: (entry) => number(entry.round, 0) },
      { label: "Message", cell: ({ type, repeats }) => (repeats ? `${type} (and ${repeats} alike before it)` : type) },
      { label: "Size", unit: "bytes", numeric: true, cell: (entry) => number(entry.bytes, 0) },
      { label: "Content", cell: payloadButton },
    ],
  });

  async refresh() {
    const { entries, next_before } = await api(`v1/disclosures?limit=${PAGE_SIZE}${this.#pager.query}`);
    this.#pager.show(next_before);
    this.#draw(entries);
  }

  #draw = whenChanged((entries) => this.#table.show(entries));
}
