"""A list as a PSS/E contingency file, with its automatic statements such as `SINGLE BRANCH IN AREA 1`."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import combinations, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tieline_core.arrays import Bools, Ints
from tieline_core.errors import InputError, Problem
from tieline_core.phrases import listed
from tieline_core.text import quoted
from tieline_grid import columns as c
from tieline_grid.case import MAX_ELEMENTS, TABLES, Case
from tieline_grid.equipment import identity, names_in, positions_by_identity
from tieline_grid.io.contingency_lists.entries import Found, ListedEquipment, ListEntry
from tieline_grid.io.contingency_lists.finder import EquipmentFinder, Member, NotFound, Topology
from tieline_grid.io.contingency_lists.subsystems import (
    OPENINGS,
    ConStatement,
    Selection,
    Subsystem,
    Subsystems,
    block_after,
    statements_in,
    subsystem_after,
)
from tieline_grid.lookup import grouped

MAX_AUTOMATIC = 1000
_VERB, _BUS = "(?:OPEN|TRIP|DISCONNECT|REMOVE)", r"(?:BUS )?(\S+)"
_CIRCUIT = rf"{_BUS} TO {_BUS}(?: TO {_BUS})?(?: (?:CKT|CIRCUITS?) (\S+))?"
_BRANCH = rf"{_VERB} (?:(?:LINE|BRANCH|TIE|TRANSFORMER) )?(?:FROM )?{_CIRCUIT}"
_WINDING = rf"{_VERB} THREEWINDING AT {_CIRCUIT}"
_UNIT = rf"{_VERB} (?:UNIT|MACHINE) (\S+) (?:FROM|AT) {_BUS}"
_WHOLE_BUS = rf"{_VERB} BUS (\S+)"
_DC_LINE = r"BLOCK (?:TWOTERMDC|DCLINE) \S+"
_SHUNT = rf"(?:{_VERB}|ADD) (?:SW)?SHUNT(?: \S+)? (?:FROM|AT|TO) {_BUS}"
_REACTIVE = r"(?:SET|CHANGE|ALTER|MODIFY|INCREASE|RAISE|DECREASE|REDUCE) BUS (\S+) .* MVAR"
_NO_OUTAGE = r"(CLOSE|ADD|MOVE|SET|CHANGE|ALTER|MODIFY|INCREASE|RAISE|DECREASE|REDUCE|\S+ LOAD) .*"
# Numbers and names are told apart as they come.
_NOTATIONS = ("BUSNUMBERS", "BUSNAMES", "BRANCHNAMES")
_FORMS = "write `OPEN BRANCH FROM BUS i TO BUS j CIRCUIT n`, `REMOVE UNIT n FROM BUS i` or `DISCONNECT BUS i`"

_NO_FLOW = "left out, as they change no DC flow"
_CUT_OFF = "skipped in a run, as they cut off a bus with load"
_CONDUCTANCE = "the conductance at a shunt's bus stays as a load in"
_DISPATCH = "DISPATCH is not used, and all units make up a loss in proportion to Pmax, in"
ORDERS = ("SINGLE", "DOUBLE", "BUSDOUBLE", "PARALLEL")
_SCOPE = r"(AREA|ZONE|OWNER|KV|BUS|SUBSYSTEM|SYSTEM) (\S+)"
_NOUN = "(BRANCH|LINE|TIE|UNIT|MACHINE|BUS)(?:E?S)?"
_FORM = rf"\S+ (?:OPEN )?{_NOUN} (IN|FROM) {_SCOPE}(?: TO {_SCOPE})?( 3WLOWVOLTAGE)?"
_AUTOMATIC_FORMS = (
    "write `SINGLE BRANCH IN AREA 1`, `SINGLE UNIT IN SUBSYSTEM name` or `SINGLE TIE FROM ZONE 2`"
)


def entries_of_con_file(
    text: str, source: str, case: Case, path: Path | None, doubts: list[Problem]
) -> Iterator[Found]:
    """Its own contingencies come first, and then the automatic ones. `path` is None for an upload."""
    reader = _ConReader(case, statements_in(text, source))
    yield from reader.listed()
    yield from reader.automatic(path, causes := list[str]())
    doubts += [Problem(cause, source) for cause in [*causes, *reader.doubts()]]


class _ConReader:
    """One pass over the file, which gathers what the automatic contingencies need."""

    def __init__(self, case: Case, statements: Iterator[ConStatement]) -> None:
        self._statements, self._topology = statements, Topology(case)
        self._finders = {table: EquipmentFinder(case, table) for table in TABLES}
        self._automatic: list[ConStatement] = []
        self._subsystems: list[Subsystem] = []
        self._skipped: set[Member] = set()
        self._seen: set[frozenset[Member]] = set()
        self._remarks: dict[str, dict[str, None]] = defaultdict(dict)

    def listed(self) -> Iterator[Found]:
        for statement in self._statements:
            if statement.keyword == "CONTINGENCY":
                yield from self._contingency(statement)
            elif statement.keyword in ORDERS:
                self._automatic.append(statement)
                if len(self._automatic) > MAX_AUTOMATIC:
                    cause = f"the list is past the limit of {MAX_AUTOMATIC:,} automatic statements"
                    raise InputError(statement.fault(cause))
            elif statement.keyword in OPENINGS:
                self._subsystems.append(subsystem_after(statement, self._statements))
            elif statement.match("SKIP"):
                yield from self._skip(statement)
            elif statement.match("DEFAULT DISPATCH.*"):
                self._pass_over_dispatch(statement, "every contingency")
            # An END that closes nothing ends the file, or one of several files that were joined.
            elif not statement.is_end and statement.keyword not in _NOTATIONS:
                yield statement.fault(f"expected CONTINGENCY and a name, or SINGLE, not {statement.shown}")

    def automatic(self, path: Path | None, doubts: list[str]) -> Iterator[Found]:
        subsystems = Subsystems(self._topology, self._subsystems, path, doubts)
        automatic = Automatic(self._topology, subsystems, self._skipped, doubts)
        for statement in {tuple(each.words): each for each in self._automatic}.values():
            try:
                for each in automatic.outages(statement):
                    if each.members not in self._seen:
                        yield self._entry(each.name, set(each.members), each.cuts_off_a_bus, statement)
            except NotFound as error:
                yield statement.fault(str(error))

    def doubts(self) -> Iterator[str]:
        for finder in self._finders.values():
            yield from finder.doubts.values()
        yield from (f"{remark}: {listed(list(names))}" for remark, names in self._remarks.items())

    def _contingency(self, opening: ConStatement) -> Iterator[Found]:
        name, members = " ".join(opening.words[1:]), set[Member]()
        is_faulty = cuts_off_a_bus = False
        for statement in block_after(opening, self._statements):
            if statement.match("DEFAULT DISPATCH.*|(.* )?DISPATCH"):
                self._pass_over_dispatch(statement, quoted(name))
                statement = statement._replace(words=statement.words[:-1])
                if statement.match("(DEFAULT.*)?"):
                    continue
            try:
                taken, is_bus = self._taken_out(statement, name)
            except NotFound as error:
                is_faulty = True
                yield statement.fault(str(error))
            else:
                members.update(taken)
                cuts_off_a_bus |= is_bus
        if members:
            yield self._entry(name, members, cuts_off_a_bus, opening)
        elif not is_faulty:
            self._remarks[_NO_FLOW][quoted(name)] = None

    def _entry(
        self, name: str, members: set[Member], cuts_off_a_bus: bool, statement: ConStatement
    ) -> ListEntry:
        self._seen.add(frozenset(members))
        if cuts_off_a_bus and len(members) <= MAX_ELEMENTS:
            members = self._topology.without_stubs(members)
        # One more than the limit is enough to be refused.
        elements = [ListedEquipment(*each, statement.where) for each in islice(members, MAX_ELEMENTS + 1)]
        return ListEntry(name, elements, statement.where, is_whole=True)

    def _taken_out(self, statement: ConStatement, name: str) -> tuple[list[Member], bool]:
        """And whether a bus goes with them, as a three-winding transformer's star does."""
        topology = self._topology
        if found := statement.match(_BRANCH):
            windings = self._circuit(*found.groups())
            if found[3] and len(windings) == 1:
                raise NotFound(
                    "this area has only one winding of that transformer: leave it to the area of its first "
                    "bus, or write `OPEN THREEWINDING AT BUS i TO BUS j TO BUS k` for the winding at bus i"
                )
            return windings, bool(found[3])
        if (found := statement.match(_WINDING)) and found[3]:
            bus, ends = topology.bus_number(found[1]), topology.case.branch[:, : c.T_BUS + 1]
            winding = [each for each in self._circuit(*found.groups()) if bus in ends[each.position]]
            if not winding:
                raise NotFound(f"this area does not have the winding at bus {bus}")
            return winding, False
        if found := statement.match(_UNIT):
            (at,) = self._finders["gen"].with_id(identity([topology.bus_number(found[2])], found[1]))
            return [Member("gen", at)], False
        if statement.match(_DC_LINE):
            return [Member("dcline", self._finders["dcline"].named(statement.words[2]))], False
        if found := statement.match(_WHOLE_BUS):
            if topology.has_load[at := topology.position(topology.bus_number(found[1]))]:
                self._remarks[_CUT_OFF][quoted(name)] = None
            return topology.at_bus[at], True
        if found := statement.match(_SHUNT) or statement.match(_REACTIVE):
            if topology.case.bus[topology.position(topology.bus_number(found[1])), c.GS]:
                self._remarks[_CONDUCTANCE][quoted(name)] = None
            return [], False
        if statement.match(_NO_OUTAGE):
            rule = "a contingency can only take out lines, units and buses"
            raise NotFound(f"cannot use {statement.shown}: {rule}")
        raise NotFound(f"cannot read {statement.shown}: {_FORMS}")

    def _circuit(self, first: str, second: str, third: str | None, given: str | None) -> list[Member]:
        buses = tuple(sorted(self._topology.bus_number(bus) for bus in (first, second, third) if bus))
        finder = self._finders["branch"]
        positions = finder.with_id(identity(buses, given or finder.default_id(buses)))
        return [Member("branch", at) for at in positions]

    def _skip(self, opening: ConStatement) -> Iterator[Problem]:
        for statement in block_after(opening, self._statements):
            try:
                if not (found := statement.match(f"(?:(?:LINE |BRANCH )?FROM )?{_CIRCUIT}")):
                    raise NotFound(f"cannot read {statement.shown}: write `i TO j CIRCUIT n`")
                self._skipped.update(self._circuit(*found.groups()))
            except NotFound as error:
                yield statement.fault(str(error))

    def _pass_over_dispatch(self, opening: ConStatement, place: str) -> None:
        for statement in block_after(opening, self._statements):
            # Without an END of its own, the block would swallow outages.
            if statement.match(f"(?:{_VERB}|BLOCK|{'|'.join(ORDERS)}) .*"):
                raise InputError(opening.fault(f"{opening.shown} has no END"))
        self._remarks[_DISPATCH][place] = None


