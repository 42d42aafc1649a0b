"""The primal-dual interior-point method (Mehrotra's predictor and corrector), over either KKT back end.

A back end gives the levels that are limited: the variables, and then linear functions of them. Each finite
limit has a slack and a multiplier, and a level that must equal its limit has only a multiplier. An iteration
is

    measure -> factor -> predictor -> corrector -> advance

Under `newton` the coordinator sets the price of `shared` and the centring between the steps. Under `admm` the
area runs the whole iteration by itself.
"""

from typing import NamedTuple, Protocol

import numpy as np

from tieline_area.model.model import Solutions
from tieline_area.solvers import settings
from tieline_core.arrays import Bools, Floats, halfway, sums


def middle(low: Floats, high: Floats, reach: float) -> Floats:
    """Where a cold start puts variables with these bounds."""
    return np.where(np.isfinite(high - low), halfway(low, high, reach), np.clip(0.0, low, high))


class KktSystem(Protocol):
    """The optimality conditions of an area's problem, and the linear algebra of a Newton step on them."""

    low: Floats
    high: Floats
    is_equation: Bools
    is_far: Bools
    """For each variable, whether it is the injection at a far end."""
    last_resort: Floats
    """For each level, its price if it is a variable of last resort, or else zero."""
    balances: int
    """How many balances it keeps exactly, instead of as levels."""
    force: Floats
    imbalance: Floats
    highest_price: float

    def cold_start(self, reach: float) -> tuple[Floats, Floats]:
        """Variables halfway between their bounds, and levels as if no line carried anything."""

    def measure(self, values: Floats, price: Floats, prices: Floats, balance: Floats) -> Floats:
        """Returns the levels, and sets `force`, `imbalance` and `highest_price`. `prices` are the levels'."""

    def solutions(self) -> Solutions:
        """As last measured."""

    def factor(self, stiffness: Floats, damping: Floats | float, steepness: float) -> None:
        """`steepness` is a typical price over a typical power."""

    def solve(self, price_change: Floats | None, pushes: Floats, residuals: float) -> tuple[Floats, ...]:
        """The change of the variables, the levels, the equations' multipliers and the balances' prices."""

    def shared_change(self, change: Floats) -> Floats: ...

    def response(self) -> Floats:
        """`N`: how `shared` moves with its price."""


class Direction(NamedTuple):
    """A Newton step of every part of the iterate."""

    values: Floats
    slacks: Floats
    duals: Floats
    equations: Floats
    balance: Floats
    price: Floats | None


