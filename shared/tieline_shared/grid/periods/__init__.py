"""Forecasts, and the periods that a run takes from them."""

from tieline_shared.grid.periods.horizon import Periods, horizon_of, periods_of
from tieline_shared.grid.periods.sources import with_forecast

__all__ = ["Periods", "horizon_of", "periods_of", "with_forecast"]
