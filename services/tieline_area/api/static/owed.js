// The area's own money: as a run has it, and as its statements do.

import { allPayments, productsIn, receivedBy } from "./shared/ledger.js";

const otherParty = (area, { payer, payee }) => (payer === area ? payee : payer);

/** Rows with `now`, a rate, and `booked(sums)`. A neighbour or a product that only `month` knows of has a row too. */
export function moneyRows({ area, settlement, rent_share, saving, contract_value, loss_settlement, payments = [], other_payments }, month) {
  const [run, booked] = [{ payments, other_payments }, month ? allPayments(month) : []];
  const neighbours = new Map([
    ...booked.map((each) => [otherParty(area, each), each.payer === area ? each.payee_name : each.payer_name]),
    ...allPayments(run).map((each) => [otherParty(area, each), each.neighbour]),
  ]);
  const paid = (name, paymentsIn) => {
    const amount = (sums) => receivedBy(area, paymentsIn(sums));
    return { name, now: settlement == null ? null : amount(run), booked: amount };
  };
  const withNeighbour = ([neighbour, name]) =>
    paid(`With ${name}`, (sums) => allPayments(sums).filter((each) => otherParty(area, each) === neighbour));
  const products = [...new Map([...productsIn(month), ...productsIn(run)]).keys()];
  const hasContracts = Boolean(contract_value) || month?.areas[0]?.contract_value != null;
  const contracts = { name: "Contracts in that", now: settlement == null ? null : -(contract_value ?? 0) };
  const hasLosses = loss_settlement != null || month?.areas[0]?.loss_settlement != null;
  return [
    { name: products.length ? "For energy" : "Settlement", now: settlement, booked: ({ areas }) => areas[0].settlement },
    { name: "Rent share in that", now: rent_share },
    hasLosses && { name: "For losses in that", now: loss_settlement, booked: ({ areas }) => areas[0].loss_settlement },
    hasContracts && { ...contracts, booked: ({ areas }) => -(areas[0].contract_value ?? 0) },
    ...products.map((key) => paid(`For ${key}`, (sums) => sums.other_payments?.[key] ?? [])),
    products.length > 0 && paid("Total", allPayments),
    { name: "Saving", now: saving, booked: ({ areas }) => areas[0].saving },
    ...[...neighbours].sort(([a], [b]) => a - b).map(withNeighbour),
  ].filter(Boolean);
}