class InteriorPoint:
    """The iterate: variables, slacks and multipliers, and the price of what the area shares."""

    def __init__(self, kkt: KktSystem, values: Floats, shared_size: int = 0) -> None:
        self.kkt, self.values, low, high, equal = kkt, values, kkt.low, kkt.high, kkt.is_equation
        self._equal = np.flatnonzero(equal)
        upper, lower = np.flatnonzero(np.isfinite(high) & ~equal), np.flatnonzero(np.isfinite(low) & ~equal)
        self.limited = np.concatenate([upper, lower])
        self._side = np.repeat([1.0, -1.0], [len(upper), len(lower)])
        self.take_limits()
        self.price: Floats = np.zeros(shared_size)
        self._equations: Floats = np.zeros(len(self._equal))
        self._balance: Floats = np.zeros(kkt.balances)

    def take_limits(self) -> None:
        """Again whenever they have moved."""
        low, high = self.kkt.low, self.kkt.high
        self._equal_to = low[self._equal]
        self._limit = np.where(self._side > 0, high[self.limited], -low[self.limited])

    @property
    def gap(self) -> float:
        return float(self.slacks @ self.duals)

    def start_cold(self, levels: Floats, least_slack: float, product: float) -> None:
        """A last resort starts so near to zero that the multiplier of that bound matches its price."""
        least, dear = np.full(len(levels), least_slack), np.flatnonzero(self.kkt.last_resort)
        least[dear] = np.minimum(product / self.kkt.last_resort[dear], least_slack)
        self.values.flat[dear] = levels[dear] = np.minimum(least[dear], self.kkt.high[dear] / 2)
        self.slacks: Floats = np.maximum(self._limit - self._at_limits(levels), least[self.limited])
        self.duals: Floats = product / self.slacks

    def start_warm(self, levels: Floats, prices: Floats, product: float, steepness: float) -> None:
        """Each slack and its multiplier get this product, and keep their difference."""
        room = self._limit - self._at_limits(levels)
        lead = room - np.maximum(self._at_limits(prices), 0.0) / steepness
        larger = (np.abs(lead) + np.sqrt(lead**2 + 4 * product / steepness)) / 2
        self.slacks = np.where(lead > 0, larger, product / steepness / larger)
        self.duals, self._equations = product / self.slacks, prices[self._equal]

    def prices(self) -> Floats:
        """For each level: positive at its upper limit, negative at its lower."""
        return self._on_levels(self._side * self.duals, self._equations)

    def measure(self) -> None:
        """What is left of each optimality condition."""
        levels = self.kkt.measure(self.values, self.price, self.prices(), self._balance)
        self.residuals = self._at_limits(levels) + self.slacks - self._limit
        self.unequal = levels[self._equal] - self._equal_to

    def factor(
        self, give: Floats | float, rigidity: float, steepness: float, damping: Floats | float
    ) -> None:
        """A limit gives way by `give` times the change of its multiplier. `rigidity` is an equation's."""
        # A last resort's multipliers are so large that its bounds would give way by more than a small load.
        give = np.where(self.kkt.last_resort[self.limited] > 0, 0.0, give)
        self._eased, self._rigidity = self.slacks + give * self.duals, rigidity
        self.kkt.factor(self._on_levels(self.duals / self._eased, rigidity), steepness * damping, steepness)

    def predictor(self, price: Floats | None = None) -> Direction:
        return self._direction(price, -self.slacks * self.duals)

    def centring(self) -> Direction:
        """What each unit of the centring target adds to the corrector."""
        return self._direction(None, np.ones(len(self.slacks)), residuals=0.0)

    def corrector(self, predictor: Direction, centring: float, price: Floats | None = None) -> Direction:
        products = centring - self.slacks * self.duals - predictor.slacks * predictor.duals
        return self._direction(price, products)

    def longest_steps(self, step: Direction, fraction: float = settings.STEP_FRACTION) -> tuple[float, float]:
        primal = float((-step.slacks / self.slacks).max(initial=fraction))
        dual = float((-step.duals / self.duals).max(initial=fraction))
        return fraction / primal, fraction / dual

    def advance(self, step: Direction, primal: float, dual: float) -> None:
        self.values, self.slacks = self.values + primal * step.values, self.slacks + primal * step.slacks
        self.duals, self._balance = self.duals + dual * step.duals, self._balance + dual * step.balance
        self._equations = self._equations + dual * step.equations
        if step.price is not None:
            self.price = self.price + dual * step.price

    def _direction(self, price: Floats | None, products: Floats, residuals: float = 1.0) -> Direction:
        """The step to this price that changes each slack times multiplier by `products`."""
        price_change = None if price is None else price - self.price
        shift = (products + residuals * self.duals * self.residuals) / self._eased
        pushes = self._on_levels(self._side * shift, residuals * self._rigidity * self.unequal)
        values, levels, equations, balance = self.kkt.solve(price_change, pushes, residuals)
        duals = shift + self.duals * self._at_limits(levels) / self._eased
        slacks = (products - self.slacks * duals) / self.duals
        return Direction(values, slacks, duals, equations, balance, price_change)

    def _at_limits(self, levels: Floats) -> Floats:
        return self._side * levels[self.limited]

    def _on_levels(self, on_limits: Floats, on_equations: Floats | float) -> Floats:
        result = sums(self.limited, on_limits, len(self.kkt.low))
        result[self._equal] = on_equations
        return result
