"""Branches under the two DC models.

A line carries `susceptance * (angle difference - shift)` MW. Its rating and its angle limits become one
window on that flow.
"""

from dataclasses import dataclass

import numpy as np

from tieline_core.arrays import ROUNDING, Bools, Floats
from tieline_grid import columns as col
from tieline_grid.case import Case
from tieline_protocol import DcModel

SMALLEST_REACTANCE = 1e-6
"""Per-unit; stands in for x = 0. Both owners of a tie must use the same, whatever release each one runs."""
LARGEST_SUSCEPTANCE = 1e10
"""MW for each radian, or x = 1e-8 on 100 MVA. Rounding an angle moves such a line's flow by about 1e-6 MW."""
LARGEST_SHIFTER_SUSCEPTANCE = 1e8
"""A phase shift is a pair of injections in proportion to it, which must not drown the real ones."""
SMALLEST_SUSCEPTANCE = 1e-4
"""Or x = 1e6 on 100 MVA. Behind a weaker line that must carry power, angles are too large to solve for."""
LEAST_X_OVER_R = 1e-9
"""Less is what rounding leaves of x = 0."""
NOMINAL_GAUGE = 1000.0
"""MW for each radian; lets a line that carries nothing keep its angle limits."""


@dataclass(frozen=True)
class LineModel:
    """One entry for each row of the branch table."""

    susceptance: Floats
    shift: Floats
    gauge: Floats
    """`low <= gauge * (angle difference - shift) <= high`. The susceptance, unless that is zero."""
    low: Floats
    high: Floats


def line_model(case: Case, dc_model: DcModel) -> LineModel:
    # Rows that are out of service may hold anything.
    with np.errstate(all="ignore"):
        susceptance, shift = _matpower(case) if dc_model == "matpower" else _powermodels(case)
        gauge = np.where(susceptance == 0, NOMINAL_GAUGE, susceptance)
        least, most = np.radians(_angle_window(case.branch, dc_model))
        ends = gauge * (least - shift), gauge * (most - shift)
    rating = np.abs(case.branch[:, col.RATE_A])
    rating = np.where((rating == 0) | (susceptance == 0), np.inf, rating)
    low = np.maximum(np.where(gauge > 0, *ends), -rating)
    high = np.minimum(np.where(gauge < 0, *ends), rating)
    for (table, row), joint in case.joint.items():
        if table == "branch":
            leaves = (joint.tie.from_area == case.own_area) == (joint.far_end == 1)
            tie = joint.tie if leaves else joint.tie.turned()
            susceptance[row] = tie.susceptance
            shift[row] = tie.shift
            gauge[row] = tie.susceptance or NOMINAL_GAUGE
            low[row] = -np.inf if tie.min_mw is None else tie.min_mw
            high[row] = np.inf if tie.max_mw is None else tie.max_mw
    return LineModel(susceptance, shift, gauge, low, high)


def emergency_ratings(case: Case) -> Floats:
    """Each branch's limit after a contingency: `rateC`, or else `rateA`, or else infinite."""
    normal, emergency = np.abs(case.branch[:, col.RATE_A]), case.branch[:, col.RATE_C]
    return np.where(emergency > 0, emergency, np.where(normal > 0, normal, np.inf))


def resistances(case: Case) -> Floats:
    """Each branch's loss in MW over the square of its flow. A negative resistance counts as 0."""
    own = case.branch[:, col.BR_R]
    own = np.where(np.isfinite(own) & (own > 0), own, 0.0) / case.base_mva
    for (table, row), joint in case.joint.items():
        if table == "branch" and joint.tie.resistance is not None:
            own[row] = joint.tie.resistance
    return own


def series_reactances(case: Case) -> Floats:
    """Per-unit and times their ratios, with the stand-in for x = 0."""
    tap = np.where(case.branch[:, col.TAP] == 0, 1.0, case.branch[:, col.TAP])
    return np.where(case.branch[:, col.BR_X] == 0, SMALLEST_REACTANCE, case.branch[:, col.BR_X]) * tap


def is_negligible(case: Case) -> Bools:
    """Which reactances are not 0, but so small that a flow cannot be worked out from the angles."""
    with np.errstate(all="ignore"):
        too_small = np.abs(series_reactances(case)) * _largest_susceptances(case) < case.base_mva
    return too_small & (case.branch[:, col.BR_X] != 0)


def _largest_susceptances(case: Case) -> Floats:
    shifts = np.abs(case.branch[:, col.SHIFT]) > ROUNDING
    return np.where(shifts, LARGEST_SHIFTER_SUSCEPTANCE, LARGEST_SUSCEPTANCE)


def _matpower(case: Case) -> tuple[Floats, Floats]:
    susceptance = 1 / series_reactances(case) * case.base_mva
    shift = np.radians(case.branch[:, col.SHIFT])
    return np.where(is_negligible(case), _largest_susceptances(case), susceptance), shift


def _powermodels(case: Case) -> tuple[Floats, Floats]:
    resistance, reactance = case.branch[:, col.BR_R], case.branch[:, col.BR_X]
    shorted = (reactance == 0) & (resistance == 0)
    negligible = ~shorted & (np.hypot(resistance, reactance) * LARGEST_SUSCEPTANCE < case.base_mva)
    reactance = np.where(np.abs(reactance) < LEAST_X_OVER_R * np.abs(resistance), 0.0, reactance)
    reactance = np.where(shorted, SMALLEST_REACTANCE, reactance)
    susceptance = reactance / (resistance**2 + reactance**2) * case.base_mva
    return np.where(negligible, LARGEST_SUSCEPTANCE, susceptance), np.zeros(len(reactance))


def _angle_window(branch: Floats, dc_model: DcModel) -> tuple[Floats, Floats]:
    least, most = branch[:, col.ANGMIN], branch[:, col.ANGMAX]
    unset: Bools = (least == 0) & (most == 0)
    if dc_model == "powermodels":
        return np.where(unset | (least <= -90), -60.0, least), np.where(unset | (most >= 90), 60.0, most)
    return np.where(unset | (least <= -360), -np.inf, least), np.where(unset | (most >= 360), np.inf, most)
