"""Forecasts as tables, change tables and Python objects."""
