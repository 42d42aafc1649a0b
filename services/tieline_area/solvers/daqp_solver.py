"""The QP back end for one period: DAQP, which starts each solve from the last one's active set.

Whenever DAQP finds no answer with all variables in play, Clarabel decides.
"""

from collections.abc import Sequence

import daqp
import numpy as np
from scipy import sparse

from tieline_area.model.constraints.intertemporal import IntertemporalConstraints
from tieline_area.model.model import Infeasible, Model, Solutions
from tieline_area.solvers import settings
from tieline_area.solvers.central import with_loss_cost
from tieline_area.solvers.clarabel_qp import Program, solve_program
from tieline_area.solvers.headroom import HeadroomRows, headroom_limits
from tieline_area.solvers.local_penalty import LocalPenalty
from tieline_area.solvers.merit_order import merit_orders
from tieline_area.solvers.one_period import OnePeriod
from tieline_area.solvers.ptdf_problem import PtdfPeriod, PtdfProblem
from tieline_area.solvers.working_set import WorkingSet
from tieline_core.arrays import Bools, Floats, layered
from tieline_core.errors import SolverFailed

_EQUALITY = 5
_SOLVED, _INFEASIBLE = 1, -1
_INFINITY = 1e30


class DaqpSolver(WorkingSet):
    """A dense active-set method. Its set-up is dear, and is kept while the working set stays the same."""

    tuning = settings.FOR_DAQP

    def __init__(self, models: Sequence[Model], intertemporal: IntertemporalConstraints | None) -> None:
        self._alone = OnePeriod(models[0], intertemporal)
        self._penalty: LocalPenalty | None = None
        period = PtdfPeriod(self._alone.model)
        period.enforce(limits := headroom_limits(period.model))
        problem = PtdfProblem([period], None)
        self._headroom_limits, self._headroom = limits, HeadroomRows(problem, limits)
        super().__init__(problem, merit_orders(models, intertemporal))

    def solve(self, models: Sequence[Model], penalty: LocalPenalty) -> Solutions:
        self._alone = self._alone.following(models[0])
        self._is_set_up &= penalty is self._penalty
        self._penalty = penalty
        self._rho = max(penalty.rho, penalty.matrix.max() / settings.DAQP_LARGEST_ENTRY)
        return self._alone.restored(super().solve([self._alone.model], penalty).periods[0])

    def _minimise(self, penalty: LocalPenalty) -> bool:
        self._flag, unit = 0, self.problem.unit
        if self._passes > settings.DAQP_MOST_PASSES or not (self._is_set_up or self._set_up(penalty.matrix)):
            return False
        linear = self._linear + penalty.gradient(self._shared_offset) @ self._shared_map
        linear /= self._rho * unit
        if self._matrix is penalty.matrix:
            self._daqp.update(f=linear)
        elif (flag := self._daqp.update(H=self._hessian(penalty.matrix), f=linear)) < 0:
            self._flag = flag
            return False
        values, _, self._flag, info = self._daqp.solve()
        if self._flag != _SOLVED or not np.isfinite(values.sum()):
            return False
        on_bounds, low, high = info["lam"][: len(values)], self._low, self._high
        values = np.where(on_bounds > 0, high, np.where(on_bounds < 0, low, values * unit))
        self._values[self.working] = np.minimum(np.maximum(values, low), high)
        self._duals = layered(info["lam"][len(values) :] * (self._rho * unit), self._in_play)
        self._pull = penalty.gradient(self.problem.shared(self._values))
        if not self._has_few_variables:
            self._price_variables(self.problem.linear)
        return True

    def _hessian(self, matrix: Floats) -> Floats:
        self._matrix, hessian = matrix, self._shared_map.T @ (matrix @ self._shared_map)
        hessian.ravel()[:: len(hessian) + 1] += self._curvature
        hessian += self._loss_hessian
        hessian /= self._rho
        return hessian

    def _set_up(self, matrix: Floats) -> bool:
        """What the resting variables contribute becomes constant."""
        problem, (period,), columns = self.problem, self.problem.periods, np.flatnonzero(self.working)
        if len(columns) > settings.DAQP_MOST_VARIABLES:
            return False
        resting, values = np.where(self.working, 0.0, self._values), self._values[columns]
        self._low, self._high = problem.low[columns], problem.high[columns]
        self._linear, self._curvature = problem.linear[columns], problem.curvature[columns]
        self._linear += period.loss_gradient(resting)[columns]
        self._loss_hessian = period.loss_hessian(columns)
        self._shared_map, self._shared_offset = period.shared_map[:, columns], problem.shared(resting)
        at_rest, self._daqp = period.rows @ resting, daqp.Model()
        kept = self._in_play = np.full(len(at_rest), True)
        kept[self._headroom.rows] = ~self._headroom.resting(self.working)
        row_low, row_high = (problem.row_low - at_rest)[kept], (problem.row_high - at_rest)[kept]
        sense = np.zeros(len(columns) + len(row_low), np.int32)
        sense[len(columns) : len(columns) + period.equations] = _EQUALITY
        self._daqp.settings = settings.DAQP_OPTIONS
        self._flag, _ = self._daqp.setup(
            self._hessian(matrix),
            np.zeros(len(columns)),
            np.ascontiguousarray(period.rows[kept][:, columns]),
            np.minimum(np.concatenate([self._high, row_high]) / problem.unit, _INFINITY),
            np.maximum(np.concatenate([self._low, row_low]) / problem.unit, -_INFINITY),
            sense,
            dual_start=np.concatenate(
                [1.0 * (values >= self._high) - (values <= self._low), self._duals[kept]]
            ),
        )
        self._is_set_up = self._flag >= 0
        return self._is_set_up

    def _work_on(self, working: Bools) -> None:
        if len(self._headroom_limits):
            self._headroom = HeadroomRows(self.problem, self._headroom_limits)
        super()._work_on(self._headroom.with_partners(working))

    def _price_variables(self, linear: Floats) -> None:
        super()._price_variables(linear)
        if len(self._headroom.rows):
            self._headroom.price(self._values, self.working, self._duals, self._reduced)

    def _room(self) -> Floats:
        room = super()._room()
        if len(self._headroom.rows):
            room[self._headroom.held(self._values, room)] = 0.0
        return room

    def _resting_places(self) -> Floats:
        return self._values.clip(self.problem.low, self.problem.high)

    def _from_margin(self) -> Floats:
        """A reduced cost that a unit's row has cancelled says nothing of that."""
        distances, variables = super()._from_margin(), self._headroom.variables
        distances[variables[distances[variables] <= settings.LEAST_GAIN * distances.mean()]] = np.inf
        return distances

    def _conflict(self) -> Floats | None:
        return self.problem.violations(self._values) if self._flag == _INFEASIBLE else None

    def _least_gain(self) -> Floats:
        marginal = self.problem.linear + self.problem.curvature * self._values
        return 1e-8 * (np.abs(marginal) + np.abs(self._pull).max())

    def _most_marginal(self) -> int:
        """Of the variables without curvature: a vertex has no more marginal ones than rows and `shared`."""
        (period,) = self.problem.periods
        rows = len(period.rows) - len(self._headroom.rows)
        return rows + period.model.shared_size + period.model.far + self.tuning.spare_variables

    @property
    def _is_flat(self) -> Bools:
        return (self.problem.curvature == 0) & (not self.problem.has_losses)

    def _is_crowded(self) -> bool:
        flat = int(np.count_nonzero(self.working & self._is_flat))
        return super()._is_crowded() or flat > self._most_marginal() + 3 * self.tuning.spare_variables

    def _choose_variables(self) -> None:
        """Units of equal cost can share the margin in any way, so most of them may rest where they are."""
        super()._choose_variables()
        if not self._has_few_variables:
            room = self._room()
            sharing = np.flatnonzero((room > 0) & self._is_flat)
            leaving = np.full(len(room), False)
            leaving[sharing[np.argsort(-room[sharing])[self._most_marginal() :]]] = True
            leaving |= self._headroom.with_partners(leaving) & (room <= 0)
            self._work_on(self.working & ~leaving)

    def _last_resort(self, penalty: LocalPenalty) -> Floats:
        """Clarabel is slow, but it can prove infeasibility."""
        problem, near = self.problem, 1e-6 * self.problem.unit
        try:
            found = self._by_clarabel(penalty)
        except (Infeasible, SolverFailed):
            # With too few rows, the limits may be met only by absurd flows on the lines left out.
            while self._enforce_violated(problem.feasible_values()):
                pass
            try:
                found = self._by_clarabel(penalty)
            except Infeasible:
                raise SolverFailed("Clarabel and HiGHS disagree on whether the limits can be met") from None
        self._values, self._pull = found, penalty.gradient(problem.shared(found))
        self._price_variables(problem.linear)
        # Clarabel's answer lies a hair inside every limit, and DAQP must start from those that bind.
        values = np.where(found - problem.low < near, problem.low, found)
        self._values = np.where(problem.high - values < near, problem.high, values)
        self._duals = np.where(problem.row_room(self._values) > 1e3 * near, 0.0, self._duals)
        self._choose_variables()
        return found

    def _by_clarabel(self, penalty: LocalPenalty) -> Floats:
        problem, (period,), unit = self.problem, self.problem.periods, self.problem.unit
        sizes, axes = np.linalg.eigh(penalty.matrix)
        count, balances, lines, shared = len(problem.low), period.balances, len(period.enforced), len(sizes)
        # Along the matrix's axes, measured from the target, the penalty is diagonal and has no large terms.
        scale = np.sqrt(np.maximum(sizes / self._rho, 1.0))
        dense = np.vstack([period.rows, scale[:, None] * (axes.T @ period.shared_map)])
        named = -sparse.eye_array(len(dense), lines + shared, k=-balances)
        away, unlimited = scale * ((penalty.target - period.shared_offset) @ axes), np.full(shared, np.inf)
        curvature = np.concatenate([problem.curvature, np.zeros(lines), np.maximum(sizes, 0) / scale**2])
        program = Program(
            curvature=unit * curvature,
            linear=np.concatenate([problem.linear, np.zeros(lines), -(penalty.price @ axes) / scale]),
            equations=sparse.hstack([sparse.csr_array(dense), named]),
            right=np.concatenate([problem.row_low[:balances], np.zeros(lines), away]) / unit,
            low=np.concatenate([problem.low, problem.row_low[balances:], -unlimited]) / unit,
            high=np.concatenate([problem.high, problem.row_high[balances:], unlimited]) / unit,
        )
        answer = solve_program(with_loss_cost(program, period.model, unit))
        on_rows = answer.on_bounds[count : count + lines]
        self._duals = np.concatenate([answer.on_equations[:balances], on_rows])
        return answer.values[:count] * unit
