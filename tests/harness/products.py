"""Payments besides energy, and contracts, at rates that a test chooses."""

from tieline_coordinator.outcome import ContractResult, Payment
from tieline_coordinator.store.run_store import RunStore

RATES = {
    "losses": [(2, 1, 7.77)],
    "reserves": [(1, 2, 120.0), (3, 2, 36.5), (2, 1, 12.0)],
}
"""Payer, payee and $/h. Area 3 has no part in the first, and two areas pay each other for the second."""
CONTRACTS = [
    ContractResult(seller=1, buyer=2, mw=100, price=20.2),
    ContractResult(seller=2, buyer=3, mw=30.5, price=-4),
]


def pay_for_products(monkeypatch, rates=RATES, contracts=()):
    """Each run that ends from now on has these payments and contracts."""
    finish = RunStore.finish

    def with_payments(store, number, outcome, *more):
        others = {
            product: [Payment(payer=payer, payee=payee, amount=amount) for payer, payee, amount in payments]
            for product, payments in rates.items()
        }
        changes = {"other_payments": others or None, "contracts": list(contracts)}
        return finish(store, number, outcome.model_copy(update=changes), *more)

    monkeypatch.setattr(RunStore, "finish", with_payments)
