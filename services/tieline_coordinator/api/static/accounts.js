// Settlement and payments: as rates in one period, or as totals over all.

import { fill, h } from "./shared/dom.js";
import { money, NONE, number, power, sum } from "./shared/format.js";
import { PRICE_RULE_NOTE } from "./shared/grid-results.js";
import { numberColumn, Table, textColumn } from "./shared/table.js";
import { card, tile } from "./shared/widgets.js";

const SETTLEMENT_NOTE =
  "A positive settlement is received. It is exports less imports at the area's own boundary LMPs, " +
  "plus half the congestion rent of each of its tie lines.";
const SAVING_NOTE = " The saving is the area's least cost with all its tie lines open, less its cost, plus its settlement.";
const PENALTY_NOTE =
  " The penalty is for the overloads that remain. It is in no cost, but it does move the LMPs that are settled at.";

export const RATES = {
  titles: ["Settlement", "Who pays whom", "Payments"],
  files: ["settlement", "payments"],
  units: ["$/h", "MW"],
  fields: ["net_export_mw", "shed_mw"],
};
export const TOTALS = {
  titles: ["Totals over all periods", "Who pays whom in all", "Total payments"],
  files: ["totals", "total_payments"],
  units: ["$", "MWh"],
  fields: ["net_export_mwh", "shed_mwh"],
};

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

function settlementColumns(areas, penalties, { units: [moneyUnit, energyUnit], fields: [netExport, shed] }) {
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
    areas.some((area) => area[shed] > 0) && summed("Shed", energyUnit, shed, power),
    amount("Border revenue", "border_revenue"),
    amount("Rent share", "rent_share"),
    amount("Settlement", "settlement"),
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
    this.settlement = new Table(settlement, { label: titles[0], pageSize: 20 });
    this.payments = new Table(payments, { label: titles[2], pageSize: 8, emptyText: "No payments" });
    this.element = h(
      "div",
      { class: "columns accounts", hidden: true },
      card(titles[0], exportButton(files[0]), settlement, this.#note),
      card(titles[1], exportButton(files[1]), payments, this.#ruleNote),
    );
  }

  show({ areas, payments, price_rule_applied }, penalties) {
    const names = new Map(areas.map(({ area, name }) => [area, name]));
    const party = (label, field) => textColumn(label, (payment) => names.get(payment[field]), { wraps: true });
    const amount = numberColumn("Amount", this.kind.units[0], "amount", money);
    this.element.classList.toggle("wide", penalties);
    this.settlement.show(areas, settlementColumns(areas, penalties, this.kind));
    fill(this.#note, SETTLEMENT_NOTE, hasSavings(areas) && SAVING_NOTE, penalties && PENALTY_NOTE);
    fill(this.#ruleNote, price_rule_applied && PRICE_RULE_NOTE);
    this.payments.show(payments, [party("Payer", "payer"), party("Payee", "payee"), amount]);
  }
}
