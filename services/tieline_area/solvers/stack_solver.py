"""Warm local solves of several periods.

As in a single period, units and limits are lazy: a unit far from the margin rests at a limit, and a limit
gets a row only while it is close. Both are chosen for each period by itself.
"""

import numpy as np
from scipy import sparse

from tieline_area.model.constraints.degradation import DegradationCost
from tieline_area.model.constraints.intertemporal import IntertemporalConstraints
from tieline_area.model.model import Model
from tieline_area.model.solution import Solutions, SolverFailed
from tieline_area.solvers.banded import Banded
from tieline_area.solvers.clarabel_qp import feasible_point
from tieline_area.solvers.merit_order import merit_order
from tieline_area.solvers.metric import StackedMetric
from tieline_area.solvers.stack import EMPTY, Stack, layered, padded, times, widened
from tieline_area.solvers.warm_point import Point, Scales, WarmPoint
from tieline_core.arrays import Bools, Floats, Ints
from tieline_grid.supply import Kind

SPARE_UNITS = 10
"""In each period, this many more than are off their limits stay in play, and at least this many come in."""
FEW_VARIABLES = 40
"""Up to this many in a period, all are always in play."""
LIMITS_AT_ONCE = 10
"""For each period; or an eighth of those exceeded, as most of them are cured by holding the worst."""
NEAR, FAR = 0.1, 0.5
"""Typical loads of room. With less, a limit is held along with those exceeded; with more, it is let go."""
FIRST_PRODUCT, GAP = 0.05, 0.05
"""Of the penalty's last value: a solve starts at the first for each period, and ends at the second in all."""
PROFIT, EXCESS = 1e-7, 1e-7
"""Of a typical price and load: a resting unit that gains less, or a limit that is broken by less, is left."""
AT_THE_MARGIN = 1e-3
"""Of a typical price: units with less reduced cost are alike in how cheaply they relieve a limit."""
PRESSED, MOST_ROOM = 0.1, 0.01
"""A variable is at its limit if its room is under this share of its reduced cost, and under this load."""
PERIODS_AROUND = 2
MOST_PASSES = 200


