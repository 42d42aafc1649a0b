"""What a run's periods add up to, in MWh and $."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from tieline_coordinator.outcome import AreaSummary, AreaTotal, PeriodOutcome, Totals
from tieline_coordinator.settlement.settlement import net_payments
from tieline_core.arrays import total_of

_MONEY = ("cost", "border_revenue", "rent_share", "settlement", "standalone_cost", "saving", "penalty")


def over_all(periods: Sequence[PeriodOutcome], minutes: float) -> dict[str, Any]:
    """The fields of a conclusion that periods add or change."""
    hours, total, security = (
        minutes / 60,
        total_of([period.objective for period in periods]),
        periods[0].security,
    )
    owed: dict[tuple[int, int], float] = defaultdict(float)
    for payment in (payment for period in periods for payment in period.payments):
        owed[payment.payer, payment.payee] += payment.amount * hours
        owed[payment.payee, payment.payer] -= payment.amount * hours
    insecure = [period.time for period in periods if period.security and not period.security.secure]
    totals = Totals(
        areas=[_area_total(each, hours) for each in zip(*(period.areas for period in periods), strict=True)],
        payments=net_payments(owed),
        congestion_rent=hours * sum(period.congestion_rent for period in periods),
        insecure_periods=insecure if security else None,
    )
    return {
        "objective": None if total is None else total / len(periods),
        "total_cost": None if total is None else total * hours,
        "security": security and security.model_copy(update={"secure": not insecure}),
        "price_rule_applied": any(period.price_rule_applied for period in periods)
        or periods[0].price_rule_applied,
        "period_minutes": minutes,
        "periods": periods,
        "totals": totals,
    }


def _area_total(by_period: Sequence[AreaSummary], hours: float) -> AreaTotal:
    def summed(name: str) -> Any:
        total = total_of([getattr(period, name) for period in by_period])
        return None if total is None else total * hours

    return AreaTotal(
        **by_period[0].model_dump(include={"area", "name", "can_stand_alone"}),
        net_export_mwh=summed("net_export_mw"),
        shed_mwh=summed("shed_mw"),
        **{name: summed(name) for name in _MONEY},
    )
