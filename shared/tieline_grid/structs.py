"""The tables within a case's optional structs, such as `mpc.if.map`: reading them, and writing them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from tieline_core.arrays import Floats
from tieline_core.errors import InputError
from tieline_grid.case import Case
from tieline_grid.findings import at_field, number_text


def is_empty(value: object) -> bool:
    if isinstance(shape := getattr(value, "shape", None), tuple):
        return 0 in shape
    return value is None or (isinstance(value, Mapping | list | tuple | str) and not value)


def table_of_numbers(value: object) -> Floats | None:
    """A copy of a table, or of a cell array that holds a number in each cell. None for anything else."""
    try:
        table = np.atleast_2d(np.asarray(value))
        if table.ndim == 4 and table.shape[2:] == (1, 1):
            table = table[:, :, 0, 0]
        return table.astype(float) if table.dtype.kind in "biufO" and table.ndim == 2 else None
    except (TypeError, ValueError, OverflowError):
        return None


def column_of_text(value: object, expected: int | None = None) -> list[str] | None:
    """The first column of a cell array, or its only row unless one name is `expected`."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, str):
        return [value]
    if not isinstance(value, list | tuple):
        return None
    if len(value) == 1 and expected != 1 and isinstance(value[0], list | tuple):
        value = value[0]
    cells = [row[0] if isinstance(row, list | tuple) and row else row for row in value]
    if not all(isinstance(cell, str) or is_empty(cell) for cell in cells):
        return None
    return [str(cell) if isinstance(cell, str) else "" for cell in cells]


def inner_table(case: Case, struct: Mapping[str, Any], path: str, columns: str) -> Floats:
    """The table at `path`, or an empty one. `columns` names what it must have."""
    value, width = struct.get(path.rpartition(".")[2]), len(columns.split(","))
    table = table_of_numbers(() if value is None else value)
    if table is not None and (not table.size or table.shape[1] == width):
        return table.reshape(-1, width)
    raise InputError(at_field(case, path, f"must be a table of numbers with {width} columns: {columns}"))


def matlab_string(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def table_lines(path: str, table: Iterable[Sequence[float]]) -> list[str]:
    rows = ["\t" + "\t".join(map(number_text, row)) + ";" for row in table]
    return [f"mpc.{path} = [", *rows, "];"]


def text_lines(path: str, texts: Iterable[str]) -> list[str]:
    return [f"mpc.{path} = {{", *(f"\t{matlab_string(text)};" for text in texts), "};"]
