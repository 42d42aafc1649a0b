"""The dispatch that meets an area's own load if lines had no limits: a cheap place to start."""

from bisect import bisect_left

import numpy as np

from tieline_core.arrays import Floats
from tieline_grid.supply import Kind, Supply


def merit_order(supply: Supply) -> tuple[Floats, float]:
    """Returns the variables and the marginal price. An area that cannot balance comes as close as it can."""
    reach = np.abs(supply.fixed).sum() + 1.0
    low = np.maximum(supply.low, np.minimum(supply.high, 0.0) - reach)
    high = np.minimum(supply.high, np.maximum(supply.low, 0.0) + reach)
    idle = np.clip(0.0, low, high)
    moves = np.isin(supply.kinds[supply.unit], (Kind.GENERATOR, Kind.SHED, Kind.SHORTFALL))
    if not moves.any():
        return idle, 0.0
    wanted = -supply.fixed.sum() - (supply.injection @ np.where(moves, 0.0, idle)).sum()
    low, high = low[moves], high[moves]
    first = supply.linear[moves] + 2 * supply.quadratic[moves] * low
    last = supply.linear[moves] + 2 * supply.quadratic[moves] * high
    # A slight slope shares the load among units of equal cost.
    last = np.maximum(last, first + 1e-6 * (np.abs(first) + 1e-3))
    corners = np.unique(np.concatenate([first, last]))

    def output(price: float) -> Floats:
        return low + (high - low) * np.clip((price - first) / (last - first), 0.0, 1.0)

    above = min(max(bisect_left(corners, wanted, key=lambda p: output(p).sum()), 1), len(corners) - 1)
    around = corners[above - 1 : above + 1]
    price = float(np.interp(wanted, [output(p).sum() for p in around], around))
    idle[moves] = output(price)
    return idle, price
