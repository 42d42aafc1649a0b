"""What a list says in any format, and from that a case that has the list."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from tieline_core.errors import InputError, Problem
from tieline_core.text import folded, quoted
from tieline_grid.case import (
    MAX_CONTINGENCIES,
    MAX_ELEMENTS,
    MAX_ELEMENTS_IN_A_LIST,
    TABLES,
    Case,
    Contingency,
    name_fault,
)
from tieline_grid.findings import MOST_OF_A_KIND
from tieline_grid.io.contingency_lists.finder import EquipmentFinder, NotFound


class ListedEquipment(NamedTuple):
    """A line or a unit that goes out, as a list refers to it."""

    table: str
    reference: str | int
    """A row number or a name as the user wrote it, or a position that is known already."""
    where: Problem
    """With no cause yet."""


class ListEntry(NamedTuple):
    """A contingency, or one row of it, whose equipment is yet to be found in the case."""

    name: str
    elements: list[ListedEquipment]
    where: Problem
    is_whole: bool = False
    """Otherwise it is one row, and others with its name go out with it."""


Found: TypeAlias = ListEntry | Problem


def with_entries(case: Case, entries: Iterable[Found], source: str, doubts: list[Problem]) -> Case:
    """InputError lists all that is wrong. `doubts`, to which `entries` may add, become warnings."""
    draft, problems = _ListDraft(case), list[Problem]()
    try:
        for entry in entries:
            problems += [entry] if isinstance(entry, Problem) else draft.add(entry)
            if len(problems) >= MOST_OF_A_KIND:
                raise InputError(Problem("the rest was not checked", source))
    except InputError as error:
        problems += error.problems
    if problems:
        raise InputError(problems)
    if not (contingencies := draft.contingencies()) and case.own_area is None:
        raise InputError(Problem("the list has no contingencies", source))
    warnings = map(str, [*doubts, *(Problem(doubt, source) for doubt in draft.doubts())])
    return replace(case, contingencies=contingencies, warnings=(*case.warnings, *warnings))


class _ListDraft:
    """The contingencies read so far, with their equipment found in the case."""

    def __init__(self, case: Case) -> None:
        self._finders = {table: EquipmentFinder(case, table) for table in TABLES}
        self._members: dict[str, set[tuple[str, int]]] = {}
        self._whole: set[str] = set()
        self._elements = 0

    def add(self, entry: ListEntry) -> Iterator[Problem]:
        if fault := self._fault(entry):
            yield replace(entry.where, cause=fault)
            return
        members = self._members.setdefault(entry.name, set())
        if entry.is_whole:
            self._whole.add(entry.name)
        self._elements += len(entry.elements)
        for table, reference, where in entry.elements[: MOST_OF_A_KIND + 1]:
            try:
                members.add((table, self._finders[table].position(reference)))
            except NotFound as error:
                yield replace(where, cause=str(error))
        if limit := self._limit_passed(entry):
            raise InputError(replace(entry.where, cause=limit, field=None))

    def _fault(self, entry: ListEntry) -> str | None:
        if not entry.name:
            return "the name is missing; rows that go out together each need the same name"
        if fault := name_fault(entry.name, "a contingency"):
            return f"{fault}, not {quoted(entry.name)}"
        if entry.name in self._whole or (entry.is_whole and entry.name in self._members):
            return f"an earlier contingency is also called {quoted(entry.name)}"
        return None if entry.elements else f"{quoted(entry.name)} names no line or unit"

    def _limit_passed(self, entry: ListEntry) -> str | None:
        if max(len(self._members[entry.name]), len(entry.elements)) > MAX_ELEMENTS:
            return f"{quoted(entry.name)} is past the limit of {MAX_ELEMENTS} lines and units"
        if len(self._members) > MAX_CONTINGENCIES:
            return f"the list is past the limit of {MAX_CONTINGENCIES:,} contingencies"
        if self._elements > MAX_ELEMENTS_IN_A_LIST:
            return f"the list is past the limit of {MAX_ELEMENTS_IN_A_LIST:,} lines and units in all"
        return None

    def contingencies(self) -> tuple[Contingency, ...]:
        """Equipment is sorted, so that the order of a list's rows does not change an id."""

        def part(members: set[tuple[str, int]], wanted: str) -> tuple[int, ...]:
            return tuple(sorted([position for table, position in members if table == wanted]))

        return tuple(
            Contingency(name, *[part(members, table) for table in TABLES])
            for name, members in self._members.items()
        )

    def doubts(self) -> Iterator[str]:
        for finder in self._finders.values():
            yield from finder.doubts.values()
        spellings: dict[str, str] = {}
        for name in self._members:
            if (first := spellings.setdefault(folded(name).rstrip(".,;"), name)) != name:
                yield f"{quoted(first)} and {quoted(name)} are taken as two contingencies"
                return
