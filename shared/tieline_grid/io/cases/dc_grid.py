"""A DC grid in the tables of PowerModelsACDC, as a lossless transport network.

Each DC bus becomes a bus with no AC branch. Each converter and each line of the grid becomes a DC line.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tieline_core.arrays import Floats, Ints, is_identifier
from tieline_core.errors import InputError, Problem
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.costs import zero_costs
from tieline_grid.equipment import names_in
from tieline_grid.findings import MOST_OF_A_KIND, at_field, at_row, lines_of, number_text
from tieline_grid.io.cases.optional_fields import stacked
from tieline_grid.lookup import bus_positions, nearest_by_dc_lines
from tieline_grid.structs import is_empty, table_of_numbers


class _DcLayout(NamedTuple):
    """Where PowerModelsACDC keeps DC buses, converters or DC lines, and in which columns."""

    fields: tuple[str, str]
    columns: dict[str, int]
    """Those that are read, and where they stand unless the file heads the table."""
    width: int


_BUSES = _DcLayout(("busdc", "dcbus"), {"busdc_i": 0, "Pdc": 2}, 8)
_CONVERTERS = _DcLayout(
    ("convdc", "dcconv"), {"busdc_i": 0, "busac_i": 1, "status": 21, "Pacmax": 30, "Pacmin": 31}, 34
)
_LINES = _DcLayout(("branchdc", "dcbranch"), {"fbusdc": 0, "tbusdc": 1, "rateA": 5, "status": 8}, 9)
DC_GRID_FIELDS = (*_BUSES.fields, *_CONVERTERS.fields, *_LINES.fields)


class _DcTable(NamedTuple):
    """The columns that are read of a DC grid's buses, converters or lines."""

    name: str
    columns: dict[str, Floats]


class _UnknownLayout(Exception):
    """A DC grid's table lacks the columns that are read. The argument is its field."""


def with_dc_grid(
    case: Case, fields: Mapping[str, Any], headings: Mapping[str, Sequence[str]]
) -> tuple[Case, list[Problem]]:
    """The case with the grid's rows after its own, and warnings."""
    if all(is_empty(fields.get(name)) for name in (*_CONVERTERS.fields, *_LINES.fields)):
        return case, []
    try:
        buses, converters, lines = (_table(each, fields, headings) for each in (_BUSES, _CONVERTERS, _LINES))
    except _UnknownLayout as unknown:
        cause = "a DC grid's tables need PowerModelsACDC's columns: the case is solved without them"
        return case, [at_field(case, unknown.args[0], cause)]
    if problems := list(_problems(case, buses, converters, lines)):
        raise InputError(problems)
    offset = 10 ** len(str(int(case.bus[:, c.BUS_I].max())))
    cause = (
        "the DC grid is modelled as a lossless transport network within the ratings of its converters and "
        f"lines: its bus N is bus {offset} + N, and its converters and then its lines are DC lines from "
        f"row {len(case.dcline) + 1}"
    )
    return _extended(case, offset, buses, converters, lines), [at_field(case, converters.name, cause)]


def _table(layout: _DcLayout, fields: Mapping[str, Any], headings: Mapping[str, Sequence[str]]) -> _DcTable:
    if (name := next((name for name in layout.fields if not is_empty(fields.get(name))), None)) is None:
        return _DcTable(layout.fields[0], dict.fromkeys(layout.columns, np.zeros(0)))
    if (rows := table_of_numbers(fields[name])) is None:
        raise _UnknownLayout(name)
    given, places = [heading.lower() for heading in headings.get(name, ())], layout.columns
    if len(given) == rows.shape[1]:
        if not {column.lower() for column in places} <= set(given):
            raise _UnknownLayout(name)
        places = {column: given.index(column.lower()) for column in places}
    elif rows.shape[1] < layout.width:
        raise _UnknownLayout(name)
    return _DcTable(name, {column: rows[:, at] for column, at in places.items()})


