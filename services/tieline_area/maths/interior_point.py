"""An area's part of a primal-dual interior-point method (Mehrotra's predictor and corrector).

Flows and `shared` follow exactly from the model's variables. Each finite limit, of whatever kind, has a
slack and a multiplier. An iteration is

    factor -> (prices) -> predict -> (prices and a centring target) -> correct -> advance

Every small constant is relative to the run's common scales of price and power.
"""

from typing import NamedTuple

import numpy as np

from tieline_area.maths.coupling import ZetaCoupling
from tieline_area.maths.model import Model
from tieline_area.maths.newton_system import NewtonSystem
from tieline_area.maths.solution import Solution
from tieline_shared.arrays import Floats, largest, sums
from tieline_shared.wire.problem import Formulation

STEP_FRACTION = 0.995
"""Of the way to the nearest limit: any closer, and the next step is short."""
# Proximal terms: they shape the step, and leave the optimum where it is.
UNIT_DAMPING, FAR_DAMPING, LIMIT_GIVE = 1e-6, 3e-5, 1e-8
FIRST_SLACK, FIRST_SECURE_SLACK, FIRST_PRODUCT = 0.1, 1.0, 2.0
"""Well inside every limit, or the first steps are short. Limits after contingencies start far broken."""
ROUNDING_OF_PRICES, MOST_DAMPING = 1e-4, 1e3
"""Damping grows with a very high price, whose rounding would otherwise move a unit by whole kilowatts."""


class Direction(NamedTuple):
    values: Floats
    shared: Floats
    slacks: Floats
    duals: Floats
    balance: Floats
    price: Floats
    equations: Floats
    """The multipliers of the limits that have no room."""


