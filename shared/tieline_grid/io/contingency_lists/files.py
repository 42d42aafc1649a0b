"""A list from the bytes of a file. Its content tells the format, since an upload has no name."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from tieline_core.errors import InputError, Problem
from tieline_core.text import code_page_is_guessed
from tieline_grid.case import Case
from tieline_grid.io.change_tables import looks_like_matlab
from tieline_grid.io.contingency_lists.assembling import with_entries
from tieline_grid.io.contingency_lists.change_table import entries_of_change_table
from tieline_grid.io.contingency_lists.con_file import entries_of_con_file
from tieline_grid.io.contingency_lists.entries import Found
from tieline_grid.io.contingency_lists.records import entries_of_records, parsed_json
from tieline_grid.io.contingency_lists.table import entries_of_table, heading_of
from tieline_grid.io.sheets import is_comment, sheet_text
from tieline_grid.io.user_files import check_size

MAX_LIST_BYTES = 32 * 2**20
MAX_LINES = 1_000_000
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]"0-9])')
_CON = re.compile(
    r"^[ \t]*+(END[ \t]*+(/.*)?$|(OPEN|TRIP|DISCONNECT|REMOVE)[ \t].{0,40}\bBUS\b"
    r"|(SINGLE|DOUBLE|BUSDOUBLE|PARALLEL)[ \t]++\w++[ \t]++(IN|FROM)[ \t])",
    re.M | re.I,
)
_CON_COMMENT = re.compile(r"[/!]|COM\s", re.I)


class ListFile(NamedTuple):
    source: str
    text: str
    json: object
    """None unless the text is JSON."""
    code_page_is_guessed: bool


def opened_list(raw: bytes, source: str) -> ListFile:
    check_size(len(raw), MAX_LIST_BYTES, source)
    text = sheet_text(raw, source).replace("\r\n", "\n").replace("\r", "\n")
    if _JSON.match(text) or source.lower().endswith(".json"):
        return ListFile(source, text, parsed_json(text, source), code_page_is_guessed(raw))
    if text.count("\n") > MAX_LINES:
        raise InputError(Problem(f"the file is past the limit of {MAX_LINES:,} lines", source))
    return ListFile(source, text, None, code_page_is_guessed(raw))


def with_list_file(case: Case, file: ListFile, path: Path | None = None) -> Case:
    """With its `path`, a .con file finds the .sub file beside it. An upload has none."""
    doubts: list[str] = []
    case = with_entries(case, _entries(file, case, path, doubts), file.source, doubts)
    if file.code_page_is_guessed and not all(each.name.isascii() for each in case.contingencies or ()):
        doubt = "names are read as Windows-1252; if they look wrong, save the file as UTF-8"
        return replace(case, warnings=(*case.warnings, str(Problem(doubt, file.source))))
    return case


def _entries(file: ListFile, case: Case, path: Path | None, doubts: list[str]) -> Iterator[Found]:
    source, text = file.source, file.text
    if file.json is not None:
        return entries_of_records(file.json, source, doubts)
    heading = heading_of(text)
    # A comment in another format can look like a heading, and a name in a table like a statement.
    if (
        not heading
        or heading.delimiter == " "
        or is_comment(heading.cells[0])
        or _CON_COMMENT.match(heading.cells[0])
    ):
        if source.lower().endswith(".m") or looks_like_matlab(text):
            return entries_of_change_table(text, source)
        if source.lower().endswith(".con") or _CON.search(text):
            return entries_of_con_file(text, source, case, path, doubts)
    if heading:
        return entries_of_table(text, heading, source, doubts)
    cause = (
        "no list of contingencies here: give a table with the headings `name`, `branch` and `generator`, "
        "a MATPOWER change table or a PSS/E .con file"
    )
    raise InputError(Problem(cause, source))
