"""A user's partition: a table of buses and areas, JSON, or the same structures in Python."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tieline.partition.assignment import BusAssignment
from tieline_core.errors import InputError, Problem
from tieline_core.text import quoted
from tieline_grid.io.tables import TextTable, columns_in
from tieline_grid.io.tables.cells import bare, cell_text, column_named, readings
from tieline_grid.io.tables.lines import HeadingRow, find_heading, is_data, rows_at_the_top
from tieline_grid.io.user_files import UserInput

# The first that a table has is taken, so `area` wins over `zone`.
_BUS_WORDS = ("busi", "busid", "busnumber", "busnum", "busno", "busnr", "bus", "buses")
_BUS_HEADINGS = (*_BUS_WORDS, "nodeid", "node", "id")
_AREA_WORDS = ("area", "busarea", "areaid", "areanumber", "areanum", "areano", "areaname", "areas")
_AREA_HEADINGS = (*_AREA_WORDS, "partition", "part", "utility", "region", "zone", "owner", "cluster")
_LIKE_AREAS = re.compile("area|partition|utility|region|cluster", re.IGNORECASE)
_WRAPPERS = ("partition", "buses", "areas", "data")
_FORMS = 'write {"1": "North", ...}, {"North": [1, 2], ...} or [{"bus": 1, "area": "North"}, ...]'
_SEVERAL = (list, tuple, set, frozenset, range, np.ndarray)


class JsonObject(dict[str, Any]):
    """Its `items` keep repeated keys, of which a dict would drop all but the last."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self._pairs = pairs

    def items(self) -> Any:
        return self._pairs


def entries_of(given: UserInput, doubts: list[Problem]) -> Iterator[BusAssignment]:
    """Adds to `doubts`."""
    if given.is_text:
        return _entries_of_table(given.text, given.source, doubts)
    if hasattr(value := given.json, "columns"):
        value = JsonObject([(h, list(cells)) for h, cells in columns_in(value, given.source, _are_headings)])
    return _entries_of_records(value, given.source)


def _entries_of_table(text: str, source: str, doubts: list[Problem]) -> Iterator[BusAssignment]:
    heading, bus, area = _layout(text, source)
    table, headings = TextTable(text, heading, bus, source), heading.cells
    rivals = [at for at, each in enumerate(headings) if at != area and _LIKE_AREAS.search(each)]
    buses, areas, *others = table.take([bus, area, *rivals], {})
    doubts += table.doubts
    for at, cells in zip(rivals, others, strict=True):
        pairs = set(zip(areas, cells, strict=True))
        if any(len(set(labels)) < len(pairs) for labels in zip(*pairs, strict=True)):
            used, other = quoted(headings[area]), quoted(headings[at])
            cause = f"the areas are those of the column {used}; {other} groups the buses in another way"
            doubts.append(Problem(cause, source))
    for line, bus_cell, area_cell in zip(table.lines, buses, areas, strict=True):
        # Files that were joined may spell their headings in different ways.
        if bus_cell.isdigit() or not _are_headings([bus_cell, area_cell]):
            yield BusAssignment(bare(bus_cell), bare(area_cell), line)


def _are_headings(cells: list[str]) -> bool:
    return None not in (column_named(cells, _BUS_HEADINGS), column_named(cells, _AREA_HEADINGS))


