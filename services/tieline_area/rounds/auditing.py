"""What an area answers about a dispatch that it has found: screenings, the audit and the proof."""

from tieline_area.maths.security.guard import Exposure
from tieline_area.reporting.constraints import ConstraintReport
from tieline_area.reporting.solved import SolvedProblem, standing_alone
from tieline_area.reporting.trouble import Diagnosis
from tieline_area.results import Details
from tieline_area.rounds.expect import given, shaped
from tieline_area.rounds.problem import LocalProblem
from tieline_area.rounds.screening import Screener
from tieline_shared.wire import Refusal, Reply, Request, Status
from tieline_shared.wire.admm import Measure, Solved
from tieline_shared.wire.closing import Certified, Certify, Check, Checked
from tieline_shared.wire.screening import Reveal, Screen, Screened
from tieline_shared.wire.security import SecurityVerdict


class Auditor:
    """Of one solution."""

    def __init__(self, problem: LocalProblem) -> None:
        self._problem, self.solution, self._model = problem, problem.last_solution(), problem.solved_model
        self._area = problem.view.snapshot.case.own_area or 0
        self.solved: SolvedProblem | None = None
        self._exposures: dict[bool, Exposure] = {}

    @property
    def _screener(self) -> Screener:
        return given(self._problem.screener, "contingencies")

    def answer(self, request: Request) -> Reply:
        problem, values = self._problem, self.solution.values
        match request:
            case Measure():
                return Solved(zeta=problem.zeta_of(values), cost=problem.cost(values))
            case Check():
                return self._check(request)
            case Reveal():
                grew = self._screener.guard.grow(self._exposure(audited=False))
                return self._screener.reveal(self._exposure(request.audited), request.margin_mw, grew)
            case Screen():
                return self._screen(request)
            case Certify() if problem.setup.diagnose and problem.angle_model is None:
                price = shaped(request.price, "price", self._model.shared_size)
                return Certified(bound=self._model.bound(self.solution, price))
        raise Refusal("bad_message", "this message does not belong here")

    def security(self, status: Status, verdict: SecurityVerdict | None) -> Details:
        """Only the fields that contingencies add."""
        if not (verdict and self.solved and (report := self.solved.constraints)):
            return Details()
        screener = self._screener
        told = [report.as_owner_sees(c, screener.label_of(c.owner, c.id)) for c in verdict.constraints]
        security = report.security(verdict.secure, told)
        names = screener.names_behind(security.constraints, with_revealed=status != "optimal")
        return Details(security=security, shared_contingencies=names)

    def _check(self, request: Check) -> Checked:
        problem, view, model = self._problem, self._problem.view, self._model
        dispatch = problem.settle(request.far_injection)
        diagnosis = Diagnosis(model, dispatch, problem.islands) if problem.setup.diagnose else None
        self.solved = SolvedProblem(model, dispatch, problem.interfaces, diagnosis)
        self._exposures.pop(True, None)
        alone = standing_alone(view.snapshot.case, view.dc_model, problem.setup) if request.savings else None
        # Not from the dispatch, which is clipped: an unfinished Newton iterate can lie outside its limits.
        injection = problem.zeta_of(self.solution.values)[: len(model.network.border)]
        changes: dict[str, object] = {}
        if problem.screener is not None:
            changes["margin_mw"] = problem.screener.margin(self._exposure(audited=True))
        if not problem.share_cost:
            changes |= {"cost": None, "standalone": alone and alone.model_copy(update={"cost": None})}
        return self.solved.report(self._area, injection, alone).model_copy(update=changes)

    def _screen(self, request: Screen) -> Screened:
        screener, exposure, report = self._screener, self._exposure(request.audited), None
        wanted, foreign = screener.screen(exposure, request.trials)
        if request.audited and (solved := self.solved):
            state, labels = (solved.model, solved.dispatch, exposure), (screener.listed, screener.received)
            solved.constraints = ConstraintReport(
                screener.guard, *labels, state, screener.tolerance_mw, foreign
            )
            report = solved.constraints.report(self._area)
        return Screened(wanted=wanted, margin_mw=screener.margin(exposure), report=report)

    def _exposure(self, audited: bool) -> Exposure:
        """Under the real flows of the audit, or under those that the area itself worked with."""
        if audited not in self._exposures:
            guard = self._screener.guard
            if audited:
                dispatch = given(self.solved, "an audit").dispatch
                self._exposures[audited] = guard.expose(dispatch.x, dispatch.readings)
            else:
                self._exposures[audited] = guard.expose_values(self._model, self.solution.values)
        return self._exposures[audited]
