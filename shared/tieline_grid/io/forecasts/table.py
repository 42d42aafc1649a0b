"""A forecast as a table, read and written: which columns tell the time, and which hold values."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from itertools import islice
from typing import Any

from tieline_core.errors import InputError, Problem
from tieline_core.stored import check_version
from tieline_core.text import quoted
from tieline_core.times import ORDERS, read_time
from tieline_grid.case import Case
from tieline_grid.findings import number_text
from tieline_grid.forecast import Forecast
from tieline_grid.io.forecasts.headings import (
    MEASURE_PATTERN,
    is_series_heading,
    is_term_heading,
    series_of,
    to_megawatts,
)
from tieline_grid.io.forecasts.time_columns import stamps_of
from tieline_grid.io.forecasts.time_labels import TimeHeading, time_heading
from tieline_grid.io.forecasts.times import TIME, Stamps, times_of
from tieline_grid.io.forecasts.zones import zone_in
from tieline_grid.io.tables import Columns, InputTable, RecordTable, TextTable, columns_in, index_levels
from tieline_grid.io.tables.cells import number_of, plain_heading
from tieline_grid.io.tables.lines import HeadingRow, find_heading
from tieline_grid.io.user_files import UserInput

FORMAT_LINE, FORMAT_VERSION = "# Tieline forecast format ", 2
"""A kit's table begins with these. Format 2 adds the columns of terms and reserve zones."""

_MOST_OTHER_COLUMNS = 50
"""How many of those that are not series are searched for the time."""
_LONGEST_TITLE = 500
_STATUSES = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0}
_REMARKS = re.compile(r"(remark|comment|note|description)s?|bemerkung(en)?|kommentar|weekday|dayofweek")
_MEASURE_HEADING = re.compile(r"units?(ofmeasure)?|uom|einheit")
_MEASURE = re.compile(MEASURE_PATTERN, re.IGNORECASE)
_MEASURE_IN_TITLE = re.compile(r"(?:\bin |[(\[]|: ?)([kG]Wh?|MWh|p\.u\.|%)(?!\w)")
_ENDING_IN_TITLE = re.compile(r"\b(?:hour|interval|period)s?[ -]ending\b", re.IGNORECASE)
_CELLS_AT_ONCE = 100_000


def forecast_table(given: UserInput) -> InputTable:
    """Its key is the first column that tells the time."""
    return _table_of_text(given.text, given.source) if given.is_text else _table_of_records(given)


def forecast_of_table(
    case: Case, table: InputTable, text: str, period_minutes: float | None
) -> tuple[Forecast, list[str]]:
    """With the heading of each series, as the user wrote it."""
    times, values = _columns_of(table)
    headings = [table.headings[at] for at in values]
    series, measures = series_of(case, headings, table)
    if isinstance(table, TextTable):
        # Blanks also part a date from its time.
        table.with_blanks = max(at for at, each in times.items() if each.tells_time or at == table.key)
    cells = table.take(list(times), {at: f"column {quoted(table.headings[at])}" for at in values})
    stamps = stamps_of(list(zip(times.values(), cells, strict=True)), table, period_minutes)
    reading = times_of(stamps, table, period_minutes, table.has_no_numbers)
    if len(reading.rows) < len(table.lines):
        table.keep(reading.rows.tolist())
    numbers = table.numbers(_STATUSES)
    to_megawatts(numbers, headings, measures, reading.times.minutes or period_minutes, table)
    table.doubts += _doubts_about_titles(text, table, stamps, measures)
    return Forecast(reading.times, series, numbers), headings


def _table_of_text(text: str, source: str) -> TextTable:
    heading = find_heading(text, source, _likeness)
    if heading is None or (time := _time_column(heading)) is None:
        cause = (
            "no forecast here: give a table whose first column is `time`, with headings such as "
            "`load:area:1` and `max:3` beside it, or a MATPOWER change table"
        )
        raise InputError(Problem(cause, source))
    if stated := re.match(f"{FORMAT_LINE}([0-9]{{1,9}})", text):
        check_version(int(stated[1]), FORMAT_VERSION, source)
    # A cell beyond the last heading may be half of a number with a decimal comma, so it must be refused.
    width = max(at for at, cell in enumerate(heading.cells, 1) if cell)
    table = TextTable(text, heading._replace(cells=heading.cells[:width]), time, source)
    _take_in_measures(table)
    return table


def _likeness(row: HeadingRow) -> tuple[int, bool]:
    """A title can hold a series' heading or a word for the time, but seldom both."""
    if (time := _time_column(row)) is None:
        return 0, False
    return sum(map(is_series_heading, row.cells)), _tells_time(row.cells[time])


def _time_column(row: HeadingRow) -> int | None:
    cells = row.cells
    first = next((at for at, cell in enumerate(cells) if cell), None)
    if first is None:
        return None
    has_series = any(map(is_series_heading, cells))
    others = (at for at, cell in enumerate(cells) if cell and not is_series_heading(cell))
    searched = islice(others, _MOST_OTHER_COLUMNS if has_series else 1)
    time = next((at for at in searched if _tells_time(cells[at])), None)
    if time is None and is_series_heading(cells[first]):
        time = first - 1  # An index, whose heading pandas left blank.
    elif time is None and has_series and row.delimiter != " " and not time_heading(cells[first]).is_known:
        time = first
    return None if time is None or time < 0 else time


def _take_in_measures(table: TextTable) -> None:
    """If the row below the headings holds nothing but their units of measure."""
    pairs = list(zip(table.headings, table.first_row() + [""] * len(table.headings), strict=False))
    below = [cell for above, cell in pairs if is_series_heading(above)]
    if any(below) and all(_MEASURE.fullmatch(cell) for cell in below if cell not in ("", "-")):
        table.headings = [
            above if cell in ("", "-") else f"{above} ({cell.strip('()[]')})" for above, cell in pairs
        ]
        table.keep(range(1, len(table.lines)))


