"""The whole case in one Clarabel solve: the check on the distributed methods."""

import time
from collections.abc import Mapping, Sequence

import numpy as np

from tieline.partition.splitting import split_case
from tieline.result import Result, merged_result
from tieline_area.model.members import Member
from tieline_area.model.model import Infeasible, Model, usual_price
from tieline_area.pricing.degeneracy import PricedRun
from tieline_area.results.constraints import ConstraintReport, Label
from tieline_area.results.solved import SolvedProblem, SolvedRun
from tieline_area.schemas.results import Details, HorizonResult
from tieline_area.session.terms import stated_terms
from tieline_area.solvers.central import WholeProblem, solve_lazily
from tieline_area.solvers.sufficiency import AreaAlone
from tieline_coordinator.boundary.reconciliation.contracts import GroupTerms
from tieline_coordinator.outcome import Seconds
from tieline_coordinator.settlement.assemble import conclude
from tieline_coordinator.settlement.closing import boundary_prices
from tieline_coordinator.settlement.terms import Billing
from tieline_coordinator.settlement.verdict import Audited, PeriodAudit, Verdict, compare_reports
from tieline_core.errors import TielineError
from tieline_grid.case import Case, Contingency
from tieline_grid.lines import resistances
from tieline_grid.lookup import areas_in
from tieline_grid.network import Network
from tieline_grid.periods import periods_of
from tieline_grid.ties import describe_ties, label_ties, tie_rows
from tieline_protocol import DcModel, Status, Tie
from tieline_protocol.closing import Standalone
from tieline_protocol.price_rule.active_set import active_set_tolerance
from tieline_protocol.pricing import ActiveSetTolerance
from tieline_protocol.problem import Formulation

TOLERANCE_MW = 0.01
_NO_BORDER, _NO_CONDITIONS = np.zeros(0), np.zeros((0, 0))


def solve_centrally(
    case: Case,
    dc_model: DcModel,
    formulation: Formulation,
    savings: bool = False,
    surcharge: float | None = None,
) -> Result:
    began, names = time.perf_counter(), {area: case.area_name(area) for area in areas_in(case)}
    has_terms = (
        formulation != formulation.without_terms() or bool(case.terms) or _forecasts_terms(case, formulation)
    )
    parts = split_case(case, strict=False) if savings or has_terms else []
    terms, apart = _areas_apart(parts, names, dc_model, formulation)
    members = list(zip(*(area.members() for area in apart.values()), strict=True))
    solved, seconds = _solve(case, dc_model, formulation, members), time.perf_counter() - began
    status: Status = "optimal" if solved else "infeasible"
    solved = solved or _solve(case, dc_model, formulation.for_diagnosis(), members)
    ties, audited = _named_ties(case, dc_model, bool(formulation.losses)), None
    if solved:
        alone = {number: area.costs() for number, area in apart.items() if savings}
        audited = Audited(
            _audit(names, ties, each, {area: costs[period] for area, costs in alone.items()})
            for period, each in enumerate(solved.periods)
        )
        if status == "optimal" and not audited.passes(TOLERANCE_MW):
            advice = ". With losses, check that each r is in per-unit" if formulation.losses else ""
            raise TielineError(f"the central solver's answer failed the audit of its flows{advice}")
    timetable = periods_of(case, formulation.periods).timetable if formulation.periods else None
    verdict = Verdict(status, audited)
    conclusion = conclude(
        names,
        ties,
        verdict,
        formulation,
        TOLERANCE_MW,
        timetable=timetable,
        billing=Billing(terms, surcharge),
    )
    from_coordinator = boundary_prices(None, ties, verdict, conclusion)
    added = [
        Details(security=each.constraints.security(period.security.secure))
        for each, period in zip(solved.periods if solved else [], conclusion.by_period(), strict=False)
        if each.constraints and period.security
    ]
    prices = from_coordinator.by_period() if from_coordinator else []
    whole = solved.horizon_result(status, added, prices) if solved else HorizonResult()
    timing = Seconds(sensitivity=0, opf=seconds, total=seconds)
    return merged_result(case, conclusion, [whole], method="central", dc_model=dc_model, seconds=timing)


def _forecasts_terms(case: Case, formulation: Formulation) -> bool:
    return formulation.periods is not None and any(
        each.terms for each in periods_of(case, formulation.periods).cases
    )


