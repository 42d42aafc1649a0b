"""The whole case in one Clarabel solve: the check on the distributed methods."""

import time
from contextlib import suppress

import numpy as np

from tieline.partition.splitting import split_case
from tieline.result import Result
from tieline.study.merging import merged_result
from tieline_area.maths.model import whole_model
from tieline_area.maths.solution import Infeasible
from tieline_area.maths.sparse_solver import solve_whole
from tieline_area.reporting.solved import SolvedProblem, standing_alone
from tieline_area.reporting.trouble import Diagnosis
from tieline_coordinator.engine.summary.assemble import conclude
from tieline_coordinator.engine.summary.verdict import Verdict, compare_reports
from tieline_coordinator.outcome import Seconds
from tieline_shared.errors import TielineError
from tieline_shared.grid.case import Case
from tieline_shared.grid.lookup import areas_in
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
        alone = {
            p.own_area: standing_alone(p, dc_model, formulation)
            for p in (split_case(case) if savings else ())
        }
        reports = [solved.report(area, _NO_BORDER, alone.get(area)) for area in names]
        audited = compare_reports(names, ties, reports, TOLERANCE_MW)
        if status == "optimal" and not audited.passes(TOLERANCE_MW):
            raise TielineError("the central solver's answer failed the audit of its flows")
    conclusion = conclude(names, ties, Verdict(status, audited), TOLERANCE_MW)
    run = {
        "method": "central",
        "dc_model": dc_model,
        "seconds": Seconds(sensitivity=0, opf=seconds, total=seconds),
    }
    return merged_result(case, conclusion, [solved.details(status)] if solved else [], **run)


def _solve(case: Case, dc_model: DcModel, formulation: Formulation) -> SolvedProblem | None:
    model = whole_model(case, dc_model, formulation)
    with suppress(Infeasible):
        dispatch = model.settle(solve_whole(model), _NO_BORDER)
        return SolvedProblem(model, dispatch, Diagnosis(model, dispatch) if formulation.diagnose else None)
    return None
