"""The numbers in a table's text, whichever decimal mark it has."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from tieline_core.arrays import Floats
from tieline_core.errors import Problem
from tieline_core.text import quoted
from tieline_grid.io.forecasts.origin import Origin

TAB = "\t"
_CELLS_AT_ONCE = 200_000
_WORDS = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0}
_GAPS = " '\u2019\u00a0\u202f"
_PLAIN = re.compile(r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf(?:inity)?|nan)")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{other}{_GAPS}][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}
# A mark that cannot be parting thousands.
_DECIMAL = {
    mark: re.compile(
        rf"[{mark}](?=[0-9])(?:(?![0-9]{{3}}(?![0-9eE]))|(?<=[0-9]{{4}}.)|(?<![0-9].)|(?<=(?<![0-9])0.)"
        rf"|(?<=[{other}{_GAPS}][0-9]{{3}}.))"
    )
    for mark, other in (".,", ",.")
}
# The other mark, in a cell from 1,000 to 999,999.
_THOUSANDS = {
    mark: re.compile(
        rf"[{other}](?=[0-9]{{3}}(?![^{mark}\t\n]))"
        r"(?:(?<=\t[1-9].)|(?<=\t[1-9][0-9].)|(?<=\t[1-9][0-9]{2}.))"
    )
    for mark, other in (".,", ",.")
}


def numbers_of(rows: Sequence[str], delimiter: str, origin: Origin) -> Floats:
    """Each row has a cell for each heading, with tabs between."""
    values = np.empty((len(rows), len(origin.headings)))
    if values.size:
        origin.refuse(_fill(values, rows, _decimal_mark(rows, delimiter, origin), origin))
    return values


def number_of(cell: str, mark: str = ".") -> float:
    text = cell.strip().lower().replace("\u2212", "-").removeprefix("'")
    if text in _WORDS:
        return _WORDS[text]
    other = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(f"[{other}{_GAPS}]", "", text)
    if other not in text and _PLAIN.fullmatch(text := text.replace(mark, ".")):
        return float(text)
    if not text:
        raise ValueError("the cell is blank; every period needs a value")
    hint = f" where the decimal mark is '{mark}'" if _PLAIN.fullmatch(text.replace(",", ".")) else ""
    raise ValueError(f"{quoted(cell.strip())} is not a number{hint}")


def _decimal_mark(rows: Sequence[str], delimiter: str, origin: Origin) -> str:
    for row in rows:
        for mark, decimal in _DECIMAL.items():
            if mark in row and decimal.search(row):
                return mark
    mark, other = ",." if delimiter == ";" else ".,"
    for at, row in enumerate(rows):
        if other in row:
            column = row.count(TAB, 0, row.index(other))
            cell = quoted(row.split(TAB)[column].strip())
            origin.doubt(at, column, f"the '{other}' in {cell} is taken to part thousands, not decimals")
            break
    return mark


def _fill(values: Floats, rows: Sequence[str], mark: str, origin: Origin) -> Iterator[Problem]:
    size = _CELLS_AT_ONCE // values.shape[1] + 1
    for start in range(0, len(rows), size):
        block = rows[start : start + size]
        if (plain := _plain_numbers(block, mark)) is not None:
            values[start : start + size] = plain
            continue
        known: dict[str, float] = {}
        for at, row in enumerate(block, start):
            for column, cell in enumerate(cells := row.split(TAB)):
                try:
                    if cell not in known:
                        known[cell] = number_of(cell, mark)
                except ValueError as error:
                    yield origin.at(at, column, str(error))
            values[at] = [known.get(cell, np.nan) for cell in cells]


def _plain_numbers(rows: Sequence[str], mark: str) -> Floats | None:
    """Many times as fast as going cell by cell."""
    other, text = "," if mark == "." else ".", TAB + f"\n{TAB}".join(rows)
    if other in text and other in (text := _THOUSANDS[mark].sub("", text)):
        return None
    with suppress(ValueError):
        lines = [line[1:] for line in text.replace(mark, ".").split("\n")]
        if not any(not line or line.isspace() for line in lines):
            return np.loadtxt(lines, delimiter=TAB, comments=None, ndmin=2)
    return None
