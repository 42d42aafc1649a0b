"""An area's side of the Newton rounds."""

from tieline_area.model.solution import Infeasible
from tieline_area.session.expect import given, shaped
from tieline_area.session.problem import RunProblem
from tieline_area.solvers.banded_point import BandedPoint
from tieline_area.solvers.interior_point import Direction, InteriorPoint, SparsePoint
from tieline_core.arrays import Floats
from tieline_protocol import newton as wire


class NewtonRounds:
    def __init__(self, problem: RunProblem, start: wire.Start) -> None:
        self._problem, posed = problem, (start.price_scale, start.power_scale, start.setup)
        self._point: InteriorPoint = (
            BandedPoint(problem.models, problem.carryover, *posed)
            if problem.carryover
            else SparsePoint(problem.periods[0].model, problem.periods[0].zeta, *posed)
        )
        self._factored: InteriorPoint | None = None
        self._predictor: Direction | None = None
        self._corrector: Direction | None = None

    def factor(self, request: wire.Factor) -> wire.Factored:
        point, problem = self._point, self._problem
        if request.start is not None:
            try:
                problem.refuse_if_hopeless()
            except Infeasible:
                return wire.Factored(iterate=None)
        else:
            step = (
                self.correct(request.correction).step if request.correction else given(request.step, "a step")
            )
            corrector = given(self._corrector, "a correction")
            primal, dual = point.barrier.longest_steps(corrector.limits)
            point.advance(corrector, min(primal, step.primal), min(dual, step.dual))
        response = point.factor()
        self._factored, self._predictor, self._corrector = point, None, None
        zeta, cost = problem.take(point.solutions)
        iterate = wire.Iterate(
            zeta=zeta,
            price=point.price,
            cost=cost,
            gap=point.barrier.gap,
            limits=len(point.barrier.slacks),
            curved=any(model.supply.quadratic.any() for model in problem.models),
            primal_error=point.primal_error,
            dual_error=point.dual_error,
            response=response,
            drift=point.predictor(point.price).shared,
        )
        return wire.Factored(iterate=iterate)

    def predict(self, price: Floats) -> wire.Predicted:
        point = given(self._factored, "a factorisation")
        predictor = self._predictor = point.predictor(self._checked(price))
        barrier, change = point.barrier, predictor.limits
        primal, dual = barrier.longest_steps(change, fraction=1.0)
        return wire.Predicted(
            step=wire.Step(primal=primal, dual=dual),
            gap_by_primal=float(change.slacks @ barrier.duals),
            gap_by_dual=float(barrier.slacks @ change.duals),
            gap_by_both=float(change.slacks @ change.duals),
            drift=point.corrector(predictor, price, 0.0).shared,
            centring=point.centring().shared,
        )

    def correct(self, correction: wire.Correction) -> wire.Corrected:
        predictor = given(self._predictor, "a prediction")
        self._corrector = self._point.corrector(
            predictor, self._checked(correction.price), correction.centring
        )
        primal, dual = self._point.barrier.longest_steps(self._corrector.limits)
        if correction.equal_steps:
            primal = dual = min(primal, dual)
        return wire.Corrected(step=wire.Step(primal=primal, dual=dual))

    def _checked(self, price: Floats) -> Floats:
        return shaped(price, "price", len(self._point.price))
