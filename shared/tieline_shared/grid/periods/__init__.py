"""Forecasts, and the periods that a run takes from them."""
