"""One run as an area sees it: what it declares before the rounds, and which message leads to which step."""

from collections.abc import Callable, Collection
from datetime import datetime
from typing import Any

import numpy as np

from tieline_area.contingency.outages import node_capacities
from tieline_area.model.assembly import networks_in
from tieline_area.model.constraints import families_for
from tieline_area.network.corrections import assess, measured_injection
from tieline_area.network.reduction import Projection, Reduction
from tieline_area.results.solved import with_money
from tieline_area.schemas.results import AreaResult, HorizonResult
from tieline_area.session import admm
from tieline_area.session.auditing import Auditor
from tieline_area.session.expect import given, paired, shaped
from tieline_area.session.newton import NewtonRounds
from tieline_area.session.problem import RunProblem
from tieline_area.session.snapshot import View
from tieline_area.session.terms import warnings_for
from tieline_core import clock
from tieline_core.arrays import Floats, largest
from tieline_grid.lines import emergency_ratings
from tieline_grid.network import Network
from tieline_protocol import Close, Open, Refusal, Reply, Request, Status
from tieline_protocol.admm import Begin, Solve
from tieline_protocol.base import MAX_ENTRIES
from tieline_protocol.capabilities import CONTINGENCIES, MEMBERSHIP
from tieline_protocol.newton import Correct, Factorise, Predict
from tieline_protocol.opening import MeasuredBoundary
from tieline_protocol.periods import as_one
from tieline_protocol.problem import Setup
from tieline_protocol.screening import AskParticipation, DcEnd, Participation, Reveal
from tieline_protocol.security import JointLimitPart, OutageProfile
from tieline_protocol.sensitivity import Collect, Collected, Plan, Project, Projected, Reduce, Reduced


class SensitivityRounds:
    """An area's equations in the iterative search for each area's reduced PTDF."""

    def __init__(self, view: View, plan: Plan) -> None:
        reduction = view.reduction(plan.open_ties)
        self._matrix, self._plan = reduction.boundary_matrix, plan
        border, boundary = len(reduction.network.border), len(self._matrix)
        for share in plan.shares:
            own, unknowns = share.equations + share.far_ends, set(share.unknowns)
            distinct = len(set(own)) == len(own) and len(unknowns) == len(share.unknowns)
            inside = max(own, default=-1) < border and max(unknowns, default=-1) < boundary
            if not (distinct and inside and unknowns >= set(share.equations)):
                raise Refusal("bad_message", "the plan does not fit this area's ties")
        if sum(len(share.equations) for share in plan.shares) * boundary > MAX_ENTRIES:
            raise Refusal("bad_message", "the plan is too large; use the direct sensitivity method")
        self._projections = [Projection(self._matrix, each.equations, each.unknowns) for each in plan.shares]

    def project(self, copies: list[Floats]) -> Projected:
        if len(copies) != len(self._projections):
            raise Refusal("bad_message", "`copies` needs one matrix for each share of the plan")
        copies = [shaped(copy, "copies", len(self._matrix), copy.shape[1]) for copy in copies]
        return Projected(corrections=list(map(Projection.correction, self._projections, copies)))

    def collect(self, copies: list[Floats]) -> Collected:
        residual = max(map(largest, self.project(copies).corrections), default=0.0)
        pairs = zip(self._plan.shares, copies, strict=True)
        rows = [self._matrix[share.far_ends] @ copy for share, copy in pairs]
        return Collected(rows=rows, residual=residual)


