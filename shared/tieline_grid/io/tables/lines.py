"""A spreadsheet's text as rows: where each begins, what parts its cells, and which has the headings."""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import chain, dropwhile, islice, pairwise
from typing import NamedTuple

from tieline_core.errors import InputError, Problem
from tieline_grid.io.tables.cells import has_number, readings

MAX_ROWS = 1_100_000
"""Ten years of five-minute periods."""
MAX_COLUMNS = 100_000
MAX_CELLS = 64_000_000

_DELIMITERS = "\t;,| "
_ROWS_TO_LOOK_AT = 50
_LONGEST_WRAPPED_ROW = 20_000
_FILLED_LINE = re.compile(r'^[ \t;,|"]*+[^\n].*', re.MULTILINE)
_BLANK_LINE = re.compile(r'\n(?=[ \t;,|"]*+(?:\n|\Z))')
_COMMENT = re.compile(r'[ \t"]*+[%#]++(?!"?[\t;,|])')
_PROSE = re.compile(r"\s*+[%#][^\t;,|]*+")
_OPEN_CELL = re.compile(r'(?:^|[\t;,| ])"(?:[^"]|"")*+$')
_REST_OF_CELL = re.compile(r'(?:[^"]|""){0,20000}+"(?= *+(?![^\t;,|\n])).*')
_BLANKS_BETWEEN_CELLS = re.compile(r"\s++(?![(\[]|ending\b|beginning\b)", re.IGNORECASE)


class HeadingRow(NamedTuple):
    """A table's row of headings, or a row that may be that."""

    line: int
    delimiter: str
    cells: list[str]
    is_comment: bool = False
    """numpy, for one, puts a # before the headings."""


def check_extent(rows: int, columns: int, source: str) -> None:
    limits = {"rows": MAX_ROWS, "columns": MAX_COLUMNS, "cells": MAX_CELLS}
    for count, (noun, most) in zip((rows, columns, rows * columns), limits.items(), strict=True):
        if count > most:
            raise InputError(Problem(f"the table is past the limit of {most:,} {noun}", source))


