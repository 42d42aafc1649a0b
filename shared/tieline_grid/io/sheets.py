"""Rows, headings and numbers, however a spreadsheet saved them."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import TypeAlias

from tieline_core.arrays import LARGEST_NUMBER
from tieline_core.errors import InputError, Problem
from tieline_core.text import decode_text

DELIMITERS = "\t;,| "
ROWS_TO_LOOK_AT = 50
NUMBER = re.compile(r"[-+]?[0-9]{1,30}([.,][0-9]{0,30})?([eE][-+]?[0-9]{1,2})?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?P<mark>[,. '\u2019\u00a0\u202f])[0-9]{3}((?P=mark)[0-9]{3}){0,4}")

Row: TypeAlias = tuple[int, list[str]]
"""The line on which a row begins, and its cells."""


def sheet_text(raw: bytes, source: str) -> str:
    if raw.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError(Problem("this is a workbook; save its sheet as CSV", source))
    text = decode_text(raw, source)
    if not text or text.isspace():
        raise InputError(Problem("the file is empty", source))
    return text


def filled_rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    """The rows that are not blank, with their cells trimmed."""
    lines = (line.strip() + "\n" if delimiter == " " else line for line in io.StringIO(text, newline=None))
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(Problem("a quotation mark is never closed", source, line)) from None


def is_comment(cell: str) -> bool:
    return bool(re.match(r"%|#(?!$)", cell))


def is_total(cell: str) -> bool:
    """Whether it labels a spreadsheet's row of sums."""
    return bool(re.fullmatch(r"(grand |sub-?)?(totals?|sum|count|summe|gesamt)( ?:.*)?", cell, re.IGNORECASE))


def bare(cell: str) -> str:
    """Spreadsheets keep a number as text by writing `="7"` or `'7`."""
    kept = re.fullmatch(r"=\"([0-9]+)\"|'([0-9]+)", cell)
    return kept[1] or kept[2] if kept else cell


def plain_heading(heading: str) -> str:
    return re.sub(r"[^a-z0-9]", "", heading.casefold())


def column_named(headings: Sequence[str], wanted: Sequence[str]) -> int | None:
    plain = [plain_heading(heading) for heading in headings]
    return next((plain.index(name) for name in wanted if name in plain), None)


def readings(text: str) -> set[int]:
    """The whole numbers that a cell can mean: `1.000` is 1 in London and 1000 in Berlin."""
    found = {int(re.sub(r"\D", "", text))} if _GROUPED.fullmatch(text) else set()
    if NUMBER.fullmatch(text) and (value := Decimal(text.replace(",", "."))) == int(value):
        found.add(int(value))
    return {number for number in found if 0 <= number <= LARGEST_NUMBER}


def folded(name: str) -> str:
    """The same for names that differ only in letter case or blanks."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
