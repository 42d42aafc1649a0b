"""One run as an area sees it: which message leads to which step."""

from collections.abc import Callable

from tieline_area.maths.security.guard import Exposure
from tieline_area.reporting.constraints import ConstraintReport
from tieline_area.reporting.solved import SolvedProblem, standing_alone
from tieline_area.reporting.trouble import Diagnosis
from tieline_area.results import AreaResult, Details
from tieline_area.rounds import admm
from tieline_area.rounds.declarations import muster
from tieline_area.rounds.expect import given, shaped
from tieline_area.rounds.newton import NewtonRounds
from tieline_area.rounds.problem import LocalProblem
from tieline_area.rounds.screening import Screener
from tieline_area.rounds.sensitivity import Shares
from tieline_area.rounds.snapshot import View
from tieline_shared.wire import Open, Refusal, Reply, Request, Status
from tieline_shared.wire.admm import Begin, Measure, Solve, Solved
from tieline_shared.wire.closing import Certified, Certify, Check
from tieline_shared.wire.newton import Correct, Factor, Predict
from tieline_shared.wire.problem import CONTINGENCIES, Setup
from tieline_shared.wire.screening import Muster, Reveal, Screen, Screened
from tieline_shared.wire.security import SecurityVerdict
from tieline_shared.wire.sensitivity import Collect, Project, Reduce, Reduced


