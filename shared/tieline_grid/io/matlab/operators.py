"""MATLAB's operators on real numbers."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tieline_core.arrays import Floats
from tieline_grid.io.matlab.limits import Budget, Fault
from tieline_grid.io.matlab.values import Array, Value, floats, scalar, shape_text, truth

_LEVELS = ("||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./")
PRECEDENCE = {symbol: level for level, symbols in enumerate(_LEVELS) for symbol in symbols.split()}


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


def binary(symbol: str, left: Value, right: Value, budget: Budget) -> Array:
    a, b = floats(left), floats(right)
    if symbol == "*" and a.size != 1 and b.size != 1:
        if a.shape[1] != len(b):
            raise Fault(
                f"cannot multiply {shape_text(a.shape)} and {shape_text(b.shape)} tables; is .* meant?"
            )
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
    return Array(held) if (held := truth(floats(left))).item() == (symbol == "||") else None


def elementwise(function: Callable[[Floats, Floats], Any], a: Floats, b: Floats, budget: Budget) -> Array:
    (rows, columns), (other_rows, other_columns) = a.shape, b.shape
    if (rows != other_rows and 1 not in (rows, other_rows)) or (
        columns != other_columns and 1 not in (columns, other_columns)
    ):
        raise Fault(f"the sizes {shape_text(a.shape)} and {shape_text(b.shape)} do not agree")
    budget.table(max(rows, other_rows), max(columns, other_columns))
    return Array(function(a, b))


def unary(symbol: str, value: Value, budget: Budget) -> Array:
    data = floats(value)
    budget.numbers(data.size)
    return Array(data if symbol == "+" else -data if symbol == "-" else ~truth(data))


def span(parts: list[Value], budget: Budget) -> Array:
    """`first:last` or `first:step:last`."""
    first, step, last = scalar(parts[0]), scalar(parts[1]) if len(parts) == 3 else 1.0, scalar(parts[-1])
    if not all(map(math.isfinite, (first, step, last))):
        raise Fault("a range needs finite numbers")
    # Rounding must not drop the last element of 0:0.1:0.3.
    count = max(0.0, (last - first) / step * (1 + 1e-14) + 1) if step else 0.0
    budget.numbers(count)
    return Array(first + step * np.arange(int(count), dtype=float)[None, :])
