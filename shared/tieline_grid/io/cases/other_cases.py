"""The cases that a `.m` file builds on. Only files in its own folder are read."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from tieline_core.arrays import Floats
from tieline_core.errors import InputError, Problem
from tieline_core.text import decode_text, printable, quoted
from tieline_grid import columns as c
from tieline_grid.io.cases.fields import StoredCase, is_version_1
from tieline_grid.io.cases.mat_file import is_mat_file, read_mat_file
from tieline_grid.io.matlab.limits import Fault
from tieline_grid.io.matlab.values import Array, NeedsUnknown, Unknown, Value
from tieline_grid.io.user_files import read_bytes

MOST_FILES, MOST_BYTES = 8, 256 * 2**20


class CasesBeside:
    """One serves a file and all that it reads, so the limits hold for them together."""

    def __init__(self, folder: Path, read_text: Callable[[str, str, "CasesBeside"], StoredCase]) -> None:
        self._folder, self._read_text = folder, read_text
        self._open: list[Path] = []
        self._count = self._bytes = 0

    def has(self, function: str) -> bool:
        return self._file(f"{function}.m") is not None

    def load(self, name: str) -> Value:
        path = self._find(name.removeprefix("./"))
        if path in self._open:
            raise Fault(f"{quoted(path.name)} is built on itself")
        self._count += 1
        if self._count > MOST_FILES:
            raise Fault(f"the case is past the limit of {MOST_FILES} other files")
        self._open.append(path)
        try:
            stored = self._read(path)
        except InputError as error:
            raise NeedsUnknown(Unknown(error.problems)) from None
        finally:
            self._open.pop()
        if stored.problems:
            raise NeedsUnknown(Unknown(tuple(stored.problems)))
        return _value(_as_version_2(stored.fields), printable(str(path)))

    def _find(self, name: str) -> Path:
        if any(mark in name for mark in "/\\:"):
            raise Fault(f"`loadcase` reads only a case in the same folder, not {quoted(name, 200)}")
        # MATPOWER too prefers the .mat file.
        names = [name] if name.endswith((".m", ".mat")) else [f"{name}.mat", f"{name}.m"]
        if not (path := next(filter(None, map(self._file, names)), None)):
            raise Fault(f"there is no {quoted(names[-1], 200)} beside this file; copy it here")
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
            raise Fault(f"the other files together are past the limit of {MOST_BYTES // 2**20} MB")
        if is_mat_file(raw, source):
            return read_mat_file(raw, source, MOST_BYTES)
        return self._read_text(decode_text(raw, source), source, self)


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


def _value(field: object, source: str) -> Value:
    if isinstance(field, str):
        return field
    if isinstance(field, Mapping):
        return {name: _value(part, source) for name, part in field.items()}
    if _is_table(field):
        return Array(field if field.dtype == bool else field.astype(float))
    if not isinstance(field, list):
        return Unknown((Problem("a field that is needed is of a kind that is not read", source),))
    cells = np.empty((len(field), len(field[0]) if field else 0), dtype=object)
    for row, column in np.ndindex(cells.shape):
        cells[row, column] = _value(field[row][column], source)
    return Array(cells)
