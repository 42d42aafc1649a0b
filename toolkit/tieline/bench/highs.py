"""The central problem, solved by HiGHS at its default settings."""

import highspy
import numpy as np

from tieline_area.model.whole_problem import WholeProblem
from tieline_area.solvers.sparse_solver import whole_program
from tieline_grid.case import Case
from tieline_protocol import DcModel
from tieline_protocol.problem import Formulation

_STATUSES = {"Optimal": "optimal", "Infeasible": "infeasible", "Time limit reached": "time_cap"}


def solve_by_highs(case: Case, dc_model: DcModel, time_limit_s: float) -> tuple[str, float | None, str]:
    """Returns the status, the cost, and HiGHS's own words if it failed."""
    model = WholeProblem(case, dc_model, Formulation()).builder.model
    program = whole_program(model)
    solver, rows, size = highspy.Highs(), program.equations, len(program.linear)
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("time_limit", time_limit_s)
    solver.addVars(size, program.low, program.high)
    solver.changeColsCost(size, np.arange(size, dtype=np.int32), program.linear)
    solver.addRows(
        rows.shape[0], program.right, program.right, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
    )
    if len(curved := np.flatnonzero(program.curvature)):
        starts = np.searchsorted(curved, np.arange(size + 1))
        solver.passHessian(
            size, len(curved), highspy.HessianFormat.kTriangular, starts, curved, program.curvature[curved]
        )
    solver.run()
    words = solver.modelStatusToString(solver.getModelStatus())
    status = _STATUSES.get(words, "failed")
    if status != "optimal":
        return status, None, words if status == "failed" else ""
    x = np.array(solver.getSolution().col_value[: model.units]) * model.unit
    return status, model.supply.cost(x), ""
