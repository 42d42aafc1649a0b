"""Clarabel, with settings and statuses that can be relied on."""

from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from tieline_area.model.model import Infeasible
from tieline_core.arrays import Floats, Sparse
from tieline_core.errors import SolverFailed

TOLERANCE = 1e-9
ROUNDED_ZERO = 1e-12
"""Of the highest price: one that is lower must not set the scale."""
_LINPROG_INFEASIBLE = 2
_ATTEMPTS: tuple[dict[str, float], ...] = (
    {},
    {"static_regularization_constant": 1e-10, "max_step_fraction": 0.9},
    {"equilibrate_enable": False},
)


class Program(NamedTuple):
    """Minimise `v' diag(curvature) v / 2 + linear' v` with `equations v = right` and `low <= v <= high`."""

    curvature: Floats
    linear: Floats
    equations: Sparse
    right: Floats
    low: Floats
    high: Floats
    price_level: float | None = None
    """The scale of money, if `linear` is no guide to it."""


class Answer(NamedTuple):
    """The optimum of a `Program`, with its multipliers."""

    values: Floats
    on_equations: Floats
    on_bounds: Floats
    """Positive at an upper bound, negative at a lower."""


def solve_program(program: Program) -> Answer:
    size, equations = len(program.linear), len(program.right)
    if not size:
        if np.abs(program.right).max(initial=0.0) > TOLERANCE:
            raise Infeasible
        return Answer(np.zeros(0), np.zeros(equations), np.zeros(0))
    upper, lower = np.isfinite(program.high), np.isfinite(program.low)
    identity = sparse.eye_array(size, format="csr")
    rows = sparse.vstack([program.equations, identity[upper], -identity[lower]], "csc")
    right = np.concatenate([program.right, program.high[upper], -program.low[lower]])
    # Each price once, so that a shed cost at every bus does not set the scale.
    priced = np.unique(np.abs(program.linear))
    priced = priced[priced > ROUNDED_ZERO * priced[-1]]
    money = program.price_level or (float(np.median(priced)) if len(priced) else 1.0)
    hessian = sparse.diags_array(program.curvature / money, format="csc")
    cones = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(len(right) - equations)]
    for overrides in _ATTEMPTS:
        settings = _settings(overrides)
        found = clarabel.DefaultSolver(hessian, program.linear / money, rows, right, cones, settings).solve()
        status = str(found.status)
        if status in ("Solved", "AlmostSolved"):
            duals, on_bounds = np.array(found.z) * money, np.zeros(size)
            on_bounds[upper] += duals[equations : equations + upper.sum()]
            on_bounds[lower] -= duals[equations + upper.sum() :]
            return Answer(np.clip(found.x, program.low, program.high), duals[:equations], on_bounds)
        if status == "PrimalInfeasible":
            raise Infeasible
        if status == "DualInfeasible":
            raise SolverFailed("the cost has no minimum: units without limits can trade without end")
    # An interior-point method stalls on limits that only just conflict.
    feasible_point(program.equations, program.right, program.low, program.high)
    raise SolverFailed(f"Clarabel stopped with the status {status}")


def feasible_point(equations: Sparse, right: Floats, low: Floats, high: Floats) -> Floats:
    """By HiGHS's simplex method. Raises `Infeasible` if there is none."""
    from scipy.optimize import linprog  # slow to load, and seldom needed

    found = linprog(np.zeros(len(low)), A_eq=equations, b_eq=right, bounds=np.column_stack([low, high]))
    if found.status == _LINPROG_INFEASIBLE:
        raise Infeasible
    if not found.success:
        raise SolverFailed("neither Clarabel nor HiGHS could tell whether the limits can be met")
    return found.x


def _settings(overrides: dict[str, float]) -> clarabel.DefaultSettings:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = TOLERANCE
    # Clarabel's own "almost solved" is 1e-4, which is too loose to accept.
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-7
    for name, value in overrides.items():
        setattr(settings, name, value)
    return settings
