"""The tables of optional fields, such as `mpc.if.map`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tieline_core.arrays import Floats
from tieline_core.errors import InputError, Problem
from tieline_grid.case import Case
from tieline_grid.findings import at_field
from tieline_grid.io.matlab.limits import MAX_TABLE_NUMBERS


def table_of_numbers(value: object) -> Floats | None:
    """A copy of a table, or of a cell array that holds a number in each cell. None for anything else."""
    try:
        table = np.atleast_2d(np.asarray(value))
        if table.ndim == 4 and table.shape[2:] == (1, 1):
            table = table[:, :, 0, 0]
        return table.astype(float) if table.dtype.kind in "biufO" and table.ndim == 2 else None
    except (TypeError, ValueError, OverflowError):
        return None


def stacked(source: str, tables: list[Floats]) -> Floats:
    """One below the other, with zeros after the narrower."""
    width = max(table.shape[1] for table in tables)
    if width * sum(map(len, tables)) > MAX_TABLE_NUMBERS:
        raise InputError(Problem(f"a table is past the limit of {MAX_TABLE_NUMBERS:,} numbers", source))
    return np.vstack([np.pad(table, [(0, 0), (0, width - table.shape[1])]) for table in tables])


def inner_table(case: Case, struct: Mapping[str, Any], path: str, columns: str) -> Floats:
    """The table at `path`, or an empty one. `columns` names what it must have."""
    value, width = struct.get(path.rpartition(".")[2]), len(columns.split(","))
    table = table_of_numbers(() if value is None else value)
    if table is not None and (not table.size or table.shape[1] == width):
        return table.reshape(-1, width)
    raise InputError(at_field(case, path, f"must be a table of numbers with {width} columns: {columns}"))
