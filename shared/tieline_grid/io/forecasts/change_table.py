"""A forecast from a MATPOWER change table: a period for each label, changed as `apply_changes` would."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tieline_core.arrays import Bools, Floats, Ints
from tieline_core.errors import InputError, Problem
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.findings import number_text
from tieline_grid.forecast import Forecast, Kind, Series
from tieline_grid.io.change_tables import read_change_table
from tieline_grid.io.forecasts.headings import area_series, area_total
from tieline_grid.io.forecasts.times import Stamps, times_of
from tieline_grid.io.matlab.functions import CONSTANTS
from tieline_grid.io.tables import Origin
from tieline_grid.io.tables.lines import check_extent
from tieline_grid.lookup import ends_of, in_service, own_buses
from tieline_grid.periods.layout import UNIT_COLUMNS, ForecastLayout

_TABLE_NAMES = ("CT_TBUS", "CT_TAREABUS", "CT_TGEN", "CT_TAREAGEN", "CT_TLOAD", "CT_TAREALOAD")
_TABLES = {CONSTANTS[name]: name for name in _TABLE_NAMES}
_UNIT_KINDS: dict[float, Kind] = {column + 1: kind for kind, column in UNIT_COLUMNS.items()}
_NOT_IN_A_DC_MODEL = {
    "BUS": {CONSTANTS[name] for name in ("QD", "BS", "VMAX", "VMIN")},
    "GEN": {CONSTANTS[name] for name in ("QMAX", "QMIN")},
}
_ALL_LOADS = (CONSTANTS["CT_LOAD_ALL_PQ"], CONSTANTS["CT_LOAD_ALL_P"])
_FIXED_LOADS = (CONSTANTS["CT_LOAD_FIX_PQ"], CONSTANTS["CT_LOAD_FIX_P"])
_REPLACE, _SCALE, _ADD = (CONSTANTS[name] for name in ("CT_REP", "CT_REL", "CT_ADD"))
_MOST_TARGETS = 2_000_000
_ONLY = "a period can change only fixed loads, and a generator's PMAX, PMIN and GEN_STATUS"


class _Plan(NamedTuple):
    """Which loads and generator limits each change of a change table acts on."""

    series: tuple[Series, ...]
    start: Floats
    """Each series' value in the case."""
    columns: list[list[int]]
    """For each distinct table, row and col of the changes, its series."""
    spread: list[bool]
    """And whether a change is of their sum."""


def forecast_of_change_table(case: Case, text: str, origin: Origin) -> Forecast:
    name, table = read_change_table(text, origin.source)
    changes, lines = table.data.astype(float), table.lines_or(0)
    places, first, place_of = np.unique(changes[:, 2:5], axis=0, return_index=True, return_inverse=True)
    targets: list[list[Series]] = []

    def wrong(row: int, cause: str) -> Problem:
        return Problem(cause, origin.source, int(lines[row]), name, row + 1)

    def problems() -> Iterator[Problem]:
        for row in np.flatnonzero(~np.isin(changes[:, 5], (_REPLACE, _SCALE, _ADD))).tolist():
            yield wrong(row, "chgtype must be CT_REP, CT_REL or CT_ADD")
        count = 0
        for row, place in zip(first.tolist(), places.tolist(), strict=True):
            try:
                targets.append(_targets(case, *place))
                count += len(targets[-1][0].targets) + len(targets[-1]) if targets[-1] else 0
            except ValueError as error:
                yield wrong(row, str(error))
            if count > _MOST_TARGETS:
                cause = f"the changes are past the limit of {_MOST_TARGETS:,} buses and units"
                raise InputError(wrong(row, cause))

    origin.refuse(problems())
    labels, first_of_label, period_of = np.unique(changes[:, 0], return_index=True, return_inverse=True)
    plan = _plan(case, targets)
    check_extent(len(labels), len(plan.series), origin.source)
    origin.lines = lines[first_of_label].tolist()
    times, values = times_of(Stamps(labels.tolist()), origin).times, np.tile(plan.start, (len(labels), 1))
    steps = zip(period_of.tolist(), place_of.ravel().tolist(), changes[:, 5:].tolist(), strict=True)
    with np.errstate(all="ignore"):  # What is not finite is reported with the other values.
        for period, place, (how, amount) in steps:
            _apply(values[period], plan.columns[place], plan.spread[place], how, amount)
    return Forecast(times, plan.series, values)


