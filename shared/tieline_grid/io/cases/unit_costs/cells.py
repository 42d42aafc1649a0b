"""The cells of a table of costs, from a spreadsheet's text or from Python."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from tieline_core.errors import InputError, Problem
from tieline_core.phrases import listed
from tieline_core.text import quoted
from tieline_grid.io import sheets
from tieline_grid.io.cases.unit_costs.offers import MAX_ROWS

FORMS = "give a .rop file, or a table with the headings `bus`, `unit` and `price`"
_HEADINGS = {
    "bus": "bus busnumber busno busid busi busnum genbus i",
    "unit": "unit id unitid machine machineid genid",
    "quadratic": "quadratic c2 costquad",
    "price": "price linear c1 costlin marginalcost",
    "constant": "constant c0 noload noloadcost",
    "mw": "mw pmw",
    "cost": "cost",
}
_MEANINGS = {word: meaning for meaning, words in _HEADINGS.items() for word in words.split()}
_OTHER_UNITS = re.compile(r"[kg]w|btu|gj|cent|¢|\bp\.?u\b|\b[km][$€£]|[$€£]k\b|000", re.IGNORECASE)
_TOP_CHARACTERS = 1 << 16
_MISSING = re.compile(r"nan?|null|none|n/a|<na>|-", re.IGNORECASE)
_GAPS = re.compile("(?<=[0-9])[ '\u2019\u00a0\u202f](?=[0-9]{3}(?![0-9]))")
_PLAIN = re.compile(r"[-+]?([0-9]{1,40}\.?[0-9]{0,40}|\.[0-9]{1,40})(e[-+]?[0-9]{1,2})?", re.IGNORECASE)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}([{other}][0-9]{{3}})+([{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}


class Row(NamedTuple):
    where: Problem
    cells: dict[str, str]
    """By their meaning, without the empty ones."""


class Sheet:
    def __init__(self, headings: list[str], rows: Iterable[tuple[Problem, list[str]]], at: Problem) -> None:
        meanings = list(map(_meaning_of, headings))
        if not _is_heading(headings):
            raise InputError(Problem(f"no costs here: {FORMS}", at.source))
        if twice := [each for each in _HEADINGS if meanings.count(each) > 1]:
            raise InputError(Problem(f"two columns give the {twice[0]}; keep one", at.source, at.line))
        self.doubts: list[Problem] = []
        for heading, meaning in zip(headings, meanings, strict=True):
            if meaning and (cause := _unit_fault(heading, meaning, "mw" in meanings)):
                raise InputError(Problem(f"{quoted(heading)}: {cause}", at.source, at.line))
        unused = [each for each, meaning in zip(headings, meanings, strict=True) if each and not meaning]
        if unused:
            cause = f"these columns are not used: {listed(list(map(quoted, unused)))}"
            self.doubts.append(Problem(cause, at.source))
        self.rows: list[Row] = []
        self.decimal_mark: str | None = None
        blanks: dict[str, Problem] = {}
        for where, cells in rows:
            if any(cells[len(headings) :]):
                raise fault(where, f"the row has more than the table's {len(headings)} columns")
            if len(self.rows) == MAX_ROWS:
                raise fault(where, f"the table is past the limit of {MAX_ROWS:,} rows")
            given = {key: cell for key, cell in zip(meanings, cells, strict=False) if key and cell}
            if sheets.is_total(given.get("bus") or next(filter(None, cells), "")):
                continue
            # `NA` is a possible id.
            for key in [key for key, cell in given.items() if key != "unit" and _MISSING.fullmatch(cell)]:
                blanks.setdefault(given.pop(key), replace(where, field=key))
            self.rows.append(Row(where, given))
        self.doubts += [
            replace(where, cause=f"{quoted(cell)} is taken as empty") for cell, where in blanks.items()
        ]

    def number(self, row: Row, column: str) -> float:
        cell = row.cells.get(column, "0")
        values = _values(cell)
        if len(set(values.values())) > 1 and not self.decimal_mark:
            cause = f"{quoted(cell)} is ambiguous: leave out a thousands separator, or add a decimal"
            raise fault(row.where, cause, column)
        if (value := values.get(self.decimal_mark or next(iter(values), ""))) is None:
            raise fault(row.where, f"{quoted(cell)} is not a number, written like the others", column)
        return value

    def settle_decimal_mark(self, usual: str | None) -> None:
        """By the first cell that only one mark can explain."""
        cells = (cell for row in self.rows for key, cell in row.cells.items() if key not in ("bus", "unit"))
        self.decimal_mark = next((next(iter(each)) for each in map(_values, cells) if len(each) == 1), usual)


def fault(where: Problem, cause: str, field: str | None = None) -> InputError:
    return InputError(Problem(cause, where.source, where.line, where.table, field=field))


def sheet_of_text(text: str, source: str) -> Sheet:
    found = []
    for delimiter in sheets.DELIMITERS:
        with suppress(InputError):
            top = islice(sheets.filled_rows(text[:_TOP_CHARACTERS], delimiter, ""), sheets.ROWS_TO_LOOK_AT)
            found += [(delimiter == " ", line, delimiter, cells) for line, cells in top if _is_heading(cells)]
    _, first, delimiter, headings = min(found, default=(False, 0, ",", []))
    commented = []

    def rows() -> Iterator[tuple[Problem, list[str]]]:
        for line, cells in sheets.filled_rows(text, delimiter, source):
            if line > first and cells != headings:
                if not sheets.is_comment(cells[0]):
                    yield Problem("", source, line), cells
                elif _meaning_of(headings[0]) != "bus" and any(map(sheets.NUMBER.fullmatch, cells[1:])):
                    commented.append(line)  # It may be a unit's name, such as `#2 Alder`.

    sheet = Sheet(headings, rows(), Problem("", source, first))
    sheet.doubts += [
        Problem("a row that begins with # or % is a comment", source, at) for at in commented[:1]
    ]
    sheet.settle_decimal_mark("." if delimiter == "," else None)
    return sheet


def sheet_of_records(value: Any, source: str) -> Sheet:
    """A list of dicts, a dict of columns or a DataFrame."""
    try:
        if hasattr(value, "items"):
            columns = [(str(heading), list(cells)) for heading, cells in value.items()]
        else:
            keys = dict.fromkeys(key for record in value for key in Mapping.keys(record))
            columns = [(str(key), [record.get(key) for record in value]) for key in keys]
        table = [list(map(_text, row)) for row in zip(*(cells for _, cells in columns), strict=True)]
    except (TypeError, ValueError, AttributeError):
        cause = "must be a path, a list of dicts, a DataFrame or a dict of columns of equal length"
        raise InputError(Problem(cause, source)) from None
    rows = ((Problem("", source, table=f"row {row}"), cells) for row, cells in enumerate(table, start=1))
    sheet = Sheet([heading for heading, _ in columns], rows, Problem("", source))
    sheet.decimal_mark = "."
    return sheet


def _text(cell: object) -> str:
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell).strip()


def _meaning_of(heading: str) -> str | None:
    """A unit in brackets may follow it."""
    return _MEANINGS.get(sheets.plain_heading(re.split(r"[(\[$]", heading)[0]))


def _unit_fault(heading: str, meaning: str, has_curves: bool) -> str | None:
    unit = re.sub(r"^[^(\[$]*", "", heading)
    if meaning not in ("bus", "unit") and _OTHER_UNITS.search(unit):
        return "this unit is not converted: give MW, prices in $/MWh and costs in $/h"
    is_hourly = bool(re.search(r"/ ?(h|hr|hour)\b", unit, re.IGNORECASE)) and "mw" not in unit.lower()
    if meaning == "price" and is_hourly:
        return "a price is for each MWh; for the total at an output, write `cost`, beside `mw`"
    if meaning == "cost" and is_hourly and not has_curves:
        return "a cost for each hour needs the output that it is for, in a column `mw`"
    if meaning == "cost" and has_curves and "mwh" in unit.lower():
        return "beside `mw`, a cost is the total in $/h; for the price of each step, write `price`"
    return None


def _is_heading(cells: list[str]) -> bool:
    meanings = set(map(_meaning_of, cells))
    return "bus" in meanings and not meanings.isdisjoint({"price", "cost", "quadratic"})


def _values(cell: str) -> dict[str, float]:
    """What the cell is under each decimal mark that fits it."""
    text, found = _GAPS.sub("", cell.replace("\u2212", "-").replace("$", "").strip("' ")), {}
    for mark, other in (".,", ",."):
        plain = text.replace(other, "") if _GROUPED[mark].fullmatch(text) else text
        if other not in plain and _PLAIN.fullmatch(plain := plain.replace(mark, ".")):
            found[mark] = float(plain)
    return found
