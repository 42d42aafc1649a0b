"""An area's side of the ADMM rounds, whichever variant the coordinator runs."""

from collections.abc import Sequence

import numpy as np

from tieline_area.model.constraints.security import grow_all
from tieline_area.model.model import Infeasible, Model, Solutions
from tieline_area.session.expect import of_kind, shaped
from tieline_area.session.problem import RunProblem
from tieline_area.solvers import settings
from tieline_area.solvers.banded_solver import BandedSolver
from tieline_area.solvers.central import solve_lazily
from tieline_area.solvers.daqp_solver import DaqpSolver
from tieline_area.solvers.local_penalty import LocalPenalty
from tieline_area.solvers.merit_order import linearise_at_merit_order, merit_orders
from tieline_area.solvers.working_set import WorkingSet
from tieline_core.arrays import largest
from tieline_protocol import admm as wire


def begin(problem: RunProblem) -> wire.Begun:
    injections, prices = [], []
    starts = merit_orders(problem.models, problem.intertemporal)
    for period, (x, price) in zip(problem.periods, starts, strict=True):
        model = period.model
        zeta = period.zeta_of(np.concatenate([x, np.zeros(model.far)]), model)
        injections.append(zeta[: len(model.network.border)])
        prices += [price] if len(x) else []
    rough_price = float(f"{np.median(prices):.1e}") if prices else None
    return wire.Begun(injection=np.concatenate(injections), price=rough_price)


class AdmmRounds:
    """Follows the coordinator's penalty, and answers each round with the area's least-cost dispatch."""

    def __init__(self, problem: RunProblem) -> None:
        self._problem = problem
        self._solver: WorkingSet | None = None
        self._on_angles: list[Model] = []
        """Under `angle`, these stand in for the problem's models."""

    @property
    def _models(self) -> Sequence[Model]:
        return self._on_angles or self._problem.models

    def take_penalty(self, message: wire.PenaltyMatrix | wire.PeriodPenaltyMatrix) -> None:
        """The problem may have grown since the last."""
        periods = self._problem.periods
        if len(periods) == 1 and isinstance(message, wire.PenaltyMatrix):
            if message.on_angles or self._on_angles:
                self._solver = None
                self._on_angles = [periods[0].couple_by_angles()] if message.on_angles else []
            size = self._models[0].shared_size
            matrix = shaped(message.matrix, "metric", size, size)
            self._penalty = LocalPenalty(matrix.ravel(), [size], message.rho)
        else:
            sizes = [model.shared_size for model in self._models]
            blocks = of_kind(message, wire.PeriodPenaltyMatrix).blocks
            self._penalty = LocalPenalty(shaped(blocks, "blocks", sum(size**2 for size in sizes)), sizes)

    def solve(self, request: wire.Solve) -> wire.Solved:
        penalty, size = self._penalty, len(self._penalty.target)
        if request.stretch is not None:
            self._update(request.stretch)
        penalty.target = shaped(request.target, "target", size)
        penalty.price = shaped(request.price, "price", size)
        return self._answer()

    def _answer(self) -> wire.Solved:
        try:
            zeta, cost = self._problem.take(self._secure_optimum())
        except Infeasible:
            if linearise_at_merit_order(self._problem):
                self._solver = None
                return self._answer()
            return wire.Solved(zeta=None, cost=None)
        return wire.Solved(zeta=zeta, cost=cost)

    def _update(self, message: wire.RankTwoUpdate | wire.PeriodRankTwoUpdate) -> None:
        penalty, size, count = self._penalty, len(self._penalty.target), len(self._problem.periods)
        if count == 1 and isinstance(message, wire.RankTwoUpdate):
            directions = shaped(message.directions, "directions", len(message.weights), size)
            penalty.update(directions, message.weights[None])
            return
        message = of_kind(message, wire.PeriodRankTwoUpdate)
        step = shaped(message.step, "step", size)
        price_step = shaped(message.price_step, "price_step", size)
        softened = shaped(message.softened, "softened", size)
        columns = min(len(message.mixing) // 2 * 2 or 2, len(penalty.mixing) + 2)
        mixing = shaped(message.mixing, "mixing", columns, columns)
        weights = shaped(message.period_weights, "period_weights", count, 2)
        penalty.update(np.array([softened, price_step]), weights)
        penalty.span_periods(step, price_step, mixing)

    def _secure_optimum(self) -> Solutions:
        problem = self._problem
        if not len(self._penalty.target):
            return problem.solutions or solve_lazily(problem)
        if self._solver is None:
            problem.refuse_if_hopeless()
            back_end = DaqpSolver if len(problem.models) == 1 else BandedSolver
            self._solver = back_end(self._models, problem.intertemporal)
        passes = 0
        while True:
            models = self._models
            found = self._solver.solve(models, self._penalty)
            grown = grow_all(problem.security_by_period, found.periods, patient=True)
            grown |= problem.grow_measured(models, found)
            step = largest(np.concatenate([each.shared for each in found.periods]) - self._penalty.target)
            passes = 0 if grown else passes + 1
            if (
                not problem.relinearise(models, found, settings.LOSS_ERROR_OF_STEP * step, passes)
                and not grown
            ):
                return found
