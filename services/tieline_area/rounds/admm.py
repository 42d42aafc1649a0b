"""An area's side of the ADMM rounds, whichever variant the coordinator runs."""

import numpy as np

from tieline_area.maths.dense_solver import DenseSolver
from tieline_area.maths.lazy_problem import LazyProblem
from tieline_area.maths.merit_order import merit_order
from tieline_area.maths.solution import Infeasible, Penalty, Solution
from tieline_area.maths.sparse_solver import solve_whole
from tieline_area.rounds.expect import shaped
from tieline_area.rounds.problem import LocalProblem
from tieline_shared.wire.admm import Begun, Metric, Solve, Solved


def begin(problem: LocalProblem) -> Begun:
    model = problem.model
    x, price = merit_order(model.supply)
    zeta = problem.zeta_of(np.concatenate([x, np.zeros(model.far)]))
    return Begun(injection=zeta[: len(model.network.border)], price=float(f"{price:.1e}") if len(x) else None)


class AdmmRounds:
    def __init__(self, problem: LocalProblem, metric: Metric) -> None:
        coupling = problem.couple_by_angles() if metric.on_angles else problem.zeta
        self._problem, self._model = problem, problem.solver_model
        self._size = self._model.shared_size
        self._metric = shaped(metric.matrix, "metric", self._size, self._size)
        self._solver = DenseSolver(LazyProblem(self._model, coupling), metric.rho) if self._size else None
        self._checked = False

    def solve(self, request: Solve) -> Solved:
        if (stretch := request.stretch) is not None:
            directions = shaped(stretch.directions, "directions", len(stretch.weights), self._size)
            self._metric = self._metric + (directions.T * stretch.weights) @ directions
        target, price = (
            shaped(request.target, "target", self._size),
            shaped(request.price, "price", self._size),
        )
        try:
            solution = self._problem.solution = self._minimise(Penalty(self._metric, target, price))
        except Infeasible:
            return Solved(zeta=None, cost=None)
        return Solved(zeta=solution.shared, cost=self._problem.cost(solution.values))

    def _minimise(self, penalty: Penalty) -> Solution:
        if self._solver is None:
            return self._problem.solution or solve_whole(self._model)
        if not self._checked:
            self._model.refuse_if_hopeless()
            self._checked = True
        return self._solver.solve(penalty)
