"""Which cells of a case a forecast's series set, to what, and which of them are one area's."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tieline_core.arrays import Bools, Floats, Ints
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.forecast import Forecast, Kind, Series
from tieline_grid.lookup import areas_in, ends_of, own_buses
from tieline_grid.periods.terms import term_in_case, terms_of_area
from tieline_grid.validation import huge_for

UNIT_COLUMNS: dict[Kind, int] = {"max": c.PMAX, "min": c.PMIN, "status": c.GEN_STATUS}


class Total(NamedTuple):
    """A column with the load of several buses. Those without a column of their own share what is left."""

    column: int
    parts: list[int]
    """The columns of its buses that have one."""
    sharing: Ints
    """The other buses that have load, by position."""
    loads: Floats
    """Theirs, in the case."""

    def rest(self, values: Floats) -> Floats:
        return values[:, self.column] - values[:, self.parts].sum(axis=1)


def cancel_out(loads: Floats) -> bool:
    """Whether there is no proportion to spread a total in."""
    return bool(abs(loads.sum()) <= 1e-9 * np.abs(loads).sum())


class ForecastLayout:
    """Maps a forecast's columns to the loads and generator limits of a case."""

    def __init__(self, case: Case, series: Sequence[Series]) -> None:
        self.case, self.series = case, series
        own = np.flatnonzero(own_buses(case))
        self.bus_at = dict(zip(case.bus[own, c.BUS_I].astype(np.int64).tolist(), own.tolist(), strict=True))
        self.unit_at = {row: position for position, row in enumerate(case.rows("gen").tolist())}

    def unknown(self, series: Series) -> list[int]:
        """Those of its targets that the case does not have."""
        if series.kind == "contract" and self.case.own_area in series.targets:
            return []  # The other party need not be a neighbour.
        known = self._known[series.noun]
        return [target for target in series.targets if target not in known]

    @cached_property
    def _known(self) -> dict[str, Collection[int]]:
        areas = areas_in(self.case) if self.case.own_area is None else [self.case.own_area]
        zones = {zone.id for zone in self.case.reserve_zones}
        return {"area": areas, "bus": self.bus_at, "generator": self.unit_at, "reserve zone": zones}

    def members(self, series: Series) -> Ints:
        """The positions of a load's buses. A total leaves out those that are isolated."""
        bus = self.case.bus
        if series.kind == "area":
            found = np.flatnonzero(bus[:, c.BUS_AREA] == series.targets[0])
        else:
            found = np.array([self.bus_at[number] for number in series.targets])
        return found[bus[found, c.BUS_TYPE] != c.ISOLATED] if series.is_total else found

    def in_case(self, series: Series) -> float:
        if series.is_load:
            return float(self.case.bus[self.members(series), c.PD].sum())
        if series.kind not in UNIT_COLUMNS:
            return term_in_case(self.case, series)
        value = self.case.gen[self.unit_at[series.targets[0]], UNIT_COLUMNS[series.kind]]
        return float(value > 0 if series.kind == "status" else value)

    def columns(self, kind: Kind) -> dict[int, int]:
        """For each position of a bus or a generator that has a column of this kind to itself, that column."""
        position = self.bus_at if kind == "load" else self.unit_at
        return {
            position[each.targets[0]]: column
            for column, each in enumerate(self.series)
            if each.kind == kind and not each.is_total
        }

    @cached_property
    def totals(self) -> list[Total]:
        single, loads, totals = self.columns("load"), self.case.bus[:, c.PD], []
        for column, each in enumerate(self.series):
            if each.is_total:
                members = self.members(each).tolist()
                sharing = np.array([at for at in members if at not in single and loads[at]], dtype=np.int64)
                parts = [single[at] for at in members if at in single]
                totals.append(Total(column, parts, sharing, loads[sharing]))
        return totals

    def loads(self, values: Floats) -> Floats:
        """Periods by buses."""
        loads, single = np.tile(self.case.bus[:, c.PD], (len(values), 1)), self.columns("load")
        loads[:, list(single)] = values[:, list(single.values())]
        for total in self.totals:
            if len(total.sharing):
                loads[:, total.sharing] = np.outer(total.rest(values) / total.loads.sum(), total.loads)
        return loads

    def units(self, kind: Kind, values: Floats) -> Floats:
        """Periods by generators."""
        table, columns = np.tile(self.case.gen[:, UNIT_COLUMNS[kind]], (len(values), 1)), self.columns(kind)
        table[:, list(columns)] = values[:, list(columns.values())]
        if no_limit := {"max": np.inf, "min": -np.inf}.get(kind):
            table[np.sign(no_limit) * table >= huge_for(self.case)] = no_limit
        return table


def forecast_of_area(case: Case, area: int) -> Forecast | None:
    """One area's part of a whole case's forecast. An area that no column touches still gets the times."""
    if (forecast := case.forecast) is None:
        return None
    layout, own = ForecastLayout(case, forecast.series), case.bus[:, c.BUS_AREA] == area
    own_units, totals = own[ends_of(case, "gen")[:, 0]], {total.column: total for total in layout.totals}
    kept, shares = [], dict[Series, Floats]()
    for column, each in enumerate(forecast.series):
        if not each.is_load and each.kind not in UNIT_COLUMNS:
            continue
        is_own = own[layout.members(each)] if each.is_load else own_units[[layout.unit_at[each.targets[0]]]]
        if is_own.any() and (each.kind == "area" or not each.is_total):
            kept.append(column)
        elif is_own.any():
            shares.update(_share(case, totals[column], own, forecast.values))
    shares.update(terms_of_area(case, forecast, area))
    series = (*(forecast.series[column] for column in kept), *shares)
    values = forecast.values.take(kept, axis=1)
    return Forecast(forecast.times, series, np.column_stack([values, *shares.values()]) if shares else values)


def _share(case: Case, total: Total, own: Bools, values: Floats) -> Iterator[tuple[Series, Floats]]:
    """Of a total that may reach into other areas."""
    if not len(buses := total.sharing[own[total.sharing]]):
        return
    factors, loads = total.rest(values) / total.loads.sum(), case.bus[:, c.PD]
    for group in buses[:, None] if cancel_out(loads[buses]) else [buses]:
        numbers = tuple(sorted(case.bus[group, c.BUS_I].astype(np.int64).tolist()))
        yield Series("load", numbers), factors * loads[group].sum()
