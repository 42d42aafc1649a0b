"""CSV that a spreadsheet shows as it was written."""

import csv
import io
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

FORMULA_SIGNS = ("=", "+", "-", "@")
BYTE_ORDER_MARK = "\ufeff"
_WRITTEN_AS_THEY_ARE = frozenset({int, float, type(None)})


def csv_text(rows: Iterable[Mapping[str, object]], columns: Sequence[str]) -> str:
    """A header and a line for each row."""
    text = csv_lines([columns]) + csv_lines(map(row.get, columns) for row in rows)
    # Without the mark, Excel reads UTF-8 as the local code page.
    return text if text.isascii() else BYTE_ORDER_MARK + text


def csv_lines(rows: Iterable[Iterable[object]]) -> str:
    """None is an empty cell, and text never runs as a formula."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows(
        [value if type(value) in _WRITTEN_AS_THEY_ARE else _cell(value) for value in row] for row in rows
    )
    return buffer.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return "true" if value else "false"
    return value if isinstance(value, int | float) else _text_cell(str(value))


@lru_cache(maxsize=1024)
def _text_cell(text: str) -> str:
    # Where the list separator is a semicolon, each part of the text would start a cell of its own.
    return ";".join(map(_inert, text.replace("\0", "").split(";")))


def _inert(text: str) -> str:
    # Spreadsheets skip leading blanks, and some take the full-width signs too.
    visible = unicodedata.normalize("NFKC", text).lstrip()
    return f"'{text}" if visible.startswith(FORMULA_SIGNS) or text.startswith(("\t", "\r", "\n")) else text
