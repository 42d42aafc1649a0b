"""What a case's list of contingencies and its interfaces must satisfy."""

from collections.abc import Iterator
from itertools import chain, islice
from math import inf

from tieline_core.errors import Problem
from tieline_core.text import quoted
from tieline_grid import contingencies as lists
from tieline_grid.case import Case
from tieline_grid.equipment import NOUNS
from tieline_grid.findings import MOST_OF_A_KIND, at_field, at_row, number_text
from tieline_grid.interfaces import Interface

LIST_FIELD = "contingency_list"


def security_problems(case: Case) -> list[Problem]:
    return list(islice(chain(_interface_problems(case), _list_problems(case)), MOST_OF_A_KIND))


def _interface_problems(case: Case) -> Iterator[Problem]:
    seen = set()
    for position, interface in enumerate(case.interfaces):
        fault = "its limits are given twice" if interface.id in seen else _interface_fault(case, interface)
        seen.add(interface.id)
        if fault:
            yield at_row(case, "if.lims", position, f"interface {interface.id}: {fault}")
        if fault := _owners_fault(case, interface.owners):
            yield at_field(case, "if.owners", f"interface {interface.id}: {fault}")


def _interface_fault(case: Case, interface: Interface) -> str | None:
    low, high = interface.min_mw, interface.max_mw
    if not low < inf:
        return f"its lower limit cannot be {number_text(low)}; write -Inf for no limit"
    if not high > -inf:
        return f"its upper limit cannot be {number_text(high)}; write Inf for no limit"
    if low > high:
        return f"its lower limit ({number_text(low)}) is above its upper limit ({number_text(high)})"
    if not interface.branches:
        return "it has no branches in if.map"
    if len(interface.signs) != len(interface.branches) or not set(interface.signs) <= {1, -1}:
        return "each branch needs a sign, 1 or -1"
    return _positions_fault(case, "branch", interface.branches)


def _owners_fault(case: Case, owners: tuple[int, ...]) -> str | None:
    if not owners:
        return None
    if case.own_area is None:
        return "only an area file has joint interfaces; if this is one, add `mpc.own_area = N;`"
    if case.own_area not in owners or len(owners) < 2 or list(owners) != sorted(set(owners)):
        return f"its owners must be area {case.own_area} and at least one other, each once"
    return None


def _list_problems(case: Case) -> Iterator[Problem]:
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
    faults = (_positions_fault(case, table, positions) for table, positions in parts.items() if positions)
    return lists.name_fault(contingency.name) or next(filter(None, faults), None)


def _positions_fault(case: Case, table: str, positions: tuple[int, ...]) -> str | None:
    seen, count = set(), len(getattr(case, table))
    for position in positions:
        if not 0 <= position < count:
            return f"unknown {NOUNS[table]} {position + 1}: the table has {count} rows"
        if position in seen:
            return f"{NOUNS[table]} {position + 1} is listed twice"
        seen.add(position)
    return None