def _apply(values: Floats, columns: list[int], spread: bool, how: float, amount: float) -> None:
    where = columns[0] if len(columns) == 1 else columns
    old = values[where]
    if spread and how != _SCALE:
        amount = amount * old / old.sum()
    values[where] = amount if how == _REPLACE else old * amount if how == _SCALE else old + amount


def _plan(case: Case, targets: list[list[Series]]) -> _Plan:
    series = tuple(dict.fromkeys(each for found in targets for each in found))
    layout, spread = ForecastLayout(case, series), [False] * len(targets)
    loaded = [layout.members(each) for each in series if each.is_load]
    if loaded and np.bincount(np.concatenate(loaded), minlength=1).max() > 1:
        # Changes to one bus build on each other, so each bus needs a column.
        spread = [any(each.is_total for each in found) for found in targets]
        targets = [
            _each_bus(case, layout.members(found[0])) if total else found
            for found, total in zip(targets, spread, strict=True)
        ]
        series = tuple(dict.fromkeys(each for found in targets for each in found))
    column_of = {each: column for column, each in enumerate(series)}
    start = np.array([layout.in_case(each) for each in series])
    return _Plan(series, start, [[column_of[each] for each in found] for found in targets], spread)


def _each_bus(case: Case, buses: Bools | Ints) -> list[Series]:
    return [Series("load", (int(bus),)) for bus in case.bus[buses, c.BUS_I]]


def _targets(case: Case, code: float, row: float, column: float) -> list[Series]:
    if not code.is_integer() or (table := _TABLES.get(int(code))) is None:
        raise ValueError(f"table {number_text(code)} cannot be used: {_ONLY}")
    if column in _NOT_IN_A_DC_MODEL.get(table[-3:], ()):
        return []
    if table.endswith("GEN") and column in _UNIT_KINDS:
        return [Series(_UNIT_KINDS[column], (unit,)) for unit in _units(case, table, row)]
    if table.endswith("BUS") and column == CONSTANTS["PD"]:
        return _each_bus(case, _buses(case, table, row))
    if not table.endswith("LOAD") or abs(column) not in (*_ALL_LOADS, *_FIXED_LOADS):
        raise ValueError(f"col {number_text(column)} of {table} cannot be used: {_ONLY}")
    buses = _buses(case, table, row)
    flexible = in_service(case, "gen") & (case.gen[:, c.PMIN] < 0) & (case.gen[:, c.PMAX] == 0)
    if abs(column) in _ALL_LOADS and buses[ends_of(case, "gen")[flexible, 0]].any():
        raise ValueError("this would scale dispatchable loads too; use CT_LOAD_FIX_P, and PMIN for those")
    if table == "CT_TAREALOAD":
        return [area_series(case, _file_areas(case), int(row))]
    return _each_bus(case, buses) if row else [area_total(case)]


def _file_areas(case: Case) -> Floats:
    return case.bus[:, c.BUS_AREA] if case.file_areas is None else case.file_areas


def _buses(case: Case, table: str, row: float) -> Bools:
    by_area = "AREA" in table
    buses = _file_areas(case) == row if by_area else (np.arange(1, len(case.bus) + 1) == row) | (row == 0)
    if not (buses := buses & own_buses(case)).any():
        raise ValueError(f"unknown {'area' if by_area else 'row of the bus table,'} {number_text(row)}")
    return buses


def _units(case: Case, table: str, row: float) -> list[int]:
    rows = case.rows("gen")
    if "AREA" in table:
        return rows[_buses(case, table, row)[ends_of(case, "gen")[:, 0]]].tolist()
    if row and row not in rows:
        raise ValueError(f"unknown generator {number_text(row)}")
    return [int(row)] if row else rows.tolist()