def split(row: str, delimiter: str, width: int | None = None) -> list[str]:
    """Between blanks, `load (MW)` and `hour ending` are one cell, unless the row's `width` needs two."""
    if '"' not in row and delimiter == " ":
        return words if len(words := row.split()) == width else _BLANKS_BETWEEN_CELLS.split(row.strip())
    if '"' not in row:
        return row.split(delimiter)
    try:
        row = row.strip() if delimiter == " " else row
        return next(csv.reader([row], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [row]


def lines_below(text: str, heading: HeadingRow, source: str) -> Iterator[tuple[int, str]]:
    """The rows that are not blank, each with the line on which it begins."""
    # The first count is rough, and keeps the second from taking long.
    check_extent(text.count("\n") // 2, 0, source)
    count = text.count("\n") + 1 - len(_BLANK_LINE.findall(text)) - heading.line
    check_extent(count, sum(map(bool, heading.cells)) - 1, source)
    return dropwhile(lambda each: each[0] <= heading.line, _filled_lines(text))


def find_heading(
    text: str, source: str, likeness: Callable[[HeadingRow], tuple[int, ...]]
) -> HeadingRow | None:
    """The first row whose `likeness` has no 0, or else the one most like it. What stands above is a title.

    Blanks also stand inside titles, and a comment may only describe the headings, so both are a last resort.
    """
    best, best_rank, previous, is_among_data = None, tuple[int, ...](), 0, False
    for (line, row), (_, following) in pairwise(chain(_top_lines(text), [(0, "")])):
        check_extent(0, max(map(row.count, _DELIMITERS)) // 4, source)
        signs, found = max(
            ((likeness(way), way) for way in _ways_to_split(line, row, following)),
            key=lambda each: (all(each[0]), each[0], _width(each[1])),
        )
        has_sure = best is not None and best_rank[0]
        is_sure = all(signs) and not (has_sure and has_number(found.cells))
        is_sure &= not (found.is_comment and is_among_data)
        rank: tuple[int, ...] = (False, *signs, _width(found))
        if is_sure:
            rank = (True, found.delimiter != " ", not found.is_comment)
        # Of two rows of headings, the upper one only names groups of columns.
        is_lower = best is not None and is_sure and best.line == previous and rank == best_rank
        beats_a_comment = best is not None and best.is_comment and not found.is_comment and signs[0]
        is_candidate = is_sure or (any(signs) and not row.lstrip().startswith(("# ", "%")))
        if is_candidate and (rank > best_rank or is_lower or beats_a_comment):
            best, best_rank = found, rank
        elif best and has_sure and not found.is_comment:
            cells = _trimmed(row, best.delimiter)
            is_among_data |= len(cells) > 1 and has_number(cells)
            if all(best_rank) or (best.is_comment and is_among_data):
                break
        previous = line
    return best


def _ways_to_split(line: int, row: str, following: str) -> Iterator[HeadingRow]:
    comment = _COMMENT.match(row)
    bare = row[comment.end() :].lstrip("#% ") if comment and '"' not in comment[0] else row
    for delimiter in _DELIMITERS:
        cells = _trimmed(bare, delimiter)
        if comment and delimiter == " ":
            below = split(following, " ")
            if row.startswith("  ", comment.end()) or (len(below) == len(cells) + 1 and below[0].isdigit()):
                cells = ["#", *cells]  # The mark heads a column that counts the rows.
        yield HeadingRow(line, delimiter, cells, bool(comment))


def _width(row: HeadingRow) -> int:
    """`date,time` is two columns, though it would also do as the heading of one."""
    return 0 if row.delimiter == " " else sum(map(bool, row.cells))


def rows_at_the_top(text: str) -> list[HeadingRow]:
    """For a table that need not have headings: its first rows, split by the delimiter that fits them best."""
    rows = [(line, row) for line, row in _top_lines(text) if not _COMMENT.match(row)]

    def fit(delimiter: str) -> tuple[bool, bool, int]:
        data = sum(is_data(_trimmed(row, delimiter)) for _, row in rows)
        return 2 * data >= len(rows) > 0 and delimiter != " ", data > 0, data

    delimiter = max(_DELIMITERS, key=fit)
    return [HeadingRow(line, delimiter, _trimmed(row, delimiter)) for line, row in rows]


def is_data(cells: list[str]) -> bool:
    """Whether it has several cells, and a whole number among the first."""
    filled = [cell for cell in cells if cell]
    return len(filled) > 1 and any(map(readings, filled[:10]))


def _trimmed(row: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in split(row, delimiter)]


def _top_lines(text: str) -> Iterator[tuple[int, str]]:
    """Comments do not count towards their number, and only the first are looked at."""
    numbered = enumerate(islice(_filled_lines(text), MAX_ROWS))
    rows = (each for at, each in numbered if at < _ROWS_TO_LOOK_AT or not _COMMENT.match(each[1]))
    left = _ROWS_TO_LOOK_AT
    for line, row in rows:
        yield line, row
        if not (left := left - (not _COMMENT.match(row))):
            return


def _filled_lines(text: str) -> Iterator[tuple[int, str]]:
    line, position, end = 1, 0, 0
    while found := _FILLED_LINE.search(text, end):
        line += text.count("\n", position, found.start())
        (position, end), row = found.span(), found[0]
        # A heading or a remark in quotation marks may run over several lines.
        while '"' in row and _has_open_cell(row) and (rest := _REST_OF_CELL.match(text, end)):
            end, row = rest.end(), row + rest[0].replace("\n", " ")
        yield line, row


def _has_open_cell(row: str) -> bool:
    is_odd = len(row) < _LONGEST_WRAPPED_ROW and row.count('"') % 2 == 1
    return is_odd and not _PROSE.fullmatch(row) and bool(_OPEN_CELL.search(row))
