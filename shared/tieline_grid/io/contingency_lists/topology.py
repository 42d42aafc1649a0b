"""What stands at each bus of a case, for statements that take out a bus or a three-winding transformer."""

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tieline_core.text import quoted
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.contingencies import TABLES
from tieline_grid.equipment import names_in
from tieline_grid.io.contingency_lists.finder import NotFound
from tieline_grid.io.sheets import NUMBER, folded
from tieline_grid.lookup import ends_of, in_service, own_buses

_LONGEST_KV = 8
_KV_ROUNDING = 0.051
"""A bus's name gives its voltage to one decimal, or better."""
_ENERGISED = -1


class Member(NamedTuple):
    """A line or a unit that goes out, by its position in its table."""

    table: str
    position: int


class Topology:
    """Buses go by their positions, except in `bus_number` and as the argument of `position`."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.ends: dict[str, list[list[int]]] = {table: ends_of(case, table).tolist() for table in TABLES}
        self.is_live: dict[str, list[bool]] = {table: in_service(case, table).tolist() for table in TABLES}
        self.is_own = own_buses(case)
        self.has_load = (case.bus[:, c.PD] != 0) | (case.bus[:, c.GS] != 0)
        self._positions = {int(number): at for at, number in enumerate(case.bus[:, c.BUS_I].tolist())}

    def bus_number(self, word: str) -> int:
        """A bus is given by its number, or by its name and then its base kV."""
        if word.isascii() and word.isdigit():
            return int(word)
        text = folded(word)
        found = set(self._named.get(text, ()))
        for cut in range(max(1, len(text) - _LONGEST_KV), len(text)):
            if NUMBER.fullmatch(kv := text[cut:].strip().replace(",", ".")):
                named = self._named.get(text[:cut].strip(), ())
                found |= {at for at in named if abs(self.case.bus[at, c.BASE_KV] - float(kv)) < _KV_ROUNDING}
        if len(found) != 1:
            count = "more than one bus" if found else "no bus"
            raise NotFound(f"{count} is called {quoted(text.upper())}: give its number")
        return int(self.case.bus[found.pop(), c.BUS_I])

    def position(self, number: int) -> int:
        if (at := self._positions.get(number)) is None or not self.is_own[at]:
            raise NotFound(f"{'the case' if self.case.own_area is None else 'this area'} has no bus {number}")
        return at

    @cached_property
    def at_bus(self) -> list[list[Member]]:
        """In service or not."""
        found: list[list[Member]] = [[] for _ in self.case.bus]
        for table, rows in self.ends.items():
            for position, ends in enumerate(rows):
                for bus in set(ends):
                    found[bus].append(Member(table, position))
        return found

    def without_stubs(self, outage: set[Member]) -> set[Member]:
        """Each empty bus that the outage cuts off keeps one branch, which then carries nothing.

        The flows are the same, and the network is not split, for which the contingency would be skipped.
        """
        opened = sorted(each for each in outage if each.table == "branch" and self._is_live(each))
        ends = {each: self.ends["branch"][each.position] for each in opened}
        island: dict[int, int] = {}
        for bus in {bus for pair in ends.values() for bus in pair}:
            island[bus] = min(self._empty_island(bus, outage), default=_ENERGISED)
        left = set(outage)
        for branch, pair in ends.items():
            low, high = sorted(island[bus] for bus in pair)
            if low != high:
                left.remove(branch)
                island = {bus: low if label == high else label for bus, label in island.items()}
        return left if any(map(self._is_live, left)) else outage

    def _empty_island(self, start: int, outage: set[Member]) -> set[int]:
        """The buses that stay joined to this one, or none if any of them takes or gives power."""
        island, waiting = {start}, [start]
        while waiting:
            bus = waiting.pop()
            staying = [each for each in self.at_bus[bus] if each not in outage and self._is_live(each)]
            if self._may_inject[bus] or any(each.table != "branch" for each in staying):
                return set()
            reached = {end for each in staying for end in self.ends["branch"][each.position]} - island
            island |= reached
            waiting += reached
        return island

    def _is_live(self, member: Member) -> bool:
        return self.is_live[member.table][member.position]

    @cached_property
    def _may_inject(self) -> list[bool]:
        has_storage = np.isin(self.case.bus[:, c.BUS_I], self.case.storage[:, c.STORE_BUS])
        return (self.has_load | has_storage | ~self.is_own).tolist()

    @cached_property
    def _named(self) -> dict[str, list[int]]:
        found = defaultdict(list)
        for position, name in enumerate(names_in(self.case, "bus")):
            if name:
                found[folded(name)].append(position)
        return dict(found)
