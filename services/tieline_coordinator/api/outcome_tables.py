"""An outcome as tables. Totals are in MWh and $; all else is in MW, $/h and $/MWh."""

from collections.abc import Callable, Sequence

from tieline_coordinator.outcome import AreaSummary, AreaTotal, Conclusion, Payment, PeriodOutcome, TieResult
from tieline_core.tables import TIME, Table, table_of
from tieline_protocol.constraint_report import constraints_table

OF_EACH_PERIOD: dict[str, Callable[[Conclusion | PeriodOutcome], Table]] = {
    "ties": lambda part: table_of(part.ties, TieResult),
    "settlement": lambda part: table_of(part.areas, AreaSummary),
    "payments": lambda part: _payments(part.payments, part.areas),
    "constraints": lambda part: constraints_table(part.security),
}
OF_ALL_PERIODS: dict[str, Callable[[Conclusion], Table]] = {
    "periods": lambda whole: _periods(whole.periods),
    "totals": lambda whole: table_of(whole.totals.areas if whole.totals else [], AreaTotal),
    "total_payments": lambda whole: _payments(whole.totals.payments if whole.totals else [], whole.areas),
}


def _payments(payments: Sequence[Payment], areas: Sequence[AreaSummary]) -> Table:
    names = {area.area: area.name for area in areas}
    rows = ({**dict(p), "payer_name": names[p.payer], "payee_name": names[p.payee]} for p in payments)
    return Table(["payer", "payer_name", "payee", "payee_name", "amount"], rows)


def _periods(periods: Sequence[PeriodOutcome]) -> Table:
    def row(period: PeriodOutcome) -> dict[str, object]:
        security = vars(period.security) if period.security else {}
        return {**vars(period), **security, "cost": cost_of(period)}

    columns = [TIME, "objective", "cost", "penalty", "congestion_rent", "secure", "overload_mw"]
    return Table(columns, map(row, periods))


def cost_of(period: PeriodOutcome) -> float | None:
    """Its objective without the penalty, which nobody pays."""
    penalty = period.security.penalty if period.security else 0.0
    return None if period.objective is None else period.objective - penalty


def total_penalty(whole: Conclusion) -> float:
    """The part of `total_cost` that nobody pays, in $."""
    return sum(area.penalty or 0.0 for area in whole.totals.areas) if whole.totals else 0.0
