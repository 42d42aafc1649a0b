// Settlement and payments: as rates in one period, or as totals over all.

import { fill, h } from "./shared/dom.js";
import { isSome, money, NONE, number, power, sum } from "./shared/format.js";
import { PRICE_RULE_NOTE } from "./shared/grid-results.js";
import { allPayments, productsIn, receivedBy } from "./shared/ledger.js";
import { numberColumn, Table, textColumn } from "./shared/table.js";
import { card, tile } from "./shared/widgets.js";

const LEAST_MONEY = 0.005;

const settlementNote = (prices, contracts) =>
  `A positive settlement is received. It is exports less imports at the area's own ${prices}, ` +
  `plus half the congestion rent of each of its tie lines${contracts ? ", less its contracts" : ""}.`;
const savingNote = (contracts) =>
  ` The saving is the area's least cost ${contracts ? "if it trades only its contracts" : "with all its tie lines open"}, ` +
  "less its cost, plus all that it is paid.";
const LOSS_NOTE = " The amount for losses is the part of the settlement that the loss components of those prices make.";
const PENALTY_NOTE =
  " The penalty is for the overloads that remain. It is in no cost, but it does move the LMPs that are settled at.";

export const RATES = {
  titles: ["Settlement", "Who pays whom", "Payments"],
  files: ["settlement", "payments", "other_payments"],
  units: ["$/h", "MW"],
  fields: ["net_export_mw", "shed_mw", "loss_mw"],
};
export const TOTALS = {
  titles: ["Totals over all periods", "Who pays whom in all", "Total payments"],
  files: ["totals", "total_payments", "total_other_payments"],
  units: ["$", "MWh"],
  fields: ["net_export_mwh", "shed_mwh", "loss_mwh"],
};

/** Whether a limit on trade, a cap or a hold has parted a tie's settlement prices from its LMPs. */
export const isSettledApart = (tie) =>
  ["from", "to"].some((end) => Math.abs((tie[`${end}_settlement_price`] ?? tie[`${end}_price`]) - tie[`${end}_price`]) >= LEAST_MONEY);

/** Each area with what its contracts took off, what each other product brings it, and its total. */
const withProducts = ({ areas, other_payments }) =>
  areas.map((each) => {
    const products = Object.entries(other_payments ?? {}).map(([key, payments]) => [`for ${key}`, receivedBy(each.area, payments)]);
    const total = products.reduce((all, [, amount]) => all + amount, each.settlement);
    return { ...each, ...Object.fromEntries(products), total, contracts: each.border_revenue + each.rent_share - each.settlement };
  });

const hasContracts = (areas) => areas.some((area) => Math.abs(area.contracts) >= LEAST_MONEY);

const hasLosses = (areas) => areas.some((area) => area.loss_settlement != null);

const totalOf = (rows, field) => (rows.some((row) => row[field] == null) ? null : sum(rows, field));

const hasSavings = (areas) => areas.some((area) => area.can_stand_alone != null);

export function savingTile(areas, label, unit) {
  if (!hasSavings(areas)) return false;
  const dependent = areas.filter((area) => area.can_stand_alone === false).length;
  const known = areas.filter((area) => area.saving != null);
  const scope = known.length < areas.length ? `for ${known.length} of ${areas.length} areas` : "against standing alone";
  const note = known.length ? scope : dependent ? "no area can stand alone" : "costs are withheld";
  return tile(label, money(known.length ? sum(known, "saving") : null), unit, note);
}

function settlementColumns(areas, products, penalties, { units: [moneyUnit, energyUnit], fields: [netExport, shed, loss] }) {
  const summed = (label, unit, field, format, formatTotal = format) =>
    numberColumn(label, unit, field, format, { total: (rows) => formatTotal(totalOf(rows, field)) });
  const amount = (label, field) => summed(label, moneyUnit, field, money);
  const orElse = (field, text) => (area) => (area[field] == null ? text(area) : money(area[field]));
  const alone = (area) => (area.can_stand_alone === false ? "Cannot" : NONE);
  const savings = hasSavings(areas);
  return [
    textColumn("Area", "name", { total: () => "Total" }),
    { ...amount("Cost", "cost"), cell: orElse("cost", () => "Withheld") },
    summed("Net export", energyUnit, netExport, power, (total) => number(total, 1)),
    areas.some((area) => isSome(area[shed])) && summed("Shed", energyUnit, shed, power),
    hasLosses(areas) && summed("Losses", energyUnit, loss, power),
    amount("Border revenue", "border_revenue"),
    amount("Rent share", "rent_share"),
    hasContracts(areas) && amount("Less contracts", "contracts"),
    amount("Settlement", "settlement"),
    hasLosses(areas) && amount("For losses", "loss_settlement"),
    ...products.map(([key, label]) => amount(label, `for ${key}`)),
    products.length > 0 && amount("In all", "total"),
    savings && { ...amount("Standing alone", "standalone_cost"), cell: orElse("standalone_cost", alone) },
    savings && amount("Saving", "saving"),
    penalties && amount("Penalty", "penalty"),
  ];
}

export class Accounts {
  #note = h("p", { class: "footnote" });
  #ruleNote = h("p", { class: "footnote" });

  /** `kind` is RATES or TOTALS. */
  constructor(kind, exportButton) {
    const [settlement, payments, { titles, files }] = [h("div"), h("div"), kind];
    this.kind = kind;
    this.otherExport = exportButton(files[2]);
    this.otherExport?.replaceChildren("CSV of other products");
    this.settlement = new Table(settlement, { label: titles[0], pageSize: 20 });
    this.payments = new Table(payments, { label: titles[2], pageSize: 8, emptyText: "No payments" });
    this.element = h(
      "div",
      { class: "columns accounts", hidden: true },
      card(titles[0], exportButton(files[0]), settlement, this.#note),
      card(titles[1], [exportButton(files[1]), this.otherExport], payments, this.#ruleNote),
    );
  }

  show(sums, penalties) {
    const [areas, products] = [withProducts(sums), productsIn(sums)];
    const [contracts, prices] = [hasContracts(areas), sums.ties.some(isSettledApart) ? "settlement prices" : "boundary LMPs"];
    if (this.otherExport) this.otherExport.hidden = !products.length;
    const names = new Map(areas.map(({ area, name }) => [area, name]));
    const party = (label, field) => textColumn(label, (payment) => names.get(payment[field]), { wraps: true });
    const amount = numberColumn("Amount", this.kind.units[0], "amount", money);
    this.element.classList.toggle("wide", penalties || contracts || hasLosses(areas) || products.length > 0);
    this.settlement.show(areas, settlementColumns(areas, products, penalties, this.kind));
    fill(this.#note, settlementNote(prices, contracts), hasLosses(areas) && LOSS_NOTE, hasSavings(areas) && savingNote(contracts), penalties && PENALTY_NOTE);
    fill(this.#ruleNote, sums.price_rule_applied && PRICE_RULE_NOTE);
    this.payments.show(allPayments(sums), [party("Payer", "payer"), party("Payee", "payee"), products.length > 0 && textColumn("For", "product"), amount]);
  }
}
