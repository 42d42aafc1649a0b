"""An area's side of the Newton rounds."""

from tieline_area.maths.interior_point import Direction, InteriorPoint
from tieline_area.maths.solution import Infeasible
from tieline_area.rounds.expect import given, shaped
from tieline_area.rounds.problem import LocalProblem
from tieline_shared.arrays import Floats
from tieline_shared.wire import newton as wire


class NewtonRounds:
    def __init__(self, problem: LocalProblem, start: wire.Start) -> None:
        self._problem = problem
        self._point = InteriorPoint(
            problem.model, problem.zeta, start.price_scale, start.power_scale, start.setup
        )
        self._factored: InteriorPoint | None = None
        self._predictor: Direction | None = None
        self._corrector: Direction | None = None

    def factor(self, request: wire.Factor) -> wire.Factored:
        point, problem = self._point, self._problem
        if request.start is not None:
            try:
                problem.model.refuse_if_hopeless()
            except Infeasible:
                return wire.Factored(iterate=None)
        else:
            step = (
                self.correct(request.correction).step if request.correction else given(request.step, "a step")
            )
            corrector = given(self._corrector, "a correction")
            primal, dual = point.longest_steps(corrector)
            point.advance(corrector, min(primal, step.primal), min(dual, step.dual))
        response = point.factor()
        self._factored, self._predictor, self._corrector = point, None, None
        solution = problem.take(point.solution)
        iterate = wire.Iterate(
            zeta=solution.shared,
            price=solution.price,
            cost=problem.cost(solution.values),
            gap=float(point.slacks @ point.duals),
            limits=len(point.slacks),
            curved=bool(problem.model.supply.quadratic.any()),
            primal_error=point.primal_error,
            dual_error=point.dual_error,
            response=response,
            drift=point.predictor(solution.price).shared,
        )
        return wire.Factored(iterate=iterate)

    def predict(self, price: Floats) -> wire.Predicted:
        point = given(self._factored, "a factorisation")
        predictor = self._predictor = point.predictor(self._checked(price))
        primal, dual = point.longest_steps(predictor, fraction=1.0)
        return wire.Predicted(
            step=wire.Step(primal=primal, dual=dual),
            gap_by_primal=float(predictor.slacks @ point.duals),
            gap_by_dual=float(point.slacks @ predictor.duals),
            gap_by_both=float(predictor.slacks @ predictor.duals),
            drift=point.corrector(predictor, price, 0.0).shared,
            centring=point.centring().shared,
        )

    def correct(self, correction: wire.Correction) -> wire.Corrected:
        predictor = given(self._predictor, "a prediction")
        self._corrector = self._point.corrector(
            predictor, self._checked(correction.price), correction.centring
        )
        primal, dual = self._point.longest_steps(self._corrector)
        if correction.equal_steps:
            primal = dual = min(primal, dual)
        return wire.Corrected(step=wire.Step(primal=primal, dual=dual))

    def _checked(self, price: Floats) -> Floats:
        return shaped(price, "price", self._problem.model.shared_size)
