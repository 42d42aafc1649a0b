// How the members' terms, contracts and shared reserve zones came out in one period.

import { namesOf } from "./shared/alerts.js";
import { h } from "./shared/dom.js";
import { insufficiency, shortfallColumn, SUFFICIENCY_COLUMN } from "./shared/security.js";
import { moneyColumn, powerColumn, priceColumn, Table, textColumn } from "./shared/table.js";
import { card } from "./shared/widgets.js";

/** A period leaves out the tables that it has no rows for, and must not show the first period's in their place. */
export const NO_TERMS = { terms: [], contracts: [], shared_zones: [], other_payments: null };

const LEAST_SHOWN = 0.005;

const FIGURES = [
  powerColumn("Contracts", "contracted_mw", { hint: "Sold, less bought" }),
  priceColumn("Limit price", "limit_price", { hint: "The price outside its limit on trade, less the price inside" }),
  powerColumn("Beyond its limit", "beyond_limit_mw", { hint: "Trade past a limit that it cannot reach. Imports are negative" }),
  powerColumn("Assistance", "assistance_mw", { hint: "The imports on which it pays the surcharge" }),
  powerColumn("Spill", "spill_mw"),
  shortfallColumn("Reserve shortfall", "reserve_shortfall_mw"),
];

/** Under safeguards every member has a row, which in most dispatches says nothing. */
function memberTable({ terms }) {
  const figures = FIGURES.filter(({ value }) => terms.some((member) => Math.abs(value(member)) >= LEAST_SHOWN));
  const isTelling = figures.length > 0 || terms.some(insufficiency);
  const isChecked = terms.some((member) => member.shortfall_mw != null);
  return [isTelling ? terms : [], [textColumn("Area", "name"), isChecked && SUFFICIENCY_COLUMN, ...figures]];
}

const contractTable = ({ contracts }, member) => [
  contracts,
  [
    member("Seller", "seller"),
    member("Buyer", "buyer"),
    powerColumn("Agreed", "mw"),
    priceColumn("Contract price", "price", { hint: "At which its MW come off both bills" }),
    moneyColumn("Taken off the bills", ({ mw, price }) => mw * price),
  ],
];

const zoneTable = ({ shared_zones }, member) => [
  shared_zones,
  [
    textColumn("Zone", "zone", { wraps: true }),
    member("Area", "area"),
    powerColumn("Contribution", "contribution_mw", { hint: "What it holds, less its own share of the need" }),
    priceColumn("Price", "price"),
    moneyColumn("Payment", "payment", { hint: "Positive is received" }),
    shortfallColumn("Zone's shortfall", "zone_shortfall_mw"),
  ],
];

const TABLES = {
  terms: ["Terms and sufficiency", memberTable],
  contracts: ["Contracts", contractTable],
  shared_zones: ["Shared reserve zones", zoneTable],
};

export class TermsCards {
  constructor(exportButton) {
    this.cards = Object.entries(TABLES).map(([name, [label, tabulate]]) => {
      const body = h("div");
      return { tabulate, table: new Table(body, { label, pageSize: 10 }), element: card(label, exportButton(name), body) };
    });
    this.elements = this.cards.map((each) => each.element);
  }

  /** `period` is null if there is no dispatch. */
  show(period) {
    const names = namesOf(period ?? { areas: [] });
    const member = (label, field) => textColumn(label, (row) => names[row[field]] ?? `Area ${row[field]}`, { wraps: true });
    for (const { tabulate, table, element } of this.cards) {
      const [rows, columns] = tabulate({ ...NO_TERMS, ...period }, member);
      element.hidden = !rows.length;
      table.show(rows, columns);
    }
  }
}
