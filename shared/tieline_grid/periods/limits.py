"""How large a forecast and a run may be."""

MAX_FORECAST_BYTES = 512 * 2**20
MAX_ROWS = 1_100_000
"""Ten years of five-minute periods."""
MAX_BUS_PERIODS = 2_000_000
"""Periods times buses, in one run."""