def _areas_apart(
    parts: Sequence[Case], names: Mapping[int, str], dc_model: DcModel, formulation: Formulation
) -> tuple[GroupTerms, dict[int, AreaAlone]]:
    """Their terms are agreed, and each checks itself, just as when they keep their data apart."""
    horizon, own = formulation.periods, {part.own_area or 0: part for part in parts}
    cases = {area: periods_of(part, horizon).cases if horizon else [part] for area, part in own.items()}
    terms, apart = GroupTerms({area: stated_terms(own[area], cases[area]) for area in own}, names), {}
    for area, part in own.items():
        agreed = terms.agreed_for(area, formulation.period_count, bool(formulation.reserves))
        apart[area] = AreaAlone(part, dc_model, formulation, agreed, cases=cases[area])
    return terms, apart


def _named_ties(case: Case, dc_model: DcModel, losses: bool) -> list[Tie]:
    labels, ties = label_ties(case).ties, sorted(describe_ties(case, dc_model), key=lambda tie: tie.id)
    of_branch = resistances(case).tolist()
    lossy = {
        tie: of_branch[row] for tie, (table, row) in tie_rows(case).items() if losses and table == "branch"
    }
    return [
        tie.model_copy(update={"name": labels[tie.id].name or None, "resistance": lossy.get(tie.id)})
        for tie in ties
    ]


def _audit(
    names: Mapping[int, str],
    ties: Sequence[Tie],
    solved: SolvedProblem,
    alone: Mapping[int, Standalone],
) -> PeriodAudit:
    replies = [
        solved.with_prices(area, solved.report(area, _NO_BORDER, alone.get(area)), _NO_CONDITIONS)
        for area in names
    ]
    audited, found = compare_reports(names, ties, replies, TOLERANCE_MW), solved.constraints
    network, island = solved.model.network, solved.model.flow.island
    islands = {
        tie: int(island[network.start[k]]) for tie, k in network.tie_lines.items() if network.susceptance[k]
    }
    audited = audited._replace(islands=islands, by_rule=solved.dispatch.by_rule is not None)
    if solved.tables.losses:
        audited = audited.with_loss_prices(solved.tables.losses.at_ties())
    return audited.with_security([found.report(area) for area in names]) if found else audited


def _solve(
    case: Case, dc_model: DcModel, formulation: Formulation, members: Sequence[Sequence[Member]]
) -> SolvedRun | None:
    problem = WholeProblem(case, dc_model, formulation, members=members)
    try:
        found = solve_lazily(problem)
    except Infeasible:
        return None
    models = problem.models
    dispatches = [model.settle(each, _NO_BORDER) for model, each in zip(models, found.periods, strict=True)]
    tolerance = None if formulation.diagnose else _tolerance(models[0], formulation)
    priced = PricedRun(problem, models, found, dispatches, tolerance)
    solved = SolvedRun(problem, priced)
    securities = problem.security_by_period
    labels = _labels(models[0].network, securities[0].contingencies) if securities else []
    for security, each in zip(priced.security_by_period, solved.periods, strict=False):
        state = each.model, each.dispatch, security.analyse(each.dispatch.x, each.dispatch.readings)
        each.constraints = ConstraintReport(security, labels, [], state, TOLERANCE_MW)
    return solved


def _tolerance(model: Model, formulation: Formulation) -> ActiveSetTolerance:
    price_scale = usual_price(model.supply, model.base_mw) or formulation.dearest or 1.0
    return active_set_tolerance(price_scale, model.base_mw)


def _labels(network: Network, contingencies: Sequence[Contingency]) -> list[Label]:
    """Each is counted for the area of its first piece of equipment."""
    wiring, ends = network.wiring, network.wiring.branch_ends
    lower = np.where(wiring.ids[ends[:, 0]] < wiring.ids[ends[:, 1]], ends[:, 0], ends[:, 1])
    labels = []
    for each in contingencies:
        buses = [wiring.gen_bus[row] for row in each.generators] + [lower[row] for row in each.branches]
        buses += [wiring.dc_ends[row, 0] for row in each.dc_lines]
        labels.append(Label(each.name, wiring.areas[buses[0]].item(), None))
    return labels
