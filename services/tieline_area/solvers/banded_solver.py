"""The QP back end for several periods: an interior-point method that starts from the last round's answer.

That answer is first moved off its limits, by as much as the round may move it. The solve then stops well
before the optimum in early rounds, when nothing depends on the last digits.
"""

from collections.abc import Sequence

import numpy as np

from tieline_area.model.constraints.intertemporal import IntertemporalConstraints
from tieline_area.model.constraints.storage import DegradationCost
from tieline_area.model.model import Model, Solutions
from tieline_area.solvers import settings
from tieline_area.solvers.banded_kkt import BandedKkt
from tieline_area.solvers.interior_point import InteriorPoint
from tieline_area.solvers.local_penalty import LocalPenalty
from tieline_area.solvers.merit_order import merit_orders
from tieline_area.solvers.ptdf_problem import PtdfPeriod, PtdfProblem
from tieline_area.solvers.working_set import WorkingSet
from tieline_core.arrays import Bools, Floats, largest
from tieline_core.errors import SolverFailed

NO_CONVERGENCE = "the periods' local solve did not converge"


class BandedSolver(WorkingSet):
    """Its work grows in proportion to the periods, since their KKT system is banded."""

    tuning = settings.FOR_BANDED

    def __init__(self, models: Sequence[Model], intertemporal: IntertemporalConstraints | None) -> None:
        problem = PtdfProblem([PtdfPeriod(model) for model in models], intertemporal)
        starts, values = merit_orders(models, intertemporal), np.zeros(len(problem.low))
        values[~problem.is_far] = np.concatenate([x for x, _ in starts])
        costs = np.unique(np.abs(problem.linear + problem.curvature * values)[~problem.is_stored])
        self._own_price = float(np.quantile(costs[costs > 0], 0.5, method="lower")) if costs.any() else 1.0
        self._price = self._own_price
        self._degradation, self._unsettled = DegradationCost([model.supply for model in models]), np.inf
        """The penalty's last value, which says how far a round may move things."""
        super().__init__(problem, starts)

    def solve(self, models: Sequence[Model], penalty: LocalPenalty) -> Solutions:
        problem, self._was_feasible = self.problem, False
        self._price = max(self._own_price, float(np.abs(penalty.price).mean()))
        self._degradation.watch(self._values, problem.spans)
        close = problem.row_room(self._values) < self.tuning.far * problem.unit
        most_close = max(np.count_nonzero(close[rows]) for rows in problem.row_spans)
        if max(len(period.rows) for period in problem.periods) > most_close + 2 * self.tuning.limits_at_once:
            self._rebuild(models, [True] * len(models))
        return super().solve(models, penalty)

    def _rebuild(self, models: Sequence[Model], which: Sequence[bool]) -> None:
        super()._rebuild(models, which)
        self._enforce_violated(self._values)

    def _minimise(self, penalty: LocalPenalty) -> bool:
        if self._passes > settings.MOST_PASSES:
            raise SolverFailed(NO_CONVERGENCE)
        problem, linear = self.problem, self._degradation.costs(self.problem.linear, self.problem.spans)
        if not self._is_set_up:
            self._kkt, self._is_set_up = BandedKkt(problem, self.working, self._values), True
        kkt = self._kkt
        kkt.set_cost(linear, penalty)
        point = InteriorPoint(kkt, kkt.pick(self._values))
        converged = self._iterate(point, penalty, kkt.on_levels(-self._reduced, self._duals))
        self._last_duals = kkt.on_rows(point.prices())
        if converged:
            self._values, self._duals, self._pull = kkt.whole(point.values), self._last_duals, -point.price
            self._price_variables(linear)
        return converged

    def _iterate(self, point: InteriorPoint, penalty: LocalPenalty, prices: Floats) -> bool:
        """Mehrotra's method, from these multipliers. Returns whether it converged."""
        kkt, power, price = self._kkt, self.problem.unit, self._price
        money, steepness, pairs = power * price, price / power, max(len(point.limited), 1)
        rigidity = max(steepness / settings.WARM_GIVE, settings.OVER_PENALTY * penalty.diagonal().max())
        give = (point.limited >= kkt.variables) / rigidity
        product = settings.WARM_PRODUCT * self._unsettled / len(self.problem.periods)
        product = max(min(product, money), settings.LOOSENING * settings.LEAST_PRODUCT * money)
        point.start_warm(kkt.levels(point.values), prices, product, steepness)
        residual, idle, step, fresh = np.inf, 0, 0.0, True
        for iteration in range(settings.MOST_ITERATIONS):
            shared = kkt.shared(point.values)
            point.price = -penalty.gradient(shared)
            point.measure()
            unsettled = float((shared - penalty.target) @ (penalty.price - point.price))
            before, residual = residual, max(largest(point.residuals), largest(point.unequal)) / power
            gap = max(settings.WARM_GAP * unsettled, pairs * settings.LEAST_PRODUCT * money)
            error = max(settings.ERROR_OF_GAP * (gap / money) ** 0.5, settings.LEAST_ERROR)
            error = min(error, settings.MOST_ERROR)
            settled = largest(kkt.force) <= max(error * price, settings.PRICE_ROUNDING * kkt.highest_price)
            if not fresh and settled and point.gap <= gap and residual <= error:
                self._unsettled = unsettled
                return True
            idle += step > settings.LONG_STEP and residual > max(before / 2, error)
            if idle >= settings.MOST_IDLE_STEPS:
                break
            bold = iteration < settings.BOLD_ITERATIONS
            point.factor(give, rigidity, steepness, settings.WARM_DAMPING)
            predictor = point.predictor()
            reach = min(point.longest_steps(predictor, 1.0))
            left = (point.slacks + reach * predictor.slacks) @ (point.duals + reach * predictor.duals)
            centring = max(point.gap and left**2 / point.gap, settings.AIM * gap) / pairs
            if not bold:
                predictor = predictor._replace(slacks=reach**2 * predictor.slacks)
                centring = max(centring, settings.CAREFUL_CENTRING * point.gap / pairs)
            corrector = point.corrector(predictor, centring)
            fraction = settings.STEP_FRACTION if bold else settings.CAREFUL_FRACTION
            step = min(point.longest_steps(corrector, fraction))
            if fresh and step < settings.SHORT_STEP and product < money:
                product *= settings.LOOSENING
                point.start_warm(kkt.levels(point.values), prices, product, steepness)
            else:
                point.advance(corrector, step, step)
                fresh = False
        self._unsettled = np.inf
        return False

    def _conflict(self) -> Floats:
        """The multipliers that the failed solve ran up to."""
        return self._last_duals

    def _last_resort(self, penalty: LocalPenalty) -> None:
        """Starts again from any point that meets the rows."""
        self._values = self.problem.feasible_values()
        self._duals, self._reduced = np.zeros(len(self._duals)), np.zeros(len(self._values))
        if (stuck := not self._enforce_violated(self._values)) and self._was_feasible:
            raise SolverFailed(NO_CONVERGENCE)
        self._was_feasible = stuck

    def _least_gain(self) -> float:
        within_gap = settings.WARM_GAP * self._unsettled / self.problem.unit / len(self._values)
        return max(settings.LEAST_GAIN * self._price, within_gap)

    def _at_bounds(self) -> Bools:
        """An interior point only comes near them. A battery's variables never rest."""
        near = np.minimum(settings.PRESSED * np.abs(self._reduced) / self._price, settings.MOST_ROOM)
        return (self._room() <= near * self.problem.unit) & ~self.problem.is_stored

    def _enforce_violated(self, values: Floats) -> float:
        """The variables that relieve the new rows most cheaply enter too, which saves a failed solve."""
        problem, known = self.problem, [len(period.rows) for period in self.problem.periods]
        if worst := super()._enforce_violated(values):
            self._unsettled, fresh = max(self._unsettled, worst * self._price), np.zeros(len(self._duals))
            for rows, count in zip(problem.row_spans, known, strict=True):
                fresh[rows][count:] = 1.0
            relief = self._gains(problem.from_rows(fresh * problem.violations(values)))
            merit = relief / (np.abs(self._reduced) + settings.AT_THE_MARGIN * self._price)
            self._bring_in(self._best(merit, relief > 0, self.tuning.spare_variables // 2))
        return worst
