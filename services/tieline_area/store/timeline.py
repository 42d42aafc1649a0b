"""A result's course over its periods, small enough to plot whatever the size of the area."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from pydantic import BaseModel, Field

from tieline_area.schemas.results import Accounts, AreaPeriod, BusResult
from tieline_core.tables import IfUsed
from tieline_core.times import Moment

MOST_UNITS = 7


class PeriodFigures(BaseModel):
    """The area's sums and its range of LMPs in one period."""

    time: Moment
    cost: float | None
    generation_mw: float
    load_mw: float
    shed_mw: float
    storage_mw: float = Field(description="Positive when its batteries discharge.")
    stored_mwh: float = Field(description="At the period's end.")
    net_export_mw: float | None
    lowest_price: float | None
    mean_price: float | None = Field(description="Weighted by load.")
    highest_price: float | None
    secure: bool | None = Field(description="Of the whole network. Null if that was not checked.")
    overload_mw: float | None
    penalty: float | None
    loss_mw: IfUsed = Field(None, description="Null in a run without losses.")


class OwnTotals(BaseModel):
    """The area's sums over all periods, in MWh and $."""

    cost: float
    generation_mwh: float
    load_mwh: float
    shed_mwh: float
    charged_mwh: float
    discharged_mwh: float
    net_export_mwh: float
    penalty: float | None
    accounts: Accounts | None
    loss_mwh: float | None = None


class UnitOutput(BaseModel):
    """One generating unit's output in each period."""

    row: int
    p_mw: list[float]


class Timeline(BaseModel):
    """A result's course over its periods."""

    period_minutes: float
    periods: list[PeriodFigures]
    totals: OwnTotals
    generators: list[UnitOutput] = Field(description="The few that make the most energy.")
    batteries: int = Field(description="How many are in service.")


def timeline_of(periods: Sequence[AreaPeriod], minutes: float) -> Timeline:
    figures = [_figures(period) for period in periods]
    return Timeline(
        period_minutes=minutes,
        periods=figures,
        totals=_totals(periods, figures, minutes / 60),
        generators=_largest_units(periods),
        batteries=sum(battery.in_service for battery in periods[0].storage),
    )


def _figures(period: AreaPeriod) -> PeriodFigures:
    priced, security = [(bus.price, bus) for bus in period.buses if bus.price is not None], period.security
    return PeriodFigures(
        time=period.time,
        cost=period.cost,
        generation_mw=sum(unit.p_mw for unit in period.generators),
        load_mw=sum(bus.load_mw for bus in period.buses),
        shed_mw=sum(bus.shed_mw for bus in period.buses),
        storage_mw=sum(battery.p_mw for battery in period.storage),
        stored_mwh=sum(battery.energy_mwh for battery in period.storage if battery.in_service),
        net_export_mw=period.net_export_mw,
        lowest_price=min((price for price, _ in priced), default=None),
        mean_price=_load_weighted(priced),
        highest_price=max((price for price, _ in priced), default=None),
        secure=security.secure if security else None,
        overload_mw=security.overload_mw if security else None,
        penalty=security.penalty if security else None,
        loss_mw=period.loss_mw,
    )


def _load_weighted(priced: Sequence[tuple[float, BusResult]]) -> float | None:
    load = sum(max(bus.load_mw, 0.0) for _, bus in priced)
    return sum(price * max(bus.load_mw, 0.0) for price, bus in priced) / load if load else None


def _totals(periods: Sequence[AreaPeriod], figures: Sequence[PeriodFigures], hours: float) -> OwnTotals:
    def total(rates: Iterable[float | None]) -> float:
        return hours * sum(rate or 0.0 for rate in rates)

    accounts = [vars(period.accounts) for period in periods if period.accounts]
    given = {name for each in accounts for name, rate in each.items() if rate is not None}
    summed = {name: total(each[name] for each in accounts) for name in given}
    return OwnTotals(
        cost=total(each.cost for each in figures),
        generation_mwh=total(each.generation_mw for each in figures),
        load_mwh=total(each.load_mw for each in figures),
        shed_mwh=total(each.shed_mw for each in figures),
        charged_mwh=total(battery.charge_mw for period in periods for battery in period.storage),
        discharged_mwh=total(battery.discharge_mw for period in periods for battery in period.storage),
        net_export_mwh=total(each.net_export_mw for each in figures),
        penalty=total(each.penalty for each in figures) if periods[0].security else None,
        accounts=Accounts(**summed) if accounts else None,
        loss_mwh=None if figures[0].loss_mw is None else total(each.loss_mw for each in figures),
    )


def _largest_units(periods: Sequence[AreaPeriod]) -> list[UnitOutput]:
    outputs: dict[int, list[float]] = defaultdict(lambda: [0.0] * len(periods))
    for position, period in enumerate(periods):
        for unit in period.generators:
            outputs[unit.row][position] = unit.p_mw
    running = (row for row, output in outputs.items() if max(output) > 1e-3)
    largest = sorted(running, key=lambda row: -sum(outputs[row]))[:MOST_UNITS]
    return [UnitOutput(row=row, p_mw=outputs[row]) for row in largest]
