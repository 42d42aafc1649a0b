"""MATLAB's operators on real numbers, and its rules for reading, setting and deleting parts of a table."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from tieline_core.arrays import Floats, Ints
from tieline_grid.io.matlab.values import (
    MAX_TABLE_NUMBERS,
    Array,
    Fault,
    Value,
    WorkBudget,
    array_of,
    floats,
    scalar,
    shape_text,
    truth,
)

_LEVELS = ("||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./")
PRECEDENCE = {symbol: level for level, symbols in enumerate(_LEVELS) for symbol in symbols.split()}
Subscript: TypeAlias = Value | None
"""None is a bare colon."""


def real_only(function: Callable[..., Floats]) -> Callable[..., Floats]:
    """Where numpy answers NaN, MATLAB would go on with a complex number."""

    def checked(*arguments: Floats) -> Floats:
        result = function(*arguments)
        if (np.isnan(result) & ~np.isnan(sum(np.abs(argument) for argument in arguments))).any():
            raise Fault("the result is a complex number")
        return result

    return checked


_ELEMENTWISE: dict[str, Callable[[Floats, Floats], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "==": np.equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    **dict.fromkeys(("~=", "!="), np.not_equal),
    **dict.fromkeys(("*", ".*"), np.multiply),
    **dict.fromkeys(("/", "./"), np.divide),
    **dict.fromkeys(("^", ".^"), real_only(np.power)),
    **dict.fromkeys(("&", "&&"), lambda a, b: truth(a) & truth(b)),
    **dict.fromkeys(("|", "||"), lambda a, b: truth(a) | truth(b)),
}


def binary(symbol: str, left: Value, right: Value, budget: WorkBudget) -> Array:
    a, b = floats(left), floats(right)
    if symbol == "*" and a.size != 1 and b.size != 1:
        if a.shape[1] != len(b):
            sizes = f"{shape_text(a.shape)} and {shape_text(b.shape)}"
            raise Fault(f"cannot multiply {sizes} tables; is .* meant?")
        budget.table(len(a), b.shape[1] * max(1, len(b)))
        return Array(a @ b)
    if symbol in ("&&", "||") and not a.size == b.size == 1:
        raise Fault(f"{symbol} takes single values; is {symbol[0]} meant?")
    if symbol == "|" and {a.size, b.size} == {0, 1}:
        raise Fault("| with an empty table is not evaluated: its meaning changes after `if`")
    if symbol in ("/", "^") and (b.size != 1 or (symbol == "^" and a.size != 1)):
        raise Fault(f"{symbol} between tables is not evaluated; is .{symbol} meant?")
    return elementwise(_ELEMENTWISE[symbol], a, b, budget)


def short_circuit(symbol: str, left: Value) -> Array | None:
    """The result of `&&` or `||`, if its left side settles it."""
    if symbol not in ("&&", "||") or floats(left).size != 1:
        return None
    return Array(is_true) if (is_true := truth(floats(left))).item() == (symbol == "||") else None


def elementwise(function: Callable[[Floats, Floats], Any], a: Floats, b: Floats, budget: WorkBudget) -> Array:
    extents = list(zip(a.shape, b.shape, strict=True))
    if any(ours != theirs and 1 not in (ours, theirs) for ours, theirs in extents):
        raise Fault(f"the sizes {shape_text(a.shape)} and {shape_text(b.shape)} do not agree")
    budget.table(*map(max, extents))
    return Array(function(a, b))


def unary(symbol: str, value: Value, budget: WorkBudget) -> Array:
    data = floats(value)
    budget.numbers(data.size)
    return Array(data if symbol == "+" else -data if symbol == "-" else ~truth(data))


def span(parts: list[Value], budget: WorkBudget) -> Array:
    """`first:last` or `first:step:last`."""
    first, step, last = scalar(parts[0]), scalar(parts[1]) if len(parts) == 3 else 1.0, scalar(parts[-1])
    if not all(map(math.isfinite, (first, step, last))):
        raise Fault("a range needs finite numbers")
    # Rounding must not drop the last element of 0:0.1:0.3.
    count = max(0.0, (last - first) / step * (1 + 1e-14) + 1) if step else 0.0
    budget.numbers(count)
    return Array(first + step * np.arange(int(count), dtype=float)[None, :])


def select(table: Array, subscripts: list[Subscript], budget: WorkBudget) -> Array:
    positions = _within(table, subscripts, budget)
    if len(positions) == 2:
        budget.table(*map(len, positions))
        lines = None if table.lines is None else table.lines[positions[0]]
        return Array(table.data[np.ix_(*positions)], lines)
    picked = table.data.T.flat[positions[0]]
    if subscripts[0] is None:
        return Array(picked.reshape(-1, 1))
    index = array_of(subscripts[0]).data
    if index.dtype == bool and index.size == 1:
        return Array(picked.reshape(len(picked), len(picked)))
    if 1 in table.data.shape and table.data.size != 1 and 1 in index.shape:
        return Array(picked[None, :] if len(table.data) == 1 else picked[:, None])
    if index.dtype == bool:
        return Array(picked[None, :] if len(index) == 1 else picked[:, None])
    return Array(picked.reshape(index.shape, order="F"))


def assign(table: Array, subscripts: list[Subscript], value: Array, line: int, budget: WorkBudget) -> None:
    """Change `table` in place. It grows with zeros where a subscript reaches past its end."""
    if table.data.size and table.is_cell != value.is_cell:
        raise Fault("a table cannot mix cells and numbers")
    extents = _extents(table, subscripts)
    if table.data.shape == (0, 0) and len(extents) == 2:
        extents = _extents_from(value, subscripts)
    positions = [_positions(at, extent, budget) for at, extent in zip(subscripts, extents, strict=True)]
    shape = tuple(map(len, positions))
    budget.table(shape[0], shape[-1] if len(shape) == 2 else 1)
    fitted = _fitted(value, shape)
    if table.is_cell != value.is_cell:
        table.data, table.room = table.data.astype(value.data.dtype), None
    elif table.data.dtype == bool and value.data.dtype != bool and not np.isin(fitted, (0, 1)).all():
        raise Fault("a table of true and false cannot take other numbers")
    _grow(table, [int(at.max(initial=-1)) + 1 for at in positions], line, budget)
    if not all(shape):
        return
    if len(positions) == 2:
        table.data[np.ix_(*positions)] = fitted
    else:
        table.data[np.unravel_index(positions[0], table.data.shape, order="F")] = fitted


def delete(table: Array, subscripts: list[Subscript], budget: WorkBudget) -> None:
    positions = _within(table, subscripts, budget)
    if len(subscripts) == 1 and 1 in table.data.shape and subscripts[0] is not None:
        axis = 1 if len(table.data) == 1 else 0
    elif len(subscripts) == 2 and None in subscripts:
        axis = 0 if subscripts[1] is None else 1
    else:
        raise Fault("only whole rows or whole columns can be deleted")
    budget.table(*table.data.shape)
    gone = positions[axis if len(positions) == 2 else 0]
    table.data, table.room = np.delete(table.data, gone, axis), None
    if axis == 0 and table.lines is not None:
        table.lines = np.delete(table.lines, gone)


def _extents(table: Array, subscripts: list[Subscript]) -> tuple[int, ...]:
    if len(subscripts) not in (1, 2):
        raise Fault("a table takes one or two subscripts")
    return table.data.shape if len(subscripts) == 2 else (table.data.size,)


def _extents_from(value: Array, subscripts: list[Subscript]) -> tuple[int, ...]:
    """In an empty table, a colon takes its length from the value."""
    if subscripts.count(None) == 1 and 1 in value.data.shape:
        other = array_of(subscripts[0] or subscripts[1] or "")
        if other.data.size == 1:
            return value.data.size, value.data.size
    return value.data.shape


def _within(table: Array, subscripts: list[Subscript], budget: WorkBudget) -> list[Ints]:
    found = []
    for subscript, extent in zip(subscripts, _extents(table, subscripts), strict=True):
        found.append(positions := _positions(subscript, extent, budget))
        if len(positions) and positions.max() >= extent:
            raise Fault(f"index {positions.max() + 1} is outside the {shape_text(table.data.shape)} table")
    return found


def _positions(subscript: Subscript, extent: int, budget: WorkBudget) -> Ints:
    if subscript is None:
        budget.numbers(extent)
        return np.arange(extent)
    budget.numbers(array_of(subscript).data.size)
    index = floats(subscript).ravel(order="F")
    if array_of(subscript).data.dtype == bool:
        return np.flatnonzero(index)
    if not (fit := (index >= 1) & (index <= MAX_TABLE_NUMBERS) & (index == np.floor(index))).all():
        wanted = f"a whole number from 1 to {MAX_TABLE_NUMBERS:,}"
        raise Fault(f"an index must be {wanted}, not {index[~fit][0]:g}")
    return index.astype(np.int64) - 1


def _fitted(value: Array, shape: tuple[int, ...]) -> np.ndarray:
    data = value.data
    if data.size == 1:
        return data.reshape(1)
    if len(shape) == 1 and data.size == shape[0]:
        return data.ravel(order="F")
    if [n for n in data.shape if n != 1] == [n for n in shape if n != 1]:
        return data.reshape(shape)
    raise Fault(f"a {shape_text(data.shape)} value does not fit {shape_text(shape)} places")


def _grow(table: Array, needed: list[int], line: int, budget: WorkBudget) -> None:
    rows, columns = table.data.shape
    if len(needed) == 1:
        if needed[0] <= table.data.size:
            return
        if (rows > 1 and columns != 1) or (not rows and columns):
            raise Fault(f"index {needed[0]} is outside the {rows} by {columns} table")
        needed = [needed[0], 1] if rows > 1 else [1, needed[0]]
    shape = max(rows, needed[0]), max(columns, needed[1])
    if shape == (rows, columns):
        return
    if table.room is None or len(table.room[0]) < shape[0] or table.room[0].shape[1] != shape[1]:
        length = max(shape[0], rows + rows // 2) if shape[0] > rows else rows
        budget.table(length, shape[1])
        table.room = np.zeros((length, shape[1]), dtype=table.data.dtype), np.zeros(length, dtype=np.int64)
        if table.is_cell:
            table.room[0].fill(Array(np.empty((0, 0))))
        table.room[0][:rows, :columns], table.room[1][:rows] = table.data, table.lines_or(line)
    table.room[1][rows : shape[0]] = line
    table.data, table.lines = table.room[0][: shape[0]], table.room[1][: shape[0]]
