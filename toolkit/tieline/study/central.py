"""The whole case in one Clarabel solve: the check on the distributed methods."""

import time
from collections.abc import Sequence

import numpy as np

from tieline.partition.splitting import split_case
from tieline.result import Result
from tieline.study.merging import merged_result
from tieline_area.maths.solution import Infeasible
from tieline_area.maths.whole_problem import WholeProblem
from tieline_area.reporting.constraints import ConstraintReport, Label
from tieline_area.reporting.solved import SolvedProblem, standing_alone
from tieline_area.reporting.trouble import Diagnosis
from tieline_area.results import Details
from tieline_coordinator.engine.summary.assemble import conclude
from tieline_coordinator.engine.summary.verdict import Verdict, compare_reports
from tieline_coordinator.outcome import Seconds
from tieline_shared.errors import TielineError
from tieline_shared.grid.case import Case
from tieline_shared.grid.contingencies import Contingency
from tieline_shared.grid.lookup import areas_in
from tieline_shared.grid.network import Network
from tieline_shared.grid.ties import describe_ties
from tieline_shared.wire import DcModel, Status
from tieline_shared.wire.problem import Formulation

TOLERANCE_MW = 0.01
_NO_BORDER = np.zeros(0)


def solve_centrally(case: Case, dc_model: DcModel, formulation: Formulation, savings: bool = False) -> Result:
    began = time.perf_counter()
    solved, seconds = _solve(case, dc_model, formulation), time.perf_counter() - began
    status: Status = "optimal" if solved else "infeasible"
    solved = solved or _solve(case, dc_model, formulation.for_diagnosis())
    names = {area: case.area_name(area) for area in areas_in(case)}
    ties, audited = sorted(describe_ties(case, dc_model), key=lambda tie: tie.id), None
    if solved:
        parts = split_case(case, strict=False) if savings else []
        alone = {part.own_area: standing_alone(part, dc_model, formulation) for part in parts}
        audited = compare_reports(
            names, ties, [solved.report(a, _NO_BORDER, alone.get(a)) for a in names], TOLERANCE_MW
        )
        if solved.constraints:
            audited = audited.with_security([solved.constraints.report(area) for area in names])
        if status == "optimal" and not audited.passes(TOLERANCE_MW):
            raise TielineError("the central solver's answer failed the audit of its flows")
    conclusion = conclude(names, ties, Verdict(status, audited), formulation, TOLERANCE_MW)
    run = {
        "method": "central",
        "dc_model": dc_model,
        "seconds": Seconds(sensitivity=0, opf=seconds, total=seconds),
    }
    details = solved.details(status) if solved else Details()
    if solved and solved.constraints and conclusion.security:
        details.security = solved.constraints.security(conclusion.security.secure)
    return merged_result(case, conclusion, [details], **run)


def _solve(case: Case, dc_model: DcModel, formulation: Formulation) -> SolvedProblem | None:
    problem = WholeProblem(case, dc_model, formulation)
    try:
        solution, model = problem.solve(), problem.builder.model
    except Infeasible:
        return None
    dispatch = model.settle(solution, _NO_BORDER)
    solved = SolvedProblem(
        model, dispatch, problem.interfaces, Diagnosis(model, dispatch) if formulation.diagnose else None
    )
    if (guard := problem.guard) is not None:
        exposure, labels = (
            guard.expose(dispatch.x, dispatch.readings),
            _labels(model.network, problem.contingencies),
        )
        solved.constraints = ConstraintReport(guard, labels, [], (model, dispatch, exposure), TOLERANCE_MW)
    return solved


def _labels(network: Network, contingencies: Sequence[Contingency]) -> list[Label]:
    """Each is counted for the area of its first piece of equipment."""
    wiring, ends = network.wiring, network.wiring.branch_ends
    lower = np.where(wiring.ids[ends[:, 0]] < wiring.ids[ends[:, 1]], ends[:, 0], ends[:, 1])
    of_branch, of_unit, of_link = (
        wiring.areas[buses].tolist() for buses in (lower, wiring.gen_bus, wiring.dc_ends[:, 0])
    )
    owners = (
        [
            *(of_unit[row] for row in c.generators),
            *(of_branch[row] for row in c.branches),
            *(of_link[row] for row in c.dc_lines),
        ]
        for c in contingencies
    )
    return [Label(each.name, areas[0], None) for each, areas in zip(contingencies, owners, strict=True)]
