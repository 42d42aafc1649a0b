"""A forecast as a table that reads back exactly. Its headings hold no names, so no text needs guarding."""

import math
from collections.abc import Iterator

from tieline_grid.findings import number_text
from tieline_grid.forecast import Forecast
from tieline_grid.io.forecasts.table import FORMAT_LINE, FORMAT_VERSION
from tieline_grid.io.forecasts.times import TIME

_CELLS_AT_ONCE = 100_000


def csv_parts(forecast: Forecast) -> Iterator[bytes]:
    yield (",".join([TIME, *(each.heading for each in forecast.series)]) + "\r\n").encode()
    size = _CELLS_AT_ONCE // (len(forecast.series) + 1) + 1
    for start in range(0, len(forecast.times), size):
        rows = enumerate(forecast.values[start : start + size].tolist(), start)
        text = "".join(
            ",".join([str(forecast.times.moment(at)), *map(repr, row)]) + "\r\n" for at, row in rows
        )
        yield text.replace(".0,", ",").replace(".0\r", "\r").encode()


def kit_table(forecast: Forecast) -> bytes:
    return b"".join([f"{FORMAT_LINE}{FORMAT_VERSION}\r\n".encode(), *csv_parts(forecast)])


def json_columns(forecast: Forecast) -> dict[str, list[float | str]]:
    """JSON has no infinity, so that is text."""
    columns: dict[str, list[float | str]] = {
        TIME: list(map(forecast.times.moment, range(len(forecast.times))))
    }
    for series, values in zip(forecast.series, forecast.values.T.tolist(), strict=True):
        columns[series.heading] = [value if math.isfinite(value) else number_text(value) for value in values]
    return columns
