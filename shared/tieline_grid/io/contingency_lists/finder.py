"""Finding the line, unit or bus that a list means, and what stands at each bus."""

import re
from collections import defaultdict
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tieline_core.phrases import listed
from tieline_core.text import folded, quoted
from tieline_grid import columns as c
from tieline_grid import equipment
from tieline_grid.case import TABLES, Case
from tieline_grid.findings import number_text
from tieline_grid.io.tables.cells import NUMBER, readings
from tieline_grid.lookup import ends_of, grouped, in_service, own_buses
from tieline_grid.ties import tie_rows

# Word processors turn the hyphen into a dash.
_ENDS = re.compile(r"(dc:)?([0-9]{1,16}) ?[-\u2010-\u2015\u2212] ?([0-9]{1,16})(?: ?: ?([0-9]{1,6}))?")
_LONGEST_KV = 8
_KV_ROUNDING = 0.051
"""A bus's name gives its voltage to one decimal, or better."""
_ENERGISED = -1


class NotFound(Exception):
    """A list names equipment that the case lacks, or could mean several. The text says why."""


class EquipmentFinder:
    """Finds a branch, a generator or a DC line by its row, its name, its buses or its PSS/E id."""

    def __init__(self, case: Case, table: str) -> None:
        self._case, self._table, self._noun = case, table, equipment.NOUNS[table]
        self._rows: list[int] = case.rows(table).tolist()
        self._by_row = {row: position for position, row in enumerate(self._rows)}
        self._holder = "the case" if case.own_area is None else "this area"
        self._id_noun = "unit" if table == "gen" else "circuit"
        self.doubts: dict[str, str] = {}
        """The first of each kind."""

    def position(self, reference: str | int) -> int:
        if isinstance(reference, int):
            return reference
        if (numbers := readings(reference)) or NUMBER.fullmatch(reference):
            return self._numbered(reference, numbers)
        if named := self._by_name.get(folded(reference)):
            names = equipment.names_in(self._case, self._table)
            exact = [position for position in named if names[position] == reference]
            return self._only(exact or named, reference, "give its row")
        if (ends := _ENDS.fullmatch(folded(reference))) and self._table != "gen":
            agreed = self._ties.get(self._case.agreed_ids.get(folded(reference), ""))
            if agreed is not None:
                return self._agreed(agreed, ends, reference)
            return self._unlike_its_id(self._between(ends, reference), ends, reference)
        if (wanted := equipment.identity_in(folded(reference))) and self._table != "dcline":
            return self._only(self.with_id(wanted), reference, "give each winding's row or name")
        raise NotFound(f"unknown {self._noun} {quoted(reference)}: give {self._forms()}")

    def named(self, name: str) -> int:
        """For a name that may be a number. It is a row only where the table has no names."""
        if not self._by_name:
            return self.position(name)
        if not (named := self._by_name.get(folded(name))):
            raise NotFound(f"{self._holder} has no {self._noun} called {quoted(name)}")
        return self._only(named, name, "give each its own name")

    def default_id(self, buses: tuple[int, ...]) -> str:
        """Where a list leaves it out: that of the only circuit there, or else 1."""
        ids = list(self._ids.get(buses, ()))
        return ids[0] if len(ids) == 1 else "1"

    def with_id(self, wanted: equipment.Identity) -> list[int]:
        """One position, or one for each winding. Rows that have no ids count from 1 at their buses."""
        noun, where = self._id_noun, equipment.at_buses(wanted.buses)
        ids = self._ids.get(wanted.buses, {})
        # A spreadsheet drops the 0 of 01.
        alike = [each for each in ids if each.isdigit() and each.lstrip("0") == wanted.id.lstrip("0")]
        if positions := ids.get(wanted.id) or (ids[alike[0]] if len(alike) == 1 else None):
            if len(positions) > (3 if len(wanted.buses) == 3 else 1):
                raise NotFound(f"more than one {noun} {where} has the id {quoted(wanted.id)}")
            return positions
        if wanted.id.startswith("&"):
            raise NotFound(f"{quoted(wanted.id)} is a multi-section line: open one of its sections instead")
        if ids:
            others = listed([quoted(each) for each in ids])
            raise NotFound(f"there is no {noun} {quoted(wanted.id)} {where}: {self._holder} has {others}")
        if len(wanted.buses) == 3:
            advice = "" if self._ids else "; as it has no ids, open each winding's branch"
            raise NotFound(f"{self._holder} has no three-winding transformer {where}{advice}")
        there = self._by_buses.get(wanted.buses, [])
        if there and not re.fullmatch("[0-9]{1,6}", wanted.id):
            advice = "count from 1, in the order of its rows"
            raise NotFound(f"a MATPOWER case has no ids such as {quoted(wanted.id)}: {advice}")
        if len(there) > 1:
            counted = f"the case has no ids, so {noun}s count from 1 in the order of its rows, as {where}"
            self.doubts.setdefault("counted", counted)
        return [self._at(equipment.Place(wanted.buses, int(wanted.id) if there else 0))]

    def _numbered(self, text: str, numbers: set[int]) -> int:
        if not (found := sorted(self._by_row[row] for row in numbers if row in self._by_row)):
            whole = f"has {len(self._rows)}" if not self._case.whole_rows else "has no such row"
            raise NotFound(f"unknown {self._noun} {text}: {self._holder} {whole}")
        position = self._only(found, text, "write it as plain digits")
        if position not in self._by_name.get(text, [position]):
            doubt = f"{text} is taken as a row, though another {self._noun} has it as its name"
            self.doubts.setdefault("row", doubt)
        return position

    def _agreed(self, position: int, ends: re.Match[str], text: str) -> int:
        """A tie's id at the coordinator has the neighbour's number in it, which may be one of ours too."""
        fitting = {position}
        with suppress(NotFound):
            fitting.add(self._between(ends, text))
        return self._only(sorted(fitting), text, "give its row or its name")

    def _between(self, ends: re.Match[str], text: str) -> int:
        if ends[1] and self._table == "branch":
            raise NotFound(f"{quoted(text)} is a DC line: put it in the column `dc_line`")
        start, end, order = int(ends[2]), int(ends[3]), ends[4] and int(ends[4])
        low, high = sorted((start, end))
        # A tie's id comes first: results show it, and it does not follow the order of the file.
        tie = f"{low}-{high}" if self._table == "branch" else f"{ends[1] or ''}{start}-{end}"
        tie += f":{order}" if order not in (None, 1) else ""
        if tie in self._ties and (order or ends[1] or start < end):
            return self._ties[tie]
        if order is None and (parallel := self._by_buses.get((low, high))):
            return self._only(parallel, text, f"give its row, or its circuit as in {start}-{end}:2")
        return self._at(equipment.Place((low, high), 1 if order is None else int(order)))

    def _unlike_its_id(self, position: int, ends: re.Match[str], text: str) -> int:
        """The number after the colon counts circuits, and in a PSS/E case it may look like an id."""
        buses, circuit = equipment.identity(map(int, ends.group(2, 3)), ends[4] or "1")
        if position not in self._ids.get(buses, {}).get(circuit, [position]):
            name = equipment.names_in(self._case, self._table)[position]
            doubt = (
                f"{quoted(text)} counts circuits, and is {quoted(name)}; "
                f"for the one with that id, write {quoted(equipment.circuit_name(buses, circuit))}"
            )
            self.doubts.setdefault("id", doubt)
        return position

    def _at(self, place: equipment.Place) -> int:
        there = self._by_buses.get(place.buses, [])
        if not there:
            raise NotFound(f"{self._holder} has no {self._noun} {equipment.at_buses(place.buses)}")
        if not 1 <= place.order <= len(there):
            wanted = f"{self._id_noun} {number_text(place.order)}"
            raise NotFound(
                f"there is no {wanted} {equipment.at_buses(place.buses)}: {self._holder} has {len(there)}"
            )
        return there[int(place.order) - 1]

    def _only(self, positions: list[int], text: str, advice: str) -> int:
        if len(positions) > 1:
            rows = listed([str(self._rows[position]) for position in positions])
            raise NotFound(f"{quoted(text)} is ambiguous, as it fits rows {rows}: {advice}")
        return positions[0]

    def _forms(self) -> str:
        forms = "its row" if self._table == "gen" else "its row, a tie's id or its buses as FROM-TO"
        if self._by_name:
            return f"{forms}, or a name from mpc.{self._table}_name"
        return f"{forms} (for names, the case needs mpc.{self._table}_name)"

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        return equipment.positions_by_name(self._case, self._table)

    @cached_property
    def _by_buses(self) -> dict[tuple[float, ...], list[int]]:
        return grouped(
            (place.buses, at) for at, place in enumerate(equipment.places_in(self._case, self._table))
        )

    @cached_property
    def _ids(self) -> dict[tuple[int, ...], dict[str, list[int]]]:
        found: dict[tuple[int, ...], dict[str, list[int]]] = defaultdict(dict)
        for (buses, given), positions in equipment.positions_by_identity(self._case, self._table).items():
            found[buses][given] = positions
        return dict(found)

    @cached_property
    def _ties(self) -> dict[str, int]:
        return {tie: at for tie, (table, at) in tie_rows(self._case).items() if table == self._table}


class Member(NamedTuple):
    """A line or a unit that goes out, by its position in its table."""

    table: str
    position: int


class Topology:
    """The equipment at each bus. Buses go by their positions, unless a name says `number`."""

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
        return equipment.positions_by_name(self.case, "bus")