def _problems(case: Case, buses: _DcTable, converters: _DcTable, lines: _DcTable) -> Iterator[Problem]:
    def unless(table: _DcTable, column: str, good: np.ndarray, cause: str) -> Iterator[Problem]:
        for at in np.flatnonzero(~good)[:MOST_OF_A_KIND].tolist():
            yield at_row(case, table.name, at, cause.format(number_text(table.columns[column][at])), column)

    numbers = buses.columns["busdc_i"]
    first = np.isin(np.arange(len(numbers)), np.unique(numbers, return_index=True)[1])
    cause = "{} is not a whole number, or is repeated"
    yield from unless(buses, "busdc_i", is_identifier(numbers) & first, cause)
    yield from unless(buses, "Pdc", np.isfinite(buses.columns["Pdc"]), "must be a finite number, not {}")
    for table, column in ((converters, "busdc_i"), (lines, "fbusdc"), (lines, "tbusdc")):
        known = np.isin(table.columns[column], numbers)
        yield from unless(table, column, known, f"unknown DC bus {{}}: it is not in {buses.name}")
    known = bus_positions(case, converters.columns["busac_i"]) >= 0
    yield from unless(converters, "busac_i", known, "unknown bus {}: it is not in the bus table")
    for table in (converters, lines):
        yield from unless(table, "status", np.isfinite(table.columns["status"]), "must be 0 or 1, not {}")
    low, high, status = (converters.columns[name] for name in ("Pacmin", "Pacmax", "status"))
    usable = (low <= high) & (low < np.inf) & (high > -np.inf)
    yield from unless(converters, "Pacmin", usable | (status <= 0), "{} is not a number up to Pacmax")
    usable = (lines.columns["rateA"] >= 0) | (lines.columns["status"] <= 0)
    yield from unless(lines, "rateA", usable, "must be positive, or 0 for no limit, not {}")


def _extended(case: Case, offset: int, buses: _DcTable, converters: _DcTable, lines: _DcTable) -> Case:
    station, line = converters.columns, lines.columns
    rating = np.where(line["rateA"] == 0, np.inf, line["rateA"])
    # A converter's limits are on what it takes from its AC bus.
    terminals = station["busac_i"], station["busdc_i"] + offset
    stations = [*terminals, station["status"], station["Pacmin"], station["Pacmax"]]
    cables = [line["fbusdc"] + offset, line["tbusdc"] + offset, line["status"], -rating, rating]
    dcline = np.zeros((len(station["status"]) + len(rating), c.WIDTHS["dcline"]))
    dcline[:, [c.F_BUS, c.T_BUS, c.DC_STATUS, c.DC_PMIN, c.DC_PMAX]] = np.hstack([stations, cables]).T
    dcline[:, [c.DC_VF, c.DC_VT]] = 1
    bus = np.tile(c.BARE_BUS, (len(buses.columns["Pdc"]), 1))
    bus[:, c.BUS_I], bus[:, c.PD] = buses.columns["busdc_i"] + offset, buses.columns["Pdc"]
    added = {"bus": [buses], "dcline": [converters, lines]}
    names = dict(case.equipment_names)
    for table, rows in (("bus", bus), ("dcline", dcline)):
        if own := names_in(case, table):
            names[table] = (*own, *[""] * len(rows))
    whole = replace(
        case,
        bus=np.vstack([case.bus, bus]),
        dcline=np.vstack([case.dcline, dcline]),
        dclinecost=stacked(case.source, [case.dclinecost, zero_costs(len(dcline))]),
        file_lines={**case.file_lines, **{table: _lines(case, table, added[table]) for table in added}},
        equipment_names=names,
    )
    # A DC bus has the owner of the nearest AC bus.
    owner = nearest_by_dc_lines(whole, np.arange(len(whole.bus)) < len(case.bus)).clip(min=0)
    whole.bus[:, [c.BUS_AREA, c.ZONE]] = whole.bus[owner][:, [c.BUS_AREA, c.ZONE]]
    return whole


def _lines(case: Case, table: str, added: list[_DcTable]) -> Ints:
    counts = {table: len(getattr(case, table))}
    counts |= {each.name: len(next(iter(each.columns.values()))) for each in added}
    return np.concatenate([lines_of(case.file_lines, name, count) for name, count in counts.items()])
