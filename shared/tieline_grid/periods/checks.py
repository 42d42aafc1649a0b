"""What keeps a case from running over periods: a forecast that does not fit it, or bad ramps or storage."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tieline_core.arrays import Bools, Floats, is_above
from tieline_core.errors import Problem
from tieline_core.text import quoted
from tieline_grid import columns as c
from tieline_grid.batteries import standby_losses, thermal_ratings
from tieline_grid.case import Case
from tieline_grid.costs import cost_fault
from tieline_grid.families.terms import amount_fault, are_amounts
from tieline_grid.findings import at_field, at_row, at_rows, number_text
from tieline_grid.forecast import Forecast, Series
from tieline_grid.lookup import ends_of, in_service, own_buses, storage_buses
from tieline_grid.periods.layout import UNIT_COLUMNS, ForecastLayout, Total, cancel_out
from tieline_protocol.base import MAX_AREAS

LARGEST_MW = 1e30
_ROUNDING_MW = 0.01
_AMOUNTS = {
    "energy": c.ENERGY,
    "energy_rating": c.ENERGY_RATING,
    "charge_rating": c.CHARGE_RATING,
    "discharge_rating": c.DISCHARGE_RATING,
}
_EFFICIENCIES = {"charge_efficiency": c.CHARGE_EFFICIENCY, "discharge_efficiency": c.DISCHARGE_EFFICIENCY}
_EXTREME = 1e30


class Misfit(NamedTuple):
    """A forecast's value or column that would make the case invalid."""

    row: int | None
    """The first, or None if the column is wrong as such."""
    column: int
    cause: str


def misfits(case: Case, forecast: Forecast, rows: slice = slice(None)) -> Iterator[Misfit]:
    layout, values = ForecastLayout(case, forecast.series), forecast.values[rows]
    # Each check counts on those before it.
    for check in (_unknown_targets, _bad_values, _bad_combinations):
        if found := list(check(layout, values)):
            yield from found
            return


def idle_columns(case: Case, forecast: Forecast) -> list[int]:
    """Those that set the limits of a generator that is never in service."""
    layout = ForecastLayout(case, forecast.series)
    switched, running = layout.columns("status"), in_service(case, "gen")
    limits = [*layout.columns("max").items(), *layout.columns("min").items()]
    return sorted(column for unit, column in limits if not running[unit] and unit not in switched)


def switched_at_a_cost(case: Case, forecast: Forecast) -> list[int]:
    """The columns that start or stop a generator whose `gencost` has a price for that."""
    return [
        column
        for unit, column in ForecastLayout(case, forecast.series).columns("status").items()
        for change, cost in ((1, c.STARTUP), (-1, c.SHUTDOWN))
        if case.gencost[unit, cost] > 0 and change in np.diff(forecast.values[:, column])
    ]


def _unknown_targets(layout: ForecastLayout, _values: Floats) -> Iterator[Misfit]:
    own_area = layout.case.own_area
    holder = "case" if own_area is None else "area"
    for column, each in enumerate(layout.series):
        if missing := layout.unknown(each):
            where = f"this is area {own_area}" if each.noun == holder else f"it is not in the {holder}"
            yield Misfit(None, column, f"unknown {each.noun} {missing[0]}: {where}")


def _first(failing: Bools) -> list[int]:
    return [int(failing.argmax())] if failing.any() else []


def _bad_values(layout: ForecastLayout, values: Floats) -> Iterator[Misfit]:
    odd = ~((values.min(axis=0) >= -LARGEST_MW) & (values.max(axis=0) <= LARGEST_MW))
    for column, each in enumerate(layout.series):
        if each.is_term or each.kind == "reserve":
            yield from _bad_amounts(each, column, values[:, column])
        elif odd[column] or each.kind == "status":
            wanted = "0 or 1" if each.kind == "status" else "a finite number"
            for row in _first(~_allowed(each, values[:, column])):
                yield Misfit(row, column, f"must be {wanted}, not {number_text(values[row, column])}")


