"""A partition as JSON, or as the same structures in Python."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tieline.partition.assignment import Entry
from tieline.partition.spreadsheet import AREA_HEADINGS, BUS_HEADINGS
from tieline_core.errors import InputError, Problem
from tieline_core.text import quoted
from tieline_grid.io.sheets import column_named

_WRAPPERS = ("partition", "buses", "areas", "data")
_FORMS = 'write {"1": "North", ...}, {"North": [1, 2], ...} or [{"bus": 1, "area": "North"}, ...]'
_SEVERAL = (list, tuple, set, frozenset, range, np.ndarray)


class _Object:
    """A JSON object that keeps repeated keys, of which a dict would drop all but the last."""

    def __init__(self, pairs: list[tuple[Any, Any]]) -> None:
        self.pairs = pairs

    def get(self, headings: tuple[str, ...]) -> Any:
        keys = [str(key) for key, _ in self.pairs]
        if (at := column_named(keys, headings)) is not None and keys.count(keys[at]) > 1:
            raise ValueError(f"an object has the key {quoted(keys[at])} twice")
        return None if at is None else self.pairs[at][1]


def entries_of_json(text: str, source: str) -> Iterator[Entry]:
    try:
        value = json.loads(text, object_pairs_hook=_Object, parse_int=str)
    except json.JSONDecodeError as error:
        raise InputError(Problem(f"not valid JSON: {error.msg}", source, error.lineno)) from None
    except RecursionError:
        raise InputError(Problem("the JSON is nested too deeply", source)) from None
    return _checked(value, source)


def entries_of_mapping(partition: Mapping[Any, Any], source: str) -> Iterator[Entry]:
    return _checked(_Object(list(partition.items())), source)


def _checked(value: object, source: str) -> Iterator[Entry]:
    try:
        for bus, area in _pairs(_unwrapped(value)):
            yield Entry(_text(bus), _text(area))
    except ValueError as error:
        raise InputError(Problem(f"{error}; {_FORMS}", source)) from None


def _unwrapped(value: object) -> object:
    if isinstance(value, _Object) and not _is_columns(value):
        inner = value.get(_WRAPPERS)
        if isinstance(inner, _Object) or (
            isinstance(inner, list) and inner and isinstance(inner[0], _Object | list)
        ):
            return inner
    return value


def _is_columns(value: _Object) -> bool:
    columns = value.get(BUS_HEADINGS), value.get(AREA_HEADINGS)
    return all(
        isinstance(column, list) and column and not isinstance(column[0], _Object) for column in columns
    )


def _pairs(value: object) -> Iterator[tuple[object, object]]:
    if isinstance(value, _Object) and _is_columns(value):
        buses, areas = value.get(BUS_HEADINGS), value.get(AREA_HEADINGS)
        if len(buses) != len(areas):
            raise ValueError(f"there are {len(buses)} buses but {len(areas)} areas")
        yield from zip(buses, areas, strict=True)
    elif isinstance(value, _Object):
        for key, given in value.pairs:
            yield from ((bus, key) for bus in given) if isinstance(given, _SEVERAL) else [(key, given)]
    elif isinstance(value, list) and all(isinstance(record, _Object) for record in value):
        for record in value:
            yield from _record(record)
    elif isinstance(value, list) and all(isinstance(row, list) for row in value):
        if all(len(row) == 2 for row in value):
            yield from map(tuple, value)
        else:
            yield from ((bus, area) for area, buses in enumerate(value, start=1) for bus in buses)
    else:
        raise ValueError("this is not a partition")


def _record(record: _Object) -> Iterator[tuple[object, object]]:
    if isinstance(buses := record.get(("buses",)), list):
        area = record.get((*AREA_HEADINGS, "name", "id"))
        yield from ((bus, area) for bus in buses)
    else:
        yield record.get(BUS_HEADINGS), record.get(AREA_HEADINGS)


def _text(value: object) -> str:
    if value is not None and (
        isinstance(value, bool) or not isinstance(value, str | int | float | np.number)
    ):
        raise ValueError("a bus must be a number, and an area a number or a name")
    return "" if value is None else str(value).strip()
