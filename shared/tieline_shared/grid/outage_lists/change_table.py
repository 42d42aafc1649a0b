"""A list as a MATPOWER change table: a contingency for each label."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tieline_shared.errors import InputError, Problem
from tieline_shared.grid.findings import number_text
from tieline_shared.grid.matlab.column_names import CONSTANTS
from tieline_shared.grid.matlab.statements import evaluate
from tieline_shared.grid.matlab.values import Array
from tieline_shared.grid.outage_lists.entries import Element, Entry, Found

_COLUMNS = ("label", "prob", "table", "row", "col", "chgtype", "newval")
_STATUS_OF = {
    CONSTANTS["CT_TBRCH"]: ("branch", "BR_STATUS"),
    CONSTANTS["CT_TGEN"]: ("gen", "GEN_STATUS"),
}
_ONLY_OUTAGES = "a contingency can only set the status of a branch or a generator to 0"
_USUAL_NAMES = "CT_TBRCH|CT_TGEN|BR_STATUS|GEN_STATUS|CT_REP"
_USUAL_ROW = re.compile(
    rf"^[ \t]*+[0-9]++(?:[ \t,]++(?:[0-9.]++|{_USUAL_NAMES})){{6}}[ \t]*+;?$", re.MULTILINE
)


def entries_of_change_table(text: str, source: str) -> Iterator[Found]:
    name, table = _change_table(text, source)
    rows = zip(table.data.astype(float).tolist(), table.lines_or(0).tolist(), strict=True)
    for row, (change, line) in enumerate(rows, start=1):
        yield _entry(change, Problem("", source, line, name, row))


def _change_table(text: str, source: str) -> tuple[str, Array]:
    workspace = evaluate(_with_plain_rows(text), source)
    if workspace.problems:
        raise InputError(workspace.problems)
    tables = {name: value for name, value in workspace.variables.items() if isinstance(value, Array)}
    wide = [name for name, table in tables.items() if table.data.shape[1] == len(_COLUMNS)]
    name = next(iter(workspace.results or (wide if len(wide) == 1 else [])), "chgtab")
    table = tables.get(name)
    if table is None or table.is_cell or (table.data.size and name not in wide):
        cause = f"no change table here: the file must give a table with the columns {', '.join(_COLUMNS)}"
        raise InputError(Problem(cause, source))
    return name[:63], table if table.data.size else Array(np.empty((0, len(_COLUMNS))))


def _with_plain_rows(text: str) -> str:
    """MATPOWER's constants as numbers, in the usual rows: the evaluator reads those ten times as fast."""
    if re.search(rf"(?:{_USUAL_NAMES})\s*+[=(]", text):
        return text  # The file gives them values of its own.
    names = re.compile(_USUAL_NAMES)
    return _USUAL_ROW.sub(lambda row: names.sub(lambda name: str(CONSTANTS[name[0]]), row[0]), text)


def _entry(change: list[float], where: Problem) -> Found:
    def wrong(field: str, cause: str) -> Problem:
        return replace(where, field=field, cause=cause)

    label, _, code, row, column, kind, value = change
    if not np.isfinite(label):
        return wrong("label", f"must be a number, not {number_text(label)}")
    if not code.is_integer() or int(code) not in _STATUS_OF:
        return wrong("table", f"must be CT_TBRCH or CT_TGEN, not {number_text(code)}: {_ONLY_OUTAGES}")
    table, status = _STATUS_OF[int(code)]
    if column != CONSTANTS[status]:
        return wrong("col", f"must be {status}, not {number_text(column)}: {_ONLY_OUTAGES}")
    if kind not in (CONSTANTS["CT_REP"], CONSTANTS["CT_REL"]):
        return wrong("chgtype", f"must be CT_REP, not {number_text(kind)}: {_ONLY_OUTAGES}")
    if value != 0:
        return wrong("newval", f"must be 0, not {number_text(value)}: {_ONLY_OUTAGES}")
    if row == 0:
        return wrong("row", "0 stands for all rows at once, which is not a contingency")
    if not row.is_integer():
        return wrong("row", f"must be a row number, not {number_text(row)}")
    element = Element(table, number_text(row), wrong("row", ""))
    return Entry(number_text(label), [element], where)
