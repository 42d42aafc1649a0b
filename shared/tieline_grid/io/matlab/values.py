"""The values that a file can make: tables of numbers, cell arrays, text and structs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tieline_core.arrays import Floats, Ints
from tieline_core.errors import Problem
from tieline_grid.io.matlab.limits import Budget, Fault, check_nesting


@dataclass(slots=True, eq=False)
class Array:
    """Two dimensions of floats, of booleans or, for a cell array, of values."""

    data: NDArray[Any]
    lines: Ints | None = None
    """The line of the file that each row came from, where that is known."""
    room: tuple[NDArray[Any], Ints] | None = None
    """Longer arrays that `data` and `lines` are the start of, so that adding rows one by one stays linear."""

    @property
    def is_cell(self) -> bool:
        return self.data.dtype == object

    def lines_or(self, line: int) -> Ints:
        return np.full(len(self.data), line) if self.lines is None else self.lines


@dataclass(frozen=True)
class Unknown:
    """What a statement that could not be evaluated leaves behind."""

    problems: tuple[Problem, ...] = ()
    """Why. They count only if the value turns out to be needed."""


class NeedsUnknown(Fault):
    """A statement depends on one that could not be evaluated."""

    def __init__(self, unknown: Unknown) -> None:
        super().__init__("")
        self.unknown = unknown


Value: TypeAlias = Array | str | dict[str, "Value"] | Unknown


def number(value: float) -> Array:
    return Array(np.array(value, dtype=float, ndmin=2))


def cell(value: Value) -> Array:
    data = np.empty((1, 1), dtype=object)
    data[0, 0] = value
    return Array(data)


def known(value: Value) -> Value:
    if isinstance(value, Unknown):
        raise NeedsUnknown(value)
    return value


def array_of(value: Value) -> Array:
    if not isinstance(known(value), Array):
        raise Fault(f"found {'text' if isinstance(value, str) else 'a struct'} where numbers should be")
    assert isinstance(value, Array)
    return value


def floats(value: Value) -> Floats:
    if (array := array_of(value)).is_cell:
        raise Fault("found a cell array where numbers should be")
    return array.data.astype(float, copy=False)


def scalar(value: Value) -> float:
    if (data := floats(value)).size != 1:
        raise Fault(f"found a {shape_text(data.shape)} table where one number should be")
    return data.item()


def truth(data: Floats) -> NDArray[np.bool_]:
    if np.isnan(data).any():
        raise Fault("NaN is neither true nor false")
    return data != 0


def shape_text(shape: tuple[int, ...]) -> str:
    return " by ".join(map(str, shape))


def stored(value: Value, line: int, budget: Budget, depth: int = 0) -> Value:
    """A copy that shares nothing with its original, so that a variable can be changed in place."""
    check_nesting(depth)
    if isinstance(value, dict):
        budget.step(len(value))
        budget.objects(len(value) + 1)
        return {name: stored(field, line, budget, depth + 1) for name, field in value.items()}
    if not isinstance(value, Array):
        return value
    budget.table(*value.data.shape)
    budget.objects(1)
    data = value.data.copy()
    if value.is_cell:
        budget.step(data.size)
        for at, element in enumerate(value.data.flat):
            data.flat[at] = stored(element, line, budget, depth + 1)
    return Array(data, value.lines_or(line))


def unknowns_in(value: Value) -> Iterator[Unknown]:
    if isinstance(value, Unknown):
        yield value
    elif isinstance(value, dict) or (isinstance(value, Array) and value.is_cell):
        for part in value.values() if isinstance(value, dict) else value.data.flat:
            yield from unknowns_in(part)


def plain(value: Value) -> Any:
    """The value as numpy arrays, lists of rows, text and dicts."""
    if isinstance(value, dict):
        return {name: plain(field) for name, field in value.items()}
    if isinstance(value, Array):
        return [[plain(element) for element in row] for row in value.data] if value.is_cell else value.data
    return value
