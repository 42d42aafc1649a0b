"""A partition as a table of buses and areas, however a spreadsheet saved it."""

import re
from collections.abc import Iterator
from itertools import islice

from tieline.partition.assignment import Entry
from tieline_core.errors import InputError, Problem
from tieline_core.text import quoted
from tieline_grid.io.sheets import (
    DELIMITERS,
    ROWS_TO_LOOK_AT,
    Row,
    bare,
    column_named,
    filled_rows,
    is_comment,
    readings,
)

# The first that a table has is taken, so `area` wins over `zone`.
BUS_HEADINGS = (
    "busi",
    "busid",
    "busnumber",
    "busnum",
    "busno",
    "busnr",
    "bus",
    "buses",
    "nodeid",
    "node",
    "id",
)
_AREA_WORDS = ("area", "busarea", "areaid", "areanumber", "areanum", "areano", "areaname", "areas")
AREA_HEADINGS = (*_AREA_WORDS, "partition", "part", "utility", "region", "zone", "owner", "cluster")
_LIKE_AREAS = re.compile("area|partition|utility|region|cluster", re.IGNORECASE)


def entries_of_table(text: str, source: str, doubts: list[str]) -> Iterator[Entry]:
    """Adds to `doubts`."""
    delimiter = max(DELIMITERS, key=lambda candidate: _fit(text, candidate))
    top = list(islice(_rows(text, delimiter, source), ROWS_TO_LOOK_AT))
    heading_line, bus, area, width = _layout(top, source)
    doubts += _rival_columns(top, heading_line, area, _rows(text, delimiter, source))
    for line, cells in _rows(text, delimiter, source):
        if line <= heading_line:
            continue
        if len(cells) > max(bus, area) and _is_heading(cells[bus], cells[area]):
            continue  # Files that were joined repeat their headings.
        if any(cells[width:]):
            raise InputError(Problem(f"the row has more than the table's {width} columns", source, line))
        cells += [""] * width
        yield Entry(cells[bus], cells[area], line)


def _rival_columns(top: list[Row], heading_line: int, area: int, rows: Iterator[Row]) -> Iterator[str]:
    """Other columns that could be meant as the partition, and that group the buses in another way."""
    headings = dict(top).get(heading_line, [])
    rivals = {
        at: set[tuple[str, str]]()
        for at, heading in enumerate(headings)
        if at != area and area < len(headings) and _LIKE_AREAS.search(heading)
    }
    for line, cells in rows if rivals else ():
        for at, pairs in rivals.items():
            if line > heading_line and len(cells) > max(at, area):
                pairs.add((cells[area], cells[at]))
    for at, pairs in rivals.items():
        if any(len(set(labels)) < len(pairs) for labels in zip(*pairs, strict=True)):
            used, other = quoted(headings[area]), quoted(headings[at])
            yield f"the areas are those of the column {used}; {other} groups the buses in another way"


def _rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    for line, cells in filled_rows(text, delimiter, source):
        if not is_comment(cells[0]):
            yield line, [bare(cell) for cell in cells]


def _is_heading(bus: str, area: str) -> bool:
    return not bus.isdigit() and column_named([bus], BUS_HEADINGS) == column_named([area], AREA_HEADINGS) == 0


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) > 1 and any(map(readings, filled[:10]))


def _fit(text: str, delimiter: str) -> tuple[bool, bool, int]:
    """How well a delimiter splits the top of the file."""
    try:
        rows = [cells for _, cells in islice(_rows(text, delimiter, ""), ROWS_TO_LOOK_AT)]
    except InputError:
        return False, False, 0
    data = sum(map(_is_data, rows))
    # Blanks also stand inside titles and names, so they are the last resort.
    return 2 * data >= len(rows) > 0 and delimiter != " ", data > 0, data


def _layout(top: list[Row], source: str) -> tuple[int, int, int, int]:
    """The line after which the data begin, the columns of bus and area, and the number of columns."""
    first = next((at for at, (_, cells) in enumerate(top) if _is_data(cells)), None)
    for line, cells in [*reversed(top[:first]), *top]:
        bus, area = column_named(cells, BUS_HEADINGS), column_named(cells, AREA_HEADINGS)
        if bus is not None and area is not None:
            if [cell.casefold() for cell in cells].count(cells[area].casefold()) > 1:
                raise InputError(Problem("two columns have the same heading; keep one", source, line))
            return line, bus, area, len(cells)
    if first is None:
        raise InputError(Problem("no partition here: it needs a column of buses and one of areas", source))
    return _layout_without_headings(top, first, source)


def _layout_without_headings(top: list[Row], first: int, source: str) -> tuple[int, int, int, int]:
    """Buses are on the left, unless only the right column holds numbers or is headed as buses."""
    data = [(line, cells) for line, cells in top if _is_data(cells)]
    line, cells = data[len(data) // 2]
    if len(used := [at for at, cell in enumerate(cells) if cell]) > 2:
        cause = "the table has more than two columns: head the two that count `bus` and `area`"
        raise InputError(Problem(cause, source, line))
    above = top[first - 1][1] if first else []
    bus, area = used
    if column_named(above, BUS_HEADINGS) == area or not any(_has_number(row, bus) for _, row in data):
        bus, area = area, bus
    line = next((line for line, row in data if _has_number(row, bus)), line)
    return line - 1, bus, area, max(used) + 1


def _has_number(cells: list[str], column: int) -> bool:
    return column < len(cells) and bool(readings(cells[column]))
