"""A list as a table, however a spreadsheet saved it, and as Tieline writes it."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from tieline_core.csv_out import FORMULA_SIGNS, csv_text
from tieline_core.errors import InputError, Problem
from tieline_core.phrases import listed
from tieline_grid.case import Case
from tieline_grid.contingencies import Contingency
from tieline_grid.io import sheets
from tieline_grid.io.contingency_lists.entries import Element, Entry, Found
from tieline_grid.io.contingency_lists.headings import (
    COLUMNS,
    NAME,
    id_columns,
    id_reference,
    meaning_of,
    unused_columns,
)

_TOP_CHARACTERS = 1 << 16
# What databases, R and pandas write for an empty cell.
_EMPTY = re.compile(r"|nan?|null|none|n/a|<na>|\\n|-", re.IGNORECASE)


class Heading(NamedTuple):
    line: int
    cells: list[str]
    delimiter: str


def heading_of(text: str) -> Heading | None:
    """The first row that has `name` and a column of equipment. What stands above it is a title."""
    found = []
    for delimiter in sheets.DELIMITERS:
        with suppress(InputError):
            rows = islice(sheets.filled_rows(text[:_TOP_CHARACTERS], delimiter, ""), sheets.ROWS_TO_LOOK_AT)
            found += [Heading(line, cells, delimiter) for line, cells in rows if _is_heading(cells)]
    # Blanks also stand inside titles, so they are the last resort.
    return min(found, key=lambda each: (each.delimiter == " ", each.line), default=None)


def _is_heading(cells: list[str]) -> bool:
    meanings = set(map(meaning_of, cells))
    return NAME in meanings and bool(meanings & COLUMNS.keys() or id_columns(tuple(cells)))


def entries_of_table(text: str, heading: Heading, source: str, doubts: list[str]) -> Iterator[Found]:
    meanings, width = list(map(meaning_of, heading.cells)), len(heading.cells)
    if meanings.count(NAME) > 1:
        raise InputError(Problem("two columns hold names; keep one", source, heading.line))
    doubts += unused_columns(heading.cells)
    name_at = meanings.index(NAME)
    by_id = id_columns(tuple(heading.cells))
    equipment = [(at, table) for at, table in enumerate(meanings) if table in COLUMNS and table not in by_id]
    totals = []
    for line, cells in sheets.filled_rows(text, heading.delimiter, source):
        # Files that were joined repeat their headings.
        if line <= heading.line or cells == heading.cells or _is_remark(cells):
            continue
        if any(cells[width:]):
            yield Problem(f"the row has more than the table's {width} columns", source, line)
            continue
        cells += [""] * (width - len(cells))
        name, filled = _text_of(cells[name_at]), ["" if _EMPTY.fullmatch(cell) else cell for cell in cells]
        if (sheets.is_total(cells[name_at]) or sheets.is_total(cells[0])) and all(
            sheets.readings(filled[at] or "0") for at, _ in equipment
        ):
            totals.append(f"line {line}")
            continue
        references = [(table, _text_of(sheets.bare(filled[at]))) for at, table in equipment]
        references += [(table, id_reference(table, [filled[at] for at in of])) for table, of in by_id.items()]
        elements = [
            Element(table, reference, Problem("", source, line, field=COLUMNS[table]))
            for table, reference in references
            if reference
        ]
        yield Entry(name, elements, Problem("", source, line, field=NAME))
    if totals:
        doubts.append(
            f"left out as the table's total: {listed(totals)}; for a contingency, choose another name"
        )


def _is_remark(cells: list[str]) -> bool:
    """`#1 line` is a name if equipment follows it."""
    return sheets.is_comment(cells[0]) and not any(cells[1:])


def table_text(case: Case, contingencies: Iterable[Contingency]) -> str:
    """CSV that reads back as the same list."""
    numbers = {table: case.rows(table).tolist() for table in COLUMNS}
    rows = (
        {NAME: _escaped(each.name), COLUMNS[table]: numbers[table][position]}
        for each in contingencies
        for table, positions in each.by_table().items()
        for position in positions
    )
    return csv_text(rows, [NAME, *COLUMNS.values()])


def _text_of(cell: str) -> str:
    """Without the apostrophes with which `csv_text` keeps text from running as a formula."""
    if "'" not in cell:
        return cell
    return ";".join(part[1:] if _looks_guarded(part) else part for part in cell.split(";"))


def _escaped(name: str) -> str:
    """An apostrophe that belongs to the name is doubled where `_text_of` would take one away.

    One also keeps a contingency that is called `Total` from being taken for the table's.
    """
    if sheets.is_total(name):
        return f"'{name}"
    return ";".join(f"'{part}" if _looks_guarded(part) else part for part in name.split(";"))


def _looks_guarded(part: str) -> bool:
    visible = unicodedata.normalize("NFKC", part.lstrip("'")).lstrip()
    return part.startswith("'") and (visible.startswith(FORMULA_SIGNS) or sheets.is_total(visible))
