"""A forecast from a table, however a spreadsheet saved it."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import islice, takewhile
from typing import NamedTuple

from tieline_core.errors import InputError, Problem
from tieline_core.stored import check_version
from tieline_core.text import quoted
from tieline_grid.case import Case
from tieline_grid.forecast import Forecast
from tieline_grid.io.forecasts.columns import ROWS_TO_SAMPLE, Columns, columns_of, tells_time
from tieline_grid.io.forecasts.headings import UNIT_OF_MEASURE, is_series_heading, series_of, to_megawatts
from tieline_grid.io.forecasts.numerals import TAB, numbers_of
from tieline_grid.io.forecasts.origin import Origin
from tieline_grid.io.forecasts.time_columns import stamps_of
from tieline_grid.io.forecasts.time_headings import time_heading
from tieline_grid.io.forecasts.times import Stamps, times_of
from tieline_grid.io.forecasts.zones import zone_in
from tieline_grid.io.sheets import DELIMITERS, ROWS_TO_LOOK_AT
from tieline_grid.periods.limits import check_extent

FORMAT_LINE, FORMAT_VERSION = "# Tieline forecast format ", 1
"""A kit's table begins with these."""

_MOST_OTHER_COLUMNS = 50
"""How many of those that are not series are searched for the time."""
_LONGEST_TITLE, _LONGEST_WRAPPED_ROW = 500, 20_000
_FILLED_LINE = re.compile(r'^[ \t;,|"]*+[^\n].*', re.MULTILINE)
_BLANK_LINE = re.compile(r'\n(?=[ \t;,|"]*+(?:\n|\Z))')
_COMMENT = re.compile(r'[ \t"]*+(%|#(?![#A-Z]))')
_OPEN_CELL = re.compile(r'(?:^|[\t;,|])"(?:[^"]|"")*+$')
_REST_OF_CELL = re.compile(r'(?:[^"]|""){0,2000}+"(?![^\t;,|\n]).*')
_BLANKS_BETWEEN_CELLS = re.compile(r"\s++(?![(\[]|ending\b|beginning\b)", re.IGNORECASE)
_NO_VALUES = re.compile(r"(?:[\s-]|n/[ae])*+", re.IGNORECASE)
_MEASURE = re.compile(UNIT_OF_MEASURE, re.IGNORECASE)
_MEASURE_IN_TITLE = re.compile(r"(?:\bin |[(\[]|: ?)([kG]Wh?|MWh|p\.u\.|%)(?!\w)")
_ENDING_IN_TITLE = re.compile(r"\b(?:hour|interval|period)s?[ -]ending\b", re.IGNORECASE)


class Heading(NamedTuple):
    """A table's row of headings."""

    line: int
    delimiter: str
    cells: list[str]
    """Without the blank ones at the end."""
    time: int
    """The first column that tells the time."""


