"""The fields of a case, from the text of a `.m` file. It may build on other cases in its own folder."""

import re
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from tieline_core.arrays import Floats
from tieline_core.errors import InputError, Problem
from tieline_core.text import decode_text, printable, quoted
from tieline_grid import columns as c
from tieline_grid.io.cases.fields import NEEDED_FIELDS, StoredCase, is_version_1, struct_among
from tieline_grid.io.cases.mat_file import is_mat_file, read_mat_file
from tieline_grid.io.cases.regions import regions_among
from tieline_grid.io.matlab import values
from tieline_grid.io.matlab.statements import evaluate
from tieline_grid.io.user_files import read_bytes

MOST_FILES, MOST_BYTES = 8, 256 * 2**20
_VERSION_1_RESULTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
# PowerModels' way to name the columns of the table that follows.
_HEADING_MARK, _MOST_HEADINGS, _LONGEST_HEADING = "%column_names%", 1000, 20_000
_HEADINGS = re.compile(r"([^\r\n]*+)(?:\s++|%[^\r\n]*+)++\w++\.(\w++)")


class CasesBeside:
    """The case files that a `.m` file may load. The limits hold for all of them together."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._open: list[Path] = []
        self._count = self._bytes = 0

    def has(self, function: str) -> bool:
        return self._file(f"{function}.m") is not None

    def load(self, name: str) -> values.Value:
        path = self._find(name.removeprefix("./"))
        if path in self._open:
            raise values.Fault(f"{quoted(path.name)} is built on itself")
        self._count += 1
        if self._count > MOST_FILES:
            raise values.Fault(f"the case is past the limit of {MOST_FILES} other files")
        self._open.append(path)
        try:
            stored = self._read(path)
        except InputError as error:
            raise values.NeedsUnknown(values.Unknown(error.problems)) from None
        finally:
            self._open.pop()
        if stored.problems:
            raise values.NeedsUnknown(values.Unknown(tuple(stored.problems)))
        return _value(_as_version_2(stored.fields), printable(str(path)))

    def _find(self, name: str) -> Path:
        if any(mark in name for mark in "/\\:"):
            raise values.Fault(f"`loadcase` reads only a case in the same folder, not {quoted(name, 200)}")
        # MATPOWER too prefers the .mat file.
        names = [name] if name.endswith((".m", ".mat")) else [f"{name}.mat", f"{name}.m"]
        if not (path := next(filter(None, map(self._file, names)), None)):
            raise values.Fault(f"there is no {quoted(names[-1], 200)} beside this file; copy it here")
        return path

    def _file(self, name: str) -> Path | None:
        try:
            return path if (path := self._folder / name).is_file() else None
        except OSError:
            return None

    def _read(self, path: Path) -> StoredCase:
        raw, source = read_bytes(path, MOST_BYTES), printable(str(path))
        self._bytes += len(raw)
        if self._bytes > MOST_BYTES:
            raise values.Fault(f"the other files together are past the limit of {MOST_BYTES // 2**20} MB")
        if is_mat_file(raw, source):
            return read_mat_file(raw, source, MOST_BYTES)
        return _stored(decode_text(raw, source), source, self)


def _as_version_2(fields: Mapping[str, Any]) -> Mapping[str, Any]:
    """As `loadcase` returns it, so that the file's statements find the columns that they expect."""
    gen, branch = fields.get("gen"), fields.get("branch")
    if not (_is_table(gen) and _is_table(branch) and is_version_1(fields.get("version"), gen, branch)):
        return fields
    gen = gen[:, : c.WIDTHS["gen"]]
    return {
        **fields,
        "version": "2",
        "gen": np.pad(gen, [(0, 0), (0, c.FULL_GEN_WIDTH - gen.shape[1])]),
        "branch": np.hstack([branch[:, : c.ANGMIN], np.tile([-360, 360], (len(branch), 1))]),
    }


def _is_table(value: object) -> TypeGuard[Floats]:
    return isinstance(value, np.ndarray) and value.ndim == 2


def _value(field: object, source: str) -> values.Value:
    if isinstance(field, str):
        return field
    if isinstance(field, Mapping):
        return {name: _value(part, source) for name, part in field.items()}
    if _is_table(field):
        return values.Array(field if field.dtype == bool else field.astype(float))
    if not isinstance(field, list):
        return values.Unknown((Problem("a field that is needed is of a kind that is not read", source),))
    cells = np.empty((len(field), len(field[0]) if field else 0), dtype=object)
    for row, column in np.ndindex(cells.shape):
        cells[row, column] = _value(field[row][column], source)
    return values.Array(cells)


def read_m_file(text: str, source: str, beside: Path | None = None) -> StoredCase:
    """`beside` is the file's folder. An upload has none, and may read no other file."""
    return _stored(text, source, None if beside is None else CasesBeside(beside))


def _stored(text: str, source: str, cases: CasesBeside | None) -> StoredCase:
    workspace = evaluate(text, source, NEEDED_FIELDS, cases)
    if not workspace.read_to_end:
        raise InputError(workspace.problems)
    _report_cases_in_doubt(workspace)
    try:
        fields = _case_fields(workspace, source)
    except InputError as error:
        raise InputError(workspace.problems or error.problems) from None
    arrays = {name: value for name, value in fields.items() if isinstance(value, values.Array)}
    for name, struct in fields.items():
        if isinstance(struct, dict):
            arrays |= {
                f"{name}.{key}": value for key, value in struct.items() if isinstance(value, values.Array)
            }
    unreadable = _report_needed(workspace, fields)
    if regions := regions_among(fields):
        for region in regions.values():
            _report_needed(workspace, fields[region])
        if workspace.problems:
            raise InputError(workspace.problems)
    return StoredCase(
        fields={name: values.plain(value) for name, value in fields.items()},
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


def _report_cases_in_doubt(workspace: values.Workspace) -> None:
    """Without a `function` line or a struct called `mpc`, any variable may have been the case."""
    variables = workspace.variables
    if not workspace.results and not isinstance(variables.get("mpc"), dict) and not regions_among(variables):
        for value in variables.values():
            if isinstance(value, values.Unknown):
                workspace.report(value)


def _report_needed(workspace: values.Workspace, fields: Mapping[str, Any]) -> set[str]:
    """Names the fields that are needed and could not be worked out."""
    found = {name: list(values.unknowns_in(value)) for name, value in fields.items() if name in NEEDED_FIELDS}
    for unknowns in found.values():
        for unknown in dict.fromkeys(unknowns):
            workspace.report(unknown)
    return {name for name, unknowns in found.items() if unknowns}


def _case_fields(workspace: values.Workspace, source: str) -> Mapping[str, Any]:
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
