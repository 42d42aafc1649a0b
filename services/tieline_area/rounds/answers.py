"""One run as an area sees it: which message leads to which step."""

from collections.abc import Callable

from tieline_area.maths.solution import Dispatch
from tieline_area.reporting import totals
from tieline_area.reporting.dispatch import area_result
from tieline_area.results import AreaResult
from tieline_area.rounds import admm
from tieline_area.rounds.expect import given, shaped
from tieline_area.rounds.newton import NewtonRounds
from tieline_area.rounds.problem import LocalProblem
from tieline_area.rounds.sensitivity import Shares
from tieline_area.rounds.snapshot import View
from tieline_shared.wire import Method, Refusal, Reply, Request, Status
from tieline_shared.wire.admm import Begin, Measure, Solve, Solved
from tieline_shared.wire.closing import Certified, Certify, Check
from tieline_shared.wire.newton import Correct, Factor, Predict
from tieline_shared.wire.problem import Setup
from tieline_shared.wire.sensitivity import Collect, Project, Reduce, Reduced


class AreaRun:
    def __init__(self, view: View, method: Method, share_cost: bool) -> None:
        self.view, self._method, self._share_cost = view, method, share_cost
        self._shares: Shares | None = None
        self._problem: LocalProblem | None = None
        self._admm: admm.AdmmRounds | None = None
        self._newton: NewtonRounds | None = None
        self._audited: tuple[LocalProblem, Dispatch] | None = None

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
        return self._conclude(request, given(self._problem, "a set-up"))

    def result(self, run_id: str, status: Status) -> Callable[[], AreaResult]:
        """Built on demand, and without holding on to the solvers."""
        view, dispatch, diagnosis = self.view, None, None
        if self._audited is not None:
            problem, audited = self._audited
            if problem.setup.diagnose and status == "infeasible":
                diagnosis = totals.diagnose(problem, audited)
            elif not problem.setup.diagnose and status != "infeasible":
                dispatch = (problem.model, audited)
        case, version = view.snapshot.case, view.snapshot.version
        return lambda: area_result(run_id, status, case, view.dc_model, version, dispatch, diagnosis)

    def _conclude(self, request: Request, problem: LocalProblem) -> Reply:
        solution = problem.last_solution()
        match request:
            case Measure():
                return Solved(zeta=problem.zeta_of(solution.values), cost=problem.cost(solution.values))
            case Check():
                self._audited = problem, totals.settle(problem, request.far_injection)
                return totals.report(problem, request, self._audited[1])
            case Certify() if problem.setup.diagnose and problem.solver_model is problem.model:
                price = shaped(request.price, "price", problem.model.shared_size)
                return Certified(bound=problem.model.bound(solution, price))
        raise Refusal("bad_message", "this message does not belong here")

    def _planned(self, request: Project | Collect) -> Shares:
        if request.plan is not None:
            self._shares = Shares(self.view, request.plan)
        return given(self._shares, "a plan")

    def _pose(self, setup: Setup) -> LocalProblem:
        self._shares = self._admm = self._newton = None
        self._problem = LocalProblem(self.view, setup, self._share_cost)
        return self._problem

    def _solve(self, request: Solve) -> Reply:
        problem = self._pose(request.setup) if request.setup else given(self._problem, "a set-up")
        if request.metric is not None:
            self._admm = admm.AdmmRounds(problem, request.metric)
        return given(self._admm, "a metric").solve(request)

    def _factor(self, request: Factor) -> Reply:
        if self._method != "newton":
            raise Refusal("method_refused", "this run was not opened for Newton rounds")
        if request.start is not None:
            self._newton = NewtonRounds(self._pose(request.start.setup), request.start)
        return given(self._newton, "a start").factor(request)
