"""How large a forecast and a run may be."""

from tieline_core.errors import InputError, Problem

MAX_FORECAST_BYTES = 512 * 2**20
MAX_PARSED_BYTES = 64 * 2**20
"""JSON and MATLAB take far more time and memory for each byte than a table does."""
MAX_ROWS = 1_100_000
"""Ten years of five-minute periods."""
MAX_COLUMNS = 100_000
MAX_CELLS = 64_000_000
MAX_BUS_PERIODS = 2_000_000
"""Periods times buses, in one run."""
MOST_PROBLEMS = 20


def check_extent(rows: int, columns: int, source: str) -> None:
    for count, most, noun in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > most:
            raise InputError(Problem(f"the table is past the limit of {most:,} {noun}", source))
