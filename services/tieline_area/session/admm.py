"""An area's side of the ADMM rounds, whichever variant the coordinator runs."""

from abc import ABC, abstractmethod

import numpy as np

from tieline_area.model.constraints.security import grow_all
from tieline_area.model.coupling import Coupling
from tieline_area.model.solution import Infeasible, Penalty, Solutions
from tieline_area.model.whole_problem import solve_lazily
from tieline_area.session.expect import given, of_kind, shaped
from tieline_area.session.problem import RunProblem
from tieline_area.solvers.dense_solver import DenseSolver
from tieline_area.solvers.lazy_problem import LazyProblem
from tieline_area.solvers.merit_order import merit_order
from tieline_area.solvers.metric import StackedMetric
from tieline_area.solvers.stack_solver import StackSolver
from tieline_core.arrays import Floats
from tieline_protocol.admm import (
    Begun,
    PenaltyMatrix,
    PeriodPenaltyMatrix,
    PeriodRankTwoUpdate,
    RankTwoUpdate,
    Solve,
    Solved,
)


def begin(problem: RunProblem) -> Begun:
    injections, prices = [], []
    for period in problem.periods:
        model = period.model
        x, price = merit_order(model.supply)
        zeta = period.zeta_of(np.concatenate([x, np.zeros(model.far)]), model)
        injections.append(zeta[: len(model.network.border)])
        prices += [price] if len(x) else []
    return Begun(
        injection=np.concatenate(injections), price=float(f"{np.median(prices):.1e}") if prices else None
    )


class AdmmRounds(ABC):
    def __init__(self, problem: RunProblem) -> None:
        self._problem, self._size = problem, 0
        self._checked = False

    @abstractmethod
    def take_metric(self, metric: PenaltyMatrix | PeriodPenaltyMatrix) -> None:
        """The problem may have grown since the last."""

    @abstractmethod
    def _stretch(self, stretch: RankTwoUpdate | PeriodRankTwoUpdate) -> None: ...

    @abstractmethod
    def _minimise(self, target: Floats, price: Floats) -> Solutions:
        """Of the models as they stand now."""

    def solve(self, request: Solve) -> Solved:
        if request.stretch is not None:
            self._stretch(request.stretch)
        target, price = (
            shaped(request.target, "target", self._size),
            shaped(request.price, "price", self._size),
        )
        try:
            zeta, cost = self._problem.take(self._guarded(target, price))
        except Infeasible:
            return Solved(zeta=None, cost=None)
        return Solved(zeta=zeta, cost=cost)

    def _guarded(self, target: Floats, price: Floats) -> Solutions:
        problem = self._problem
        if not self._size:
            builders = [period.builder for period in problem.periods]
            return problem.solutions or solve_lazily(builders, problem.guards, problem.carryover)
        if not self._checked:
            problem.refuse_if_hopeless()
            self._checked = True
        while True:
            found = self._minimise(target, price)
            if not grow_all(problem.guards, found.periods, patient=True):
                return found


class SinglePeriod(AdmmRounds):
    _solver: DenseSolver | None = None

    def take_metric(self, metric: PenaltyMatrix | PeriodPenaltyMatrix) -> None:
        (period,), metric = self._problem.periods, of_kind(metric, PenaltyMatrix)
        model, coupling = period.couple_by_angles() if metric.on_angles else (period.model, period.zeta)
        self._size, self._rho, self._posed = model.shared_size, metric.rho, period.model
        self._metric = shaped(metric.matrix, "metric", self._size, self._size)
        if self._solver is not None and self._coupling is coupling:
            self._solver.go_on_with(model, coupling, metric.rho)
        elif self._size:
            self._solver = DenseSolver(LazyProblem(model, coupling), metric.rho)
        self._coupling: Coupling = coupling

    def _stretch(self, stretch: RankTwoUpdate | PeriodRankTwoUpdate) -> None:
        stretch = of_kind(stretch, RankTwoUpdate)
        directions = shaped(stretch.directions, "directions", len(stretch.weights), self._size)
        self._metric = self._metric + (directions.T * stretch.weights) @ directions

    def _minimise(self, target: Floats, price: Floats) -> Solutions:
        solver, model = given(self._solver, "a metric"), self._problem.periods[0].model
        if model is not self._posed:
            solver.go_on_with(model, self._coupling, self._rho)
            self._posed = model
        return Solutions([solver.solve(Penalty(self._metric, target, price))], np.zeros(0))


class SeveralPeriods(AdmmRounds):
    _solver: StackSolver | None = None

    def take_metric(self, metric: PenaltyMatrix | PeriodPenaltyMatrix) -> None:
        sizes = [model.shared_size for model in self._problem.models]
        entries = shaped(
            of_kind(metric, PeriodPenaltyMatrix).blocks, "blocks", sum(size**2 for size in sizes)
        )
        self._size, self._metric = sum(sizes), StackedMetric(entries, sizes)

    def _stretch(self, stretch: RankTwoUpdate | PeriodRankTwoUpdate) -> None:
        stretch = of_kind(stretch, PeriodRankTwoUpdate)
        columns = min(len(stretch.mixing) // 2 * 2 or 2, len(self._metric.mixing) + 2)
        self._metric.stretch(
            shaped(stretch.step, "step", self._size),
            shaped(stretch.price_step, "price_step", self._size),
            shaped(stretch.softened, "softened", self._size),
            shaped(stretch.period_weights, "period_weights", len(self._problem.periods), 2),
            shaped(stretch.mixing, "mixing", columns, columns),
        )

    def _minimise(self, target: Floats, price: Floats) -> Solutions:
        problem = self._problem
        self._solver = self._solver or StackSolver(problem.models, given(problem.carryover, "periods"))
        self._solver.go_on_with(problem.models)
        return self._solver.solve(self._metric, target, price)
