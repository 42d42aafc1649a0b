"""The values that a file can make, the workspace that holds them, and the limits on its work."""

from collections.abc import Iterator, Set
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tieline_core.arrays import Floats, Ints
from tieline_core.errors import Problem
from tieline_core.text import quoted

MAX_NESTING = 64
MAX_STEPS = 5_000_000
MAX_TABLE_NUMBERS = 32_000_000
FREE_NUMBERS, NUMBERS_PER_CHARACTER = 20_000_000, 2
_NUMBERS_IN_AN_OBJECT = 30


class Fault(Exception):
    """A statement cannot be evaluated. `line` is given where the scanner's own would mislead."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.cause, self.line = cause, line


class Fatal(Fault):
    """Nothing after this point can be read."""


class WorkBudget:
    """Keeps time and memory in proportion to the file. Work is charged before it is done."""

    def __init__(self, characters: int) -> None:
        self._allowance = FREE_NUMBERS + NUMBERS_PER_CHARACTER * characters
        self._numbers = 0.0
        self._steps = 0
        self._depth = 0

    def step(self, count: int = 1) -> None:
        """Charge for a word, a symbol or a whole row of plain numbers."""
        self._steps += count
        if self._steps > MAX_STEPS:
            raise Fatal(f"the file is past the limit of {MAX_STEPS:,} table rows, words and symbols")

    def numbers(self, count: float) -> None:
        """Charge for numbers about to be computed or copied."""
        self._numbers += count
        if not count <= MAX_TABLE_NUMBERS:
            raise Fatal(f"a value is past the limit of {MAX_TABLE_NUMBERS:,} numbers")
        if self._numbers > self._allowance:
            raise Fatal(f"the statements are past this file's limit of {self._allowance:,} computed numbers")

    def objects(self, count: int) -> None:
        """Charge for values that are stored one by one, each taking the memory of many numbers."""
        self.numbers(count * _NUMBERS_IN_AN_OBJECT)

    def table(self, rows: float, columns: float) -> None:
        # An empty table with very many rows still needs a line number for each.
        self.numbers(max(rows, 1) * max(columns, 1))

    @contextmanager
    def nested(self) -> Iterator[None]:
        check_nesting(self._depth + 1)
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise Fatal(f"the nesting is too deep: the limit is {MAX_NESTING} levels")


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
    if not isinstance(array := known(value), Array):
        raise Fault(f"found {'text' if isinstance(value, str) else 'a struct'} where numbers should be")
    return array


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


def stored(value: Value, line: int, budget: WorkBudget, depth: int = 0) -> Value:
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


@dataclass
class Workspace:
    """The variables that a file has set. A target is a variable's name, then those of its fields."""

    wanted: Set[str] | None = None
    """The variables and fields that the reader will use. None stands for all."""
    variables: dict[str, Value] = field(default_factory=dict)
    function_name: str | None = None
    results: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    read_to_end: bool = False

    def report(self, unknown: Unknown) -> None:
        self.problems += [problem for problem in unknown.problems if problem not in self.problems]

    def owner(self, target: list[str]) -> dict[str, Value]:
        """The struct that holds the target, made if need be."""
        owner = self.variables
        for name in target[:-1]:
            inner = known(owner.setdefault(name, {}))
            if isinstance(inner, Array) and not inner.data.size:
                inner = owner[name] = {}
            if not isinstance(inner, dict):
                raise Fault(f"{quoted(name)} is not a struct")
            owner = inner
        return owner

    def is_unwanted(self, target: list[str]) -> bool:
        is_result = len(target) == 1 and target[0] in self.results
        return self.wanted is not None and self.wanted.isdisjoint(target[:2]) and not is_result

    def forget(self, target: list[str], unknown: Unknown) -> bool:
        """A whole struct is kept, so that its tables can still be checked after `mpc = change(mpc)`."""
        try:
            owner = self.owner(target)
        except Fault as fault:
            return isinstance(fault, NeedsUnknown)
        if not (is_struct := len(target) == 1 and isinstance(owner.get(target[0]), dict)):
            owner[target[-1]] = unknown
        return not is_struct