class Outage(NamedTuple):
    """What one automatic contingency takes out."""

    name: str
    members: frozenset[Member]
    buses: list[int]
    """The positions of its terminals."""
    cuts_off_a_bus: bool = False


class Automatic:
    """Lists the N-1 and N-2 outages of equipment in service, but for the branches that are `skipped`."""

    def __init__(
        self, topology: Topology, subsystems: Subsystems, skipped: set[Member], doubts: list[str]
    ) -> None:
        self._topology, self._case, self._subsystems = topology, topology.case, subsystems
        self._skipped, self._doubts = skipped, doubts

    def outages(self, statement: ConStatement) -> Iterator[Outage]:
        if not (found := statement.match(_FORM)) or (found[5] and found[1] != "TIE"):
            raise NotFound(f"cannot read {statement.shown}: {_AUTOMATIC_FORMS}")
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

    def _selection(self, kind: str, value: str, statement: ConStatement) -> Selection:
        selection = self._subsystems.selection(kind, value, statement)
        # An area may be sent the whole group's list.
        if not selection.maybe.any() and self._case.own_area is None:
            raise NotFound(f"{statement.shown} selects no bus of the case")
        return selection

    def _inner(self, inside: Selection, by_lowest_voltage: bool, statement: ConStatement) -> Bools:
        terminals = self._terminals
        chosen = np.asarray(inside.maybe[terminals].all(axis=1) & inside.surely[terminals].any(axis=1))
        if (chosen & ~inside.surely[terminals].all(axis=1)).any():
            doubt = "takes in ties whose far ends have no zone or voltage in this area's file"
            self._doubts.append(f"{statement.shown} {doubt}")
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
        numbers, found = self._case.bus[:, c.BUS_I].tolist(), self._singles("branch")
        for (buses, _), windings in positions_by_identity(self._case, "branch").items():
            if len(buses) == 3 and len(windings) in (2, 3):
                live = [found.pop(at) for at in windings if at in found]
                if terminals := [bus for each in live for bus in each.buses if numbers[bus] in buses]:
                    members = frozenset(Member("branch", at) for at in windings)
                    name = live[0].name.partition(" winding")[0]
                    found[windings[0]] = Outage(name, members, terminals, True)
        return [each for _, each in sorted(found.items()) if self._skipped.isdisjoint(each.members)]

    @cached_property
    def _units(self) -> list[Outage]:
        return list(self._singles("gen").values())

    def _singles(self, table: str) -> dict[int, Outage]:
        """For each row in service, its loss alone."""
        ends, names = self._topology.ends[table], self._names(table)
        live = np.flatnonzero(self._topology.is_live[table]).tolist()
        return {at: Outage(names[at], frozenset([Member(table, at)]), ends[at]) for at in live}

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
    elif order == "BUSDOUBLE":
        for group in grouped((bus, each) for each in singles for bus in each.buses).values():
            yield from combinations(group, 2)
    else:
        parallel = grouped((frozenset(each.buses), each) for each in singles).values()
        yield from (tuple(group) for group in parallel if len(group) > 1 and not group[0].cuts_off_a_bus)
