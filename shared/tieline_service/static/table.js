// A sortable, searchable table that draws one page at a time, so that its length does not matter.

import { fill, h } from "./dom.js";
import { money, NONE, number, power } from "./format.js";
import { button, empty } from "./widgets.js";

// A column has a `label`, and a `value` to sort by or a `cell` to show, or both.
const getter = (field) => (typeof field === "function" ? field : (row) => row[field]);

export const textColumn = (label, field, more) => ({ label, value: getter(field), searched: true, ...more });

export function numberColumn(label, unit, field, format, more) {
  const value = getter(field);
  return { label, unit, value, numeric: true, cell: (row) => format(value(row)), ...more };
}

export const powerColumn = (label, field, more) => numberColumn(label, "MW", field, power, more);
export const moneyColumn = (label, field, more) => numberColumn(label, "$/h", field, money, more);
export const priceColumn = (label, field, more) => numberColumn(label, "$/MWh", field, money, more);

const collator = new Intl.Collator(undefined, { numeric: true });

function ordered(rows, { value }, direction) {
  return rows.toSorted((first, second) => {
    const [a, b] = [value(first), value(second)];
    if (a == null || b == null) return (a == null) - (b == null);
    return direction * (typeof a === "string" ? collator.compare(a, b) : a - b);
  });
}

/** Every word must match a cell. A number matches whole, so that 12 does not find bus 1200. */
function matcher(query, columns) {
  const words = query.toLowerCase().split(/\s+/).filter(Boolean);
  const searched = columns.filter((column) => column.searched);
  const matches = (value, word) =>
    typeof value === "number" ? String(value) === word : String(value ?? "").toLowerCase().includes(word);
  return (row) => words.every((word) => searched.some((column) => matches(column.value(row), word)));
}

export class Table {
  #rows = [];
  #page = 0;
  #query = "";
  #sort = null;
  #body = h("div");

  /** Options: `label`, `columns`, `pageSize`, `search` (a hint), `tools`, `emptyText`, `rowClass`. */
  constructor(container, options) {
    this.options = { pageSize: 15, emptyText: "Nothing to show", tools: [], ...options };
    const { search, tools } = this.options;
    const oninput = ({ target }) => this.#turnTo(0, () => (this.#query = target.value));
    const box = search && h("input", { type: "search", placeholder: search, "aria-label": search, oninput });
    fill(container, (box || tools.length > 0) && h("div", { class: "toolbar" }, box, tools), this.#body);
  }

  show(rows, columns = this.options.columns) {
    this.#rows = rows;
    this.columns = columns.filter(Boolean);
    this.#draw();
  }

  #turnTo(page, change) {
    change?.();
    this.#page = page;
    this.#draw();
  }

  #draw() {
    if (!this.columns) return; // searched before its rows arrived
    const { label, pageSize, emptyText, rowClass } = this.options;
    let rows = this.#rows.filter(matcher(this.#query, this.columns));
    if (!rows.length) return fill(this.#body, empty(this.#rows.length ? "No row matches" : emptyText));
    const sortedBy = this.columns.find((column) => column.label === this.#sort?.label);
    if (sortedBy) rows = ordered(rows, sortedBy, this.#sort.direction);
    this.#page = Math.min(this.#page, Math.ceil(rows.length / pageSize) - 1);
    const first = this.#page * pageSize;
    const line = (row) => h("tr", { class: rowClass?.(row) }, this.columns.map((column) => cell(column, row)));
    const table = h(
      "table",
      { "aria-label": label },
      h("thead", {}, h("tr", {}, this.columns.map((column) => this.#heading(column, column === sortedBy)))),
      h("tbody", {}, rows.slice(first, first + pageSize).map(line)),
      this.columns.some((column) => column.total) && h("tfoot", {}, totals(this.columns, rows)),
    );
    const scrolled = this.#body.querySelector(".scroll")?.scrollLeft ?? 0;
    const scroller = h("div", { class: "scroll" }, table);
    fill(this.#body, scroller, rows.length > pageSize && this.#pager(first, rows.length));
    scroller.scrollLeft = scrolled;
  }

  #heading({ label, unit, numeric, value, hint }, isSorted) {
    const direction = isSorted ? this.#sort.direction : 0;
    const next = direction ? -direction : numeric ? -1 : 1;
    const text = [label, unit && h("small", {}, ` ${unit}`)];
    const sortBy = () => this.#turnTo(0, () => (this.#sort = { label, direction: next }));
    const order = isSorted && (direction > 0 ? "ascending" : "descending");
    return h(
      "th",
      { scope: "col", class: numeric && "numeric", "aria-sort": order, title: hint },
      value ? button(text, sortBy, { class: "sort", "data-key": `sort ${label}` }) : text,
    );
  }

  #pager(first, length) {
    const last = Math.min(first + this.options.pageSize, length);
    const turn = (label, step, possible) =>
      button(label, () => possible && this.#turnTo(this.#page + step), {
        "data-key": label,
        "aria-disabled": String(!possible),
      });
    const place = h("span", {}, `${number(first + 1, 0)} to ${number(last, 0)} of ${number(length, 0)}`);
    return h("div", { class: "pager" }, place, turn("Previous", -1, first > 0), turn("Next", 1, last < length));
  }
}

function cell(column, row) {
  const content = column.cell ? column.cell(row) : (column.value(row) ?? NONE);
  return h("td", { class: column.numeric ? "numeric" : column.wraps && "wraps" }, content);
}

function totals(columns, rows) {
  const total = (column) => h("td", { class: column.numeric && "numeric" }, column.total?.(rows));
  return h("tr", {}, columns.map(total));
}
