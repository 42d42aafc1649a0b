"""CSV that a spreadsheet shows as it was written."""

import csv
import io
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

FORMULA_SIGNS = ("=", "+", "-", "@")
BYTE_ORDER_MARK = "\ufeff"


def csv_text(rows: Iterable[Mapping[str, object]], columns: Sequence[str]) -> str:
    """A header and a line for each row. None is an empty cell, and text never runs as a formula."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    text = buffer.getvalue()
    # Without the mark, Excel reads UTF-8 as the local code page.
    return text if text.isascii() else BYTE_ORDER_MARK + text


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return "true" if value else "false"
    if value is None or isinstance(value, int | float):
        return value
    # Where the list separator is a semicolon, each part of the text would start a cell of its own.
    return ";".join(map(_inert, str(value).replace("\0", "").split(";")))


def _inert(text: str) -> str:
    # Spreadsheets skip leading blanks, and some take the full-width signs too.
    visible = unicodedata.normalize("NFKC", text).lstrip()
    return f"'{text}" if visible.startswith(FORMULA_SIGNS) or text.startswith(("\t", "\r", "\n")) else text
