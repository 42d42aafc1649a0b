"""An area's side of the Newton rounds. Every small constant is relative to the run's common scales."""

import numpy as np

from tieline_area.model.model import Infeasible
from tieline_area.session.expect import given, shaped
from tieline_area.session.problem import RunProblem
from tieline_area.solvers import settings
from tieline_area.solvers.banded_kkt import with_every_limit
from tieline_area.solvers.interior_point import Direction, InteriorPoint
from tieline_area.solvers.sparse_kkt import SparseKkt
from tieline_core.arrays import Floats, largest
from tieline_protocol import newton as wire


class NewtonRounds:
    """Takes the steps of the joint interior-point method. All areas start equally far from their limits."""

    def __init__(self, problem: RunProblem, start: wire.Start) -> None:
        self._problem, self._start, models, posed = problem, start, problem.models, start.setup
        price, power, joined = start.price_scale, start.power_scale, problem.intertemporal
        self._kkt = SparseKkt(models[0], joined) if len(models) == 1 else with_every_limit(models, joined)
        values, levels = self._kkt.cold_start(settings.FIRST_REACH * power)
        self._point = InteriorPoint(self._kkt, values, sum(model.shared_size for model in models))
        is_wide = posed.contingency_cost or len(models) > 1
        slack = settings.FIRST_WIDE_SLACK if is_wide else settings.FIRST_SLACK
        product = settings.FIRST_PRODUCT * max(price, posed.dearest / 10) * power
        self._point.start_cold(levels, slack * power, product)
        self._high_price = np.inf if posed.contingency_cost is None else max(posed.dearest, price)
        # Limits give way in proportion to their multipliers' change, and overloads make those large.
        self._give = settings.LIMIT_GIVE * price / max(posed.contingency_cost or 0.0, price)
        self._factored: InteriorPoint | None = None
        self._predictor: Direction | None = None
        self._corrector: Direction | None = None

    def factor(self, request: wire.Factorise) -> wire.Factored:
        point, kkt, problem, start = self._point, self._kkt, self._problem, self._start
        if request.start is not None:
            try:
                problem.refuse_if_hopeless()
            except Infeasible:
                return wire.Factored(iterate=None)
        else:
            correction = request.correction
            step = self.correct(correction).step if correction else given(request.step, "a step")
            corrector = given(self._corrector, "a correction")
            primal, dual = point.longest_steps(corrector)
            point.advance(corrector, min(primal, step.primal), min(dual, step.dual))
        point.measure()
        if request.start is None and problem.relinearise(
            problem.models, kkt.solutions(), settings.NEWTON_LOSS_ERROR * start.power_scale
        ):
            if isinstance(kkt, SparseKkt):
                kkt.follow(problem.models[0])
            else:
                kkt = point.kkt = self._kkt = with_every_limit(problem.models, problem.intertemporal)
            point.take_limits()
            point.measure()
        level = max(start.price_scale, settings.ROUNDING_OF_PRICES * kkt.highest_price)
        steepness = min(level, settings.MOST_DAMPING * start.price_scale) / start.power_scale
        damping = np.where(kkt.is_far, settings.FAR_DAMPING, settings.SUPPLY_DAMPING)
        point.factor(self._give / steepness, steepness / self._give, steepness, damping)
        self._factored, self._predictor, self._corrector = point, None, None
        # A line that the dispatch hardly moves can be worth so much that a tiny residual on it costs dearly.
        weighted = point.residuals * np.maximum(1.0, point.duals / self._high_price)
        zeta, cost = problem.take(kkt.solutions())
        iterate = wire.Iterate(
            zeta=zeta,
            price=point.price,
            cost=cost,
            gap=point.gap,
            limits=len(point.slacks),
            curved=any(model.supply.quadratic.any() for model in problem.models),
            primal_error=max(largest(weighted), largest(point.unequal), largest(kkt.imbalance)),
            dual_error=largest(kkt.force),
            response=kkt.response(),
            drift=kkt.shared_change(point.predictor().values),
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
            drift=self._kkt.shared_change(point.corrector(predictor, 0.0, price).values),
            centring=self._kkt.shared_change(point.centring().values),
        )

    def correct(self, correction: wire.Correction) -> wire.Corrected:
        predictor, price = given(self._predictor, "a prediction"), self._checked(correction.price)
        self._corrector = self._point.corrector(predictor, correction.centring, price)
        primal, dual = self._point.longest_steps(self._corrector)
        if correction.equal_steps:
            primal = dual = min(primal, dual)
        return wire.Corrected(step=wire.Step(primal=primal, dual=dual))

    def _checked(self, price: Floats) -> Floats:
        return shaped(price, "price", len(self._point.price))
