"""PSS/E's automatic contingencies, such as `SINGLE BRANCH IN AREA 1`, as one entry for each outage."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tieline_core.arrays import Bools, Ints
from tieline_grid import columns as c
from tieline_grid.equipment import names_in
from tieline_grid.io.cases.equipment_ids import positions_by_identity
from tieline_grid.io.contingency_lists.finder import NotFound
from tieline_grid.io.contingency_lists.statements import Statement
from tieline_grid.io.contingency_lists.subsystems import Selection, Subsystems
from tieline_grid.io.contingency_lists.topology import Member, Topology

ORDERS = ("SINGLE", "DOUBLE", "BUSDOUBLE", "PARALLEL")
_SCOPE = r"(AREA|ZONE|OWNER|KV|BUS|SUBSYSTEM|SYSTEM) (\S+)"
_NOUN = "(BRANCH|LINE|TIE|UNIT|MACHINE|BUS)(?:E?S)?"
_FORM = rf"\S+ (?:OPEN )?{_NOUN} (IN|FROM) {_SCOPE}(?: TO {_SCOPE})?( 3WLOWVOLTAGE)?"
_FORMS = "write `SINGLE BRANCH IN AREA 1`, `SINGLE UNIT IN SUBSYSTEM name` or `SINGLE TIE FROM ZONE 2`"


class Outage(NamedTuple):
    """What one automatic contingency takes out."""

    name: str
    members: frozenset[Member]
    buses: list[int]
    """The positions of its terminals."""
    cuts_off_a_bus: bool = False


class Automatic:
    """Only equipment in service is taken. `skipped` holds the branches that the list excludes."""

    def __init__(
        self, topology: Topology, subsystems: Subsystems, skipped: set[Member], doubts: list[str]
    ) -> None:
        self._topology, self._case, self._subsystems = topology, topology.case, subsystems
        self._skipped, self._doubts = skipped, doubts

    def outages(self, statement: Statement) -> Iterator[Outage]:
        if not (found := statement.match(_FORM)) or (found[5] and found[1] != "TIE"):
            raise NotFound(f"cannot read {statement.shown}: {_FORMS}")
        noun, inside = found[1], self._selection(found[3], found[4], statement)
        if noun in ("UNIT", "MACHINE"):
            singles = [each for each in self._units if inside.surely[each.buses[0]]]
        elif noun == "BUS":
            singles = list(self._buses(inside.surely))
        else:
            beyond = self._selection(found[5], found[6], statement) if found[5] else None
            is_tie = noun == "TIE" or found[2] + found[3] == "FROMBUS"
            chosen = self._ties(inside, beyond) if is_tie else self._inner(inside, bool(found[7]), statement)
            singles = [self._branches[at] for at in np.flatnonzero(chosen).tolist()]
        is_empty = True
        for group in _groups(statement.keyword, singles):
            is_empty = False
            members = frozenset(member for each in group for member in each.members)
            name = " + ".join(each.name for each in group[:2]) + " and others" * (len(group) > 2)
            yield Outage(name, members, [], any(each.cuts_off_a_bus for each in group))
        if is_empty:
            self._doubts.append(f"{statement.shown} on line {statement.where.line} gives no contingency")

    def _selection(self, kind: str, value: str, statement: Statement) -> Selection:
        selection = self._subsystems.selection(kind, value, statement)
        # An area may be sent the whole group's list.
        if not selection.maybe.any() and self._case.own_area is None:
            raise NotFound(f"{statement.shown} selects no bus of the case")
        return selection

    def _inner(self, inside: Selection, by_lowest_voltage: bool, statement: Statement) -> Bools:
        terminals = self._terminals
        chosen = np.asarray(inside.maybe[terminals].all(axis=1) & inside.surely[terminals].any(axis=1))
        if (chosen & ~inside.surely[terminals].all(axis=1)).any():
            self._doubts.append(
                f"{statement.shown} takes in ties whose far ends have no zone or voltage in this area's file"
            )
        for at, each in enumerate(self._branches if by_lowest_voltage else ()):
            if len(each.members) > 1:
                chosen[at] = inside.surely[min(each.buses, key=lambda bus: self._case.bus[bus, c.BASE_KV])]
        return chosen

    def _ties(self, inside: Selection, beyond: Selection | None) -> Bools:
        outside = ~inside.surely if beyond is None else ~inside.surely & beyond.maybe
        return np.asarray(inside.surely[self._terminals].any(axis=1) & outside[self._terminals].any(axis=1))

    @cached_property
    def _terminals(self) -> Ints:
        """Three for each of `_branches`, with repeats where it has fewer."""
        return np.array([(each.buses * 3)[:3] for each in self._branches], np.int64).reshape(-1, 3)

    @cached_property
    def _branches(self) -> list[Outage]:
        """A three-winding transformer is one, unless the case is an area's that has only one winding."""
        ends, is_live, names = (
            self._topology.ends["branch"],
            self._topology.is_live["branch"],
            self._names("branch"),
        )
        numbers = self._case.bus[:, c.BUS_I].tolist()
        found = {
            at: Outage(names[at], frozenset([Member("branch", at)]), ends[at])
            for at in range(len(ends))
            if is_live[at]
        }
        for (buses, _), windings in positions_by_identity(self._case, "branch").items():
            if len(buses) == 3 and len(windings) in (2, 3):
                live = [found.pop(at) for at in windings if at in found]
                if terminals := [bus for each in live for bus in each.buses if numbers[bus] in buses]:
                    members = frozenset(Member("branch", at) for at in windings)
                    found[windings[0]] = Outage(
                        live[0].name.partition(" winding")[0], members, terminals, True
                    )
        return [each for _, each in sorted(found.items()) if self._skipped.isdisjoint(each.members)]

    @cached_property
    def _units(self) -> list[Outage]:
        ends, names = self._topology.ends["gen"], self._names("gen")
        live = np.flatnonzero(self._topology.is_live["gen"]).tolist()
        return [Outage(names[at], frozenset([Member("gen", at)]), ends[at]) for at in live]

    def _buses(self, chosen: Bools) -> Iterator[Outage]:
        bus, topology = self._case.bus, self._topology
        for at in np.flatnonzero(chosen & topology.is_own & (bus[:, c.BUS_TYPE] != c.ISOLATED)).tolist():
            if topology.at_bus[at] and at not in self._stars:
                yield Outage(f"Bus {int(bus[at, c.BUS_I])}", frozenset(topology.at_bus[at]), [at], True)

    @cached_property
    def _stars(self) -> set[int]:
        transformers = positions_by_identity(self._case, "branch").items()
        ends, numbers = self._topology.ends["branch"], self._case.bus[:, c.BUS_I]
        return {
            bus for (buses, _), rows in transformers for bus in ends[rows[0]] if numbers[bus] not in buses
        }

    def _names(self, table: str) -> list[str]:
        """Its name up to the end of its id, or its buses and its row where no id is its alone."""
        numbers = self._case.bus[:, c.BUS_I].astype(np.int64).tolist()
        noun, given = "Line" if table == "branch" else "Unit at", names_in(self._case, table)
        names = [
            f"{noun} {'-'.join(str(numbers[bus]) for bus in ends)} (row {row})"
            for ends, row in zip(self._topology.ends[table], self._case.rows(table).tolist(), strict=True)
        ]
        for (buses, _), positions in positions_by_identity(self._case, table).items():
            for at in positions if len(positions) <= (3 if len(buses) == 3 else 1) else ():
                names[at] = given[at].partition(": ")[0]
        return names


def _groups(order: str, singles: list[Outage]) -> Iterator[tuple[Outage, ...]]:
    """Those that go out together."""
    if order in ("SINGLE", "DOUBLE"):
        yield from combinations(singles, 1 if order == "SINGLE" else 2)
        return
    together: dict[object, list[Outage]] = defaultdict(list)
    for each in singles:
        for place in each.buses if order == "BUSDOUBLE" else [frozenset(each.buses)]:
            together[place].append(each)
    for group in together.values():
        if order == "BUSDOUBLE":
            yield from combinations(group, 2)
        elif len(group) > 1 and not group[0].cuts_off_a_bus:
            yield tuple(group)
