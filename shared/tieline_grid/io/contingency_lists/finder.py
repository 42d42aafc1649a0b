"""Finding the line or unit that a list means."""

import re
from collections import defaultdict
from contextlib import suppress
from functools import cached_property

from tieline_core.phrases import listed
from tieline_core.text import quoted
from tieline_grid.case import Case
from tieline_grid.equipment import NOUNS, Place, at_buses, names_in, places_in
from tieline_grid.findings import number_text
from tieline_grid.io.cases.equipment_ids import (
    Identity,
    circuit_name,
    identity,
    identity_in,
    positions_by_identity,
)
from tieline_grid.io.contingency_lists.entries import Reference
from tieline_grid.io.sheets import NUMBER, folded, readings
from tieline_grid.ties import tie_rows

# Word processors turn the hyphen into a dash.
_ENDS = re.compile(r"(dc:)?([0-9]{1,16}) ?[-\u2010-\u2015\u2212] ?([0-9]{1,16})(?: ?: ?([0-9]{1,6}))?")


class NotFound(Exception):
    """Its text is the cause, for the user."""


class Finder:
    """For one table of a case."""

    def __init__(self, case: Case, table: str) -> None:
        self._case, self._table, self._noun = case, table, NOUNS[table]
        self._rows: list[int] = case.rows(table).tolist()
        self._by_row = {row: position for position, row in enumerate(self._rows)}
        self._holder = "the case" if case.own_area is None else "this area"
        self._id_noun = "unit" if table == "gen" else "circuit"
        self._doubts: dict[str, str] = {}

    @property
    def doubts(self) -> list[str]:
        """The first of each kind."""
        return list(self._doubts.values())

    def position(self, reference: Reference) -> int:
        if isinstance(reference, int):
            return reference
        if (numbers := readings(reference)) or NUMBER.fullmatch(reference):
            return self._numbered(reference, numbers)
        if named := self._by_name.get(folded(reference)):
            names = names_in(self._case, self._table)
            exact = [position for position in named if names[position] == reference]
            return self._only(exact or named, reference, "give its row")
        if (ends := _ENDS.fullmatch(folded(reference))) and self._table != "gen":
            agreed = self._ties.get(self._case.agreed_ids.get(folded(reference), ""))
            if agreed is not None:
                return self._agreed(agreed, ends, reference)
            return self._unlike_its_id(self._between(ends, reference), ends, reference)
        if (wanted := identity_in(folded(reference))) and self._table != "dcline":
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

    def with_id(self, wanted: Identity) -> list[int]:
        """One position, or one for each winding. Rows that have no ids count from 1 at their buses."""
        noun, where = self._id_noun, at_buses(wanted.buses)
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
            self._doubts.setdefault("counted", counted)
        return [self._at(Place(wanted.buses, int(wanted.id) if there else 0))]

    def _numbered(self, text: str, numbers: set[int]) -> int:
        if not (found := sorted(self._by_row[row] for row in numbers if row in self._by_row)):
            whole = f"has {len(self._rows)}" if not self._case.whole_rows else "has no such row"
            raise NotFound(f"unknown {self._noun} {text}: {self._holder} {whole}")
        position = self._only(found, text, "write it as plain digits")
        if position not in self._by_name.get(text, [position]):
            doubt = f"{text} is taken as a row, though another {self._noun} has it as its name"
            self._doubts.setdefault("row", doubt)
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
        return self._at(Place((low, high), 1 if order is None else int(order)))

    def _unlike_its_id(self, position: int, ends: re.Match[str], text: str) -> int:
        """The number after the colon counts circuits, and in a PSS/E case it may look like an id."""
        buses, circuit = identity(map(int, ends.group(2, 3)), ends[4] or "1")
        if position not in self._ids.get(buses, {}).get(circuit, [position]):
            name = names_in(self._case, self._table)[position]
            doubt = (
                f"{quoted(text)} counts circuits, and is {quoted(name)}; "
                f"for the one with that id, write {quoted(circuit_name(buses, circuit))}"
            )
            self._doubts.setdefault("id", doubt)
        return position

    def _at(self, place: Place) -> int:
        there = self._by_buses.get(place.buses, [])
        if not there:
            raise NotFound(f"{self._holder} has no {self._noun} {at_buses(place.buses)}")
        if not 1 <= place.order <= len(there):
            wanted = f"{self._id_noun} {number_text(place.order)}"
            raise NotFound(f"there is no {wanted} {at_buses(place.buses)}: {self._holder} has {len(there)}")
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
        found = defaultdict(list)
        for position, name in enumerate(names_in(self._case, self._table)):
            found[folded(name)].append(position)
        return dict(found)

    @cached_property
    def _by_buses(self) -> dict[tuple[float, ...], list[int]]:
        found = defaultdict(list)
        for position, place in enumerate(places_in(self._case, self._table)):
            found[place.buses].append(position)
        return dict(found)

    @cached_property
    def _ids(self) -> dict[tuple[int, ...], dict[str, list[int]]]:
        found: dict[tuple[int, ...], dict[str, list[int]]] = defaultdict(dict)
        for (buses, given), positions in positions_by_identity(self._case, self._table).items():
            found[buses][given] = positions
        return dict(found)

    @cached_property
    def _ties(self) -> dict[str, int]:
        return {tie: at for tie, (table, at) in tie_rows(self._case).items() if table == self._table}
