"""The fields of a case, from the text of a `.m` file."""

import re
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from tieline_core.errors import InputError, Problem
from tieline_grid.io.cases.fields import NEEDED_FIELDS, StoredCase, struct_among
from tieline_grid.io.cases.other_cases import CasesBeside
from tieline_grid.io.cases.regions import regions_among
from tieline_grid.io.matlab.statements import evaluate
from tieline_grid.io.matlab.values import Array, Unknown, plain, unknowns_in
from tieline_grid.io.matlab.workspace import Workspace

_VERSION_1_RESULTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
# PowerModels' way to name the columns of the table that follows.
_HEADING_MARK, _MOST_HEADINGS, _LONGEST_HEADING = "%column_names%", 1000, 20_000
_HEADINGS = re.compile(r"([^\r\n]*+)(?:\s++|%[^\r\n]*+)++\w++\.(\w++)")


def read_m_file(text: str, source: str, beside: Path | None = None) -> StoredCase:
    """`beside` is the file's folder. An upload has none, and may read no other file."""
    return _stored(text, source, None if beside is None else CasesBeside(beside, _stored))


def _stored(text: str, source: str, cases: CasesBeside | None) -> StoredCase:
    workspace = evaluate(text, source, NEEDED_FIELDS, cases)
    if not workspace.read_to_end:
        raise InputError(workspace.problems)
    _report_cases_in_doubt(workspace)
    try:
        fields = _case_fields(workspace, source)
    except InputError as error:
        raise InputError(workspace.problems or error.problems) from None
    arrays = {name: value for name, value in fields.items() if isinstance(value, Array)}
    for name, struct in fields.items():
        if isinstance(struct, dict):
            arrays |= {f"{name}.{key}": value for key, value in struct.items() if isinstance(value, Array)}
    unreadable = _report_needed(workspace, fields)
    if regions := regions_among(fields):
        for region in regions.values():
            _report_needed(workspace, fields[region])
        if workspace.problems:
            raise InputError(workspace.problems)
    return StoredCase(
        fields={name: plain(value) for name, value in fields.items()},
        lines={name: value.lines for name, value in arrays.items() if value.lines is not None},
        problems=workspace.problems,
        unreadable=unreadable,
        name=workspace.function_name,
        headings=_headings(text),
    )


def _headings(text: str) -> dict[str, list[str]]:
    marks = islice(re.finditer(_HEADING_MARK, text), _MOST_HEADINGS)
    found = (_HEADINGS.match(text, mark.end(), mark.end() + _LONGEST_HEADING) for mark in marks)
    return {each[2]: each[1].split() for each in found if each}


def _report_cases_in_doubt(workspace: Workspace) -> None:
    """Without a `function` line or a struct called `mpc`, any variable may have been the case."""
    variables = workspace.variables
    if not workspace.results and not isinstance(variables.get("mpc"), dict) and not regions_among(variables):
        for value in variables.values():
            if isinstance(value, Unknown):
                workspace.report(value)


def _report_needed(workspace: Workspace, fields: Mapping[str, Any]) -> set[str]:
    """Names the fields that are needed and could not be worked out."""
    found = {name: list(unknowns_in(value)) for name, value in fields.items() if name in NEEDED_FIELDS}
    for unknowns in found.values():
        for unknown in dict.fromkeys(unknowns):
            workspace.report(unknown)
    return {name for name, unknowns in found.items() if unknowns}


def _case_fields(workspace: Workspace, source: str) -> Mapping[str, Any]:
    variables, results = workspace.variables, workspace.results
    if not results:
        return struct_among(variables, source)
    if len(results) >= 4:
        # Version 1 returns the tables one by one, and their order is what counts.
        order = _VERSION_1_RESULTS if len(results) != 5 else (*_VERSION_1_RESULTS[:4], "gencost")
        named = zip(order, results, strict=False)
        return {"version": "1"} | {field: variables[name] for field, name in named if name in variables}
    if not isinstance(struct := variables.get(results[0]), dict):
        cause = f"the function returns `{results[0][:63]}`, but the file never sets that to a case struct"
        raise InputError(Problem(cause, source))
    return struct
