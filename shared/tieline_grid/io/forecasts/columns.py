"""Which of a table's columns tell the time, which hold values, and which are only for people."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from tieline_core.times import ORDERS, read_time
from tieline_grid.io.forecasts.headings import is_series_heading
from tieline_grid.io.forecasts.numerals import number_of
from tieline_grid.io.forecasts.origin import Origin
from tieline_grid.io.forecasts.time_headings import TimeHeading, time_heading
from tieline_grid.io.sheets import plain_heading

ROWS_TO_SAMPLE = 100
_REMARKS = re.compile(r"(remark|comment|note|description)s?|bemerkung(en)?|kommentar|weekday|dayofweek")
_UNITS = re.compile(r"units?(ofmeasure)?|uom|einheit")


class Columns(NamedTuple):
    """The positions of the columns that are read."""

    times: dict[int, TimeHeading]
    values: list[int]


def tells_time(heading: str) -> bool:
    return not is_series_heading(heading) and not _is_remark(heading) and time_heading(heading).tells_time


def columns_of(
    headings: Sequence[str],
    sample: Callable[[int], Sequence[object]],
    origin: Origin,
    time: int | None = None,
) -> Columns:
    """`sample` gives a column's first cells. The column `time` tells the time, whatever its heading."""
    others = {at: time_heading(text) for at, text in enumerate(headings) if not is_series_heading(text)}
    times = {
        at: each for at, each in others.items() if at == time or (each.is_known and not _is_remark(each.text))
    }
    has_dates = any(each.part in ("time", "date", "day") for each in times.values())
    has_moments = any(_is_date(cell) and ":" in str(cell) for at in times for cell in sample(at)[:1])
    has_dates |= has_moments
    margin = next(at for at, text in enumerate([*headings, "end"]) if text)
    values = []
    for at, text in enumerate(headings):
        if at in times or _is_remark(text):
            continue
        if at not in others:
            values.append(at)
            continue
        cells = [cell for cell in sample(at) if cell is not None and str(cell).strip()]
        is_dated = not has_dates and bool(cells) and _is_date(cells[0])
        if at < margin:
            times |= {at: others[at]} if is_dated else {}  # An index, whose heading pandas left blank.
        elif _UNITS.fullmatch(plain_heading(text)) and all(str(cell).strip() == "MW" for cell in cells):
            continue
        elif is_dated or _UNITS.fullmatch(plain_heading(text)) or any(map(_is_number, cells)):
            values.append(at)  # It may matter, so it is refused with the other headings.
        elif text or cells:
            origin.doubt(None, text, "is passed over: it is not a series, and has no numbers")
    return Columns(dict(sorted(times.items())), values)


def _is_remark(heading: str) -> bool:
    return bool(_REMARKS.fullmatch(plain_heading(heading)))


def _is_date(cell: object) -> bool:
    return any(isinstance(read_time(cell, order), datetime) for order in ORDERS)


def _is_number(cell: object) -> bool:
    for mark in ".,":
        with suppress(ValueError):
            return (number := number_of(str(cell), mark)) == number
    return False
