"""What a row of `gencost` or `dclinecost` means. Power is in MW and cost in $/h."""

import math
from collections.abc import Sequence

import numpy as np

from tieline_core.arrays import ROUNDING, Floats
from tieline_grid.columns import COST, MODEL, NCOST, PIECEWISE, POLYNOMIAL

# A point may lie above the convex curve by this share of its segment's rise, plus this share of its cost.
_ROUNDING_OF_RISE, _ROUNDING_OF_COST = 1e-3, 1e-4


def zero_costs(count: int) -> Floats:
    return np.tile([float(POLYNOMIAL), 0, 0, 3, 0, 0, 0], (count, 1))


def polynomial_row(quadratic: float, linear: float, constant: float) -> list[float]:
    return [POLYNOMIAL, 0, 0, 3, quadratic, linear, constant]


def piecewise_row(points: Sequence[tuple[float, float]]) -> list[float]:
    """Each point is MW and $/h."""
    return [PIECEWISE, 0, 0, len(points), *(value for point in points for value in point)]


def cost_table(rows: Sequence[Sequence[float]], least_width: int = COST) -> Floats:
    table = np.zeros((len(rows), max([least_width, *map(len, rows)])))
    for at, row in enumerate(rows):
        table[at, : len(row)] = row
    return table


def polynomial(row: Floats) -> tuple[float, float, float]:
    """The quadratic, linear and constant coefficients of a polynomial cost."""
    c2, c1, c0 = [0.0, 0.0, 0.0, *_coefficients(row).tolist()][-3:]
    return c2, c1, c0


def convex_points(row: Floats) -> tuple[Floats, Floats]:
    """Two or more points of a piecewise-linear cost, with power rising and slopes never falling.

    The first and last segments go on beyond their ends.
    """
    x, y = _lower_hull(*_points(row))
    if len(x) == 1:
        return np.append(x, x[0] + max(1.0, abs(x[0]))), np.append(y, y[0])
    return x, y


def cost_fault(row: Floats, fixed_output: bool) -> str | None:
    """Why a cost row cannot be used, if it cannot."""
    model, count = row[MODEL], row[NCOST]
    if model not in (PIECEWISE, POLYNOMIAL):
        return f"the cost model is {model:g}; it must be 1 (piecewise linear) or 2 (polynomial)"
    if not (count >= (model == PIECEWISE) and count.is_integer()):
        return f"n is {count:g}; it must count the cost's points or coefficients"
    if (needed := float(count) * (2 if model == PIECEWISE else 1)) > len(row) - COST:
        return f"n is {count:g}, which needs {needed:g} numbers after it, but the row has {len(row) - COST}"
    if not (np.abs(_parameters(row)) < 1e100).all():
        return "the cost holds NaN, infinity or a number too large to use"
    return _piecewise_fault(row, fixed_output) if model == PIECEWISE else _polynomial_fault(row)


def needs_cleaning(row: Floats) -> bool:
    """Whether a usable cost has repeated points, or is slightly non-convex."""
    if row[MODEL] != PIECEWISE:
        return False
    x, y = _points(row)
    excess = y - np.interp(x, *_lower_hull(x, y))
    return bool((np.diff(x) == 0).any() or (excess > ROUNDING * np.abs(y).max()).any())


def _parameters(row: Floats) -> Floats:
    return row[COST : COST + int(row[NCOST]) * (2 if row[MODEL] == PIECEWISE else 1)]


def _points(row: Floats) -> tuple[Floats, Floats]:
    """A point within rounding of the one before has its power, since the slope between them means nothing."""
    values = _parameters(row)
    x = values[0::2].tolist()
    for at in range(1, len(x)):
        if math.isclose(x[at], x[at - 1], rel_tol=ROUNDING, abs_tol=ROUNDING):
            x[at] = x[at - 1]
    return np.array(x), values[1::2]


def _coefficients(row: Floats) -> Floats:
    """Without the cubic term, or the negative quadratic one, that rounding leaves in a fitted curve."""
    values = _parameters(row)
    if len(values) < 3 or (len(values) == 3 and values[0] >= 0):
        return values
    noise = np.abs(values) < ROUNDING * np.abs(values[-3:-1]).max()
    noise[-3:] &= [values[-3] < 0, False, False]
    return np.where(noise, 0.0, values)


def _polynomial_fault(row: Floats) -> str | None:
    coefficients = _coefficients(row)
    if coefficients[:-3].any():
        degree = len(coefficients) - 1 - int(np.flatnonzero(coefficients)[0])
        kind = "cubic" if degree == 3 else f"of degree {degree}"
        return f"the cost is {kind}; costs must be linear, quadratic or piecewise linear"
    if (c2 := polynomial(row)[0]) < 0:
        return f"the cost is non-convex: its quadratic coefficient is {c2:g}"
    return None


def _piecewise_fault(row: Floats, fixed_output: bool) -> str | None:
    x, y = _points(row)
    if (falls := np.flatnonzero(np.diff(x) < 0)).size:
        return f"the cost's points must rise in MW, but {x[falls[0] + 1]:g} follows {x[falls[0]]:g}"
    hull_x, hull_y = _lower_hull(x, y)
    if len(hull_x) == 1 and y.any() and not fixed_output:
        return "a piecewise-linear cost needs two different points"
    rise = np.abs(np.diff(hull_y, append=hull_y[-1]))[np.searchsorted(hull_x, x, side="right") - 1]
    allowed = _ROUNDING_OF_RISE * rise + _ROUNDING_OF_COST * np.abs(y) + ROUNDING
    if (above := np.flatnonzero(~(y - np.interp(x, hull_x, hull_y) <= allowed))).size:
        at = x[above[0]]
        what = "it jumps" if np.count_nonzero(x == at) > 1 else "its slope falls"
        return f"the piecewise-linear cost is non-convex: {what} near {at:g} MW"
    return None


def _lower_hull(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    xs: list[float] = []
    ys: list[float] = []
    for power, cost in sorted(zip(x.tolist(), y.tolist(), strict=True)):
        if xs and power == xs[-1]:
            continue
        while len(xs) > 1 and (ys[-1] - ys[-2]) / (xs[-1] - xs[-2]) > (cost - ys[-1]) / (power - xs[-1]):
            del xs[-1], ys[-1]
        xs.append(power)
        ys.append(cost)
    return np.array(xs), np.array(ys)
