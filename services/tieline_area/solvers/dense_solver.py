"""Warm local solves with DAQP, which starts each from the last one's active set.

DAQP's set-up is dense, so units are lazy as well as lines: those far from the margin rest at a limit,
outside the problem, until their reduced cost says otherwise. Whenever DAQP finds no answer with all
units in play, Clarabel decides.
"""

from dataclasses import dataclass

import daqp
import numpy as np

from tieline_area.model.coupling import Coupling
from tieline_area.model.model import Model
from tieline_area.model.solution import Penalty, Solution
from tieline_area.solvers.lazy_problem import LazyProblem
from tieline_area.solvers.merit_order import merit_order
from tieline_core.arrays import Bools, Floats, Ints
from tieline_grid.supply import Kind

UNITS_AT_ONCE = 30
"""Fewer would mean more set-ups, and more a slower one."""
FEW_UNITS = 60
"""Up to this many, all units are always in the problem."""
MOST_UNITS, MOST_WARM_PASSES = 900, 100
"""Past either, Clarabel is quicker."""
LARGEST_ENTRY = 1e4
"""Of the scaled metric, or DAQP's proximal term would be lost in rounding."""
NEAR = 0.05
"""Of a typical load: a row with less room than this is likely to bind again."""
_EQUALITY = 5
_SOLVED, _INFEASIBLE = 1, -1
_INFINITY = 1e30
_SETTINGS = {"eps_prox": 1e-5, "eta_prox": 1e-7, "primal_tol": 1e-8, "iter_limit": 3000}


@dataclass(slots=True)
class _Workspace:
    """DAQP's model of the working variables, with what the others contribute as constants."""

    model: daqp.Model
    columns: Ints
    low: Floats
    high: Floats
    linear: Floats
    curvature: Floats
    shared_map: Floats
    shared_offset: Floats
    metric: Floats