def heading_of(text: str, source: str) -> Heading | None:
    """The first row with `time` and a series, or else the one most like it: a title can look like either."""
    # Blank rows may stand between the others, and the exact count comes later.
    check_extent(text.count("\n") // 2, 0, source)
    found: list[Heading] = []
    for line, row in islice(_filled_lines(text), ROWS_TO_LOOK_AT):
        check_extent(0, max(map(row.count, DELIMITERS)) // 4, source)
        found += filter(None, (_as_heading(line, each, _cells(row, each)) for each in DELIMITERS))
        if any(all(_likeness(each)) for each in found):
            break
    # `date,time` is two columns, though it would also do as the heading of one.
    return max(
        found, key=lambda each: (*_likeness(each), each.delimiter != " " and len(each.cells)), default=None
    )


def forecast_of_table(case: Case, text: str, heading: Heading, origin: Origin) -> Forecast:
    if stated := re.match(f"{FORMAT_LINE}([0-9]{{1,9}})", text):
        check_version(int(stated[1]), FORMAT_VERSION, origin.source)
    rows_below = text.count("\n") + 1 - len(_BLANK_LINE.findall(text))
    rows_below -= sum(1 for _ in takewhile(lambda each: each[0] <= heading.line, _filled_lines(text)))
    check_extent(rows_below, sum(map(bool, heading.cells)) - bool(heading.cells[heading.time]), origin.source)
    kept = [each for each in _filled_lines(text) if each[0] > heading.line]
    if kept and (measured := _with_measures(heading, kept[0][1])):
        heading, kept = measured, kept[1:]
    origin.heading_line, origin.lines = heading.line, [line for line, _ in kept]
    columns = columns_of(heading.cells, _Sample(heading, kept).column, origin, heading.time)
    origin.headings = [heading.cells[at] for at in columns.values]
    series, measures = series_of(case, origin)
    times, rows = [list[str]() for _ in columns.times], list[str]()

    def problems() -> Iterator[Problem]:
        for at, (line, row) in enumerate(kept):
            kept[at] = line, ""  # A large table is held once, not twice.
            try:
                cells, values = _parted(row, heading, columns)
            except ValueError as error:
                yield origin.at(at, None, str(error))
                continue
            rows.append(values)
            for cells_of_column, column in zip(times, columns.times, strict=True):
                cells_of_column.append(cells[column])

    origin.refuse(problems())
    stamps = stamps_of(list(zip(columns.times.values(), times, strict=True)), origin)
    reading = times_of(stamps, origin, lambda row: bool(_NO_VALUES.fullmatch(rows[row])))
    if len(reading.rows) < len(rows):
        rows, origin.lines = [rows[at] for at in reading.rows], [origin.lines[at] for at in reading.rows]
    values = numbers_of(rows, heading.delimiter, origin)
    to_megawatts(values, measures, reading.times.minutes or origin.period_minutes, origin)
    origin.doubts += _doubts_about_titles(text, heading, stamps, measures, origin.source)
    return Forecast(reading.times, series, values)


def _filled_lines(text: str) -> Iterator[tuple[int, str]]:
    line, position, end = 1, 0, 0
    while found := _FILLED_LINE.search(text, end):
        line += text.count("\n", position, found.start())
        (position, end), row = found.span(), found[0]
        if _COMMENT.match(row) or row.isspace():
            continue
        # A heading or a remark in quotation marks may run over several lines.
        while _has_open_cell(row) and (rest := _REST_OF_CELL.match(text, end)):
            end, row = rest.end(), row + rest[0].replace("\n", " ")
        yield line, row


def _has_open_cell(row: str) -> bool:
    return len(row) < _LONGEST_WRAPPED_ROW and row.count('"') % 2 == 1 and bool(_OPEN_CELL.search(row))


def _cells(row: str, delimiter: str) -> list[str]:
    if '"' not in row:
        return _BLANKS_BETWEEN_CELLS.split(row.strip()) if delimiter == " " else row.split(delimiter)
    try:
        row = row.strip() if delimiter == " " else row
        return next(csv.reader([row], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [row]


def _as_heading(line: int, delimiter: str, cells: list[str]) -> Heading | None:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    first = next((at for at, cell in enumerate(cells) if cell), None)
    if first is None:
        return None
    has_series = any(map(is_series_heading, cells))
    others = (at for at, cell in enumerate(cells) if cell and not is_series_heading(cell))
    time = next(
        (at for at in islice(others, _MOST_OTHER_COLUMNS if has_series else 1) if tells_time(cells[at])), None
    )
    if time is None and is_series_heading(cells[first]):
        time = first - 1  # An index, whose heading pandas left blank.
    elif time is None and has_series and delimiter != " " and not time_heading(cells[first]).is_known:
        time = first
    return None if time is None or time < 0 else Heading(line, delimiter, cells, time)


def _likeness(heading: Heading) -> tuple[int, bool]:
    return sum(map(is_series_heading, heading.cells)), tells_time(heading.cells[heading.time])


def _with_measures(heading: Heading, row: str) -> Heading | None:
    """If the row below the headings holds nothing but their units of measure."""
    cells = [cell.strip() for cell in _cells(row, heading.delimiter)] + [""] * len(heading.cells)
    below = [cell for cell, above in zip(cells, heading.cells, strict=False) if is_series_heading(above)]
    if not any(below) or not all(_MEASURE.fullmatch(cell) for cell in below if cell not in ("", "-")):
        return None
    added = ["" if cell in ("", "-") else f" ({cell.strip('()[]')})" for cell in cells]
    return heading._replace(cells=[above + cell for above, cell in zip(heading.cells, added, strict=False)])


class _Sample:
    """The first rows of a table, split only if they are asked for."""

    def __init__(self, heading: Heading, rows: list[tuple[int, str]]) -> None:
        self._heading, self._rows = heading, rows[:ROWS_TO_SAMPLE]

    @cached_property
    def _cells(self) -> list[list[str]]:
        return [_cells(row, self._heading.delimiter) for _, row in self._rows]

    def column(self, at: int) -> list[str]:
        return [cells[at] for cells in self._cells if at < len(cells)]


def _parted(row: str, heading: Heading, columns: Columns) -> tuple[list[str], str]:
    """A row's cells, at least as far as they tell the time, and its values with tabs between."""
    delimiter, width = heading.delimiter, len(heading.cells)
    row = row if delimiter == TAB else row.replace(TAB, " ")
    is_regular = '"' not in row and delimiter != " " and row.count(delimiter) == width - 1
    if is_regular and columns.values and columns.values[0] == width - len(columns.values):
        *before, rest = row.split(delimiter, columns.values[0])
        return before, rest.replace(delimiter, TAB)
    cells = _cells(row, delimiter)
    if delimiter == " " and (extra := len(cells) - width) > 0:
        # Blanks also part a date from its time.
        last = max(at for at, each in columns.times.items() if each.tells_time or at == heading.time)
        cells[last : last + extra + 1] = [" ".join(cells[last : last + extra + 1])]
    if "".join(cells[width:]).strip():
        hint = "; a cell with a comma in it needs quotation marks" if delimiter == "," else ""
        raise ValueError(f"the row has {len(cells)} cells, but there are {width} headings{hint}")
    cells += [""] * (width - len(cells))
    if (joined := TAB.join([cells[at] for at in columns.values])).count(TAB) >= max(1, len(columns.values)):
        raise ValueError("a cell in quotation marks holds a tab")
    return cells, joined


def _doubts_about_titles(
    text: str, heading: Heading, stamps: Stamps, measures: list[str], source: str
) -> Iterator[str]:
    """A title is free text, so what it says of the times and the units is not acted on."""
    for line, found in enumerate(islice(re.finditer(r".*\n", text), heading.line - 1), 1):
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
            yield str(Problem(cause, source, line))


def no_table(source: str) -> InputError:
    cause = (
        "no forecast here: give a table whose first column is `time`, with headings such as `load:area:1` "
        "and `max:3` beside it, or a MATPOWER change table"
    )
    return InputError(Problem(cause, source))
