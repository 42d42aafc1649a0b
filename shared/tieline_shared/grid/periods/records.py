"""A forecast from a dict of columns, a list of rows or a DataFrame."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from tieline_shared.arrays import Floats
from tieline_shared.errors import InputError, Problem
from tieline_shared.grid.case import Case
from tieline_shared.grid.forecast import Forecast
from tieline_shared.grid.periods.headings import is_time_heading, series_of
from tieline_shared.grid.periods.limits import check_extent
from tieline_shared.grid.periods.numerals import number_of
from tieline_shared.grid.periods.origin import Origin
from tieline_shared.grid.periods.times import TIME, times_of
from tieline_shared.text import quoted


def forecast_of_records(case: Case, records: object, origin: Origin) -> Forecast:
    columns = [(str(heading), cells) for heading, cells in _columns(records, origin.source)]
    origin.refuse(
        origin.at(None, heading, "must be a list, with a value for each period")
        for heading, cells in columns
        if not (isinstance(cells, Sequence) or getattr(cells, "ndim", 0) == 1)
        or isinstance(cells, str | bytes)
    )
    time = next((at for at, (heading, _) in enumerate(columns) if is_time_heading(heading)), None)
    if time is None:
        raise InputError(
            Problem("there is no column `time`, with each period's time or number", origin.source)
        )
    times = columns.pop(time)[1]
    check_extent(len(times), len(columns), origin.source)
    origin.headings = [heading for heading, _ in columns]
    origin.refuse(
        origin.at(None, heading, f"has {len(cells):,} values, but there are {len(times):,} times")
        for heading, cells in columns
        if len(cells) != len(times)
    )
    series, values = series_of(case, origin), np.empty((len(times), len(columns)))
    origin.refuse(p for at, (_, cells) in enumerate(columns) for p in _fill(values, at, cells, origin))
    return Forecast(times_of(list(times), origin), series, values)


def _columns(records: Any, source: str) -> list[tuple[object, Any]]:
    if isinstance(records, Mapping):
        return list(records.items())
    if hasattr(records, "columns") and hasattr(records, "iloc"):
        columns = list(records.items())
        has_time = any(is_time_heading(str(heading)) for heading, _ in columns)
        return columns if has_time else [(TIME, records.index), *columns]
    if hasattr(records, "columns") and hasattr(records, "get_column"):  # Polars
        return [(heading, records.get_column(heading).to_list()) for heading in records.columns]
    if isinstance(records, list | tuple) and all(isinstance(row, Mapping) for row in records):
        headings = dict.fromkeys(heading for row in records for heading in row)
        check_extent(len(records), len(headings) - 1, source)
        return [(heading, [row.get(heading) for row in records]) for heading in headings]
    kind = type(records).__name__
    raise InputError(Problem(f"a forecast is a path, a dict of columns or a DataFrame, not {kind}", source))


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
