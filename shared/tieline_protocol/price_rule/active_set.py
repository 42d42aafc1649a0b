"""Which limits an optimum stands at, and the shadow prices that are shown for them."""

from typing import NamedTuple

import numpy as np

from tieline_core.arrays import Bools, Floats, Ints, is_binding
from tieline_protocol.pricing import ActiveSetTolerance

HAIR_MW, HAIR_OF_LOAD = 1e-3, 2e-4
"""A limit that is nearer than both is reached. The second is for a case in kW."""
BLUR = 2.0
"""The hair is at least this multiple of the areas' mismatch."""
DOUBT = 5.0
"""A limit within this multiple of the mismatch may yet be reached by more rounds."""
PRESSING = 1e-3
"""Of the usual price. A limit with a larger multiplier is reached, whatever an interior point leaves."""
LEAST_PRICE = 1e-3
"""$/MWh. An interior-point method leaves less than this on limits that do not bind."""
SAME_ANGLE = 1e-9


class Sides(NamedTuple):
    """For each limit, which of its ends the optimum has reached, and whether that is in doubt."""

    at_low: Bools
    at_high: Bools
    doubtful: Bools


def active_set_tolerance(price_scale: float, power_scale: float, mismatch: float = 0.0) -> ActiveSetTolerance:
    hair = min(HAIR_MW, HAIR_OF_LOAD * power_scale)
    return ActiveSetTolerance(
        hair_mw=max(hair, BLUR * mismatch),
        sure_mw=hair,
        doubt_mw=max(hair, DOUBT * mismatch),
        price_scale=price_scale,
    )


def sides(
    levels: Floats, low: Floats, high: Floats, multipliers: Floats, tolerance: ActiveSetTolerance
) -> Sides:
    """A multiplier is positive at an upper limit."""
    least = PRESSING * tolerance.price_scale
    below = np.where((multipliers < -least) | (low == high), 0.0, levels - low)
    above = np.where((multipliers > least) | (low == high), 0.0, high - levels)
    room = np.minimum(below, above)
    doubtful = (room > tolerance.sure_mw) & (room < tolerance.doubt_mw)
    return Sides(below <= tolerance.hair_mw, above <= tolerance.hair_mw, doubtful)


def line_shadow_prices(
    multipliers: Floats, ends: Ints, susceptance: Floats, shift: Floats, window: tuple[Floats, Floats]
) -> Floats:
    """Parallel lines that fill up together have only one multiplier between them, and get equal prices."""
    shadows = np.where((np.abs(multipliers) > LEAST_PRICE) & (susceptance != 0), np.abs(multipliers), 0.0)
    for line in np.flatnonzero((shadows > 0) & (susceptance > 0)).tolist():
        along, against = (ends == ends[line]).all(axis=1), (ends == ends[line, ::-1]).all(axis=1)
        twins = np.flatnonzero((along | against) & (susceptance > 0))
        side = np.where(along[twins], 1.0, -1.0) * np.sign(multipliers[line])
        limit = np.where(side > 0, window[1][twins], window[0][twins])
        angle = side * (limit / susceptance[twins] + shift[twins])
        full = twins[np.isclose(angle, angle[twins == line], rtol=SAME_ANGLE, atol=0.0)]
        shadows[full] = susceptance[full] @ shadows[full] / susceptance[full].sum() if len(full) else 0.0
    return shadows


def dc_shadow_price(worth: float, flow: float, low: float | None, high: float | None) -> float:
    """`worth` is what one more MW of flow would save. It may come of a kink in the line's cost instead."""
    at_limit = is_binding(flow, None, high) if worth > 0 else is_binding(flow, low, None)
    return abs(worth) if at_limit and abs(worth) > LEAST_PRICE else 0.0
