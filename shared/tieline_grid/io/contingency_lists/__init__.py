"""Giving a case a list of contingencies: a table, records, a change table or a PSS/E .con file."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tieline_core.errors import InputError, Problem
from tieline_grid.case import Case
from tieline_grid.findings import number_text
from tieline_grid.io.change_tables import looks_like_matlab, read_change_table
from tieline_grid.io.contingency_lists.con_file import entries_of_con_file
from tieline_grid.io.contingency_lists.entries import Found, ListedEquipment, ListEntry, with_entries
from tieline_grid.io.contingency_lists.table import entries_of_records, entries_of_table, heading_of
from tieline_grid.io.matlab.functions import CONSTANTS
from tieline_grid.io.user_files import UserInput, opened, user_input

ALL = "all"
MAX_LIST_BYTES = 32 * 2**20
MAX_LINES = 1_000_000
_CON = re.compile(
    r"^[ \t]*+(END[ \t]*+(/.*)?$|(OPEN|TRIP|DISCONNECT|REMOVE)[ \t].{0,40}\bBUS\b"
    r"|(SINGLE|DOUBLE|BUSDOUBLE|PARALLEL)[ \t]++\w++[ \t]++(IN|FROM)[ \t])",
    re.M | re.I,
)
_CON_COMMENT = re.compile(r"[/!]|COM\s", re.I)
_STATUS_OF = {CONSTANTS["CT_TBRCH"]: ("branch", "BR_STATUS"), CONSTANTS["CT_TGEN"]: ("gen", "GEN_STATUS")}
_ONLY_OUTAGES = "a contingency can only set the status of a branch or a generator to 0"


def with_contingencies(case: Case, source: object) -> Case:
    """The case with a list: `"all"` or True, a file's path, records, a dict of columns or a DataFrame.

    Set the case's areas first, since they decide which lines are ties. Doubts are added to its warnings.
    """
    if source is True or (isinstance(source, str) and source == ALL):
        return replace(case, contingencies=None)
    return with_list_file(case, user_input(source, MAX_LIST_BYTES, "the list"))


def opened_list(raw: bytes, source: str) -> UserInput:
    return opened(raw, source, MAX_LIST_BYTES)


def with_list_file(case: Case, file: UserInput) -> Case:
    doubts: list[Problem] = []
    case = with_entries(case, _entries(file, case, doubts), file.source, doubts)
    doubts = file.doubts_about([each.name for each in case.contingencies or ()])
    return replace(case, warnings=(*case.warnings, *map(str, doubts)))


def _entries(file: UserInput, case: Case, doubts: list[Problem]) -> Iterator[Found]:
    source, text = file.source, file.text
    if not file.is_text:
        return entries_of_records(file.json, source, doubts)
    if text.count("\n") > MAX_LINES:
        raise InputError(Problem(f"the file is past the limit of {MAX_LINES:,} lines", source))
    heading = heading_of(text, source)
    # A comment in another format can look like a heading, and a name in a table like a statement.
    if not heading or heading.delimiter == " " or heading.is_comment or _CON_COMMENT.match(heading.cells[0]):
        if source.lower().endswith(".m") or looks_like_matlab(text):
            return entries_of_change_table(text, source)
        if source.lower().endswith(".con") or _CON.search(text):
            return entries_of_con_file(text, source, case, file.path, doubts)
    if heading:
        return entries_of_table(text, heading, source, doubts)
    cause = (
        "no list of contingencies here: give a table with the headings `name`, `branch` and `generator`, "
        "a MATPOWER change table or a PSS/E .con file"
    )
    raise InputError(Problem(cause, source))


def entries_of_change_table(text: str, source: str) -> Iterator[Found]:
    """A MATPOWER change table has a contingency for each label."""
    name, table = read_change_table(text, source)
    rows = zip(table.data.astype(float).tolist(), table.lines_or(0).tolist(), strict=True)
    for row, (change, line) in enumerate(rows, start=1):
        yield _entry_of_change(change, Problem("", source, line, name, row))


def _entry_of_change(change: list[float], where: Problem) -> Found:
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
    element = ListedEquipment(table, number_text(row), wrong("row", ""))
    return ListEntry(number_text(label), [element], where)
