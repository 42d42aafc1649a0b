"""Forecasts, and the periods that a run takes from them."""

from tieline_grid.periods.horizon import Periods, horizon_of, periods_of

__all__ = ["Periods", "horizon_of", "periods_of"]
