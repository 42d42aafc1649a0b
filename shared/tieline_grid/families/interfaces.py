"""Interfaces in a case: MATPOWER's `if.map` and `if.lims`, and an area file's `if.owners`."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from math import inf

import numpy as np

from tieline_core.arrays import Bools, Floats, is_identifier
from tieline_core.errors import InputError, Problem
from tieline_grid.case import Case, Interface
from tieline_grid.columns import BUS_AREA
from tieline_grid.families.family import FamilyTables
from tieline_grid.findings import MOST_OF_A_KIND, at_field, at_row, number_text, one_warning
from tieline_grid.lookup import ends_of, grouped, in_service, positions_in
from tieline_grid.outages import positions_fault
from tieline_grid.structs import inner_table, table_lines
from tieline_protocol.security import INTERFACE

_COLUMNS = {
    "map": "interface, branch",
    "lims": "interface, lower limit, upper limit",
    "owners": "interface, area",
}


class InterfaceTables(FamilyTables):
    """Limits on signed sums of flows. One that spans areas is split into a part for each owner."""

    name, struct, matpower_extension, format_version = INTERFACE, "if", "iflims", 2

    def read(self, case: Case, struct: object) -> tuple[Case, list[Problem]]:
        if not isinstance(struct, Mapping) or not {"map", "lims"} & struct.keys():
            raise InputError(at_field(case, "if", "must be a struct with the tables `map` and `lims`"))
        tables = {name: inner_table(case, struct, f"if.{name}", _COLUMNS[name]) for name in _COLUMNS}
        if problems := list(islice(_table_problems(case, tables), MOST_OF_A_KIND)):
            raise InputError(problems)
        members, owners = (grouped(tables[name].tolist()) for name in ("map", "owners"))
        interfaces = tuple(
            Interface(
                id=int(number),
                branches=tuple(abs(int(branch)) - 1 for branch in members.get(number, ())),
                signs=tuple(1 if branch > 0 else -1 for branch in members.get(number, ())),
                min_mw=low,
                max_mw=high,
                owners=tuple(sorted(map(int, owners.get(number, ())))),
            )
            for number, low, high in tables["lims"].tolist()
        )
        unlimited = np.flatnonzero(~np.isin(tables["map"][:, 0], tables["lims"][:, 0])).tolist()
        cause = "an interface with no row in if.lims is not limited, as in MATPOWER"
        return replace(case, interfaces=interfaces), one_warning(case, "if.map", unlimited, cause)

    def problems(self, case: Case) -> Iterator[Problem]:
        seen = set()
        for position, each in enumerate(case.interfaces):
            fault = "its limits are given twice" if each.id in seen else _interface_fault(case, each)
            seen.add(each.id)
            if fault:
                yield at_row(case, "if.lims", position, f"interface {each.id}: {fault}")
            if fault := _owners_fault(case, each.owners):
                yield at_field(case, "if.owners", f"interface {each.id}: {fault}")

    def lines(self, case: Case) -> list[str]:
        terms = [
            (each.id, sign * (position + 1))
            for each in case.interfaces
            for position, sign in zip(each.branches, each.signs, strict=True)
        ]
        lines = ["%\tinterface\trow of mpc.branch in this file, negative if reversed"]
        lines += table_lines("if.map", terms)
        limits = [(each.id, each.min_mw, each.max_mw) for each in case.interfaces]
        lines += ["%\tinterface\tmin\tmax", *table_lines("if.lims", limits)]
        if owners := [(each.id, area) for each in case.interfaces for area in each.owners]:
            lines += ["%\tinterface\tarea", *table_lines("if.owners", owners)]
        return lines

    def split(self, whole: Case, parts: Sequence[Case]) -> list[Case]:
        areas_at = whole.bus[ends_of(whole, "branch"), BUS_AREA].astype(np.int64).tolist()
        position = {part.own_area: positions_in(part, whole, "branch") for part in parts}
        found = defaultdict[int | None, list[Interface]](list)
        for each in whole.interfaces:
            shares = _shares([set(areas_at[branch]) for branch in each.branches])
            owners = tuple(sorted(shares)) if len(shares) > 1 else ()
            for area, terms in shares.items():
                branches = tuple(position[area][each.branches[at]] for at in terms)
                signs = tuple(each.signs[at] for at in terms)
                found[area].append(each._replace(branches=branches, signs=signs, owners=owners))
        return [replace(part, interfaces=tuple(found[part.own_area])) for part in parts]

    def renumbered(self, case: Case, new_number: Callable[[int], int]) -> Case:
        def renumbered(each: Interface) -> Interface:
            return each._replace(owners=tuple(sorted(map(new_number, each.owners))))

        return replace(case, interfaces=tuple(map(renumbered, case.interfaces)))

    def agreed(self, case: Case, windows: Mapping[int, tuple[float, float]]) -> Case:
        found = (
            each._replace(min_mw=windows[each.id][0], max_mw=windows[each.id][1]) if each.owners else each
            for each in case.interfaces
            if not each.owners or each.id in windows
        )
        return replace(case, interfaces=tuple(found))

    def without_huge_limits(self, case: Case, huge_mw: float, shared: bool) -> Case:
        def unlimited(each: Interface) -> Interface:
            low = -inf if each.min_mw <= -huge_mw else each.min_mw
            return each._replace(min_mw=low, max_mw=inf if each.max_mw >= huge_mw else each.max_mw)

        found = tuple(unlimited(each) if shared or not each.owners else each for each in case.interfaces)
        return case if found == tuple(case.interfaces) else replace(case, interfaces=found)

    def for_matpower(self, case: Case) -> Case:
        """It refuses an interface with no branch in service."""
        live = in_service(case, "branch")

        def matters(each: Interface) -> bool:
            return bool(live[list(each.branches)].any()) or not each.min_mw <= 0 <= each.max_mw

        return replace(case, interfaces=tuple(filter(matters, case.interfaces)))


def _shares(holders: Sequence[set[int]]) -> dict[int, list[int]]:
    """Each area's terms of the sum. The area that holds most of what is left takes all that it holds."""
    left, shares = dict(enumerate(holders)), {}
    while left:
        # The areas with an inner line take part in any case, so they choose first.
        needed = {area for areas in left.values() if len(areas) == 1 for area in areas}
        counts = Counter(area for areas in left.values() for area in areas)
        area = max(sorted(needed or counts), key=counts.__getitem__)
        shares[area] = [at for at, areas in left.items() if area in areas]
        left = {at: areas for at, areas in left.items() if area not in areas}
    return shares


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
    return positions_fault(case, "branch", interface.branches)


def _owners_fault(case: Case, owners: tuple[int, ...]) -> str | None:
    if not owners:
        return None
    if case.own_area is None:
        return "only an area file has joint interfaces; if this is one, add `mpc.own_area = N;`"
    if case.own_area not in owners or len(owners) < 2 or list(owners) != sorted(set(owners)):
        return f"its owners must be area {case.own_area} and at least one other, each once"
    return None


def _table_problems(case: Case, tables: Mapping[str, Floats]) -> Iterator[Problem]:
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
