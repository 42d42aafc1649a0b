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
    margin: int
    """How many columns at the left are not part of the table."""
    times: range
    """The column of times, or those of dates and of times."""

    def others(self, cells: list[str]) -> list[str]:
        return cells[self.margin : self.times.start] + cells[self.times.stop : len(self.cells)]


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
    origin.heading_line, origin.headings = heading.line, heading.others(heading.cells)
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
        # The time comes later, or is an index whose heading pandas left blank.
        at = next((at for at, cell in enumerate(cells) if is_time_heading(cell)), first - 1)
        return Heading(line, delimiter, cells, min(at, first), range(at, at + 1)) if at >= 0 else None
    if [plain_heading(cell) for cell in cells[first : first + 2]] == ["date", "time"]:
        return Heading(line, delimiter, cells, first, range(first, first + 2))
    series_follows = delimiter != " " and any(map(is_series_heading, cells[first + 1 : first + 2]))
    if is_time_heading(cells[first]) or series_follows:
        return Heading(line, delimiter, cells, first, range(first, first + 1))
    return None


def _likeness(heading: Heading) -> tuple[int, bool]:
    return sum(map(is_series_heading, heading.cells)), is_time_heading(heading.cells[heading.times.start])


def _parted(row: str, heading: Heading) -> tuple[str, str]:
    """A row's time, and its other cells with tabs between."""
    delimiter, times, width = heading.delimiter, heading.times, len(heading.cells)
    row = row if delimiter == TAB else row.replace(TAB, " ")
    is_regular = '"' not in row and delimiter != " " and row.count(delimiter) == width - 1
    if is_regular and times.start == heading.margin and times.stop < width:
        *before, rest = row.split(delimiter, times.stop)
        return " ".join(before[times.start :]).strip(), rest.replace(delimiter, TAB)
    cells = _cells(row, delimiter)
    if delimiter == " " and (extra := len(cells) - width) > 0:
        # Blanks also part a date from its time.
        cells[times.start : times.start + extra + 1] = [
            " ".join(cells[times.start : times.start + extra + 1])
        ]
    if "".join(cells[width:]).strip():
        hint = "; a cell with a comma in it needs quotation marks" if delimiter == "," else ""
        raise ValueError(f"the row has {len(cells)} cells, but there are {width} headings{hint}")
    others = heading.others(cells + [""] * (width - len(cells)))
    if (joined := TAB.join(others)).count(TAB) >= max(1, len(others)):
        raise ValueError("a cell in quotation marks holds a tab")
    return " ".join(cells[times.start : times.stop]).strip(), joined


def no_table(source: str) -> InputError:
    cause = (
        "no forecast here: give a table whose first column is `time`, with headings such as `load:area:1` "
        "and `max:3` beside it, or a MATPOWER change table"
    )
    return InputError(Problem(cause, source))
