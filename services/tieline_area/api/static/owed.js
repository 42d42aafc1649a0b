// The area's own money: as a run has it, and as its statements do.

import { productsIn } from "./shared/ledger.js";

const paidTo = (area, neighbour) => (payments) => {
  const payment = payments.find(({ payer, payee }) => payer === neighbour || payee === neighbour);
  return payment ? (payment.payee === area ? payment.amount : -payment.amount) : 0;
};

const otherParty = (area, { payer, payee }) => (payer === area ? payee : payer);

/** Rows with `now`, a rate, and `booked(sums)`. A neighbour that only `month` knows of has a row too. */
export function moneyRows({ area, settlement, rent_share, saving, payments = [] }, month) {
  const booked = (month?.payments ?? []).map((each) => [otherParty(area, each), each.payer === area ? each.payee_name : each.payer_name]);
  const neighbours = new Map([...booked, ...payments.map((each) => [otherParty(area, each), each.neighbour])]);
  const row = ([neighbour, name]) => ({
    name: `With ${name}`,
    now: settlement == null ? null : paidTo(area, neighbour)(payments),
    booked: (sums) => paidTo(area, neighbour)(sums.payments),
  });
  return [
    { name: "Settlement", now: settlement, booked: ({ areas }) => areas[0].settlement },
    { name: "Rent share in that", now: rent_share },
    ...productsIn(month).map(([key]) => ({ name: `For ${key}`, booked: ({ areas }) => areas[0][key] })),
    { name: "Saving", now: saving, booked: ({ areas }) => areas[0].saving },
    ...[...neighbours].sort(([a], [b]) => a - b).map(row),
  ];
}
