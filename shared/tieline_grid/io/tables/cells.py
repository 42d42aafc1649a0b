"""What one cell of a table says: a heading, a number, an id, a total's label, or nothing."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from tieline_core.arrays import LARGEST_NUMBER, Floats
from tieline_core.text import quoted

Words: TypeAlias = Mapping[str, float]
"""Words that stand for numbers, in lower case. The empty word lets a cell be missing."""

TAB = "\t"
NUMBER = re.compile(r"[-+]?[0-9]{1,30}([.,][0-9]{0,30})?([eE][-+]?[0-9]{1,2})?")
_TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum|count|summe|gesamt)( ?:.*)?", re.IGNORECASE)
# What databases, R and pandas write for an empty cell, and what a spreadsheet writes for one that failed.
_MISSING = re.compile(r"|nan?|null|none|n/a|<na>|\\n|-", re.IGNORECASE)
_ERROR = re.compile(r"#{3,}|#N/A|#[A-Z/0]+[!?]")
_GAPS = " '\u2019\u00a0\u202f"
_WHOLE_GROUPED = re.compile(rf"[1-9][0-9]{{0,2}}(?P<mark>[,.{_GAPS}])[0-9]{{3}}((?P=mark)[0-9]{{3}}){{0,4}}")
_PLAIN = re.compile(r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf(?:inity)?|nan)")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{other}{_GAPS}][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}
# A mark that cannot be parting thousands.
_DECIMAL = {
    mark: re.compile(
        rf"[{mark}](?:(?=[0-9])|(?<=[0-9].))(?:(?![0-9]{{3}}(?![0-9eE]))|(?<=[0-9]{{4}}.)|(?<![0-9].)"
        rf"|(?<=(?<![0-9])0.)|(?<=(?<![0-9])0[0-9].)|(?<=0[0-9]{{2}}.)(?<![{mark}].{{4}})"
        rf"|(?<=[{other}{_GAPS}][0-9]{{3}}.))"
    )
    for mark, other in (".,", ",.")
}
# The other mark, twice in a cell.
_MILLIONS = {mark: re.compile(rf"[{other}][0-9]{{3}}[{other}]") for mark, other in (".,", ",.")}
# The other mark, in a cell from 1,000 to 999,999.
_THOUSANDS = {
    mark: re.compile(
        rf"[{other}](?=[0-9]{{3}}(?![^{mark}\t\n]))"
        r"(?:(?<=\t[1-9].)|(?<=\t[1-9][0-9].)|(?<=\t[1-9][0-9]{2}.))"
    )
    for mark, other in (".,", ",.")
}


def plain_heading(heading: str) -> str:
    return re.sub(r"[^a-z0-9]", "", heading.casefold())


def column_named(headings: Sequence[str], wanted: Sequence[str]) -> int | None:
    """The first of `wanted` that is there, whatever its letter case and punctuation."""
    plain = [plain_heading(heading) for heading in headings]
    return next((plain.index(name) for name in wanted if name in plain), None)


def cell_text(cell: Any) -> str | None:
    """Of a cell from Python. Empty if it is missing, and None if it is neither text nor a number."""
    if isinstance(cell, str):
        return str(cell).strip()
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(cell, date) or not is_number(cell):
        return None
    number: Any = cell
    if number != number or not -1e30 < number < 1e30:
        return "" if number != number else None
    # An exponent keeps 1.234 from being read as 1234.
    return str(int(number)) if number == int(number) else f"{float(number):e}"


def is_number(cell: object) -> bool:
    return isinstance(cell, Real | Decimal) and not isinstance(cell, bool | np.timedelta64)


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_void(cell: str) -> bool:
    """Among numbers, dashes and ENTSO-E's `n/e` also stand for nothing."""
    return is_missing(text := cell.strip().strip("- ")) or text.lower() == "n/e"


def is_error(cell: str) -> bool:
    return bool(_ERROR.fullmatch(cell))