def _bad_amounts(series: Series, column: int, values: Floats) -> Iterator[Misfit]:
    name = "reserve_mw" if series.kind == "reserve" else series.kind
    for row in _first(~are_amounts(name, values)):
        yield Misfit(row, column, amount_fault(name, float(values[row])) or "")


def _allowed(series: Series, values: Floats) -> Bools:
    if series.kind == "status":
        return (values == 0) | (values == 1)
    no_limit = {"max": np.inf, "min": -np.inf}.get(series.kind, 0.0)
    return (np.abs(values) <= LARGEST_MW) | (values == no_limit)


def _bad_combinations(layout: ForecastLayout, values: Floats) -> Iterator[Misfit]:
    taken = np.full(len(layout.case.bus), -1)
    for total in layout.totals:
        members = layout.members(layout.series[total.column])
        if (other := int(taken[members].max(initial=-1))) >= 0:
            cause = f"some of its buses are also in {quoted(layout.series[other].heading)}"
            yield Misfit(None, total.column, f"{cause}; a bus can be in only one total")
        taken[members] = total.column
        yield from _unspreadable(total, values)
    yield from _bad_units(layout, values)
    yield from _bad_contracts(layout, values)


def _bad_contracts(layout: ForecastLayout, values: Floats) -> Iterator[Misfit]:
    case, earlier = layout.case, dict[tuple[int, ...], int]()
    parties = {area for terms in case.terms for area, _ in terms.contracts}
    for column, (kind, areas) in enumerate(layout.series):
        if kind != "contract":
            continue
        parties.update(area for area in areas if area != case.own_area)
        if areas[0] == areas[1]:
            yield Misfit(None, column, f"area {areas[0]} cannot have a contract with itself")
        elif len(parties) > MAX_AREAS:
            yield Misfit(None, column, f"the contracts are past the limit of {MAX_AREAS}")
        elif (mirror := earlier.get(areas[::-1])) is not None:
            for row in _first(values[:, column] != -values[:, mirror]):
                other = f"{quoted(layout.series[mirror].heading)} is the other side of this contract"
                yield Misfit(row, column, f"{other}: give the opposite of its values, or no column")
        earlier[areas] = column


def _unspreadable(total: Total, values: Floats) -> Iterator[Misfit]:
    given, rest = values[:, total.column], total.rest(values)
    if cancel_out(total.loads):
        others = "buses without a column of their own" if total.parts else "buses"
        for row in _first((np.abs(rest) > _ROUNDING_MW) | bool(len(total.loads))):
            cause = f"{rest[row]:g} MW cannot be spread: in the case, its {others} have no load in sum"
            yield Misfit(row, total.column, cause)
    elif total.parts and total.loads.sum() > 0:
        for row in _first((rest < -_ROUNDING_MW) & (given >= 0)):
            parts = given[row] - rest[row]
            cause = f"the total is {given[row]:g} MW, but its buses' own columns add up to {parts:g}"
            yield Misfit(row, total.column, cause)


def _bad_units(layout: ForecastLayout, values: Floats) -> Iterator[Misfit]:
    case, columns = layout.case, {kind: layout.columns(kind) for kind in UNIT_COLUMNS}
    connected = case.bus[ends_of(case, "gen")[:, 0], c.BUS_TYPE] != c.ISOLATED
    for unit, column in sorted({**columns["status"], **columns["min"], **columns["max"]}.items()):
        high, low, status = (
            values[:, columns[kind][unit]].copy()
            if unit in columns[kind]
            else np.full(len(values), case.gen[unit, at])
            for kind, at in UNIT_COLUMNS.items()
        )
        running, name = (status > 0) & connected[unit], f"generator {layout.series[column].targets[0]}"
        for row in _first(running & ~(~is_above(low, high) & (low < np.inf) & (high > -np.inf))):
            lower, upper = ("" if unit in columns[kind] else " in the case" for kind in ("min", "max"))
            cause = f"{name}: min ({low[row]:g}{lower}) is above max ({high[row]:g}{upper})"
            yield Misfit(row, column, cause)
        # The case's own check passes over a unit that is off, and asks less of one with a fixed output.
        free = running & (low != high)
        for row in _first(free) or _first(running):
            if fault := cost_fault(case.gencost[unit], fixed_output=not free.any()):
                yield Misfit(row, column, f"{name} cannot run like this: {fault}")


