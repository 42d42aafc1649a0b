"""What an area answers about a dispatch that it has found: screenings, the audit, prices and the proof."""

from collections.abc import Sequence

import numpy as np

from tieline_area.model.constraints.security import ContingencyAnalysis, SecurityConstraints
from tieline_area.model.model import Model
from tieline_area.pricing.degeneracy import AreaDegeneracy, PricedRun, Region, Repricing, RuledOut
from tieline_area.results.constraints import ConstraintReport
from tieline_area.results.solved import SolvedProblem, SolvedRun
from tieline_area.schemas.results import Details
from tieline_area.session.expect import given, paired, shaped
from tieline_area.session.problem import LocalProblem, RunProblem
from tieline_core.arrays import Floats, Sparse
from tieline_protocol import Refusal, Reply, Request, Status
from tieline_protocol.admm import Measure, Solved
from tieline_protocol.base import MAX_DIMENSION
from tieline_protocol.closing import Certified, Certify, Check, Checked, Standalone
from tieline_protocol.periods import as_one
from tieline_protocol.price_rule import rule
from tieline_protocol.price_rule.subspaces import Unresolved, packed
from tieline_protocol.pricing import Cut, PricingTerms, Propose, Proposed, SparseMatrix, Survey, Surveyed
from tieline_protocol.screening import Reveal, Revealed, Screen, Screened
from tieline_protocol.security import SecurityVerdict


class Auditor:
    """Answers for one solution of all periods."""

    def __init__(self, problem: RunProblem, tells_shadow_prices: bool) -> None:
        self._problem, self.solutions = problem, given(problem.solutions, "a dispatch")
        self._area = problem.view.snapshot.case.own_area or 0
        self._periods = [_PeriodAuditor(period, self._area, problem.share_cost) for period in problem.periods]
        self._tells_shadow_prices = tells_shadow_prices
        self._priced: PricedRun | None = None
        self._pricing: PricingRounds | None = None
        self.solved: SolvedRun | None = None
        self.alone: Sequence[Standalone | None] = []

    def answer(self, request: Request) -> Reply:
        problem, first = self._problem, self._periods[0]
        match request:
            case Measure() if problem.intertemporal is None:
                return Solved(zeta=first.zeta(), cost=problem.take(self.solutions)[1])
            case Check():
                return self._check(request)
            case Survey():
                return given(self._pricing, "an audit of prices").survey(request)
            case Propose():
                return self._judge(request.choice)
            case Reveal():
                return as_one([period.reveal(part) for period, part in paired(self._periods, request)])
            case Screen():
                return as_one([period.screen(part) for period, part in paired(self._periods, request)])
            case Certify() if problem.setup.diagnose and problem.periods[0].angle_model is None:
                return Certified(bound=self._bound(request.price))
        raise Refusal("bad_message", "this message does not belong here")

    def security(self, status: Status, verdict: SecurityVerdict) -> list[Details]:
        """For each period, only the fields that contingencies add."""
        return [period.security(status, part) for period, part in paired(self._periods, verdict)]

    def _check(self, request: Check) -> Checked:
        problem = self._problem
        dispatches = [period.settle(part.far_injection) for period, part in paired(problem.periods, request)]
        models = [period.solved_model for period in problem.periods]
        self._priced = PricedRun(problem, models, self.solutions, dispatches, request.nearness)
        self._pricing = PricingRounds(self._priced.degeneracy) if self._priced.degeneracy else None
        self._take_prices()
        self.alone = problem.standalone if request.savings else [None] * len(models)
        replies = list(map(_PeriodAuditor.report, self._periods, self.alone))
        if problem.setup.terms is None:
            replies = [reply.model_copy(update={"terms": None}) for reply in replies]
        if problem.setup.terms is not None and problem.grow_measured(models, self.solutions):
            replies[0] = replies[0].model_copy(update={"grew": True})
        if self._tells_shadow_prices:
            replies = list(map(self._with_prices, range(len(replies)), replies))
        return as_one(replies)

    def _take_prices(self) -> list[SolvedProblem]:
        priced = given(self._priced, "an audit")
        self.solved = SolvedRun(self._problem, priced, self._problem.islands)
        for place, (period, solved) in enumerate(zip(self._periods, self.solved.periods, strict=True)):
            period.take(solved, priced.security_by_period[place] if priced.security_by_period else None)
        return self.solved.periods

    def _with_prices(self, period: int, reply: Checked) -> Checked:
        solved = given(self.solved, "an audit").periods[period]
        degeneracy = given(self._priced, "an audit").degeneracy
        if degeneracy is None:
            return solved.with_prices(self._area, reply, None)
        own = degeneracy.periods[period]
        doubtful = own.doubtful or degeneracy.carry_doubtful
        return solved.with_prices(self._area, reply, own.conditions, doubtful)

    def _judge(self, choice: Floats) -> Proposed:
        cut, changes = given(self._pricing, "an audit of prices").judge(choice)
        if not changes:
            return Proposed(cut=cut, ties=[])
        given(self._priced, "an audit").take(changes)
        area, tells_terms = self._area, self._problem.setup.terms is not None
        ties = [
            each.tables.tie_prices(area).model_copy(
                update={"terms": each.terms(area) if tells_terms else None}
            )
            for each in self._take_prices()
        ]
        return Proposed(cut=cut, ties=ties)

    def _bound(self, price: Floats) -> float:
        models = [period.solved_model for period in self._problem.periods]
        intertemporal = self._problem.intertemporal
        ends, duals = np.cumsum([model.shared_size for model in models]), self.solutions.intertemporal_prices
        prices = np.split(shaped(price, "price", int(ends[-1])), ends[:-1])
        charges = intertemporal.charges(duals, [model.size for model in models]) if intertemporal else [0.0]
        own = sum(map(Model.bound, models, self.solutions.periods, prices, charges))
        return own - (intertemporal.limit_value(duals) if intertemporal else 0.0)


