"""The flows that a case's voltages drive through its branches, and how far their rounding can move them."""

import numpy as np
from numpy.typing import NDArray

from tieline_core.arrays import Bools, Floats
from tieline_core.errors import InputError
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.findings import at_rows
from tieline_grid.io.measurements.solved import not_solved
from tieline_grid.lookup import ends_of, in_service

Complexes = NDArray[np.complex128]

JUMPER_IMPEDANCE = 1e-4
"""Up to here, in per-unit, PSS/E may give both ends of a line the same voltage, whatever it carries."""
_NO_IMPEDANCE = 1e-12
_COARSEST_VOLTAGE, _COARSEST_DEGREES = 1e-3, 0.1
_MOST_DIGITS = 12


def flows_from_voltages(case: Case, shunts: Complexes, stars: Bools | None = None) -> tuple[Floats, Floats]:
    """`SolvedCase.flows` and `rounding`. `shunts` has each branch's admittance to ground at its two buses.

    The voltages of `stars` are not given. Each is the to end of its legs, whose currents add up to zero.
    """
    live, count = in_service(case, "branch"), len(case.bus)
    branch, ends = case.branch[live], ends_of(case, "branch")[live]
    stars = np.zeros(count, bool) if stars is None else stars
    given = np.isin(np.arange(count), ends) & ~stars
    _check(case, given, live & ~(np.abs(shunts) < 1e9).all(axis=1))
    magnitudes, degrees = case.bus[given, c.VM], case.bus[given, c.VA]
    voltages, steps = np.zeros(count, complex), np.zeros((count, 2))
    voltages[given] = magnitudes * np.exp(1j * np.radians(degrees))
    steps[given, 0] = np.radians(_last_digit(degrees, _COARSEST_DEGREES))
    steps[given, 1] = _last_digit(magnitudes, _COARSEST_VOLTAGE)

    ratio = np.where(branch[:, c.TAP] == 0, 1, branch[:, c.TAP]) * np.exp(1j * np.radians(branch[:, c.SHIFT]))
    behind_ratio, impedance = voltages[ends[:, 0]] / ratio, branch[:, c.BR_R] + 1j * branch[:, c.BR_X]
    admittance = 1 / np.where(np.abs(impedance) < _NO_IMPEDANCE, 1j * _NO_IMPEDANCE, impedance)
    driven, total = np.zeros(count, complex), np.zeros(count, complex)
    np.add.at(driven, ends[:, 1], admittance * behind_ratio)
    np.add.at(total, ends[:, 1], admittance)
    voltages = np.divide(driven, total, out=voltages, where=stars & (total != 0))

    inner = np.column_stack([behind_ratio, voltages[ends[:, 1]]])
    drop, size = inner[:, 0] - inner[:, 1], np.abs(impedance)
    is_jumper = (size < _NO_IMPEDANCE) | ((size <= JUMPER_IMPEDANCE) & (drop == 0))
    power = inner * np.outer(~is_jumper * admittance * drop, [1, -1]).conj()
    power += np.abs(voltages[ends]) ** 2 * shunts[live].conj()
    # Each end is out by up to half a step. An angle moves MW through the susceptance, and a voltage MVAr.
    step = steps[ends].max(axis=1) * np.abs(inner).max(axis=1, keepdims=True) ** 2
    errors = np.abs(admittance.imag)[:, None] * step + np.abs(admittance.real)[:, None] * step[:, ::-1]
    flows, rounding = np.zeros((len(live), 4)), np.zeros((len(live), 2))
    flows[live] = case.base_mva * np.stack([power.real, power.imag], axis=2).reshape(-1, 4)
    rounding[live] = np.where(is_jumper[:, None], np.inf, case.base_mva * errors)
    return flows, rounding


def _check(case: Case, given: Bools, bad_shunts: Bools) -> None:
    magnitudes, degrees = case.bus[:, c.VM], case.bus[:, c.VA]
    is_voltage = (magnitudes > 0) & (magnitudes < 10)
    if len(np.unique(degrees[given])) < 2:
        raise not_solved(case.source, "it has no flows, and all its voltage angles are the same")
    if problems := [
        *at_rows(case, "bus", given & ~is_voltage, "Vm", "must be a voltage in per-unit, not {}", c.VM),
        *at_rows(case, "bus", given & ~(np.abs(degrees) < 1e6), "Va", "must be in degrees, not {}", c.VA),
        *at_rows(case, "branch", bad_shunts, "b", "must be a finite number in per-unit"),
    ]:
        raise InputError(problems)


def _last_digit(values: Floats, coarsest: float) -> Floats:
    """The worth of each one's last digit, whether they have a fixed number of decimals or of digits."""

    def step(scaled: Floats) -> float:
        fits = (n for n in range(_MOST_DIGITS) if np.allclose(scaled.round(n), scaled, rtol=0, atol=1e-13))
        return 10.0 ** -next(fits, _MOST_DIGITS)

    scale = 10.0 ** np.floor(np.log10(np.maximum(np.abs(values), 1e-30)))
    return np.minimum(np.maximum(step(values), step(values / scale) * scale), coarsest)
