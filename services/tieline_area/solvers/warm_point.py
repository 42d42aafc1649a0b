"""One local solve of several periods: an interior-point method that starts from the last round's answer.

That answer is first moved off its limits, by as much as the round may move it. The solve then stops well
before the optimum in early rounds, when nothing depends on the last digits.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tieline_area.solvers.banded import Banded
from tieline_area.solvers.barrier import STEP_FRACTION, Barrier, Change
from tieline_core.arrays import Floats, largest

# Below, power is in typical loads and price in typical prices.
DAMPING, GIVE = 1e-7, 1e-9
"""Proximal terms: they shape the step, and leave the optimum where it is."""
OVER_METRIC = 1e4
"""A limit is at least this much stiffer than the metric, or it would take many steps to meet."""
LEAST_PRODUCT = 1e-12
"""Of a slack and its multiplier. Less is lost in rounding."""
LEAST_ERROR, MOST_ERROR, ERROR_OF_GAP = 1e-8, 1e-3, 0.1
"""Residuals must be within the last multiple of the gap's root, clipped to the first two."""
PRICE_ROUNDING = 1e-11
"""Of the highest multiplier."""
AIM = 0.3
"""Steps aim at no less than this share of the gap that is wanted: closer would make the next start worse."""
SHORT_STEP, LOOSENING = 0.1, 100.0
"""After a first step this short, the start was too close to the limits, and moves out by this factor."""
BOLD_ITERATIONS, MOST_ITERATIONS = 10, 120
CAREFUL_FRACTION, CAREFUL_CENTRING = 0.9, 0.1
"""Mehrotra's steps can cycle. After the bold ones come plain steps that stay well inside."""
LONG_STEP, MOST_IDLE_STEPS = 0.85, 4
"""This many long steps that do not halve the residuals mean that the limits conflict."""


class Scales(NamedTuple):
    power: float
    price: float
    stiffest: float
    """The metric's largest entry."""


class Point(NamedTuple):
    values: Floats
    prices: Floats
    """Of the levels."""
    converged: bool = False


class WarmPoint:
    def __init__(self, banded: Banded, gradient: Callable[[Floats], Floats], scales: Scales) -> None:
        self._banded, self._gradient, self._scales = banded, gradient, scales
        self._barrier = Barrier(
            banded.low / scales.power, banded.high / scales.power, banded.low == banded.high
        )
        self._steepness = scales.price / scales.power
        self._rigidity = max(1 / GIVE, OVER_METRIC * scales.stiffest / self._steepness)
        self._give = (self._barrier.limited >= banded.size) / self._rigidity

    def minimise(self, start: Point, product: float, wanted: Callable[[], float]) -> Point:
        """`product` and the gap that is `wanted` at the last gradient's values are in $/h."""
        barrier, (power, price, _) = self._barrier, self._scales
        product, values, pairs = (
            max(product / (power * price), LOOSENING * LEAST_PRODUCT),
            start.values,
            max(len(barrier.limited), 1),
        )
        levels, fresh = self._banded.levels(values) / power, True
        barrier.start_warm(levels, start.prices / price, product)
        residual, idle, step = np.inf, 0, 0.0
        for iteration in range(MOST_ITERATIONS):
            barrier.measure(levels)
            before, residual = residual, max(largest(barrier.residuals), largest(barrier.unequal))
            prices = barrier.prices()
            self._force = -(self._gradient(values) / price + self._banded.gather(prices))
            gap = max(wanted() / (power * price), pairs * LEAST_PRODUCT)
            error = min(max(ERROR_OF_GAP * gap**0.5, LEAST_ERROR), MOST_ERROR)
            settled = largest(self._force) <= max(error, PRICE_ROUNDING * largest(prices))
            if not fresh and settled and barrier.gap <= gap and residual <= error:
                return Point(values, prices * price, True)
            idle += step > LONG_STEP and residual > max(before / 2, error)
            if idle >= MOST_IDLE_STEPS:
                break
            bold = iteration < BOLD_ITERATIONS
            move, change = self._newton_step(AIM * gap / pairs, bold)
            step = min(barrier.longest_steps(change, STEP_FRACTION if bold else CAREFUL_FRACTION))
            if fresh and step < SHORT_STEP and product < 1:
                product *= LOOSENING
                barrier.start_warm(levels, start.prices / price, product)
                continue
            values, fresh = values + step * power * move, False
            barrier.advance(change, step, step)
            levels = self._banded.levels(values) / power
        return Point(values, barrier.prices() * price)

    def _newton_step(self, least_product: float, bold: bool) -> tuple[Floats, Change]:
        barrier = self._barrier
        stiffness = barrier.stiffness(self._give, self._rigidity)
        self._banded.factor(stiffness * self._steepness, DAMPING * self._steepness)
        _, predictor = self._direction(-barrier.slacks * barrier.duals)
        step, gap = min(barrier.longest_steps(predictor, 1.0)), barrier.gap
        left = (barrier.slacks + step * predictor.slacks) @ (barrier.duals + step * predictor.duals)
        centring = max(gap and (left / gap) ** 2 * gap / len(barrier.slacks), least_product)
        if not bold:
            predictor = predictor._replace(slacks=step**2 * predictor.slacks)
            centring = max(centring, CAREFUL_CENTRING * gap / max(len(barrier.slacks), 1))
        return self._direction(barrier.corrected(predictor, centring))

    def _direction(self, products: Floats) -> tuple[Floats, Change]:
        barrier, banded = self._barrier, self._banded
        move = self._steepness * banded.solve(self._force - banded.gather(barrier.pushes(products, 1.0)))
        levels = banded.levels(move)
        return move, barrier.follow(levels, self._rigidity * (levels[barrier.equal] + barrier.unequal))
