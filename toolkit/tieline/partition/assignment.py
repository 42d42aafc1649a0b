"""A user's partition, read and checked against a case.

It is a table of buses and areas, JSON, the same structures in Python, or the case's own zones.
"""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from tieline_core.arrays import Ints, is_identifier
from tieline_core.errors import InputError, Problem
from tieline_core.text import folded, quoted
from tieline_grid import columns as c
from tieline_grid.case import Case, name_fault
from tieline_grid.findings import MOST_OF_A_KIND, at_field, at_rows
from tieline_grid.io.tables import TextTable, columns_in
from tieline_grid.io.tables.cells import NUMBER, bare, cell_text, column_named, is_error, is_missing, readings
from tieline_grid.io.tables.lines import HeadingRow, find_heading, is_data, rows_at_the_top
from tieline_grid.io.user_files import UserInput
from tieline_grid.lookup import ends_of, nearest_by_dc_lines
from tieline_protocol.base import MAX_AREAS

MAX_ENTRIES = 1_000_000
_MOST_BUSES_NAMED = 20
_AMBIGUOUS = "{} could be {} {} or {}: write it as plain digits"
# The first that a table has is taken, so `area` wins over `zone`.
_BUS_WORDS = ("busi", "busid", "busnumber", "busnum", "busno", "busnr", "bus", "buses")
_BUS_HEADINGS = (*_BUS_WORDS, "nodeid", "node", "id")
_AREA_WORDS = ("area", "busarea", "areaid", "areanumber", "areanum", "areano", "areaname", "areas")
_AREA_HEADINGS = (*_AREA_WORDS, "partition", "part", "utility", "region", "zone", "owner", "cluster")
_LIKE_AREAS = re.compile("area|partition|utility|region|cluster", re.IGNORECASE)
_WRAPPERS = ("partition", "buses", "areas", "data")
_FORMS = 'write {"1": "North", ...}, {"North": [1, 2], ...} or [{"bus": 1, "area": "North"}, ...]'
_SEVERAL = (list, tuple, set, frozenset, range, np.ndarray)


class BusAssignment(NamedTuple):
    """One bus and its area, as the user wrote them."""

    bus: str
    area: str
    line: int | None = None


def areas_of_buses(case: Case, entries: Iterable[BusAssignment], source: str) -> tuple[Ints, dict[int, str]]:
    """The area of each row of the bus table, and the areas' names."""
    buses = case.bus[:, c.BUS_I].astype(np.int64).tolist()
    if len(entries := list(islice(entries, MAX_ENTRIES + 1))) > MAX_ENTRIES:
        raise InputError(Problem(f"the partition is past the limit of {MAX_ENTRIES:,} entries", source))
    labels, problems = _labels(set(buses), entries, source)
    labels |= _labels_of_dc_buses(case, buses, labels)
    # An isolated bus takes no part, so a partition need not list it.
    live = (case.bus[:, c.BUS_TYPE] != c.ISOLATED).tolist()
    if missing := [str(bus) for bus, used in zip(buses, live, strict=True) if used and bus not in labels]:
        more = f" and {len(missing) - _MOST_BUSES_NAMED} more" if len(missing) > _MOST_BUSES_NAMED else ""
        listed = f"bus{'es' * (len(missing) > 1)} {', '.join(missing[:_MOST_BUSES_NAMED])}{more}"
        problems.append(Problem(f"the partition misses {listed}: every bus needs an area", source))
    if (count := len(set(labels.values()))) > MAX_AREAS:
        problems.append(Problem(f"the partition has {count} areas, and the limit is {MAX_AREAS}", source))
    if problems:
        raise InputError(problems)
    numbers = _numbered(case, set(labels.values()))
    first = min(numbers.values())
    areas = np.array([numbers[labels[bus]] if bus in labels else first for bus in buses], dtype=np.int64)
    names = dict(case.area_names) if np.array_equal(areas, case.bus[:, c.BUS_AREA]) else {}
    return areas, names | {number: label for label, number in numbers.items() if isinstance(label, str)}


def _labels_of_dc_buses(case: Case, buses: list[int], labels: dict[int, int | str]) -> dict[int, int | str]:
    """A bus with nothing but DC lines, if it is not listed, goes with the nearest that is."""
    listed = np.isin(buses, list(labels))
    equipped = [*ends_of(case, "branch").flat, *ends_of(case, "gen").flat]
    left = ~listed & ~np.isin(np.arange(len(buses)), equipped)
    if not (left.any() and listed.any() and len(case.dcline)):
        return {}
    nearest = nearest_by_dc_lines(case, listed)
    return {buses[at]: labels[buses[nearest[at]]] for at in np.flatnonzero(left & (nearest >= 0)).tolist()}


def lookalikes(names: Iterable[str]) -> list[tuple[str, str]]:
    """Pairs of names that differ only in punctuation or blanks, and so may be one area mistyped."""
    seen: dict[str, str] = {}
    pairs = [(seen.setdefault(re.sub(r"[\W_]", "", folded(name)), name), name) for name in names]
    return [(first, second) for first, second in pairs if first != second]