class AreaRun:
    """An area's state within one run."""

    def __init__(self, view: View, opening: Open, share_cost: bool, opened_at: datetime) -> None:
        self.view, self._method, self._share_cost = view, opening.method, share_cost
        self._is_secure = CONTINGENCIES in opening.needs
        self._horizon, self.opened_at = opening.periods, opened_at
        self.offered = MEMBERSHIP in opening.offers
        """Whether the coordinator takes fields that the first release lacks."""
        self._shares: SensitivityRounds | None = None
        self._problem: RunProblem | None = None
        self._admm: admm.AdmmRounds | None = None
        self._newton: NewtonRounds | None = None
        self._auditor: Auditor | None = None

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
            case Factorise():
                return self._factor(request)
            case Predict():
                return given(self._newton, "a start").predict(request.price)
            case Correct():
                return given(self._newton, "a start").correct(request.correction)
            case AskParticipation() if self._is_secure:
                reduction = self.view.reduction(request.open_ties)
                forecast = self.view.snapshot.periods(self._horizon) if self._horizon else None
                networks = networks_in(reduction.network, forecast)
                return as_one([participation(reduction.in_period(network)) for network in networks])
            case Reveal() if request.setup is not None:
                parts = paired(self._pose(request.setup).periods, request)
                return as_one([period.screener.reveal_again(part.ids) for period, part in parts])
        problem = given(self._problem, "a set-up")
        if self._auditor is None or self._auditor.solutions is not problem.solutions:
            self._auditor = Auditor(problem, self.offered)
        return self._auditor.answer(request)

    def result(self, closing: Close, status: Status) -> Callable[[], AreaResult]:
        """Built on demand, and without holding on to the solvers."""
        view, area, auditor = self.view, self.view.snapshot.case.own_area or 0, self._auditor
        solved = auditor.solved if auditor else None
        added = auditor.security(status, closing.security) if auditor and closing.security else []
        minutes = self._horizon and view.snapshot.periods(self._horizon).timetable.minutes
        alone = auditor.alone if auditor else []
        accounts = [part for _, part in paired(alone, closing.account)] if closing.account else []
        from_coordinator = [part for _, part in paired(alone, closing.prices)] if closing.prices else []
        about: dict[str, Any] = {"opened_at": self.opened_at, "finished_at": clock.as_time(clock.now())}
        about |= dict(closing.occasion or {}) | {"alerts": closing.alerts}
        setup = self._problem.setup if self._problem and about.get("kind") != "study" else None
        for security in (part.security for part in added if part.security and closing.occasion):
            security.unchecked = about["held"]

        notes = self._problem.measurement_notes if self._problem else []

        def build() -> AreaResult:
            horizon_result = HorizonResult(period_minutes=minutes)
            if solved:
                horizon_result = solved.horizon_result(status, added, from_coordinator)
            horizon_result.warnings += notes
            if setup and horizon_result.generators:
                horizon_result.warnings += warnings_for(view.snapshot.case, setup, horizon_result)
            horizon_result.warnings += view.snapshot.warnings
            return AreaResult(
                **dict(with_money(horizon_result, area, accounts, alone)) | about,
                run_id=closing.run_id,
                area=area,
                name=view.snapshot.case.area_name(area),
                status=status,
                dc_model=view.dc_model,
                data_version=view.snapshot.version,
            )

        return build

    def _planned(self, request: Project | Collect) -> SensitivityRounds:
        if request.plan is not None:
            self._shares = SensitivityRounds(self.view, request.plan)
        return given(self._shares, "a plan")

    def _pose(self, setup: Setup) -> RunProblem:
        if setup.contingency_cost is not None and not self._is_secure:
            raise Refusal("method_refused", "this run was not opened for contingencies")
        if setup.periods != self._horizon:
            raise Refusal("bad_message", "this run was opened for other periods")
        if setup.continues:
            problem = given(self._problem, "a set-up")
            problem.grow(setup)
            return problem
        self._shares = self._admm = self._newton = None
        self._problem = RunProblem(
            self.view, setup, self._share_cost, self._problem.members if self._problem else ()
        )
        return self._problem

    def _solve(self, request: Solve) -> Reply:
        problem = self._pose(request.setup) if request.setup else given(self._problem, "a set-up")
        if request.metric is not None:
            self._admm = self._admm or admm.AdmmRounds(problem)
            self._admm.take_penalty(request.metric)
        return given(self._admm, "a metric").solve(request)

    def _factor(self, request: Factorise) -> Reply:
        if self._method != "newton":
            raise Refusal("method_refused", "this run was not opened for Newton rounds")
        if request.start is not None:
            self._newton = NewtonRounds(self._pose(request.start.setup), request.start)
        return given(self._newton, "a start").factor(request)


def outage_profile(view: View) -> OutageProfile:
    network, listed = view.network, view.snapshot.contingencies
    ratings = emergency_ratings(network.case)
    return OutageProfile(
        tie_outages=list(network.tie_outages(listed)),
        emergency_mw={tie: ratings[row] for row, tie in network.ac_ties.items() if np.isfinite(ratings[row])},
        loses_supply=any(contingency.loses_supply for contingency in listed),
    )


def measured_boundary(view: View, first_period: Network) -> MeasuredBoundary | None:
    flows = assess(first_period, view.snapshot.case.measured).flows
    if flows is None:
        return None
    network = view.network
    along = np.where(network.runs_along, flows, -flows).tolist()
    return MeasuredBoundary(
        injection=view.reduction(()).to_border(measured_injection(network, flows)),
        tie_flows={tie: along[line] for tie, line in network.tie_lines.items()},
    )


def joint_limits(network: Network, needs: Collection[str] = ()) -> list[JointLimitPart]:
    return [part for family in families_for(needs) for part in family.joint_limits(network)]


def participation(reduction: Reduction) -> Participation:
    network, ends = reduction.network, []
    capacity, wiring = node_capacities(network), network.wiring
    for tie, (table, row) in network.ties.items():
        if table == "dcline" and network.dc_live[row]:
            (node,) = network.node_of[wiring.dc_ends[row][wiring.own[wiring.dc_ends[row]]]]
            piece = network.pieces == network.pieces[node]
            joined = np.flatnonzero(piece[network.border])
            injection = reduction.to_border(1.0 * (np.arange(network.size) == node))
            border = int(joined[0]) if len(joined) else None
            has_units = border is None and bool(capacity[piece].any())
            ends.append(DcEnd(tie=tie, injection=injection, border=border, has_units=has_units))
    return Participation(capacity=reduction.to_border(capacity), dc_ends=ends)
