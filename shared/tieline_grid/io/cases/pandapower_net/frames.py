"""A pandapower network's tables as plain columns, from the network itself or from its JSON.

The JSON names modules and classes for pandapower to import. Here it is only ever data.
"""

import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from tieline_core.errors import InputError, Problem
from tieline_core.text import printable, quoted

_MARK = re.compile(r'\\?"pandapowerNet\\?"')
_LARGEST_INDEX = 10**15


@dataclass(frozen=True)
class NetElement:
    """A bus, a line, a load or another row of a pandapower table."""

    source: str
    table: str
    index: int
    cells: Mapping[str, Any]

    @property
    def name(self) -> str:
        return f"{self.table} {self.index}"

    def fault(self, cause: str, column: str | None = None) -> InputError:
        return InputError(Problem(cause, self.source, table=self.name, field=column))

    def has(self, column: str) -> bool:
        cell = self.cells.get(column)
        is_nan = isinstance(cell, float) and math.isnan(cell)
        return not (cell is None or type(cell).__name__ == "NAType" or is_nan)

    def number(self, column: str, default: float | None = None) -> float:
        if not self.has(column):
            if default is None:
                raise self.fault("the value is missing", column)
            return default
        if (number := as_number(cell := self.cells[column])) is None:
            raise self.fault(f"{quoted(str(cell))} is not a number", column)
        return number

    def positive(self, column: str, default: float | None = None) -> float:
        if not 0 < (number := self.number(column, default)) < math.inf:
            raise self.fault(f"must be positive, not {number:g}", column)
        return number

    def flag(self, column: str, default: bool) -> bool:
        return bool(self.number(column, default))

    def text(self, column: str) -> str:
        return printable(str(self.cells[column])).strip() if self.has(column) else ""


def as_number(cell: object) -> float | None:
    """A numpy float, so that arithmetic on a senseless network gives NaN for validation to find."""
    if not isinstance(cell, Real | np.bool_) or (isinstance(cell, int) and abs(cell) > 1e300):
        return None
    return np.float64(cell)


class Net:
    """A pandapower network's tables of elements, each read when it is first needed."""

    def __init__(self, contents: Mapping[str, Any], source: str) -> None:
        self.source, self.contents = source, contents
        self._tables: dict[str, dict[float, NetElement]] = {}

    def __getitem__(self, table: str) -> list[NetElement]:
        return list(self.by_index(table).values())

    def by_index(self, table: str) -> dict[float, NetElement]:
        if table not in self._tables:
            found: dict[float, NetElement] = {}
            for index, cells in self._rows(table):
                number = as_number(index)
                is_whole = number is not None and 0 <= number < _LARGEST_INDEX and number.is_integer()
                if number is None or not is_whole or number in found:
                    cause = f"each row needs its own whole number as an index, not {quoted(str(index))}"
                    raise InputError(Problem(cause, self.source, table=table))
                found[number] = NetElement(self.source, table, int(number), cells)
            self._tables[table] = found
        return self._tables[table]

    def _rows(self, table: str) -> Iterator[tuple[object, dict[str, Any]]]:
        if (frame := self.contents.get(table)) is None:
            return
        try:
            split = frame.to_dict("split") if hasattr(frame, "columns") else _unwrapped(frame)
            for index, row in zip(split["index"], split["data"], strict=True):
                yield index, dict(zip(split["columns"], row, strict=True))
        except (KeyError, TypeError, ValueError, RecursionError):
            cause = "this is not a table as pandapower's to_json writes it"
            raise InputError(Problem(cause, self.source, table=table)) from None


def is_network(mapping: Mapping[str, Any]) -> bool:
    return ("ext_grid" in mapping and "line" in mapping) or mapping.get("_class") == "pandapowerNet"


def looks_like_json(text: str) -> bool:
    return text.lstrip()[:1] == "{" and bool(_MARK.search(text))


def net_of(mapping: Mapping[str, Any], source: str) -> Net:
    try:
        contents = _unwrapped(mapping) if "_object" in mapping else mapping
    except (ValueError, RecursionError):
        contents = None
    if not isinstance(contents, Mapping) or "bus" not in contents:
        cause = "no pandapower network here; an encrypted one must be saved without a key"
        raise InputError(Problem(cause, source))
    return Net(contents, source)


def _unwrapped(value: Any) -> Any:
    inner = value["_object"]
    return json.loads(inner) if isinstance(inner, str) else inner
