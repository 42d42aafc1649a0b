"""A forecast from a table, however a spreadsheet saved it."""

import csv
import re
from collections.abc import Iterator
from itertools import islice, takewhile
from typing import NamedTuple

from tieline_shared.errors import InputError, Problem
from tieline_shared.grid.case import Case
from tieline_shared.grid.forecast import Forecast
from tieline_shared.grid.periods.headings import is_series_heading, is_time_heading, series_of
from tieline_shared.grid.periods.limits import check_extent
from tieline_shared.grid.periods.numerals import TAB, numbers_of
from tieline_shared.grid.periods.origin import Origin
from tieline_shared.grid.periods.times import times_of
from tieline_shared.sheets import DELIMITERS, ROWS_TO_LOOK_AT, plain_heading
from tieline_shared.stored import check_version

FORMAT_LINE, FORMAT_VERSION = "# Tieline forecast format ", 1
"""A kit's table begins with these."""

_FILLED_LINE = re.compile(r'^[ \t;,|"]*+[^\n].*', re.MULTILINE)
_BLANK_LINE = re.compile(r'\n(?=[ \t;,|"]*+(?:\n|\Z))')
_COMMENT = re.compile(r'[ \t"]*+(%|#(?![#A-Z]))')


class Heading(NamedTuple):
    line: int
    delimiter: str
    cells: list[str]
    """Without the blank ones at the end."""
    times: range
    """The column of times, or those of dates and of times."""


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
    return max(found, key=_likeness, default=None)


def forecast_of_table(case: Case, text: str, heading: Heading, origin: Origin) -> Forecast:
    if stated := re.match(f"{FORMAT_LINE}([0-9]{{1,9}})", text):
        check_version(int(stated[1]), FORMAT_VERSION, origin.source)
    origin.heading_line, origin.headings = heading.line, heading.cells[heading.times.stop :]
    rows_below = text.count("\n") + 1 - len(_BLANK_LINE.findall(text))
    rows_below -= sum(1 for _ in takewhile(lambda each: each[0] <= heading.line, _filled_lines(text)))
    check_extent(rows_below, len(origin.headings), origin.source)
    kept = [each for each in _filled_lines(text) if each[0] > heading.line]
    origin.lines = [line for line, _ in kept]
    series = series_of(case, origin)
    times, rows = list[str](), list[str]()

    def problems() -> Iterator[Problem]:
        for at, (line, row) in enumerate(kept):
            kept[at] = line, ""  # A large table is held once, not twice.
            try:
                time, values = _parted(row, heading)
                times.append(time)
                rows.append(values)
            except ValueError as error:
                yield origin.at(at, None, str(error))

    origin.refuse(problems())
    return Forecast(times_of(times, origin), series, numbers_of(rows, heading.delimiter, origin))


def _filled_lines(text: str) -> Iterator[tuple[int, str]]:
    line, position = 1, 0
    for found in _FILLED_LINE.finditer(text):
        line += text.count("\n", position, found.start())
        position = found.end()
        if not _COMMENT.match(row := found[0]) and not row.isspace():
            yield line, row


def _cells(row: str, delimiter: str) -> list[str]:
    if '"' not in row:
        return row.split() if delimiter == " " else row.split(delimiter)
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
    if is_series_heading(cells[first]):
        # pandas leaves the heading of an index blank.
        return Heading(line, delimiter, cells, range(first - 1, first)) if first else None
    if [plain_heading(cell) for cell in cells[first : first + 2]] == ["date", "time"]:
        return Heading(line, delimiter, cells, range(first, first + 2))
    if is_time_heading(cells[first]) or (
        delimiter != " " and any(map(is_series_heading, cells[first + 1 : first + 2]))
    ):
        return Heading(line, delimiter, cells, range(first, first + 1))
    return None


def _likeness(heading: Heading) -> tuple[int, bool]:
    return sum(map(is_series_heading, heading.cells)), is_time_heading(heading.cells[heading.times.start])


def _parted(row: str, heading: Heading) -> tuple[str, str]:
    """A row's time, and its other cells with tabs between."""
    delimiter, times, width = heading.delimiter, heading.times, len(heading.cells)
    if '"' not in row and delimiter != " " and row.count(delimiter) == width - 1 >= times.stop:
        *before, rest = (row if delimiter == TAB else row.replace(TAB, " ")).split(delimiter, times.stop)
        return " ".join(before[times.start :]).strip(), rest.replace(delimiter, TAB)
    cells = [cell.replace(TAB, " ").strip() for cell in _cells(row, delimiter)]
    # Where blanks part the columns, they also part a date from its time.
    extra = max(0, len(cells) - width) if delimiter == " " or width == times.stop else 0
    if any(cells[width + extra :]):
        hint = "; a cell with a comma in it needs quotation marks" if delimiter == "," else ""
        raise ValueError(f"the row has {len(cells)} cells, but there are {width} headings{hint}")
    cells += [""] * (width - len(cells))
    end = times.stop + extra
    return " ".join(cells[times.start : end]).strip(), TAB.join(cells[end : width + extra])


def no_table(source: str) -> InputError:
    cause = (
        "no forecast here: give a table whose first column is `time`, with headings such as `load:area:1` "
        "and `max:3` beside it, or a MATPOWER change table"
    )
    return InputError(Problem(cause, source))