class AreaRun:
    def __init__(self, view: View, opening: Open, share_cost: bool) -> None:
        self.view, self._method, self._share_cost = view, opening.method, share_cost
        self._guarded = CONTINGENCIES in opening.needs
        self._shares: Shares | None = None
        self._problem: LocalProblem | None = None
        self._admm: admm.AdmmRounds | None = None
        self._newton: NewtonRounds | None = None
        self._solved: SolvedProblem | None = None

    def answer(self, request: Request) -> Reply:
        match request:
            case Solve():
                return self._solve(request)
            case Reduce():
                return Reduced(equivalent=self.view.reduction(request.open_ties).equivalent)
            case Project():
                return self._planned(request).project(request.copies)
            case Collect():
                return self._planned(request).collect(request.copies)
            case Begin():
                return admm.begin(self._pose(request.setup))
            case Factor():
                return self._factor(request)
            case Predict():
                return given(self._newton, "a start").predict(request.price)
            case Correct():
                return given(self._newton, "a start").correct(request.correction)
            case Muster() if self._guarded:
                return muster(self.view.reduction(request.open_ties))
            case Reveal() if request.setup is not None:
                return given(self._pose(request.setup).screener, "contingencies").reveal_again(request.ids)
        return self._conclude(request, given(self._problem, "a set-up"))

    def result(
        self, run_id: str, status: Status, verdict: SecurityVerdict | None
    ) -> Callable[[], AreaResult]:
        """Built on demand, and without holding on to the solvers."""
        view, solved, area = self.view, self._solved, self.view.snapshot.case.own_area or 0
        security, names = None, {}
        if (
            solved
            and solved.constraints
            and verdict
            and self._problem
            and (screener := self._problem.screener)
        ):
            told = [
                solved.constraints.as_owner_sees(c, screener.label_of(c.owner, c.id))
                for c in verdict.constraints
            ]
            security, names = (
                solved.constraints.security(verdict.secure, told),
                screener.names_behind(status != "optimal"),
            )
        return lambda: AreaResult(
            **dict(solved.details(status) if solved else Details())
            | {"security": security, "shared_contingencies": names},
            run_id=run_id,
            area=area,
            name=view.snapshot.case.area_name(area),
            status=status,
            dc_model=view.dc_model,
            data_version=view.snapshot.version,
        )

    def _conclude(self, request: Request, problem: LocalProblem) -> Reply:
        solution = problem.last_solution()
        match request:
            case Measure():
                return Solved(zeta=problem.zeta_of(solution.values), cost=problem.cost(solution.values))
            case Check():
                return self._check(request, problem)
            case Reveal():
                screener, exposure = self._exposed(problem, request.audited)
                return screener.reveal(
                    exposure,
                    request.margin_mw,
                    screener.guard.grow(
                        exposure if not request.audited else self._exposed(problem, False)[1]
                    ),
                )
            case Screen():
                return self._screen(request, problem)
            case Certify() if problem.setup.diagnose and problem.angle_model is None:
                price = shaped(request.price, "price", problem.model.shared_size)
                return Certified(bound=problem.model.bound(solution, price))
        raise Refusal("bad_message", "this message does not belong here")

    def _check(self, request: Check, problem: LocalProblem) -> Reply:
        case, model, dispatch = (
            self.view.snapshot.case,
            problem.solved_model,
            problem.settle(request.far_injection),
        )
        diagnosis = Diagnosis(model, dispatch, problem.islands) if problem.setup.diagnose else None
        self._solved = SolvedProblem(model, dispatch, problem.interfaces, diagnosis)
        alone = standing_alone(case, self.view.dc_model, problem.setup) if request.savings else None
        # Not from the dispatch, which is clipped: an unfinished Newton iterate can lie outside its limits.
        injection = problem.zeta_of(problem.last_solution().values)[: len(model.network.border)]
        report = self._solved.report(case.own_area or 0, injection, alone)
        if problem.screener is not None:
            report = report.model_copy(
                update={"margin_mw": problem.screener.margin(self._exposed(problem, True)[1])}
            )
        withheld = {"cost": None, "standalone": alone and alone.model_copy(update={"cost": None})}
        return report if self._share_cost else report.model_copy(update=withheld)

    def _exposed(self, problem: LocalProblem, audited: bool) -> tuple[Screener, Exposure]:
        """Under the real flows of the last audit, or those that the area last worked with."""
        screener, model, values = (
            given(problem.screener, "contingencies"),
            problem.solved_model,
            problem.last_solution().values,
        )
        if audited:
            dispatch = given(self._solved, "an audit").dispatch
            return screener, screener.guard.expose(dispatch.x, dispatch.readings)
        return screener, screener.guard.expose_values(model, values)

    def _screen(self, request: Screen, problem: LocalProblem) -> Reply:
        (screener, exposure), report = self._exposed(problem, request.audited), None
        wanted, foreign = screener.screen(exposure, request.trials)
        if request.audited:
            solved = given(self._solved, "an audit")
            solved.constraints = ConstraintReport(
                screener.guard,
                screener.listed,
                screener.received,
                (solved.model, solved.dispatch, exposure),
                screener.tolerance_mw,
                foreign,
            )
            report = solved.constraints.report(self.view.snapshot.case.own_area or 0)
        return Screened(wanted=wanted, margin_mw=screener.margin(exposure), report=report)

    def _planned(self, request: Project | Collect) -> Shares:
        if request.plan is not None:
            self._shares = Shares(self.view, request.plan)
        return given(self._shares, "a plan")

    def _pose(self, setup: Setup) -> LocalProblem:
        if setup.contingency_cost is not None and not self._guarded:
            raise Refusal("method_refused", "this run was not opened for contingencies")
        if setup.continues:
            problem = given(self._problem, "a set-up")
            problem.grow(setup)
            return problem
        self._shares = self._admm = self._newton = None
        self._problem = LocalProblem(self.view, setup, self._share_cost)
        return self._problem

    def _solve(self, request: Solve) -> Reply:
        problem = self._pose(request.setup) if request.setup else given(self._problem, "a set-up")
        if request.metric is not None:
            self._admm = admm.AdmmRounds(problem, request.metric, self._admm)
        return given(self._admm, "a metric").solve(request)

    def _factor(self, request: Factor) -> Reply:
        if self._method != "newton":
            raise Refusal("method_refused", "this run was not opened for Newton rounds")
        if request.start is not None:
            self._newton = NewtonRounds(self._pose(request.start.setup), request.start)
        return given(self._newton, "a start").factor(request)
