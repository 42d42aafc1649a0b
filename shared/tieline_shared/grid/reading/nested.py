"""The tables inside a struct field, such as `mpc.if.map`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tieline_shared.arrays import Floats
from tieline_shared.errors import InputError
from tieline_shared.grid.case import Case
from tieline_shared.grid.findings import at_field


def inner_table(case: Case, struct: Mapping[str, Any], path: str, columns: str) -> Floats:
    """The table at `path`, or an empty one. `columns` names what it must have."""
    value, width = struct.get(path.rpartition(".")[2]), len(columns.split(","))
    try:
        table = np.atleast_2d(np.asarray(() if value is None else value))
        if not table.size:
            return np.empty((0, width))
        if table.dtype.kind in "iufO" and table.ndim == 2 and table.shape[1] == width:
            return table.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(at_field(case, path, f"must be a table of numbers with {width} columns: {columns}"))
