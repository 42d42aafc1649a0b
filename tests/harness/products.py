"""Products besides energy, which no run pays for yet."""

from tieline_coordinator.outcome import Payment
from tieline_coordinator.store.run_store import RunStore

RATES = {
    "losses": [(2, 1, 7.77)],
    "reserves": [(1, 2, 120.0), (3, 2, 36.5), (2, 1, 12.0)],
}
"""Payer, payee and $/h. Area 3 has no part in the first, and two areas pay each other for the second."""


def pay_for_products(monkeypatch, rates=RATES):
    """Each run that ends from now on has these payments."""
    finish = RunStore.finish

    def with_payments(store, number, outcome, *more):
        others = {
            product: [Payment(payer=payer, payee=payee, amount=amount) for payer, payee, amount in payments]
            for product, payments in rates.items()
        }
        return finish(store, number, outcome.model_copy(update={"other_payments": others or None}), *more)

    monkeypatch.setattr(RunStore, "finish", with_payments)
