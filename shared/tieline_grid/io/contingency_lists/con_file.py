"""A list as a PSS/E contingency file."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from tieline_core.errors import InputError, Problem
from tieline_core.phrases import listed
from tieline_core.text import quoted
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.contingencies import MAX_ELEMENTS, TABLES
from tieline_grid.io.cases.equipment_ids import identity
from tieline_grid.io.contingency_lists.automatic import ORDERS, Automatic
from tieline_grid.io.contingency_lists.entries import Element, Entry, Found
from tieline_grid.io.contingency_lists.finder import Finder, NotFound
from tieline_grid.io.contingency_lists.statements import Statement, block_after, statements_in
from tieline_grid.io.contingency_lists.subsystems import OPENINGS, Subsystem, Subsystems, subsystem_after
from tieline_grid.io.contingency_lists.topology import Member, Topology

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


def entries_of_con_file(
    text: str, source: str, case: Case, path: Path | None, doubts: list[str]
) -> Iterator[Found]:
    """Its own contingencies come first, and then the automatic ones. `path` is None for an upload."""
    reader = _Reader(case, statements_in(text, source))
    yield from reader.listed()
    yield from reader.automatic(path, doubts)
    doubts += reader.doubts()


class _Reader:
    """One pass over the file, which gathers what the automatic contingencies need."""

    def __init__(self, case: Case, statements: Iterator[Statement]) -> None:
        self._statements, self._topology = statements, Topology(case)
        self._finders = {table: Finder(case, table) for table in TABLES}
        self._automatic: list[Statement] = []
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
            yield from finder.doubts
        yield from (f"{remark}: {listed(list(names))}" for remark, names in self._remarks.items())

    def _contingency(self, opening: Statement) -> Iterator[Found]:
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

    def _entry(self, name: str, members: set[Member], cuts_off_a_bus: bool, statement: Statement) -> Entry:
        self._seen.add(frozenset(members))
        if cuts_off_a_bus and len(members) <= MAX_ELEMENTS:
            members = self._topology.without_stubs(members)
        # One more than the limit is enough to be refused.
        elements = [Element(*each, statement.where) for each in islice(members, MAX_ELEMENTS + 1)]
        return Entry(name, elements, statement.where, is_whole=True)

    def _taken_out(self, statement: Statement, name: str) -> tuple[list[Member], bool]:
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
            if not (
                winding := [each for each in self._circuit(*found.groups()) if bus in ends[each.position]]
            ):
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
            raise NotFound(
                f"cannot use {statement.shown}: a contingency can only take out lines, units and buses"
            )
        raise NotFound(f"cannot read {statement.shown}: {_FORMS}")

    def _circuit(self, first: str, second: str, third: str | None, given: str | None) -> list[Member]:
        buses = tuple(sorted(self._topology.bus_number(bus) for bus in (first, second, third) if bus))
        finder = self._finders["branch"]
        return [
            Member("branch", at) for at in finder.with_id(identity(buses, given or finder.default_id(buses)))
        ]

    def _skip(self, opening: Statement) -> Iterator[Problem]:
        for statement in block_after(opening, self._statements):
            try:
                if not (found := statement.match(f"(?:(?:LINE |BRANCH )?FROM )?{_CIRCUIT}")):
                    raise NotFound(f"cannot read {statement.shown}: write `i TO j CIRCUIT n`")
                self._skipped.update(self._circuit(*found.groups()))
            except NotFound as error:
                yield statement.fault(str(error))

    def _pass_over_dispatch(self, opening: Statement, place: str) -> None:
        for statement in block_after(opening, self._statements):
            # Without an END of its own, the block would swallow outages.
            if statement.match(f"(?:{_VERB}|BLOCK|{'|'.join(ORDERS)}) .*"):
                raise InputError(opening.fault(f"{opening.shown} has no END"))
        self._remarks[_DISPATCH][place] = None
