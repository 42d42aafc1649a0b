"""A forecast from a dict of columns, a list of rows or a DataFrame."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from tieline_core.arrays import Floats
from tieline_core.errors import InputError, Problem
from tieline_core.text import quoted
from tieline_grid.case import Case
from tieline_grid.forecast import Forecast
from tieline_grid.io.forecasts.columns import ROWS_TO_SAMPLE, columns_of, tells_time
from tieline_grid.io.forecasts.headings import series_of, to_megawatts
from tieline_grid.io.forecasts.numerals import number_of
from tieline_grid.io.forecasts.origin import Origin
from tieline_grid.io.forecasts.time_columns import stamps_of
from tieline_grid.io.forecasts.time_headings import time_heading
from tieline_grid.io.forecasts.times import TIME, times_of
from tieline_grid.periods.limits import check_extent


def forecast_of_records(case: Case, records: object, origin: Origin) -> Forecast:
    columns = [(str(heading), cells) for heading, cells in _columns(records, origin.source)]
    origin.refuse(
        origin.at(None, heading, "must be a list, with a value for each period")
        for heading, cells in columns
        if not (isinstance(cells, Sequence) or getattr(cells, "ndim", 0) == 1)
        or isinstance(cells, str | bytes)
    )
    headings = [heading for heading, _ in columns]
    if (time := next((at for at, heading in enumerate(headings) if tells_time(heading)), None)) is None:
        raise InputError(
            Problem("there is no column `time`, with each period's time or number", origin.source)
        )
    times = columns[time][1]
    check_extent(len(times), len(columns) - 1, origin.source)
    origin.refuse(
        origin.at(None, heading, f"has {len(cells):,} values, but there are {len(times):,} times")
        for heading, cells in columns
        if len(cells) != len(times)
    )
    read = columns_of(headings, lambda at: list(islice(columns[at][1], ROWS_TO_SAMPLE)), origin)
    origin.headings = [headings[at] for at in read.values]
    (series, measures), values = series_of(case, origin), np.empty((len(times), len(read.values)))
    origin.refuse(p for to, at in enumerate(read.values) for p in _fill(values, to, columns[at][1], origin))
    stamps = stamps_of([(heading, list(columns[at][1])) for at, heading in read.times.items()], origin)
    reading = times_of(stamps, origin, lambda row: bool(np.isnan(values[row]).all()))
    values = values if len(reading.rows) == len(values) else values[reading.rows]
    to_megawatts(values, measures, reading.times.minutes or origin.period_minutes, origin)
    return Forecast(reading.times, series, values)


def _columns(records: Any, source: str) -> list[tuple[object, Any]]:
    if isinstance(records, Mapping):
        return list(records.items())
    if hasattr(records, "columns") and hasattr(records, "iloc"):
        return [*_index_columns(records), *records.items()]
    if hasattr(records, "columns") and hasattr(records, "get_column"):  # Polars
        return [(heading, records.get_column(heading).to_list()) for heading in records.columns]
    if isinstance(records, list | tuple) and all(isinstance(row, Mapping) for row in records):
        headings = dict.fromkeys(heading for row in records for heading in row)
        check_extent(len(records), len(headings) - 1, source)
        return [(heading, [row.get(heading) for row in records]) for heading in headings]
    kind = type(records).__name__
    raise InputError(Problem(f"a forecast is a path, a dict of columns or a DataFrame, not {kind}", source))


def _index_columns(frame: Any) -> list[tuple[object, Any]]:
    """The levels of a DataFrame's index that tell the time."""
    index, headings = frame.index, list(map(str, frame.columns))
    levels = [(name, index.get_level_values(at)) for at, name in enumerate(index.names)]
    parts = {time_heading(heading).part for heading in headings if tells_time(heading)}
    named = [(name, cells) for name, cells in levels if tells_time(str(name)) and name not in headings]
    if named and ("time" not in parts or time_heading(str(named[0][0])).part == "date"):
        return named
    is_needed = not parts or (index.dtype.kind == "M" and parts.isdisjoint(("time", "date")))
    return [(TIME, index)] if is_needed else []


def _fill(values: Floats, column: int, cells: Any, origin: Origin) -> Iterator[Problem]:
    if hasattr(cells, "dtype") or set(map(type, cells)) <= {int, float, bool}:
        with suppress(ValueError, TypeError):
            if (array := np.asarray(cells)).dtype.kind in "biuf":
                values[:, column] = array
                return
    for row, cell in enumerate(cells):
        try:
            values[row, column] = _number(cell)
        except (ValueError, OverflowError) as error:
            yield origin.at(row, column, str(error))


def _number(cell: object) -> float:
    if isinstance(cell, Real | Decimal | np.bool_):
        return float(cell)
    if cell is None or isinstance(cell, str):
        return number_of(cell or "")
    raise ValueError(f"{quoted(str(cell))} is not a number")
