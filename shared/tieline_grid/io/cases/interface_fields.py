"""Interfaces from MATPOWER's `if.map` and `if.lims`, and an area file's `if.owners`."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import islice

import numpy as np

from tieline_core.arrays import Bools, Floats
from tieline_core.errors import InputError, Problem
from tieline_grid.case import Case
from tieline_grid.findings import MOST_OF_A_KIND, at_field, at_row, number_text, one_warning
from tieline_grid.interfaces import Interface
from tieline_grid.io.cases.extensions import inner_table, is_empty
from tieline_grid.validation import is_identifier

_COLUMNS = {
    "map": "interface, branch",
    "lims": "interface, lower limit, upper limit",
    "owners": "interface, area",
}


def read_interfaces(case: Case, struct: object) -> tuple[Interface, ...]:
    if is_empty(struct):
        return ()
    if not isinstance(struct, Mapping) or not {"map", "lims"} & struct.keys():
        raise InputError(at_field(case, "if", "must be a struct with the tables `map` and `lims`"))
    tables = {name: inner_table(case, struct, f"if.{name}", columns) for name, columns in _COLUMNS.items()}
    if problems := list(islice(_problems(case, tables), MOST_OF_A_KIND)):
        raise InputError(problems)
    members, owners = _grouped(tables["map"]), _grouped(tables["owners"])
    return tuple(
        Interface(
            id=int(number),
            branches=tuple(abs(branch) - 1 for branch in members[number]),
            signs=tuple(1 if branch > 0 else -1 for branch in members[number]),
            min_mw=low,
            max_mw=high,
            owners=tuple(sorted(owners[number])),
        )
        for number, low, high in tables["lims"].tolist()
    )


def interface_warnings(case: Case, struct: object) -> list[Problem]:
    """For a field that could be read."""
    if not isinstance(struct, Mapping):
        return []
    numbers = inner_table(case, struct, "if.map", _COLUMNS["map"])[:, 0]
    rows = np.flatnonzero(~np.isin(numbers, [each.id for each in case.interfaces]))
    cause = "an interface with no row in if.lims is not limited, as in MATPOWER"
    return one_warning(case, "if.map", rows.tolist(), cause)


def _problems(case: Case, tables: Mapping[str, Floats]) -> Iterator[Problem]:
    def failing(name: str, rows: Bools, column: int, cause: str) -> Iterator[Problem]:
        for at in np.flatnonzero(rows).tolist():
            yield at_row(case, f"if.{name}", at, cause.format(number_text(tables[name][at, column])))

    for name, table in tables.items():
        whole = is_identifier(table[:, 0])
        yield from failing(name, ~whole, 0, "an interface's number must be a whole number, not {}")
        unlimited = whole & ~np.isin(table[:, 0], tables["lims"][:, 0]) & (name == "owners")
        yield from failing(name, unlimited, 0, "interface {} has no limits in if.lims")
    rows, count = np.abs(tables["map"][:, 1]), len(case.branch)
    cause = f"unknown branch {{}}: give a row of this file's branch table, 1 to {count}, negative if reversed"
    yield from failing("map", ~(is_identifier(rows) & (rows >= 1) & (rows <= count)), 1, cause)
    cause = "an area's number must be a whole number, not {}"
    yield from failing("owners", ~is_identifier(tables["owners"][:, 1]), 1, cause)


def _grouped(pairs: Floats) -> dict[float, list[int]]:
    groups = defaultdict(list)
    for number, value in pairs.tolist():
        groups[number].append(int(value))
    return groups
