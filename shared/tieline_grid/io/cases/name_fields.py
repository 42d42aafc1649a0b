"""The names of buses, lines and units. They change no result, so a senseless field is only left out."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tieline_core.errors import Problem
from tieline_core.text import printable
from tieline_grid.case import Case
from tieline_grid.equipment import NAMED_TABLES
from tieline_grid.findings import at_field
from tieline_grid.io.cases.extensions import is_empty


def read_names(case: Case, fields: Mapping[str, Any]) -> tuple[dict[str, tuple[str, ...]], list[Problem]]:
    """For each table that has them, its names; and warnings."""
    found, warnings = {}, []
    for table in NAMED_TABLES:
        if is_empty(value := fields.get(f"{table}_name")):
            continue
        names, count = column_of_text(value, len(getattr(case, table))), len(getattr(case, table))
        if names is not None and len(names) == count:
            found[table] = tuple(printable(name.strip()) for name in names)
        else:
            cause = f"is not one name for each of the {count} rows of {table}, so these names are not used"
            warnings.append(at_field(case, f"{table}_name", cause))
    return found, warnings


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