class InteriorPoint:
    def __init__(
        self, model: Model, coupling: ZetaCoupling, price_scale: float, power_scale: float, posed: Formulation
    ) -> None:
        """All areas have the same scales and formulation, and so start equally far from their limits."""
        self._model, self._coupling = model, coupling
        supply, limits = model.supply, model.limits
        self._price_scale, self._power_scale = price_scale, power_scale
        self._high_price = np.inf if posed.contingency_cost is None else max(posed.dearest, price_scale)
        # Limits give way in proportion to their multipliers' change, and overloads make those large.
        self._give = LIMIT_GIVE * price_scale / max(posed.contingency_cost or 0.0, price_scale)
        self._system = NewtonSystem(model, coupling)
        low, high = np.concatenate([supply.low, limits.low]), np.concatenate([supply.high, limits.high])
        # Only further rows can be equations: a line that has no room keeps its two limits.
        equal = (low == high) & (np.arange(len(low)) >= model.units + limits.lines)
        self._equal, self._equal_to, self._equations = (
            np.flatnonzero(equal),
            low[equal],
            np.zeros(equal.sum()),
        )
        upper, lower = np.flatnonzero(np.isfinite(high) & ~equal), np.flatnonzero(np.isfinite(low) & ~equal)
        self._limited = np.concatenate([upper, lower])
        self._side = np.repeat([1.0, -1.0], [len(upper), len(lower)])
        self._limit = np.concatenate([high[upper], -low[lower]])
        middle = supply.middle(1e3 * power_scale)
        x = np.where(np.isfinite(supply.high - supply.low), middle, np.clip(0.0, supply.low, supply.high))
        self._values = np.concatenate([x, np.zeros(model.far)])
        room = self._limit - self._at_limits(x, np.zeros(len(limits.low)))
        least = FIRST_SLACK if posed.contingency_cost is None else FIRST_SECURE_SLACK
        self.slacks = np.maximum(room, least * power_scale)
        self.duals = FIRST_PRODUCT * max(price_scale, posed.dearest / 10) * power_scale / self.slacks
        self._balance = np.zeros(len(model.flow.references))
        self._price = np.zeros(model.shared_size)
        self._measure()

    def factor(self) -> Floats:
        """Returns `N`, the response of `shared` to its price."""
        model = self._model
        level = min(
            max(self._price_scale, ROUNDING_OF_PRICES * self._highest_price), MOST_DAMPING * self._price_scale
        )
        steepness = level / self._power_scale
        damping = steepness * np.repeat([UNIT_DAMPING, FAR_DAMPING], [model.units, model.far])
        self._eased = self.slacks + self._give / steepness * self.duals
        weights = self._summed(self.duals / self._eased)
        weights[self._equal] = self._rigidity = steepness / self._give
        curvature = np.concatenate([2 * model.supply.quadratic + weights[: model.units], np.zeros(model.far)])
        self._flexibility = 1 / (curvature + damping)
        self._system.factor(self._flexibility, weights[model.units :], steepness)
        return self._system.response()

    def predictor(self, price: Floats) -> Direction:
        return self._direction(price - self._price, -self.slacks * self.duals)

    def centring(self) -> Direction:
        return self._direction(np.zeros(len(self._price)), np.ones(len(self.slacks)), residuals=0.0)

    def corrector(self, predictor: Direction, price: Floats, centring: float) -> Direction:
        products = centring - self.slacks * self.duals - predictor.slacks * predictor.duals
        return self._direction(price - self._price, products)

    def longest_steps(self, direction: Direction, fraction: float = STEP_FRACTION) -> tuple[float, float]:
        primal = float(np.max(-direction.slacks / self.slacks, initial=fraction))
        dual = float(np.max(-direction.duals / self.duals, initial=fraction))
        return fraction / primal, fraction / dual

    def advance(self, direction: Direction, primal: float, dual: float) -> None:
        self._values = self._values + primal * direction.values
        self.slacks = self.slacks + primal * direction.slacks
        self.duals = self.duals + dual * direction.duals
        self._balance = self._balance + dual * direction.balance
        self._price = self._price + dual * direction.price
        self._equations = self._equations + dual * direction.equations
        self._measure()

    def _measure(self) -> None:
        """The solution as it stands, and what is left of each optimality condition."""
        model, supply = self._model, self._model.supply
        x, injection = self._values[: model.units], model.fixed + model.inject(self._values)
        shared = self._shared(x, injection)
        shared[model.coupled :] += supply.link_base
        net = self._summed(self._side * self.duals)
        net[self._equal] = self._equations
        self.solution = Solution(self._values, shared, self._price, self._balance, net[model.units :])
        self._imbalance = model.flow.imbalances(injection)
        levels = model.limits.levels(x, model.readings(injection))
        self._primal = self._at_limits(x, levels) + self.slacks - self._limit
        self._unequal = levels[self._equal - model.units] - self._equal_to
        prices = model.node_prices(self.solution)
        self._highest_price = largest(np.concatenate([prices, self._price]))
        self._dual = -model.earnings(prices, self._price)
        self._dual[: model.units] += supply.linear + 2 * supply.quadratic * x + net[: model.units]
        self._dual[: model.units] += model.limits.supply_prices(net[model.units :])
        # A line that the dispatch hardly moves can be worth so much that a tiny residual on it costs dearly.
        weighted = self._primal * np.maximum(1.0, self.duals / self._high_price)
        self.primal_error = largest(np.concatenate([weighted, self._imbalance, self._unequal]))
        self.dual_error = largest(self._dual)

    def _direction(self, price_change: Floats, products: Floats, residuals: float = 1.0) -> Direction:
        """The step that changes each slack times multiplier by `products`."""
        model, references = self._model, self._model.flow.references
        shift = (products + residuals * self.duals * self._primal) / self._eased
        push = self._summed(self._side * shift)
        push[self._equal] = residuals * self._rigidity * self._unequal
        force = -residuals * self._dual
        if price_change.any():
            force += model.earnings(self._coupling.pull_back(price_change[: model.coupled]), price_change)
        force[: model.units] -= push[: model.units]
        values, prices, levels, apart = self._system.solve(
            force, residuals * self._imbalance, push[model.units :]
        )
        x = values[: model.units]
        duals = shift + self.duals * self._at_limits(x, levels) / self._eased
        slacks = (products - self.slacks * duals) / self.duals
        return Direction(
            values,
            self._shared(x, model.inject(values)),
            slacks,
            duals,
            prices[references],
            price_change,
            apart[self._equal - model.units],
        )

    def _shared(self, x: Floats, injection: Floats) -> Floats:
        return np.concatenate([self._coupling.push(injection), self._model.supply.links @ x])

    def _at_limits(self, x: Floats, levels: Floats) -> Floats:
        return self._side * np.concatenate([x, levels])[self._limited]

    def _summed(self, on_limits: Floats) -> Floats:
        """For each unit and then each of the other limits."""
        size = self._model.units + len(self._model.limits.low)
        return sums(self._limited, on_limits, size)
