"""A case's contingencies: what the list must satisfy, and which area secures against each."""

from collections.abc import Iterator, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from tieline_core.errors import Problem
from tieline_core.text import quoted
from tieline_grid import columns as col
from tieline_grid.case import MAX_CONTINGENCIES, MAX_ELEMENTS, TABLES, Case, Contingency, name_fault
from tieline_grid.equipment import NOUNS
from tieline_grid.findings import at_field, at_row
from tieline_grid.lookup import ends_of, in_service

_Ends = dict[str, list[list[list[int]]]]
"""For each table, row and end: the bus's number and its area."""
_known: WeakKeyDictionary[Case, _Ends] = WeakKeyDictionary()
LIST_FIELD = "contingency_list"


def contingencies_of(case: Case) -> Sequence[Contingency]:
    """Its own list, or else every AC line and tie in service, one at a time."""
    if case.contingencies is not None:
        return case.contingencies
    live = np.flatnonzero(in_service(case, "branch"))
    ends = case.branch[live][:, [col.F_BUS, col.T_BUS]].astype(np.int64).tolist()
    lines = zip(live.tolist(), case.rows("branch")[live].tolist(), ends, strict=True)
    return [Contingency(f"Line {start}-{end} (row {row})", (at,)) for at, row, (start, end) in lines]


def holders_of(case: Case, table: str, position: int) -> set[int]:
    """One area, or the two owners of a tie."""
    return {area for _, area in _ends(case)[table][position]}


def owner_of(case: Case, contingency: Contingency) -> int | None:
    """The one area that secures against it, or None if no area holds all its equipment.

    Where both owners of its ties could, it is that of the lowest-numbered bus, or of a DC tie's from end.
    """
    holders = [holders_of(case, table, at) for table, part in contingency.by_table().items() for at in part]
    able = set.intersection(*holders) if holders else set()
    if len(able) < 2:
        return next(iter(able), None)
    ends = _ends(case)
    buses = [end for at in contingency.branches for end in ends["branch"][at]]
    return min(buses or [ends["dcline"][at][0] for at in contingency.dc_lines])[1]


def _ends(case: Case) -> _Ends:
    if case not in _known:
        buses = case.bus[:, [col.BUS_I, col.BUS_AREA]].astype(np.int64)
        _known[case] = {table: buses[ends_of(case, table)].tolist() for table in TABLES}
    return _known[case]


def list_problems(case: Case) -> Iterator[Problem]:
    if len(listed := case.contingencies or ()) > MAX_CONTINGENCIES:
        yield at_field(case, LIST_FIELD, f"the list is past the limit of {MAX_CONTINGENCIES:,} entries")
        return
    seen = set()
    for position, each in enumerate(listed):
        fault = "an earlier one has this name" if each.name in seen else _contingency_fault(case, each)
        seen.add(each.name)
        if fault:
            yield at_row(case, f"{LIST_FIELD}.names", position, f"contingency {quoted(each.name)}: {fault}")


def _contingency_fault(case: Case, contingency: Contingency) -> str | None:
    parts = contingency.by_table()
    if not 1 <= (count := sum(map(len, parts.values()))) <= MAX_ELEMENTS:
        return f"it must have 1 to {MAX_ELEMENTS} lines and units, not {count}"
    faults = (positions_fault(case, table, positions) for table, positions in parts.items() if positions)
    return name_fault(contingency.name, "a contingency") or next(filter(None, faults), None)


def positions_fault(case: Case, table: str, positions: tuple[int, ...]) -> str | None:
    seen, count = set(), len(getattr(case, table))
    for position in positions:
        if not 0 <= position < count:
            return f"unknown {NOUNS[table]} {position + 1}: the table has {count} rows"
        if position in seen:
            return f"{NOUNS[table]} {position + 1} is listed twice"
        seen.add(position)
    return None
