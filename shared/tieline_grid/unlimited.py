"""Limits so large that they stand for none. A solver would lose its precision on them."""

from dataclasses import replace
from typing import Any

import numpy as np

from tieline_core.arrays import Bools
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.families import CASE_FAMILIES
from tieline_grid.lookup import ends_of

HUGE_MW = 1e7
_TIMES_THE_LOAD = 100
"""In a case that is large throughout, a huge limit may well bind."""
_LOWER = {"gen": [c.PMIN], "branch": [], "dcline": [c.DC_PMIN]}
_UPPER = {"gen": [c.PMAX], "branch": [c.RATE_A, c.RATE_B, c.RATE_C], "dcline": [c.DC_PMAX]}


def without_huge_limits(case: Case, *, shared: bool = False) -> Case:
    """The case with such limits infinite.

    Ties and joint limits change only if `shared`: their owners must agree on them, whatever release
    each one runs.
    """
    huge = huge_for(case)
    changes: dict[str, Any] = {}
    for table in _UPPER:
        rows = getattr(case, table)
        signs = np.zeros(rows.shape[1])
        signs[_LOWER[table]], signs[_UPPER[table]] = -1, 1
        beyond = np.where(signs > 0, rows >= huge, (signs < 0) & (rows <= -huge)) & np.isfinite(rows)
        if beyond.any() and not shared:
            beyond[_is_tie(case, table)] = False
        if beyond.any():
            changes[table] = np.where(beyond, np.copysign(np.inf, rows), rows)
    if case.ramps is not None and (case.ramps >= huge).any():
        changes["ramps"] = np.where(case.ramps >= huge, 0, case.ramps)
    for family in CASE_FAMILIES:
        case = family.without_huge_limits(case, huge, shared)
    return replace(case, **changes) if changes else case


def huge_for(case: Case) -> float:
    """The size in MW from which a limit stands for none."""
    loads = np.abs(case.bus[case.bus[:, c.BUS_TYPE] != c.ISOLATED, c.PD])
    return max(HUGE_MW, _TIMES_THE_LOAD * float(loads.sum()))


def _is_tie(case: Case, table: str) -> Bools:
    areas = case.bus[ends_of(case, table), c.BUS_AREA]
    return areas[:, 0] != areas[:, -1]