def _labels(
    buses: set[int], entries: list[BusAssignment], source: str
) -> tuple[dict[int, int | str], list[Problem]]:
    labels: dict[int, int | str] = {}
    spellings: dict[str, str] = {}
    problems: list[Problem] = []
    bus_texts, area_texts = {entry.bus for entry in entries}, {entry.area for entry in entries}
    for entry in entries:
        try:
            bus = _bus(entry.bus, buses, bus_texts)
            label = _label(entry.area, bus, area_texts)
            if isinstance(label, str):
                label = spellings.setdefault(folded(label), label)
            if labels.setdefault(bus, label) != label:
                both = f"{quoted(str(labels[bus]))} and {quoted(str(label))}"
                raise ValueError(f"bus {bus} is given two areas, {both}")
        except ValueError as error:
            problems.append(Problem(str(error), source, entry.line))
            if len(problems) == MOST_OF_A_KIND:
                raise InputError([*problems, Problem("the rest was not checked", source)]) from None
    return labels, problems


def _bus(text: str, buses: set[int], others: set[str]) -> int:
    if not (meant := readings(text)):
        raise ValueError(f"{quoted(text)} is not a bus number")
    if not (known := meant & buses):
        raise ValueError(f"unknown bus {text}: it is not in the case")
    if len(known) > 1 and len(known := {bus for bus in known if str(bus) not in others}) != 1:
        raise ValueError(_AMBIGUOUS.format(quoted(text), "bus", min(meant), max(meant)))
    return known.pop()


def _label(text: str, bus: int, others: set[str]) -> int | str:
    # `NA` is a possible name.
    if (is_missing(text) and text.upper() != "NA") or is_error(text):
        raise ValueError(f"bus {bus} has no area")
    if meant := readings(text):
        if len(meant) > 1 and any(str(area) in others for area in meant):
            raise ValueError(_AMBIGUOUS.format(quoted(text), "area", min(meant), max(meant)))
        return min(meant)
    if NUMBER.fullmatch(text):
        raise ValueError(f"bus {bus}: an area is a name or a whole number, 0 or more, not {quoted(text)}")
    if fault := name_fault(text):
        raise ValueError(f"bus {bus}: {fault}")
    return text


def _numbered(case: Case, labels: set[int | str]) -> dict[int | str, int]:
    """Numbers stay. A name keeps the number it has in the case, or takes the next free one, from A to Z."""
    numbers: dict[int | str, int] = {label: label for label in labels if isinstance(label, int)}
    in_case = {folded(name): number for number, name in case.area_names.items()}
    names = sorted((label for label in labels if isinstance(label, str)), key=folded)
    for name in names:
        if folded(name) in in_case and in_case[folded(name)] not in numbers.values():
            numbers[name] = in_case[folded(name)]
    free = iter(sorted(set(range(1, len(labels) + 1)) - set(numbers.values())))
    return numbers | {name: next(free) for name in names if name not in numbers}


def names_zones(partition: object) -> bool:
    """The word `zone`, unless a file has that name."""
    if not isinstance(partition, str | os.PathLike):
        return False
    return os.fspath(partition).lower() in ("zone", "zones") and not os.path.isfile(partition)  # noqa: PTH113


def entries_of_zones(case: Case) -> Iterator[BusAssignment]:
    live = case.bus[:, c.BUS_TYPE] != c.ISOLATED
    cause = "must be a whole number, 0 or more, not {}"
    if problems := at_rows(case, "bus", live & ~is_identifier(case.bus[:, c.ZONE]), "zone", cause, c.ZONE):
        raise InputError(problems)
    if len(np.unique(case.bus[live, c.ZONE])) == 1:
        raise InputError(at_field(case, "bus", "all buses are in one zone; for one area, use --areas 1"))
    pairs = case.bus[live][:, [c.BUS_I, c.ZONE]].astype(np.int64).tolist()
    return (BusAssignment(str(bus), str(zone)) for bus, zone in pairs)


def with_hint_of_zones(case: Case) -> Case:
    zones = np.unique(case.bus[case.bus[:, c.BUS_TYPE] != c.ISOLATED, c.ZONE])
    if not (1 < len(zones) <= MAX_AREAS and is_identifier(zones).all()):
        return case
    cause = f"the case has one area but {len(zones)} zones; to take those as the areas, use --partition zone"
    return replace(case, warnings=(*case.warnings, str(at_field(case, "bus", cause))))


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
        is_remark = row.is_comment and (len(row.cells) != len(usual.cells) or row.line > data[0].line)
        return (row.delimiter == usual.delimiter and not is_remark and _are_headings(row.cells),)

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
        holds_records = isinstance(inner, list) and inner and isinstance(inner[0], Mapping | list)
        if isinstance(inner, Mapping) or holds_records:
            return inner
    return value


def _is_columns(value: Mapping[Any, Any]) -> bool:
    columns = _field(value, _BUS_HEADINGS), _field(value, _AREA_HEADINGS)
    return all(isinstance(each, list) and each and not isinstance(each[0], Mapping) for each in columns)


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
