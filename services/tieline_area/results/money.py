"""The area's own bill, from what the coordinator tells it and what only the area knows."""

from collections.abc import Sequence

from tieline_area.results.schema import AreaPayment, AreaPeriod, HorizonResult, Money
from tieline_protocol.closing import Standalone
from tieline_protocol.settlement import Account, NeighbourPayment


def with_money(
    outlook: HorizonResult, area: int, accounts: Sequence[Account], alone: Sequence[Standalone | None]
) -> HorizonResult:
    """Both lists are by period."""
    if outlook.cost is None or not accounts:
        return outlook
    parts: Sequence[AreaPeriod | HorizonResult] = outlook.periods or [outlook]
    bills = [dict(_bill(area, *each)) for each in zip(parts, accounts, alone, strict=True)]
    periods = [period.model_copy(update=bill) for period, bill in zip(outlook.periods, bills, strict=False)]
    return outlook.model_copy(update=bills[0] | {"periods": periods})


def _bill(area: int, part: AreaPeriod | HorizonResult, account: Account, alone: Standalone | None) -> Money:
    by_itself = alone.cost if alone else None
    return Money(
        settlement=account.settlement,
        rent_share=account.rent_share,
        standalone_cost=by_itself,
        saving=None if by_itself is None or part.cost is None else by_itself - part.cost + account.settlement,
        payments=[_payment(area, due) for due in account.dues],
    )


def _payment(area: int, due: NeighbourPayment) -> AreaPayment:
    payer, payee = (due.neighbour, area) if due.amount > 0 else (area, due.neighbour)
    return AreaPayment(payer=payer, payee=payee, amount=abs(due.amount), neighbour=due.name)