def coupling_problems(case: Case, from_current: bool = False) -> list[Problem]:
    """Of ramps and storage. A single period uses neither, so reading a case lets them pass."""
    return [*_ramp_problems(case, from_current), *storage_problems(case)]


def _ramp_problems(case: Case, from_current: bool) -> Iterator[Problem]:
    if case.ramps is None:
        return
    if case.ramps.shape != (len(case.gen),):
        yield at_field(case, "gen", "there must be one ramp rate for each generator")
        return
    for at in np.flatnonzero(~(case.ramps >= 0)).tolist():
        cause = f"must be positive, or 0 for no limit, not {number_text(case.ramps[at])} MW/min"
        yield at_row(case, "gen", at, cause, "ramp rate")
    if from_current:
        unknown = (case.ramps > 0) & (case.gen[:, c.GEN_STATUS] > 0) & ~(np.abs(case.gen[:, c.PG]) < _EXTREME)
        yield from at_rows(case, "gen", unknown, "Pg", "must be a finite number to ramp from, not {}", c.PG)


def storage_problems(case: Case) -> Iterator[Problem]:
    table = case.storage
    if table.ndim != 2 or table.shape[1] != c.STORE_WIDTH or (len(table) and np.isnan(table).all()):
        cause = f"must be a table of numbers with PowerModels' {c.STORE_WIDTH} columns"
        yield at_field(case, "storage", cause)
        return
    unknown = ~np.append(own_buses(case), False)[storage_buses(case)]
    cause = f"unknown bus {{}}: it is not in the {'bus table' if case.own_area is None else 'area'}"
    yield from at_rows(case, "storage", unknown, "storage_bus", cause, c.STORE_BUS)
    status, ratings, losses = table[:, c.STORE_STATUS], thermal_ratings(table), standby_losses(table)
    cause = "must be 0 or 1, not {}"
    yield from at_rows(case, "storage", ~np.isfinite(status), "status", cause, c.STORE_STATUS)

    def unless(good: Bools, field: str | None, cause: str, *columns: int) -> list[Problem]:
        return at_rows(case, "storage", (status > 0) & ~good, field, cause, *columns)

    amount = "must be a finite number, 0 or more, not {}"
    for field, column in _AMOUNTS.items():
        yield from unless((table[:, column] >= 0) & (table[:, column] < _EXTREME), field, amount, column)
    for field, column in _EFFICIENCIES.items():
        good = (table[:, column] > 1 / _EXTREME) & (table[:, column] <= 1)
        yield from unless(good, field, "must be above 0 and at most 1, not {}", column)
    cause = "must be positive, or 0 for no limit, not {}"
    yield from unless(~(ratings < 0), "thermal_rating", cause, c.THERMAL_RATING)
    yield from unless((losses >= 0) & (losses < _EXTREME), "p_loss", amount, c.P_LOSS)
    cause = "p_loss ({}) is above thermal_rating ({})"
    yield from unless(~((ratings > 0) & (losses > ratings)), None, cause, c.P_LOSS, c.THERMAL_RATING)
    overfull = table[:, c.ENERGY] > table[:, c.ENERGY_RATING]
    cause = "energy ({}) is above energy_rating ({})"
    yield from unless(~overfull, None, cause, c.ENERGY, c.ENERGY_RATING)
