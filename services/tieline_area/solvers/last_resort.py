"""The variables that are priced far above any offer, so that they are used only when nothing else will do."""

import numpy as np

from tieline_core.arrays import Floats
from tieline_grid.supply import LAST_RESORTS, Kind, Supply


def last_resort_prices(supply: Supply) -> Floats:
    """Zero for any other variable. Each of these has a lower bound of zero."""
    kinds = supply.kinds[supply.device]
    is_last = np.isin(kinds, LAST_RESORTS) | ((kinds == Kind.SHED) & (supply.penalty > 0))
    return np.where(is_last, supply.linear, 0.0)
