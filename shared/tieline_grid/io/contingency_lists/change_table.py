"""A list as a MATPOWER change table: a contingency for each label."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tieline_core.errors import Problem
from tieline_grid.findings import number_text
from tieline_grid.io.change_tables import read_change_table
from tieline_grid.io.contingency_lists.entries import Element, Entry, Found
from tieline_grid.io.matlab.column_names import CONSTANTS

_STATUS_OF = {
    CONSTANTS["CT_TBRCH"]: ("branch", "BR_STATUS"),
    CONSTANTS["CT_TGEN"]: ("gen", "GEN_STATUS"),
}
_ONLY_OUTAGES = "a contingency can only set the status of a branch or a generator to 0"


def entries_of_change_table(text: str, source: str) -> Iterator[Found]:
    name, table = read_change_table(text, source)
    rows = zip(table.data.astype(float).tolist(), table.lines_or(0).tolist(), strict=True)
    for row, (change, line) in enumerate(rows, start=1):
        yield _entry(change, Problem("", source, line, name, row))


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
