"""Which limits an optimum stands at. Only those can have a multiplier."""

from typing import NamedTuple

import numpy as np

from tieline_core.arrays import Bools, Floats
from tieline_protocol.pricing import ActiveSetTolerance

HAIR_MW, HAIR_OF_LOAD = 1e-3, 2e-4
"""A limit that is nearer than both is reached. The second is for a case in kW."""
BLUR = 2.0
"""The hair is at least this multiple of the areas' mismatch."""
DOUBT = 5.0
"""A limit within this multiple of the mismatch may yet be reached by more rounds."""
PRESSING = 1e-3
"""Of the usual price. A limit with a larger multiplier is reached, whatever an interior point leaves."""


class Sides(NamedTuple):
    """For each limit, which of its ends the optimum has reached, and whether that is in doubt."""

    at_low: Bools
    at_high: Bools
    doubtful: Bools


def nearness_for(price_scale: float, power_scale: float, mismatch: float = 0.0) -> ActiveSetTolerance:
    hair = min(HAIR_MW, HAIR_OF_LOAD * power_scale)
    return ActiveSetTolerance(
        hair_mw=max(hair, BLUR * mismatch),
        sure_mw=hair,
        doubt_mw=max(hair, DOUBT * mismatch),
        price_scale=price_scale,
    )


def sides(
    levels: Floats, low: Floats, high: Floats, multipliers: Floats, nearness: ActiveSetTolerance
) -> Sides:
    """A multiplier is positive at an upper limit."""
    least = PRESSING * nearness.price_scale
    below = np.where((multipliers < -least) | (low == high), 0.0, levels - low)
    above = np.where((multipliers > least) | (low == high), 0.0, high - levels)
    room = np.minimum(below, above)
    doubtful = (room > nearness.sure_mw) & (room < nearness.doubt_mw)
    return Sides(below <= nearness.hair_mw, above <= nearness.hair_mw, doubtful)