class StackSolver:
    def __init__(self, models: list[Model], carryover: IntertemporalConstraints) -> None:
        stack = self._stack = Stack(models, carryover)
        starts = [merit_order(model.supply) for model in models]
        self._values = padded([np.concatenate([np.zeros(stack.far), x]) for x, _ in starts], stack.width)
        prices = np.array([price for _, price in starts])
        self._reduced = stack.linear + stack.curvature * self._values - prices[:, None]
        self._row_prices: Floats = np.zeros(stack.held.shape)
        self._carry_prices: Floats = np.zeros(len(carryover.low))
        self._working: Bools
        self._bound_prices: Floats = np.zeros(self._values.shape)
        costs = np.unique(
            np.abs(stack.linear + stack.curvature * self._values)[stack.kinds == Kind.GENERATOR]
        )
        self._own_price = self._price = float(np.median(costs[costs > 0])) if costs.any() else 1.0
        self._wear, self._unsettled = DegradationCost(stack), np.inf
        """The penalty's last value, which says how far a round may move things."""
        self._banded: Banded | None = None
        self._choose_working()

    def go_on_with(self, models: list[Model]) -> None:
        """The models may have more variables and limits."""
        stack = self._stack
        if all(new is old for new, old in zip(models, stack.models, strict=True)):
            return
        known = np.arange(stack.width) < np.array([[stack.far + model.units] for model in stack.models])
        stack.take(models)
        shape, self._banded = stack.low.shape, None
        self._values, self._bound_prices = widened(self._values, *shape), widened(self._bound_prices, *shape)
        self._reduced = np.where(widened(known, *shape), widened(self._reduced, *shape), stack.linear)
        self._working = widened(self._working, *shape) | (stack.low == -np.inf)
        self._row_prices = widened(self._row_prices, *stack.held.shape)
        self._hold_exceeded()

    def solve(self, metric: StackedMetric, target: Floats, price: Floats) -> Solutions:
        stack = self._stack
        target, price = (layered(vector, stack.is_shared) for vector in (target, price))
        self._price = max(self._own_price, float(np.abs(price).mean()))
        self._prune()
        self._was_feasible = False
        self._wear.watch(self._values)
        self._linear = self._wear.costs()
        for _ in range(MOST_PASSES):
            failure = self._minimise(metric, target, price)
            pull = metric.times(stack.shared(self._values) - target) - price
            self._price_units(pull)
            if failure is not None:
                self._recover(*failure)
            elif not self._bring_in_attractive() | self._hold_exceeded():
                return stack.solutions(self._values, -pull, self._row_prices, self._carry_prices)
        raise SolverFailed("the periods' local solve did not converge")

    def _minimise(self, metric: StackedMetric, target: Floats, price: Floats) -> tuple[Floats, Floats] | None:
        """If it fails: the prices that the rows and the carryover ran up to."""
        stack = self._stack
        banded = self._banded = self._banded or Banded(stack, self._working, self._values)
        linear, offset, penalty = banded.pick(self._linear), banded.shared_offset - target, 0.0

        def gradient(values: Floats) -> Floats:
            nonlocal penalty
            away = times(banded.shared_map, values) + offset
            pull = metric.times(away)
            penalty = float(away.ravel() @ pull.ravel())
            return linear + banded.curvature * values + banded.pull(pull - price)

        banded.curve(metric)
        start = Point(
            banded.pick(self._values), banded.joined(self._bound_prices, self._row_prices, self._carry_prices)
        )
        product = min(FIRST_PRODUCT * self._unsettled / len(target), stack.unit * self._price)
        found = WarmPoint(banded, gradient, Scales(stack.unit, self._price, metric.largest)).minimise(
            start, product, lambda: GAP * penalty
        )
        if not found.converged:
            return banded.parted(found.prices)
        self._unsettled = penalty
        banded.place(found.values, self._values)
        banded.place(found.prices[: banded.size].reshape(banded.shape), self._bound_prices)
        self._row_prices, self._carry_prices = banded.parted(found.prices)
        return None

    def _price_units(self, pull: Floats) -> None:
        stack = self._stack
        self._reduced = self._linear + stack.curvature * self._values + _pulled(pull, stack.shared_map)
        self._reduced += _pulled(self._row_prices, stack.rows) + (self._carry_prices @ stack.carried).reshape(
            stack.low.shape
        )

    def _gains(self, slopes: Floats) -> Floats:
        """How fast each resting variable could lower something that has these slopes."""
        up, down = self._values < self._stack.high, self._values > self._stack.low
        return np.maximum(-slopes * up, slopes * down) * ~self._working

    def _bring_in_attractive(self) -> bool:
        gains = self._gains(self._reduced)
        enough = max(PROFIT * self._price, GAP * self._unsettled / self._stack.unit / gains.size)
        wanted = gains > enough
        if not wanted.any():
            return False
        most = np.maximum(SPARE_UNITS, wanted.sum(axis=1) // 2)
        self._bring_in(wanted & (_ranks(-gains) < most[:, None]))
        return True

    def _bring_in(self, chosen: Bools) -> None:
        """With the same units in the periods around, whose ramps would hold them back."""
        stack, reached = self._stack, chosen.ravel() * 1.0
        joins = abs(stack.carried)
        for _ in range(PERIODS_AROUND):
            reached = reached + (joins @ reached) @ joins
        fresh = (reached.reshape(chosen.shape) > 0) & ~self._working & (stack.low < stack.high)
        self._bound_prices[fresh] = -self._reduced[fresh]
        self._working, self._banded = self._working | fresh, None

    def _hold_exceeded(self) -> bool:
        stack = self._stack
        excess = np.where(stack.is_held(), -np.inf, stack.excess(self._values))
        over = excess > EXCESS * stack.unit
        if not over.any():
            return False
        most, close = np.maximum(LIMITS_AT_ONCE, over.sum(axis=1) // 8), excess > -NEAR * stack.unit
        candidates = np.flatnonzero(close.any(axis=0))
        close[:, candidates] &= _ranks(-excess[:, candidates]) < most[:, None]
        filled = stack.hold(close)
        self._row_prices, self._banded = widened(self._row_prices, *filled.shape) * ~filled, None
        self._unsettled = max(self._unsettled, float(excess.max()) * self._price)
        levels = times(stack.rows, self._values)
        harm = _pulled((levels - np.clip(levels, stack.row_low, stack.row_high)) * filled, stack.rows)
        relief = self._gains(harm)
        # Without its overload, a row may well be impossible to meet.
        overloads = (stack.kinds == Kind.OVERLOAD) & (_pulled(filled * 1.0, np.abs(stack.rows)) > 0)
        merit = relief / (np.abs(self._reduced) + AT_THE_MARGIN * self._price)
        self._bring_in(overloads | ((relief > 0) & (_ranks(-merit) < SPARE_UNITS // 2)))
        return True

    def _recover(self, row_prices: Floats, carry_prices: Floats) -> None:
        """The working variables cannot meet the limits, or nothing can."""
        stack, self._unsettled = self._stack, np.inf
        harm = _pulled(row_prices, stack.rows) + (carry_prices @ stack.carried).reshape(stack.low.shape)
        relief = np.nan_to_num(self._gains(harm))
        if (relief > 0).any():
            most = np.maximum(SPARE_UNITS, self._working.sum(axis=1) // 2)
            self._bring_in((relief > 0) & (_ranks(-relief) < most[:, None]))
            return
        if (resting := (stack.low < stack.high) & ~self._working).any():
            self._bring_in(resting)
            return
        self._values, self._row_prices[:], self._bound_prices[:] = self._feasible_values(), 0.0, 0.0
        if not self._hold_exceeded() and self._was_feasible:
            raise SolverFailed("the periods' local solve did not converge")
        self._was_feasible = self._banded is not None

    def _feasible_values(self) -> Floats:
        """Raises `Infeasible` if the rows that are held cannot be met."""
        stack = self._stack
        rows = sparse.vstack([sparse.block_diag(list(map(sparse.csr_array, stack.rows))), stack.carried])
        low, high = (
            np.concatenate([part.ravel() for part in parts]) / stack.unit
            for parts in (
                (stack.low, stack.row_low, stack.carryover.low),
                (stack.high, stack.row_high, stack.carryover.high),
            )
        )
        equations = sparse.hstack([rows, -sparse.eye_array(rows.shape[0])])
        found = feasible_point(equations, np.zeros(rows.shape[0]), low, high)
        return stack.unit * found[: stack.low.size].reshape(stack.low.shape)

    def _prune(self) -> None:
        """Lets go of rows and variables, when that makes the problem a good deal smaller."""
        stack = self._stack
        levels = times(stack.rows, self._values)
        held = stack.held != EMPTY
        loose = held & (np.minimum(levels - stack.row_low, stack.row_high - levels) > FAR * stack.unit)
        if held.sum(axis=1).max() - (held & ~loose).sum(axis=1).max() > 2 * LIMITS_AT_ONCE:
            stack.release(loose)
            self._row_prices[loose], self._banded = 0.0, None
        if self._working.sum(axis=1).max() > max(
            FEW_VARIABLES, self._off_limits().sum(axis=1).max() + 3 * SPARE_UNITS
        ):
            self._choose_working()

    def _off_limits(self) -> Bools:
        stack = self._stack
        room = np.minimum(self._values - stack.low, stack.high - self._values)
        pressed = room / stack.unit <= np.minimum(PRESSED * np.abs(self._reduced) / self._price, MOST_ROOM)
        return ~pressed | np.isin(stack.kinds, (Kind.CHARGE, Kind.DISCHARGE, Kind.ENERGY))

    def _choose_working(self) -> None:
        """Those between their limits, those nearest to leaving one, and those that a ramp needs."""
        stack, self._banded = self._stack, None
        movable, inside = stack.low < stack.high, self._off_limits()
        spare = _ranks(np.where(inside | ~movable, np.inf, np.abs(self._reduced))) < SPARE_UNITS
        self._working = movable & (inside | spare | (stack.width <= FEW_VARIABLES))
        nearest = np.where(self._values - stack.low < stack.high - self._values, stack.low, stack.high)
        resting = np.where(self._working, self._values, nearest)
        levels, carryover = stack.carried @ resting.ravel(), stack.carryover
        strained = np.maximum(levels - carryover.high, carryover.low - levels) > 0
        self._working |= movable & ((strained @ abs(stack.carried)).reshape(movable.shape) > 0)
        self._values = np.where(self._working, self._values, nearest)


def _pulled(weights: Floats, rows: Floats) -> Floats:
    return (weights[:, None, :] @ rows)[:, 0]


def _ranks(keys: Floats) -> Ints:
    """Within each layer, from the least."""
    return np.argsort(np.argsort(keys, axis=1, kind="stable"), axis=1)
