"""A battery's limits and standby loss, as in PowerModels' DC model.

injection = discharge - charge - p_loss,    |injection| <= thermal_rating
"""

import numpy as np

from tieline_core.arrays import Floats
from tieline_grid import columns as c


def standby_losses(storage: Floats) -> Floats:
    """What each takes from its bus while in service, in MW."""
    return np.where(np.isnan(storage[:, c.P_LOSS]), 0.0, storage[:, c.P_LOSS])


def thermal_ratings(storage: Floats) -> Floats:
    """As for a line, 0 is no limit."""
    ratings = storage[:, c.THERMAL_RATING]
    return np.where((ratings == 0) | np.isnan(ratings), np.inf, ratings)


def power_limits(storage: Floats) -> tuple[Floats, Floats]:
    """The most that each can charge, and discharge, in MW."""
    ratings, losses = thermal_ratings(storage), standby_losses(storage)
    with np.errstate(invalid="ignore"):  # A row that is out of service may hold anything.
        return (
            np.fmin(storage[:, c.CHARGE_RATING], ratings - losses),
            np.fmin(storage[:, c.DISCHARGE_RATING], ratings + losses),
        )


def has_losses_or_thermal_limits(storage: Floats) -> bool:
    """Whether `p_loss` or `thermal_rating` changes what any battery can do."""
    ratings = storage[:, [c.CHARGE_RATING, c.DISCHARGE_RATING]]
    return bool(standby_losses(storage).any() or (thermal_ratings(storage)[:, None] < ratings).any())
