"""PYPOWER's AC power flow as the real grid: dispatch, measure, and dispatch again.

The units hold their voltages, and share what is missing in proportion to their capacity.
"""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from pypower.ppoption import ppoption
from pypower.runpf import runpf

from tieline.study.solve import solve
from tieline_core.errors import TielineError
from tieline_grid import columns as col
from tieline_grid.case import Case
from tieline_grid.lookup import in_service

PF, QF, PT, QT = range(13, 17)
SHARED_WITHIN_MW, MOST_SHARINGS = 1e-3, 20


class AcState(NamedTuple):
    """A dispatch on the AC network."""

    solved: dict[str, Any]
    shortfall: float
    """What the units had to add, as a share of the load."""
    loading: float
    """Of the worst line, at its worse end, as a share of its MVA rating."""


class Diverged(TielineError):
    """The AC power flow has no solution near the dispatch."""


def ac_power_flow(case: Case, outputs: Sequence[float]) -> AcState:
    tables = {name: getattr(case, name).copy() for name in ("bus", "gen", "branch")}
    state: dict[str, Any] = {"version": "2", "baseMVA": case.base_mva, **tables}
    on = in_service(case, "gen")
    shares, missing = on * case.gen[:, col.PMAX].clip(0), 0.0
    for _ in range(MOST_SHARINGS):
        wanted = outputs + missing * shares / shares.sum()
        state["gen"][:, col.PG] = wanted
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            state, converged = runpf(state, ppoption(VERBOSE=0, OUT_ALL=0, PF_MAX_IT=20))
        if not converged:
            break
        missing += (at_slack := float((state["gen"][:, col.PG] - wanted)[on].sum()))
        if abs(at_slack) < SHARED_WITHIN_MW:
            lines = state["branch"][state["branch"][:, col.RATE_A] > 0]
            mva = np.hypot(lines[:, [PF, PT]], lines[:, [QF, QT]]).max(axis=1)
            loading = float((mva / lines[:, col.RATE_A]).max(initial=0.0))
            return AcState(state, missing / float(case.bus[:, col.PD].sum()), loading)
    raise Diverged("its AC power flow does not converge")


def closed_loop(case: Case, corrections: int, **options: Any) -> Iterator[AcState]:
    """The dispatch with losses, and then each one that is corrected by the state that the last gave."""
    measured = None
    for _ in range(corrections + 1):
        result = solve(case, losses=True, measured=measured, **options)
        if result.status != "optimal":
            raise TielineError(result.message)
        state = ac_power_flow(case, [unit.p_mw for unit in result.generators])
        measured = state.solved
        yield state