class _PeriodAuditor:
    """The audit and the screening of one period."""

    def __init__(self, problem: LocalProblem, area: int, share_cost: bool) -> None:
        self._problem, self._area, self._share_cost = problem, area, share_cost
        self._values, self._model = problem.last_solution().values, problem.solved_model
        self._solved: SolvedProblem | None = None
        self._priced_security: SecurityConstraints | None = None
        self._analyses: dict[bool, ContingencyAnalysis] = {}

    def zeta(self) -> Floats:
        return self._problem.zeta_of(self._values, self._model)

    def security(self, status: Status, verdict: SecurityVerdict) -> Details:
        if not (self._solved and (report := self._solved.constraints)):
            return Details()
        screener = self._problem.screener
        told = [report.as_owner_sees(c, screener.label_of(c.owner, c.id)) for c in verdict.constraints]
        security = report.security(verdict.secure, told)
        names = screener.names_behind(security.constraints, with_revealed=status != "optimal")
        return Details(security=security, shared_contingencies=names)

    def take(self, solved: SolvedProblem, security: SecurityConstraints | None) -> None:
        """`security` holds every limit that has a price there."""
        self._solved, self._priced_security = solved, security
        self._analyses.pop(True, None)

    def report(self, alone: Standalone | None) -> Checked:
        solved = given(self._solved, "an audit")
        # Not from the dispatch, which is clipped: an unfinished Newton iterate can lie outside its limits.
        injection = self.zeta()[: len(self._model.network.border)]
        changes: dict[str, object] = {}
        if self._problem.screening is not None:
            changes["margin_mw"] = self._problem.screener.margin(self._analysis(audited=True))
        if not self._share_cost:
            changes |= {"cost": None, "standalone": alone and alone.model_copy(update={"cost": None})}
        return solved.report(self._area, injection, alone).model_copy(update=changes)

    def reveal(self, request: Reveal) -> Revealed:
        grew = self._problem.screener.security.grow(self._analysis(audited=False))
        return self._problem.screener.reveal(self._analysis(request.audited), request.margin_mw, grew)

    def screen(self, request: Screen) -> Screened:
        screener, analysis, report = self._problem.screener, self._analysis(request.audited), None
        wanted, foreign = screener.screen(analysis, request.trials)
        if request.audited and (solved := self._solved):
            state, labels = (solved.model, solved.dispatch, analysis), (screener.listed, screener.received)
            solved.constraints = ConstraintReport(
                self._priced_security or screener.security, *labels, state, screener.tolerance_mw, foreign
            )
            report = solved.constraints.report(self._area)
        return Screened(wanted=wanted, margin_mw=screener.margin(analysis), report=report)

    def _analysis(self, audited: bool) -> ContingencyAnalysis:
        """Under the real flows of the audit, or under those that the area itself worked with."""
        if audited not in self._analyses:
            security = self._problem.screener.security
            if audited:
                dispatch = given(self._solved, "an audit").dispatch
                self._analyses[audited] = security.analyse(dispatch.x, dispatch.readings)
            else:
                self._analyses[audited] = security.analyse_values(self._model, self._values)
        return self._analyses[audited]


class PricingRounds:
    """Answers the coordinator's survey of the open prices, and judges its proposals."""

    def __init__(self, degeneracy: AreaDegeneracy) -> None:
        self._degeneracy = degeneracy
        self._region: Region | None = None

    def survey(self, request: Survey) -> Surveyed:
        self._region, directions = None, request.directions
        is_too_wide = directions.width > len(directions.values) + MAX_DIMENSION
        if directions.height != self._degeneracy.ends or is_too_wide:
            raise Refusal("bad_message", "`directions` does not fit the area's ties")
        try:
            return self._surveyed(directions.unpacked())
        except (Unresolved, np.linalg.LinAlgError):
            return Surveyed(conditions=None, prospect=None)

    def _surveyed(self, directions: Sparse) -> Surveyed:
        try:
            region = self._region = self._degeneracy.along(directions)
        except RuledOut as some:
            return Surveyed(conditions=packed(some.conditions), prospect=None)
        (curvature, gain, level), first = region.terms, region.bounds.first()
        cut = Cut(rows=packed(first.rows), room=first.room)
        terms = PricingTerms(curvature=packed(curvature), gain=gain, level=level, cut=cut)
        return Surveyed(conditions=None, prospect=terms)

    def judge(self, choice: Floats) -> tuple[Cut, list[Repricing]]:
        """What a choice breaks, or else what it changes in each period."""
        region = given(self._region, "a survey")
        broken = region.bounds.against(shaped(choice, "choice", len(region.terms.gain), rule.COLUMNS))
        cut = Cut(rows=SparseMatrix.of(broken.rows), room=broken.room)
        return cut, [] if len(broken.room) else region.take(choice)
