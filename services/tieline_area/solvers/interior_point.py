"""An area's part of a primal-dual interior-point method (Mehrotra's predictor and corrector).

Flows and `shared` follow exactly from the model's variables. An iteration is

    factor -> (prices) -> predict -> (prices and a centring target) -> correct -> advance

Every small constant is relative to the run's common scales of price and power.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from tieline_area.model.coupling import ZetaCoupling
from tieline_area.model.model import Model
from tieline_area.model.solution import Solution, Solutions
from tieline_area.solvers.barrier import Barrier, Change
from tieline_area.solvers.newton_system import NewtonSystem
from tieline_core.arrays import Floats, halfway, largest
from tieline_protocol.problem import Formulation

# Proximal terms: they shape the step, and leave the optimum where it is.
UNIT_DAMPING, FAR_DAMPING, LIMIT_GIVE = 1e-6, 3e-5, 1e-8
FIRST_SLACK, FIRST_WIDE_SLACK, FIRST_PRODUCT = 0.1, 1.0, 2.0
"""Well inside every limit, or the first steps are short. Ramps and contingencies start far broken."""
ROUNDING_OF_PRICES, MOST_DAMPING = 1e-4, 1e3
"""Damping grows with a very high price, whose rounding would otherwise move a unit by whole kilowatts."""
FIRST_REACH = 1e3
"""Typical loads: a unit starts halfway between its limits, taken to be no further out than this."""


class Direction(NamedTuple):
    values: Floats
    shared: Floats
    price: Floats
    limits: Change
    balance: Floats


class InteriorPoint(ABC):
    """All areas have the same scales and formulation, and so start equally far from their limits."""

    barrier: Barrier
    solutions: Solutions
    primal_error: float
    dual_error: float
    _values: Floats

    def __init__(self, size: int, price_scale: float, power_scale: float, posed: Formulation) -> None:
        self._price_scale, self._power_scale, self._posed = price_scale, power_scale, posed
        self._high_price = np.inf if posed.contingency_cost is None else max(posed.dearest, price_scale)
        # Limits give way in proportion to their multipliers' change, and overloads make those large.
        self._give = LIMIT_GIVE * price_scale / max(posed.contingency_cost or 0.0, price_scale)
        self._highest_price = 0.0
        self.price: Floats = np.zeros(size)

    @abstractmethod
    def factor(self) -> Floats:
        """Returns `N`, the response of `shared` to its price."""

    @abstractmethod
    def _measure(self) -> None:
        """The solution as it stands, and what is left of each optimality condition."""

    @abstractmethod
    def _direction(self, price_change: Floats, products: Floats, residuals: float = 1.0) -> Direction:
        """The step that changes each slack times multiplier by `products`."""

    def predictor(self, price: Floats) -> Direction:
        return self._direction(price - self.price, -self.barrier.slacks * self.barrier.duals)

    def centring(self) -> Direction:
        return self._direction(np.zeros(len(self.price)), np.ones(len(self.barrier.slacks)), residuals=0.0)

    def corrector(self, predictor: Direction, price: Floats, centring: float) -> Direction:
        return self._direction(price - self.price, self.barrier.corrected(predictor.limits, centring))

    def advance(self, direction: Direction, primal: float, dual: float) -> None:
        self._values = self._values + primal * direction.values
        self.barrier.advance(direction.limits, primal, dual)
        self.price = self.price + dual * direction.price
        self._measure()

    def _middle(self, low: Floats, high: Floats) -> Floats:
        middle = halfway(low, high, FIRST_REACH * self._power_scale)
        return np.where(np.isfinite(high - low), middle, np.clip(0.0, low, high))

    def _start(self, levels: Floats) -> None:
        least = FIRST_WIDE_SLACK if self._posed.contingency_cost or self._posed.periods else FIRST_SLACK
        product = FIRST_PRODUCT * max(self._price_scale, self._posed.dearest / 10) * self._power_scale
        self.barrier.start_cold(levels, least * self._power_scale, product)
        self._measure()

    def _steepness(self) -> float:
        """A typical price over a typical power."""
        level = max(self._price_scale, ROUNDING_OF_PRICES * self._highest_price)
        return min(level, MOST_DAMPING * self._price_scale) / self._power_scale

    def _worst_residual(self) -> float:
        # A line that the dispatch hardly moves can be worth so much that a tiny residual on it costs dearly.
        weighted = self.barrier.residuals * np.maximum(1.0, self.barrier.duals / self._high_price)
        return max(largest(weighted), largest(self.barrier.unequal))


class SparsePoint(InteriorPoint):
    """Of one period, on the network's own sparse equations."""

    def __init__(
        self, model: Model, coupling: ZetaCoupling, price_scale: float, power_scale: float, posed: Formulation
    ) -> None:
        super().__init__(model.shared_size, price_scale, power_scale, posed)
        self._model, self._coupling, self._system = model, coupling, NewtonSystem(model, coupling)
        supply, limits = model.supply, model.limits
        low, high = np.concatenate([supply.low, limits.low]), np.concatenate([supply.high, limits.high])
        # Only further rows can be equations: a line that has no room keeps its two limits.
        self.barrier = Barrier(low, high, (low == high) & (np.arange(len(low)) >= model.units + limits.lines))
        x = self._middle(supply.low, supply.high)
        # Half of a short tie's phase shift would be a flow of millions of MW to recover from.
        self._values = np.concatenate([x, model.network.far_shift_injection])
        self._balance: Floats = np.zeros(len(model.flow.references))
        self._start(np.concatenate([x, np.zeros(len(limits.low))]))

    def factor(self) -> Floats:
        model, steepness = self._model, self._steepness()
        damping = steepness * np.repeat([UNIT_DAMPING, FAR_DAMPING], [model.units, model.far])
        weights = self.barrier.stiffness(self._give / steepness, steepness / self._give)
        curvature = np.concatenate([2 * model.supply.quadratic + weights[: model.units], np.zeros(model.far)])
        self._system.factor(1 / (curvature + damping), weights[model.units :], steepness)
        return self._system.response()

    def advance(self, direction: Direction, primal: float, dual: float) -> None:
        self._balance = self._balance + dual * direction.balance
        super().advance(direction, primal, dual)

    def _measure(self) -> None:
        model, supply = self._model, self._model.supply
        x, injection = self._values[: model.units], model.fixed + model.inject(self._values)
        shared, net = self._shared(x, injection), self.barrier.prices()
        shared[model.coupled :] += supply.link_base
        solution = Solution(self._values, shared, self.price, self._balance, net[model.units :])
        self.solutions, self._imbalance = Solutions([solution], np.zeros(0)), model.flow.imbalances(injection)
        self.barrier.measure(np.concatenate([x, model.limits.levels(x, model.readings(injection))]))
        prices = model.node_prices(solution)
        self._highest_price = largest(np.concatenate([prices, self.price]))
        self._dual = -model.earnings(prices, self.price)
        self._dual[: model.units] += supply.linear + 2 * supply.quadratic * x + net[: model.units]
        self._dual[: model.units] += model.limits.supply_prices(net[model.units :])
        self.primal_error = max(self._worst_residual(), largest(self._imbalance))
        self.dual_error = largest(self._dual)

    def _direction(self, price_change: Floats, products: Floats, residuals: float = 1.0) -> Direction:
        model, push = self._model, self.barrier.pushes(products, residuals)
        force = -residuals * self._dual
        if price_change.any():
            force += model.earnings(self._coupling.pull_back(price_change[: model.coupled]), price_change)
        force[: model.units] -= push[: model.units]
        values, prices, levels, apart = self._system.solve(
            force, residuals * self._imbalance, push[model.units :]
        )
        x = values[: model.units]
        limits = self.barrier.follow(np.concatenate([x, levels]), apart[self.barrier.equal - model.units])
        shared = self._shared(x, model.inject(values))
        return Direction(values, shared, price_change, limits, prices[model.flow.references])

    def _shared(self, x: Floats, injection: Floats) -> Floats:
        return np.concatenate([self._coupling.push(injection), self._model.supply.links @ x])
