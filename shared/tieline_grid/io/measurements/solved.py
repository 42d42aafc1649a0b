"""A solved AC case in its own numbering."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from tieline_core.arrays import Bools, Floats, sums
from tieline_core.errors import InputError, Problem
from tieline_grid.case import Case
from tieline_grid.equipment import names_in
from tieline_grid.io.cases.rows import STAR
from tieline_grid.lookup import ends_of
from tieline_grid.measurement import PF, PT

_BALANCE_MW = 0.01
"""How well the buses of a converged power flow balance."""
_SLACK_MW = 1.0
"""A bus that is further out than its lines' rounding explains, by this much, is really out of balance."""
_NOISY_MW = 10.0
"""A flow that its voltages tell less well than this is not measured by them alone."""
_WIDEST_MW = 1e3
"""Keeps the weights within what a sparse solve can take."""


@dataclass(frozen=True, eq=False)
class SolvedCase:
    """Arrays are by position in the tables of `case`, in MW and MVAr, with 0 for what is out of service."""

    case: Case
    voltages: Floats
    """Magnitudes, in per-unit."""
    demand: Floats
    """All that each bus's loads, shunts and batteries take at that voltage."""
    outputs: Floats
    flows: Floats
    """Branches by `PF QF PT QT`."""
    dc_flows: Floats
    """DC lines by what enters at the from end, and at the to end."""
    rounding: Floats
    """Branches by how far their MW and MVAr may be out. Infinite if only the buses' balance tells."""
    warnings: list[Problem] = field(default_factory=list)

    def at_buses(self, table: str, values: Floats) -> Floats:
        """Adds up a value for each end of each row."""
        return sums(ends_of(self.case, table).ravel(), values.ravel(), len(self.case.bus))

    def mismatch(self) -> Floats:
        """What enters each bus and does not leave it."""
        leaving = self.at_buses("branch", self.flows[:, [PF, PT]]) + self.at_buses("dcline", self.dc_flows)
        return self.at_buses("gen", self.outputs) - self.demand - leaving

    def is_balanced(self) -> Bools:
        return np.abs(self.mismatch()) <= _SLACK_MW + self.at_buses("branch", self.rounding[:, [0, 0]])

    def with_all_demand(self) -> "SolvedCase":
        """Where a bus's demand is not known, it is what the bus's units and lines leave there."""
        left = replace(self, demand=np.zeros(len(self.demand))).mismatch()
        return replace(self, demand=np.where(np.isnan(self.demand), left, self.demand))

    def without_rounding(self, trusted: Bools) -> "SolvedCase":
        """Moves each flow, within its rounding, so that the `trusted` buses balance.

        This is a weighted least-squares fit, so a short line's flow follows from those of the long ones.
        """
        rounding, buses = self.rounding[:, 0], np.flatnonzero(trusted & self.is_balanced())
        if not rounding.any():
            return self
        ends, count = ends_of(self.case, "branch"), len(rounding)
        entries = np.tile([1.0, -1.0], count), (ends.ravel(), np.repeat(np.arange(count), 2))
        incidence = sparse.csr_array(entries, shape=(len(trusted), count))[buses]
        spread = incidence * np.minimum(rounding, _WIDEST_MW) ** 2
        normal = spread @ incidence.T + _BALANCE_MW**2 * sparse.eye_array(len(buses))
        moves = spread.T @ (spsolve(normal.tocsc(), self.mismatch()[buses]) if len(buses) else np.zeros(0))
        moves = np.where(self._is_undetermined(trusted), np.nan, moves.clip(-rounding, rounding))
        return replace(self, flows=self.flows + np.outer(moves, [1, 0, -1, 0]))

    def _is_undetermined(self, trusted: Bools) -> Bools:
        """Lines so short that only a balance tells their flow, on a path between two buses that have none."""
        ends, is_short = ends_of(self.case, "branch"), self.rounding[:, 0] > _NOISY_MW
        graph = sparse.coo_array((np.ones(is_short.sum()), ends[is_short].T), shape=(len(trusted),) * 2)
        groups = connected_components(graph, directed=False)[1]
        unknown = sums(groups, 1.0 * (~trusted | np.isnan(self.mismatch())))
        return is_short & (unknown[groups[ends[:, 0]]] > 1)


def not_solved(source: str, sign: str) -> InputError:
    advice = "run an AC power flow or the state estimator, and save its result"
    return InputError(Problem(f"this case is not solved, as {sign}: {advice}", source))


def stars_of(case: Case) -> Bools:
    """The inner buses of three-winding transformers."""
    return np.array([name.startswith(STAR) for name in names_in(case, "bus") or [""] * len(case.bus)])