def is_total(cell: str) -> bool:
    """Whether it labels a spreadsheet's row of sums."""
    return bool(_TOTAL.fullmatch(cell))


def may_hold_a_total(row: str) -> bool:
    """A quick test of a whole row, for the stems of the words in `_TOTAL`."""
    return "total" in (text := row.lower()) or "sum" in text or "count" in text or "gesamt" in text


def is_total_row(cells: Sequence[str], key: int, named: Sequence[int] | None = None) -> bool:
    """A row's name may be `Total` too, if the columns that are `named` hold more than numbers."""
    label = next(filter(None, cells), "") if is_missing(cells[key]) else cells[key]
    if named is None:
        return is_total(label)
    is_sum = all(is_missing(cells[at]) or readings(cells[at]) for at in named)
    return is_sum and (is_total(label) or is_total(cells[0]))


def has_number(cells: Sequence[str]) -> bool:
    return any(map(NUMBER.fullmatch, cells))


def bare(cell: str) -> str:
    """Spreadsheets keep a number as text by writing `="7"` or `'7`."""
    kept = re.fullmatch(r"=\"([0-9.,]+)\"|'([0-9]+)", cell)
    return kept[1] or kept[2] if kept else cell


def readings(cell: str) -> set[int]:
    """The whole numbers that a cell can mean: `1.000` is 1 in London and 1000 in Berlin."""
    text = bare(cell)
    found = {int(re.sub(r"\D", "", text))} if _WHOLE_GROUPED.fullmatch(text) else set()
    if NUMBER.fullmatch(text) and (value := Decimal(text.replace(",", "."))) == int(value):
        found.add(int(value))
    return {number for number in found if 0 <= number <= LARGEST_NUMBER}


def plain_id(cell: str) -> str:
    """PSS/E puts an id in quotation marks, and a spreadsheet may write 1 as 1.0, 1,0 or 1E+00."""
    text = bare(cell).strip("' ")
    is_formatted = re.search(r"[.,]|[eE][-+]", text)  # `1E` and `1D` are ids.
    return str(min(numbers)) if is_formatted and len(numbers := readings(text)) == 1 else text


def number_of(cell: str, mark: str, words: Words) -> float:
    """ValueError says why it is none. `mark` is the decimal mark."""
    text = cell.strip().lower()
    if text in words:
        return words[text]
    text = (bare(text) if text.startswith("=") else text).replace("\u2212", "-").replace("$", "").strip("' ")
    other = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(f"[{other}{_GAPS}]", "", text)
    if other not in text and _PLAIN.fullmatch(text := text.replace(mark, ".")):
        return float(text)
    if not cell.strip():
        raise ValueError("the cell is blank; every row needs a value")
    hint = f" where the decimal mark is '{mark}'" if _PLAIN.fullmatch(text.replace(",", ".")) else ""
    raise ValueError(f"{quoted(cell.strip())} is not a number{hint}")


def decimal_mark(rows: Sequence[str]) -> str | None:
    """By the first cell that only one mark can explain."""
    for signs in (_DECIMAL, _MILLIONS):
        for row in rows:
            if "." in row or "," in row:
                for mark, sign in signs.items():
                    if (signs is _MILLIONS or mark in row) and sign.search(row):
                        return mark
    return None


def plain_numbers(rows: Sequence[str], mark: str) -> Floats | None:
    """Of rows with tabs between their cells, if all are plain. Many times as fast as going cell by cell."""
    other, text = "," if mark == "." else ".", TAB + f"\n{TAB}".join(rows)
    if other in text and other in (text := _THOUSANDS[mark].sub("", text)):
        return None
    with suppress(ValueError):
        lines = [line[1:] for line in text.replace(mark, ".").split("\n")]
        if not any(not line or line.isspace() for line in lines):
            return np.loadtxt(lines, delimiter=TAB, comments=None, ndmin=2)
    return None
