"""A solved AC case in its own numbering, and its flows where it has only voltages."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve

from tieline_core.arrays import Bools, Floats, sums
from tieline_core.errors import InputError, Problem
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.findings import at_rows
from tieline_grid.lookup import ends_of, in_service
from tieline_grid.measurement import PF, PT

Complexes = NDArray[np.complex128]

JUMPER_IMPEDANCE = 1e-4
"""Up to here, in per-unit, PSS/E may give both ends of a line the same voltage, whatever it carries."""
_BALANCE_MW = 0.01
"""How well the buses of a converged power flow balance."""
_SLACK_MW = 1.0
"""A bus that is further out than its lines' rounding explains, by this much, is really out of balance."""
_WIDEST_MW = 1e3
"""Keeps the weights within what a sparse solve can take."""
_COARSEST_VOLTAGE, _COARSEST_DEGREES = 1e-3, 0.1
_MOST_DIGITS = 12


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

    def without_rounding(self, trusted: Bools) -> "SolvedCase":
        """Moves each flow, within its rounding, so that the `trusted` buses balance.

        This is a weighted least-squares fit, so a short line's flow follows from those of the long ones.
        """
        rounding, buses = self.rounding[:, 0], np.flatnonzero(trusted & self.is_balanced())
        if not (rounding.any() and len(buses)):
            return self
        ends, count = ends_of(self.case, "branch"), len(rounding)
        entries = np.tile([1.0, -1.0], count), (ends.ravel(), np.repeat(np.arange(count), 2))
        incidence = sparse.csr_array(entries, shape=(len(trusted), count))[buses]
        spread = incidence * np.minimum(rounding, _WIDEST_MW) ** 2
        normal = spread @ incidence.T + _BALANCE_MW**2 * sparse.eye_array(len(buses))
        moves = spread.T @ np.atleast_1d(spsolve(normal.tocsc(), self.mismatch()[buses]))
        return replace(self, flows=self.flows + np.outer(moves.clip(-rounding, rounding), [1, 0, -1, 0]))


def not_solved(source: str, sign: str) -> InputError:
    advice = "run an AC power flow or the state estimator, and save its result"
    return InputError(Problem(f"this case is not solved, as {sign}: {advice}", source))


def flows_from_voltages(
    case: Case, magnitudes: Floats, degrees: Floats, shunts: Complexes
) -> tuple[Floats, Floats]:
    """`SolvedCase.flows` and `rounding`. `shunts` has each branch's admittance to ground at its two buses."""
    live, ends = in_service(case, "branch"), ends_of(case, "branch")
    used = np.isin(np.arange(len(case.bus)), ends[live])
    if len(np.unique(degrees[used])) < 2:
        raise not_solved(case.source, "it has no flows, and all its voltage angles are the same")
    problems = at_rows(
        case, "bus", used & ~((magnitudes > 0) & (magnitudes < 10)), "Vm", "must be a voltage in per-unit"
    )
    problems += at_rows(case, "bus", used & ~(np.abs(degrees) < 1e6), "Va", "must be an angle in degrees")
    problems += at_rows(
        case, "branch", live & ~(np.abs(shunts) < 1e9).all(axis=1), "b", "must be a finite number"
    )
    if problems:
        raise InputError(problems)
    branch, ends = case.branch[live], ends[live]
    at_ends = magnitudes[ends] * np.exp(1j * np.radians(degrees[ends]))
    ratio = np.where(branch[:, c.TAP] == 0, 1, branch[:, c.TAP]) * np.exp(1j * np.radians(branch[:, c.SHIFT]))
    inner = np.column_stack([at_ends[:, 0] / ratio, at_ends[:, 1]])
    impedance, drop = branch[:, c.BR_R] + 1j * branch[:, c.BR_X], inner[:, 0] - inner[:, 1]
    is_jumper = (np.abs(impedance) < 1e-12) | ((np.abs(impedance) <= JUMPER_IMPEDANCE) & (drop == 0))
    admittance = ~is_jumper / np.where(is_jumper, 1, impedance)
    power = inner * np.outer(admittance * drop, [1, -1]).conj() + magnitudes[ends] ** 2 * shunts[live].conj()
    steps = np.zeros((len(case.bus), 2))
    steps[used, 0] = np.radians(_last_digit(degrees[used], _COARSEST_DEGREES))
    steps[used, 1] = _last_digit(magnitudes[used], _COARSEST_VOLTAGE)
    # Each end is out by up to half a step. An angle moves MW through the susceptance, a voltage MVAr.
    step, size = steps[ends].mean(axis=1), np.abs(inner).max(axis=1, keepdims=True) ** 2
    errors = size * (
        np.abs(admittance.imag)[:, None] * step + np.abs(admittance.real)[:, None] * step[:, ::-1]
    )
    flows, rounding = np.zeros((len(live), 4)), np.zeros((len(live), 2))
    flows[live] = case.base_mva * np.stack([power.real, power.imag], axis=2).reshape(-1, 4)
    rounding[live] = np.where(is_jumper[:, None], np.inf, case.base_mva * errors)
    return flows, rounding


def _last_digit(values: Floats, coarsest: float) -> Floats:
    """The worth of each one's last digit, whether they have a fixed number of decimals or of digits."""

    def step(scaled: Floats) -> float:
        fits = (n for n in range(_MOST_DIGITS) if np.allclose(scaled.round(n), scaled, rtol=0, atol=1e-13))
        return 10.0 ** -next(fits, _MOST_DIGITS)

    scale = 10.0 ** np.floor(np.log10(np.maximum(np.abs(values), 1e-30)))
    return np.minimum(np.maximum(step(values), step(values / scale) * scale), coarsest)