def _table_of_records(given: UserInput) -> RecordTable:
    value = given.json
    if isinstance(value, dict):
        # An area's own answer has the columns inside, beside the version of its data.
        inner = value.get("columns")
        value = inner if isinstance(inner, dict) else {k: v for k, v in value.items() if k != "data_version"}
    columns = [*(_index_columns(value) if hasattr(value, "iloc") else ()), *columns_in(value, given.source)]
    if (time := next((at for at, (heading, _) in enumerate(columns) if _tells_time(heading)), None)) is None:
        cause = "there is no column `time`, with each period's time or number"
        raise InputError(Problem(cause, given.source))
    return RecordTable(columns, time, given.source)


def _index_columns(frame: Any) -> Columns:
    """The levels of a DataFrame's index that tell the time."""
    index, headings = frame.index, list(map(str, frame.columns))
    levels = [(str(name), cells) for name, cells in index_levels(frame)]
    parts = {time_heading(heading).part for heading in headings if _tells_time(heading)}
    named = [(name, cells) for name, cells in levels if _tells_time(name) and name not in headings]
    if named and ("time" not in parts or time_heading(named[0][0]).part == "date"):
        return named
    is_needed = not parts or (index.dtype.kind == "M" and parts.isdisjoint(("time", "date")))
    return [(TIME, list(index))] if is_needed else []


def _tells_time(heading: str) -> bool:
    return not is_series_heading(heading) and not _is_remark(heading) and time_heading(heading).tells_time


def _columns_of(table: InputTable) -> tuple[dict[int, TimeHeading], list[int]]:
    """The positions of those that tell the time, and of those with values."""
    headings, time, sample = table.headings, table.key, table.sample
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
        if at not in others and not is_term_heading(text):
            values.append(at)
            continue
        cells = [cell for cell in sample(at) if cell is not None and str(cell).strip()]
        if at not in others and not cells and len(sample(at)) < len(table.lines):
            values.append(at)  # Its numbers may come further down.
            continue
        is_dated = not has_dates and bool(cells) and _is_date(cells[0])
        holds_measures = _MEASURE_HEADING.fullmatch(plain_heading(text))
        if at < margin:
            times |= {at: others[at]} if is_dated else {}  # An index, whose heading pandas left blank.
        elif holds_measures and all(str(cell).strip() == "MW" for cell in cells):
            continue
        elif is_dated or holds_measures or any(map(_is_number, cells)):
            values.append(at)  # It may matter, so it is refused with the other headings.
        elif text or cells:
            table.doubt(None, text, "is passed over: it is not a series, and has no numbers")
    return dict(sorted(times.items())), values


def _is_remark(heading: str) -> bool:
    return bool(_REMARKS.fullmatch(plain_heading(heading)))


def _is_date(cell: object) -> bool:
    return any(isinstance(read_time(cell, order), datetime) for order in ORDERS)


def _is_number(cell: object) -> bool:
    for mark in ".,":
        with suppress(ValueError):
            return (number := number_of(str(cell), mark, _STATUSES)) == number
    return False


def _doubts_about_titles(
    text: str, table: InputTable, stamps: Stamps, measures: list[str]
) -> Iterator[Problem]:
    """A title is free text, so what it says of the times and the units is not acted on."""
    for line, found in enumerate(islice(re.finditer(r".*\n", text), (table.heading_line or 1) - 1), 1):
        title, said = found[0][:_LONGEST_TITLE], []
        if not (stamps.ending or stamps.seconds is not None):
            said += _ENDING_IN_TITLE.findall(title)
        if set(measures) == {"mw"}:
            said += _MEASURE_IN_TITLE.findall(title)
        if not (stamps.zone or stamps.zones) and re.search(r"time|hour|zone", title, re.IGNORECASE):
            with suppress(ValueError):
                said += [zone.name] if (zone := zone_in(title)[0]) else []
        for words in said:
            cause = f"{quoted(words)} in this title is passed over; if it applies, put it in the heading"
            yield Problem(cause, table.source, line)


def csv_parts(forecast: Forecast) -> Iterator[bytes]:
    """A table that reads back exactly. Its headings hold no names, so no text needs guarding."""
    yield (",".join([TIME, *(each.heading for each in forecast.series)]) + "\r\n").encode()
    size = _CELLS_AT_ONCE // (len(forecast.series) + 1) + 1
    for start in range(0, len(forecast.times), size):
        rows = enumerate(forecast.values[start : start + size].tolist(), start)
        lines = (",".join([str(forecast.times.moment(at)), *map(repr, row)]) for at, row in rows)
        text = "".join(line + "\r\n" for line in lines)
        yield text.replace(".0,", ",").replace(".0\r", "\r").encode()


def kit_table(forecast: Forecast) -> bytes:
    """In the oldest format that says it all."""
    version = FORMAT_VERSION if forecast.term_columns else 1
    return b"".join([f"{FORMAT_LINE}{version}\r\n".encode(), *csv_parts(forecast)])


def json_columns(forecast: Forecast) -> dict[str, list[float | str]]:
    """JSON has no infinity, so that is text."""
    moments = map(forecast.times.moment, range(len(forecast.times)))
    columns: dict[str, list[float | str]] = {TIME: list(moments)}
    for series, values in zip(forecast.series, forecast.values.T.tolist(), strict=True):
        columns[series.heading] = [value if math.isfinite(value) else number_text(value) for value in values]
    return columns
