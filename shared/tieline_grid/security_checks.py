"""What a case's list of contingencies must satisfy."""

from collections.abc import Iterator

from tieline_core.errors import Problem
from tieline_core.text import quoted
from tieline_grid import contingencies as lists
from tieline_grid.case import Case
from tieline_grid.equipment import NOUNS
from tieline_grid.findings import at_field, at_row

LIST_FIELD = "contingency_list"


def list_problems(case: Case) -> Iterator[Problem]:
    if len(listed := case.contingencies or ()) > lists.MAX_CONTINGENCIES:
        yield at_field(case, LIST_FIELD, f"the list is past the limit of {lists.MAX_CONTINGENCIES:,} entries")
        return
    seen = set()
    for position, each in enumerate(listed):
        fault = "an earlier one has this name" if each.name in seen else _contingency_fault(case, each)
        seen.add(each.name)
        if fault:
            yield at_row(case, f"{LIST_FIELD}.names", position, f"contingency {quoted(each.name)}: {fault}")


def _contingency_fault(case: Case, contingency: lists.Contingency) -> str | None:
    parts = contingency.by_table()
    if not 1 <= (count := sum(map(len, parts.values()))) <= lists.MAX_ELEMENTS:
        return f"it must have 1 to {lists.MAX_ELEMENTS} lines and units, not {count}"
    faults = (positions_fault(case, table, positions) for table, positions in parts.items() if positions)
    return lists.name_fault(contingency.name) or next(filter(None, faults), None)


def positions_fault(case: Case, table: str, positions: tuple[int, ...]) -> str | None:
    seen, count = set(), len(getattr(case, table))
    for position in positions:
        if not 0 <= position < count:
            return f"unknown {NOUNS[table]} {position + 1}: the table has {count} rows"
        if position in seen:
            return f"{NOUNS[table]} {position + 1} is listed twice"
        seen.add(position)
    return None
