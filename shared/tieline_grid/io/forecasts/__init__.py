"""Forecasts as tables, change tables and Python objects."""

import tieline_grid.periods  # noqa: F401  # It imports this package in turn, and must be the first to start.
