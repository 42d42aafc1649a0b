"""An area's side of the ADMM rounds, whichever variant the coordinator runs."""

import numpy as np

from tieline_area.maths.dense_solver import DenseSolver
from tieline_area.maths.lazy_problem import LazyProblem
from tieline_area.maths.merit_order import merit_order
from tieline_area.maths.model import Model
from tieline_area.maths.solution import Infeasible, Penalty, Solution
from tieline_area.maths.whole_problem import solve_lazily
from tieline_area.rounds.expect import shaped
from tieline_area.rounds.problem import LocalProblem
from tieline_shared.wire.admm import Begun, Metric, Solve, Solved


def begin(problem: LocalProblem) -> Begun:
    model = problem.model
    x, price = merit_order(model.supply)
    zeta = problem.zeta_of(np.concatenate([x, np.zeros(model.far)]))
    return Begun(injection=zeta[: len(model.network.border)], price=float(f"{price:.1e}") if len(x) else None)


class AdmmRounds:
    def __init__(self, problem: LocalProblem, metric: Metric, earlier: "AdmmRounds | None" = None) -> None:
        """`earlier` are the rounds under the last metric, perhaps before the problem grew."""
        model, self._coupling = (
            problem.couple_by_angles() if metric.on_angles else (problem.model, problem.zeta)
        )
        self._problem, self._size, self._rho = problem, model.shared_size, metric.rho
        self._metric = shaped(metric.matrix, "metric", self._size, self._size)
        self._solver: DenseSolver | None = (
            earlier._solver if earlier and earlier._coupling is self._coupling else None
        )
        if self._solver is not None:
            self._solver.go_on_with(model, self._coupling, metric.rho)
        elif self._size:
            self._solver = DenseSolver(LazyProblem(model, self._coupling), metric.rho)
        self._unchecked: Model | None = model

    def solve(self, request: Solve) -> Solved:
        if (stretch := request.stretch) is not None:
            directions = shaped(stretch.directions, "directions", len(stretch.weights), self._size)
            self._metric = self._metric + (directions.T * stretch.weights) @ directions
        target, price = (
            shaped(request.target, "target", self._size),
            shaped(request.price, "price", self._size),
        )
        try:
            solution = self._problem.take(self._minimise(Penalty(self._metric, target, price)))
        except Infeasible:
            return Solved(zeta=None, cost=None)
        return Solved(zeta=solution.shared, cost=self._problem.cost(solution.values))

    def _minimise(self, penalty: Penalty) -> Solution:
        problem = self._problem
        if self._solver is None:
            return problem.solution or solve_lazily(problem.builder, problem.guard)
        if self._unchecked is not None:
            self._unchecked.refuse_if_hopeless()
            self._unchecked = None
        while True:
            solution = self._solver.solve(penalty)
            if problem.guard is None or not problem.guard.grow_for(solution.values):
                return solution
            self._solver.go_on_with(problem.model, self._coupling, self._rho)