def _layout(text: str, source: str) -> tuple[HeadingRow, int, int]:
    """The row after which the data begin, and the columns of bus and area."""
    top = rows_at_the_top(text)
    if not (data := [row for row in top if is_data(row.cells)]):
        raise InputError(Problem("no partition here: it needs a column of buses and one of areas", source))
    usual = data[len(data) // 2]

    def likeness(row: HeadingRow) -> tuple[bool]:
        """A table needs no headings, so a title or a comment with their words must not be taken for them."""
        fits = row.delimiter == usual.delimiter and not (
            row.is_comment and len(row.cells) != len(usual.cells)
        )
        return (fits and not (row.is_comment and row.line > data[0].line) and _are_headings(row.cells),)

    if (heading := find_heading(text, source, likeness)) is None:
        return _layout_without_headings(top, data, source)
    bus, area = (column_named(heading.cells, words) or 0 for words in (_BUS_HEADINGS, _AREA_HEADINGS))
    if [cell.casefold() for cell in heading.cells].count(heading.cells[area].casefold()) > 1:
        raise InputError(Problem("two columns have the same heading; keep one", source, heading.line))
    return heading, bus, area


def _layout_without_headings(
    top: list[HeadingRow], data: list[HeadingRow], source: str
) -> tuple[HeadingRow, int, int]:
    """Buses are on the left, unless only the right column holds numbers or is headed as buses."""
    usual, first = data[len(data) // 2], top.index(data[0])
    if len(used := [at for at, cell in enumerate(usual.cells) if cell]) > 2:
        cause = "the table has more than two columns: head the two that count `bus` and `area`"
        raise InputError(Problem(cause, source, usual.line))
    bus, area = used
    above = top[first - 1].cells if first else []
    if column_named(above, _BUS_HEADINGS) == area or not any(_has_number(row, bus) for row in data):
        bus, area = area, bus
    line = next((row.line for row in data if _has_number(row, bus)), usual.line)
    return HeadingRow(line - 1, usual.delimiter, [""] * (max(used) + 1)), bus, area


def _has_number(row: HeadingRow, column: int) -> bool:
    return column < len(row.cells) and bool(readings(row.cells[column]))


def _entries_of_records(value: object, source: str) -> Iterator[BusAssignment]:
    try:
        for pair in _pairs(_unwrapped(value)):
            bus, area = map(cell_text, pair)
            if bus is None or area is None:
                raise ValueError("a bus must be a number, and an area a number or a name")
            yield BusAssignment(bus, area)
    except ValueError as error:
        raise InputError(Problem(f"{error}; {_FORMS}", source)) from None


def _field(record: Mapping[Any, Any], headings: Sequence[str]) -> Any:
    keys, values = [str(key) for key, _ in record.items()], [value for _, value in record.items()]
    if (at := column_named(keys, headings)) is not None and keys.count(keys[at]) > 1:
        raise ValueError(f"an object has the key {quoted(keys[at])} twice")
    return None if at is None else values[at]


def _unwrapped(value: object) -> object:
    if isinstance(value, Mapping) and not _is_columns(value):
        inner = _field(value, _WRAPPERS)
        if isinstance(inner, Mapping) or (
            isinstance(inner, list) and inner and isinstance(inner[0], Mapping | list)
        ):
            return inner
    return value


def _is_columns(value: Mapping[Any, Any]) -> bool:
    columns = _field(value, _BUS_HEADINGS), _field(value, _AREA_HEADINGS)
    return all(
        isinstance(column, list) and column and not isinstance(column[0], Mapping) for column in columns
    )


def _pairs(value: object) -> Iterator[tuple[object, object]]:
    if isinstance(value, Mapping) and _is_columns(value):
        buses, areas = _field(value, _BUS_HEADINGS), _field(value, _AREA_HEADINGS)
        if len(buses) != len(areas):
            raise ValueError(f"there are {len(buses)} buses but {len(areas)} areas")
        yield from zip(buses, areas, strict=True)
    elif isinstance(value, Mapping):
        for key, given in value.items():
            yield from ((bus, key) for bus in given) if isinstance(given, _SEVERAL) else [(key, given)]
    elif isinstance(value, list) and all(isinstance(record, Mapping) for record in value):
        for record in value:
            yield from _record(record)
    elif isinstance(value, list) and all(isinstance(row, list | tuple) for row in value):
        if all(len(row) == 2 for row in value):
            yield from map(tuple, value)
        else:
            yield from ((bus, area) for area, buses in enumerate(value, start=1) for bus in buses)
    else:
        raise ValueError("this is not a partition")


def _record(record: Mapping[Any, Any]) -> Iterator[tuple[object, object]]:
    if isinstance(buses := _field(record, ("buses",)), list):
        area = _field(record, (*_AREA_HEADINGS, "name", "id"))
        yield from ((bus, area) for bus in buses)
    else:
        yield _field(record, _BUS_HEADINGS), _field(record, _AREA_HEADINGS)