class DenseSolver:
    def __init__(self, problem: LazyProblem, rho: float) -> None:
        """`rho` is the size of the metrics to come, by which the objective is divided."""
        self._problem, self._model, self._least_rho = problem, problem.model, rho
        x, price = merit_order(self._model.supply)
        self._values = np.concatenate([x, np.zeros(len(problem.low) - len(x))])
        self._duals: Floats = np.zeros(len(problem.rows))
        self._workspace: _Workspace | None = None
        self._working: Bools
        self._reduced = problem.linear + problem.curvature * self._values - price
        self._choose_working_units()

    def go_on_with(self, model: Model, coupling: Coupling, rho: float) -> None:
        """A model that may have more variables and limits. Rows that are slack are then let go."""
        self._least_rho, self._workspace = rho, None
        if model is self._model:
            return
        problem = LazyProblem(model, coupling)
        old, units, balances = self._problem, self._model.units, len(self._model.islands)
        duals = dict(zip(old.held.tolist(), self._duals[balances:].tolist(), strict=True))
        levels = (old.rows @ self._values)[balances:]
        room = np.minimum(levels - old.row_low[balances:], old.row_high[balances:] - levels)
        problem.hold(np.setdiff1d(old.held[room < NEAR * self._model.unit], problem.held))
        added = slice(units, problem.model.units)
        at = np.full(added.stop - units, units)
        self._values, self._reduced = (
            np.insert(self._values, at, 0.0),
            np.insert(self._reduced, at, problem.linear[added]),
        )
        self._working = np.insert(self._working, at, problem.low[added] < 0)
        self._duals = np.concatenate(
            [self._duals[:balances], [duals.get(k, 0.0) for k in problem.held.tolist()]]
        )
        self._problem, self._model = problem, model
        if self._model.units <= FEW_UNITS:
            self._working[:] = True

    def solve(self, penalty: Penalty) -> Solution:
        problem, passes = self._problem, 0
        self._rho = max(self._least_rho, penalty.metric.max() / LARGEST_ENTRY)
        self._prune()
        while True:
            passes += 1
            flag = self._solve_warm(penalty) if passes <= MOST_WARM_PASSES else 0
            if flag == _INFEASIBLE and self._widen():
                continue
            if flag != _SOLVED:
                self._values, self._duals = problem.solve_by_clarabel(penalty, self._rho)
            values = self._values
            shared = problem.shared_map @ values + problem.shared_offset
            pull = penalty.gradient(shared)
            grown = flag == _SOLVED and self._add_attractive_units(pull)
            if flag != _SOLVED:
                self._start_afresh(pull)
            if added := problem.hold_exceeded_limits(values):
                self._duals = np.concatenate([self._duals, np.zeros(added)])
                self._working[: self._model.units] |= self._relieves(problem.rows[-added:])
                self._workspace = None
            elif not grown:
                return self._solution(values.copy(), shared, pull)

    def _relieves(self, rows: Floats) -> Bools:
        """The overloads that these rows allow: without them, the rows may well be impossible to meet."""
        supply = self._model.supply
        return (supply.kinds[supply.unit] == Kind.OVERLOAD) & rows[:, : len(supply)].any(axis=0)

    def _solution(self, values: Floats, shared: Floats, pull: Floats) -> Solution:
        model = self._model
        balance, limit_prices = np.zeros(len(model.flow.references)), np.zeros(len(model.limits.low))
        balance[model.islands] = -self._duals[: len(model.islands)]
        limit_prices[self._problem.held] = self._duals[len(model.islands) :]
        return Solution(values[: model.units + model.far], shared, -pull, balance, limit_prices)

    def _solve_warm(self, penalty: Penalty) -> int:
        if self._workspace is None and (flag := self._build(penalty.metric)) < 0:
            return flag
        space, unit = self._workspace, self._model.unit
        if space is None:
            return 0
        linear = (space.linear + penalty.gradient(space.shared_offset) @ space.shared_map) / (
            self._rho * unit
        )
        if space.metric is penalty.metric:
            space.model.update(f=linear)
        else:
            space.metric = penalty.metric
            if (flag := space.model.update(H=self._hessian(space), f=linear)) < 0:
                return int(flag)
        values, _, flag, info = space.model.solve()
        if flag != _SOLVED or not np.isfinite(values.sum()):
            return min(int(flag), 0)
        duals = info["lam"]
        on_bounds = duals[: len(values)]
        values = np.where(on_bounds > 0, space.high, np.where(on_bounds < 0, space.low, values * unit))
        self._values[space.columns] = np.minimum(np.maximum(values, space.low), space.high)
        self._duals = duals[len(values) :] * (self._rho * unit)
        return _SOLVED

    def _hessian(self, space: _Workspace) -> Floats:
        hessian = space.shared_map.T @ (space.metric @ space.shared_map)
        hessian.ravel()[:: len(hessian) + 1] += space.curvature
        return hessian / self._rho

    def _build(self, metric: Floats) -> int:
        problem, unit, columns = self._problem, self._model.unit, np.flatnonzero(self._working)
        if len(columns) > MOST_UNITS:
            return 0
        resting = np.where(self._working, 0.0, self._values)
        space = _Workspace(
            daqp.Model(),
            columns,
            problem.low[columns],
            problem.high[columns],
            problem.linear[columns],
            problem.curvature[columns],
            problem.shared_map[:, columns],
            problem.shared_map @ resting + problem.shared_offset,
            metric,
        )
        at_rest, values = problem.rows @ resting, self._values[columns]
        sense = np.zeros(len(columns) + len(at_rest), np.int32)
        sense[len(columns) : len(columns) + problem.equations] = _EQUALITY
        space.model.settings = _SETTINGS
        flag, _ = space.model.setup(
            self._hessian(space),
            np.zeros(len(columns)),
            np.ascontiguousarray(problem.rows[:, columns]),
            np.minimum(np.concatenate([space.high, problem.row_high - at_rest]) / unit, _INFINITY),
            np.maximum(np.concatenate([space.low, problem.row_low - at_rest]) / unit, -_INFINITY),
            sense,
            dual_start=np.concatenate([1.0 * (values >= space.high) - (values <= space.low), self._duals]),
        )
        self._workspace = space if flag >= 0 else None
        return int(flag)

    def _choose_working_units(self) -> None:
        """Those between their limits, and those nearest to leaving one."""
        problem = self._problem
        self._workspace = None
        self._working = np.full(len(self._values), True)
        if self._model.units <= FEW_UNITS:
            return
        room = np.minimum(self._values - problem.low, problem.high - self._values)
        waiting = np.flatnonzero(room <= 0)
        self._working[waiting[np.argsort(np.abs(self._reduced[waiting]))[UNITS_AT_ONCE:]]] = False
        # Units of equal cost can share the margin in any way, so most of them may rest where they are.
        sharing = np.flatnonzero((room > 0) & (problem.curvature == 0))
        self._working[sharing[np.argsort(-room[sharing])[self._most_needed() - UNITS_AT_ONCE :]]] = False

    def _most_needed(self) -> int:
        """Working variables without curvature: a vertex has no more marginal ones than rows and `shared`."""
        return len(self._problem.rows) + self._model.shared_size + self._model.far + 2 * UNITS_AT_ONCE

    def _prune(self) -> None:
        problem, values = self._problem, self._values
        settled = (values <= problem.low) | (values >= problem.high)
        spare = np.count_nonzero(self._working & settled)
        flat = np.count_nonzero(self._working & (problem.curvature == 0))
        if self._model.units > FEW_UNITS and (
            spare > 3 * UNITS_AT_ONCE or flat > self._most_needed() + 2 * UNITS_AT_ONCE
        ):
            self._choose_working_units()

    def _gains(self, slopes: Floats) -> Floats:
        """How fast each unit could lower something that has these slopes, within its limits."""
        up, down = self._values < self._problem.high, self._values > self._problem.low
        return np.maximum(-slopes * up, slopes * down)

    def _price_units(self, pull: Floats) -> Floats:
        """Updates the reduced costs, and returns the marginal costs."""
        problem = self._problem
        marginal = problem.linear + problem.curvature * self._values
        self._reduced = marginal + pull @ problem.shared_map + self._duals @ problem.rows
        return marginal

    def _start_afresh(self, pull: Floats) -> None:
        """From Clarabel's answer, which lies a hair inside every limit."""
        problem, near = self._problem, 1e-6 * self._model.unit
        self._price_units(pull)
        values = np.where(self._values - problem.low < near, problem.low, self._values)
        self._values = np.where(problem.high - values < near, problem.high, values)
        readings = problem.rows @ self._values
        loose = np.minimum(readings - problem.row_low, problem.row_high - readings) > 1e3 * near
        self._duals = np.where(loose, 0.0, self._duals)
        self._choose_working_units()

    def _add_attractive_units(self, pull: Floats) -> bool:
        if self._model.units <= FEW_UNITS:
            return False
        marginal = self._price_units(pull)
        gain = self._gains(self._reduced)
        gain[self._working] = 0.0
        wanted = int((gain > 1e-8 * (np.abs(marginal) + np.abs(pull).max())).sum())
        if not wanted:
            return False
        self._bring_in(-gain, max(UNITS_AT_ONCE, wanted // 8))
        return True

    def _widen(self) -> bool:
        """The working units cannot meet the limits: bring in those that would help the most."""
        if self._working.all():
            return False
        problem = self._problem
        readings = problem.rows @ self._values
        harm = (readings - np.clip(readings, problem.row_low, problem.row_high)) @ problem.rows
        room = max(UNITS_AT_ONCE, int(self._working.sum()) // 2)
        self._bring_in(-self._gains(harm), room)
        return True

    def _bring_in(self, rank: Floats, room: int) -> None:
        self._working[np.argsort(np.where(self._working, np.inf, rank))[:room]] = True
        self._workspace = None
