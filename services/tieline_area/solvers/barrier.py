"""The limits of a primal-dual interior-point method, on levels of any kind.

Each finite limit has a slack and a multiplier. A level that must equal its limit has only a multiplier.
"""

from typing import NamedTuple

import numpy as np

from tieline_core.arrays import Bools, Floats, sums

STEP_FRACTION = 0.995
"""Of the way to the nearest limit: any closer, and the next step is short."""


class Change(NamedTuple):
    slacks: Floats
    duals: Floats
    equations: Floats


class Barrier:
    def __init__(self, low: Floats, high: Floats, equal: Bools) -> None:
        self._count, self.equal, self._equal_to = len(low), np.flatnonzero(equal), low[equal]
        upper, lower = np.flatnonzero(np.isfinite(high) & ~equal), np.flatnonzero(np.isfinite(low) & ~equal)
        self.limited = np.concatenate([upper, lower])
        self._side = np.repeat([1.0, -1.0], [len(upper), len(lower)])
        self._limit = np.concatenate([high[upper], -low[lower]])
        self.slacks: Floats
        self.duals: Floats
        self.equations: Floats = np.zeros(len(self.equal))

    @property
    def gap(self) -> float:
        return float(self.slacks @ self.duals)

    def start_cold(self, levels: Floats, least_slack: float, product: float) -> None:
        self.slacks = np.maximum(self._limit - self._at_limits(levels), least_slack)
        self.duals = product / self.slacks

    def start_warm(self, levels: Floats, prices: Floats, product: float) -> None:
        """Each slack and its multiplier get this product, and keep their difference."""
        lead = self._limit - self._at_limits(levels) - np.maximum(self._at_limits(prices), 0.0)
        larger = (np.abs(lead) + np.sqrt(lead**2 + 4 * product)) / 2
        self.slacks = np.where(lead > 0, larger, product / larger)
        self.duals, self.equations = product / self.slacks, prices[self.equal]

    def prices(self) -> Floats:
        """For each level: positive at its upper limit, negative at its lower."""
        return self._on_levels(self._side * self.duals, self.equations)

    def measure(self, levels: Floats) -> None:
        self.residuals = self._at_limits(levels) + self.slacks - self._limit
        self.unequal = levels[self.equal] - self._equal_to

    def stiffness(self, give: Floats | float, rigidity: float) -> Floats:
        """For each level. A limit gives way by `give` for each unit by which its multiplier changes."""
        self._eased, self._rigidity = self.slacks + give * self.duals, rigidity
        return self._on_levels(self.duals / self._eased, rigidity)

    def pushes(self, products: Floats, residuals: float) -> Floats:
        """On each level, in the step that changes each slack times multiplier by `products`."""
        self._products = products
        self._shift = (products + residuals * self.duals * self.residuals) / self._eased
        return self._on_levels(self._side * self._shift, residuals * self._rigidity * self.unequal)

    def follow(self, levels: Floats, equations: Floats) -> Change:
        """The rest of that step, given the change of the levels and of the equations' multipliers."""
        duals = self._shift + self.duals * self._at_limits(levels) / self._eased
        return Change((self._products - self.slacks * duals) / self.duals, duals, equations)

    def longest_steps(self, change: Change, fraction: float = STEP_FRACTION) -> tuple[float, float]:
        primal = float((-change.slacks / self.slacks).max(initial=fraction))
        dual = float((-change.duals / self.duals).max(initial=fraction))
        return fraction / primal, fraction / dual

    def corrected(self, predictor: Change, centring: float) -> Floats:
        """The `products` of Mehrotra's corrector."""
        return centring - self.slacks * self.duals - predictor.slacks * predictor.duals

    def advance(self, change: Change, primal: float, dual: float) -> None:
        self.slacks = self.slacks + primal * change.slacks
        self.duals = self.duals + dual * change.duals
        self.equations = self.equations + dual * change.equations

    def _at_limits(self, levels: Floats) -> Floats:
        return self._side * levels[self.limited]

    def _on_levels(self, on_limits: Floats, on_equations: Floats | float) -> Floats:
        result = sums(self.limited, on_limits, self._count)
        result[self.equal] = on_equations
        return result
