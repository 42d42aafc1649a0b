// A result at a glance, and the area's accounts.

import { moneyRows } from "./owed.js";
import { byId, fill, h } from "./shared/dom.js";
import { count, isSome, money, power, priceRange, sum } from "./shared/format.js";
import { PRICE_RULE_NOTE, troubleLines } from "./shared/grid-results.js";
import { marks, standingNotice } from "./shared/in-force.js";
import { securityTile } from "./shared/security.js";
import { Table } from "./shared/table.js";
import { badge, bullets, notice, paragraph, statusBadges, tile } from "./shared/widgets.js";

const ACCOUNTS = {
  load_payments: "Loads pay",
  border_revenue: "Exports earn, less imports",
  generator_revenue: "Generators and batteries are paid",
  congestion_rent: "Congestion rent on own lines",
  loss_surplus: "Of that rent, surplus on losses",
};

function tiles({ cost, net_export_mw, generators, buses, branches, security, time, loss_mw, measured }) {
  const [shed, spill] = [sum(buses, "shed_mw"), sum(buses, "spill_mw")];
  const running = generators.filter((unit) => unit.p_mw > 1e-3).length;
  const constrained = new Set(security?.constraints.map((each) => each.branch));
  const binding = branches.filter((line) => line.binding || constrained.has(line.row)).length;
  const prices = buses.some((bus) => bus.penalty_price) ? "with penalty prices" : `${count(binding, "line")} at limit`;
  const units = isSome(spill) ? `${power(spill)} MW of it spilled` : `${running} of ${count(generators.length, "unit")} running`;
  const loads = isSome(shed) ? `${power(shed)} MW of it shed` : `on ${count(buses.length, "bus", "buses")}`;
  return [
    tile(time == null ? "Cost" : "Cost in this period", money(cost), "$/h", "of this area's dispatch", "area-cost"),
    security && securityTile(security, "Own"),
    tile("Generation", power(sum(generators, "p_mw")), "MW", units),
    tile("Load", power(sum(buses, "load_mw")), "MW", loads),
    loss_mw != null && tile("Losses", power(loss_mw), "MW", "with half of each tie's", "area-losses"),
    measured && tile("Missed load", power(measured.missed_load_mw), "MW", `${count(measured.lines, "line")} measured`, "missed-load"),
    tile(net_export_mw < 0 ? "Net import" : "Net export", power(Math.abs(net_export_mw)), "MW", "over all tie lines"),
    tile("LMPs", priceRange(buses.map((bus) => bus.price)), "$/MWh", prices),
  ];
}

function resultNotices(result) {
  if (!result) {
    const hint = "Runs start at the coordinator. You can already change this area's data below.";
    return notice("idle", "No dispatch to show", paragraph(hint));
  }
  const trouble = result.trouble ? troubleLines(result.trouble) : [];
  const elsewhere = !trouble.length && paragraph("None of this area's buses, lines or units was named as the cause.");
  return [
    result.status === "infeasible" && notice("bad", "The case is infeasible", bullets(trouble), elsewhere),
    result.status === "not_converged" &&
      notice("warn", "These figures are not an optimum", paragraph("The run ended before the areas agreed.")),
    result.warnings.length > 0 && notice("warn", "Warnings of this run", bullets(result.warnings)),
  ];
}

function showAccounts({ accounts, price_rule_applied, ...own }, totals) {
  const columns = [
    { label: "At LMPs", cell: ([, label]) => label },
    { label: totals ? "This period" : "Amount", unit: "$/h", numeric: true, cell: ([field]) => money(accounts[field]) },
    totals && { label: "All periods", unit: "$", numeric: true, cell: ([field]) => money(totals[field]) },
  ];
  const rows = Object.entries(ACCOUNTS).filter(([field]) => accounts?.[field] != null);
  const [inside, between] = [h("div"), h("div")];
  new Table(inside, { label: "Accounts", emptyText: "Accounts need a dispatch", columns }).show(rows);
  new Table(between, { label: "Settlement" }).show(moneyRows(own), [
    { label: "With its neighbours", wraps: true, cell: (row) => row.name },
    { label: "Amount", unit: "$/h", numeric: true, cell: (row) => money(row.now) },
  ]);
  const note = (text) => h("p", { class: "footnote" }, text);
  fill(
    byId("accounts"),
    own.settlement != null && [between, note(["Positive is received. ", price_rule_applied && PRICE_RULE_NOTE])],
    inside,
    accounts && note("The first two add up to the next two."),
  );
}

/** `shown` is the result, with the tables of the period on display in place of its own. */
export function showSummary({ result, shown, timeline, replayed }, standing, dataVersion, moreNotices) {
  // A badge, since a notice would move the table's buttons just after one was pressed.
  const outdated = result?.data_version !== dataVersion && badge("warn", "The data has changed since this run");
  byId("details").dataset.standing = standing?.key ?? "";
  fill(byId("result-title"), result?.number ? `Run ${result.number}` : "Private results");
  fill(byId("result-status"), result && [marks(standing, replayed != null, result.held), statusBadges(result), outdated]);
  fill(byId("notices"), standing && standing.key !== "stale" && standingNotice(standing), resultNotices(result), moreNotices);
  fill(byId("tiles"), shown?.buses.length > 0 && tiles(shown));
  showAccounts(shown ?? {}, timeline?.totals.accounts);
}
