"""The statements of PSS/E's .con and .sub files, and the subsystems of buses that they define."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tieline_core.arrays import Bools, Floats
from tieline_core.errors import InputError, Problem
from tieline_core.phrases import listed
from tieline_core.text import folded, printable, quoted
from tieline_grid import columns as c
from tieline_grid.io.contingency_lists.finder import NotFound, Topology
from tieline_grid.io.tables.cells import NUMBER
from tieline_grid.io.user_files import user_input
from tieline_grid.lookup import grouped, own_buses

_LONGEST_STATEMENT = 1000
# A quotation ends only before a blank or a comment, so that 'O'HARE' is one word.
_WORD = re.compile(r"""(['"])(.*?)\1(?![^\s/!])|[\u2018\u201c](.*?)[\u2019\u201d](?![^\s/!])|(\S+)""")
# A contingency's name runs to the end of its line, so it may hold an apostrophe before a blank too.
_NAMING = re.compile(r"""(CONTINGENCY)\s*+(['"])(.*?)\2\s*+(?:[/!].*)?""", re.IGNORECASE)
_BLANK_IN_A_WORD = "\u00a0"
OPENINGS = ("SUBSYSTEM", "SYSTEM")
MAX_SUB_BYTES = 8 * 2**20
_RANGES = {"AREAS": "AREA", "ZONES": "ZONE", "OWNERS": "OWNER", "BUSES": "BUS", "KVRANGE": "KV"}
_SELECTORS = {*_RANGES, *_RANGES.values()}
# These say how a transfer is shared out, and select no bus.
_ABOUT_TRANSFERS = ("SCALE", "BASELOAD", "TURBINETYPE")


class ConStatement(NamedTuple):
    """One line, without quotation marks and comments."""

    words: list[str]
    where: Problem

    @property
    def keyword(self) -> str:
        return self.words[0].upper()

    @property
    def is_end(self) -> bool:
        return self.keyword == "END" and len(self.words) == 1

    @property
    def shown(self) -> str:
        return quoted(" ".join(self.words), 80)

    def match(self, pattern: str) -> re.Match[str] | None:
        """In the pattern, a blank parts two words, and `\\S+` is any one word."""
        text = " ".join(word.replace(" ", _BLANK_IN_A_WORD) for word in self.words)
        return re.fullmatch(pattern, text.upper(), re.ASCII)

    def fault(self, cause: str, field: str | None = None) -> Problem:
        return replace(self.where, cause=cause, field=field)


def statements_in(text: str, source: str) -> Iterator[ConStatement]:
    for line, content in enumerate(io.StringIO(text, newline=None), start=1):
        where, content = Problem("", source, line), content.strip()
        if named := _NAMING.fullmatch(content[:_LONGEST_STATEMENT]):
            yield ConStatement([named[1], named[3].replace(named[2] * 2, named[2]).strip()], where)
        elif words := list(_words(content, where)):
            yield ConStatement(words, where)


def _words(content: str, where: Problem) -> Iterator[str]:
    is_naming = content[:11].upper() == "CONTINGENCY"  # A name may end in a slash.
    for word in _WORD.finditer(content[:_LONGEST_STATEMENT]):
        bare = word[4] or ""
        if bare.startswith(("/", "!", "@!")) or (not word.start() and re.match(r"(?i)#|COM\b", bare)):
            return
        before, *comment = re.split(r"/\*" if is_naming else r"/\*|/+$", bare, maxsplit=1)
        yield before or word[word.lastindex or 0].strip()
        if comment:
            return
    if len(content) > _LONGEST_STATEMENT:
        cause = f"the line is past the limit of {_LONGEST_STATEMENT:,} characters"
        raise InputError(replace(where, cause=cause))


def block_after(opening: ConStatement, rest: Iterator[ConStatement]) -> Iterator[ConStatement]:
    """The statements up to the next END."""
    for statement in rest:
        if statement.is_end:
            return
        if statement.keyword == "CONTINGENCY":
            break
        yield statement
    raise InputError(opening.fault(f"{opening.shown} has no END"))


class Selector(NamedTuple):
    """The buses whose area, zone, owner, number or base kV lies in a range."""

    kind: str
    low: str
    high: str
    statement: ConStatement


@dataclass
class Subsystem:
    """A named set of buses: those that, in some group, fit one selector of each kind there."""

    opening: ConStatement
    groups: list[list[Selector]] = field(default_factory=list)
    fault: Problem | None = None
    """It matters only if the list uses this subsystem."""


class Selection(NamedTuple):
    """The buses of a subsystem. An area lacks the zone and voltage at its ties' far ends: those may be."""

    surely: Bools
    maybe: Bools


def subsystem_after(opening: ConStatement, rest: Iterator[ConStatement]) -> Subsystem:
    subsystem = Subsystem(opening)
    join: list[Selector] | None = None
    statement: ConStatement | None = opening
    while statement:
        words = statement.words[2 if statement is opening else 0 :][::-1]
        while words:
            word = words.pop().upper()
            if word == "END" and join is None:
                return subsystem
            if word == "END":
                join = None
            elif word == "JOIN" and join is None:
                join = []
                subsystem.groups.append(join)
                if words and words[-1].upper() not in _SELECTORS:
                    words.pop()  # The group's name
            elif word in _SELECTORS and len(words) >= (2 if word in _RANGES else 1):
                low = words.pop()
                high = words.pop() if word in _RANGES else low
                selector = Selector(_RANGES.get(word, word), low, high, statement)
                if join is None:
                    subsystem.groups.append([selector])
                else:
                    join.append(selector)
            else:
                words.clear()
                if word == "PARTICIPATE":
                    list(block_after(statement, rest))
                elif word not in _ABOUT_TRANSFERS:
                    forms = "select buses by AREA, ZONE, OWNER, BUS, KV or their ranges, and JOIN"
                    fault = statement.fault(f"cannot read {statement.shown}: {forms}")
                    subsystem.fault = subsystem.fault or fault
        statement = next(rest, None)
        if statement and statement.keyword in (*OPENINGS, "CONTINGENCY"):
            break
    raise InputError(opening.fault(f"{opening.shown} has no END"))


def _by_name(subsystems: list[Subsystem]) -> dict[str, list[Subsystem]]:
    return grouped((folded("".join(each.opening.words[1:2])), each) for each in subsystems)


class Subsystems:
    """Selects a case's buses. `path` is that of the list; an upload has none, and reads no other file."""

    def __init__(
        self, topology: Topology, own: list[Subsystem], path: Path | None, doubts: list[str]
    ) -> None:
        self._topology, self._own, self._path, self._doubts = topology, _by_name(own), path, doubts
        self._selections: dict[str, Selection] = {}

    def selection(self, kind: str, value: str, statement: ConStatement) -> Selection:
        if kind not in OPENINGS:
            return self._of_groups([[Selector(kind, value, value, statement)]])
        if (name := folded(value)) not in self._selections:
            self._selections[name] = self._of_groups(self._named(name, value).groups)
        return self._selections[name]

    def _named(self, name: str, given: str) -> Subsystem:
        given = quoted(" ".join(given.split()))
        if not (found := self._own.get(name) or self._beside.get(name)):
            if self._path is None:
                raise NotFound(f"no subsystem {given} is defined: send the .sub file's text with the list's")
            known = listed([quoted(each.upper()) for each in self._own | self._beside])
            way = f"there are {known}" if known else f"put {printable(self._path.stem)}.sub beside the list"
            raise NotFound(f"no subsystem {given} is defined: {way}")
        first, *others = found
        if others:
            places = listed([f"{at.source}, line {at.line}" for at in (each.opening.where for each in found)])
            raise NotFound(f"subsystem {given} is defined more than once: in {places}")
        if first.fault:
            raise InputError(first.fault)
        source = first.opening.where.source or ""
        if self._path and Path(source).stem.lower() != printable(self._path.stem).lower():
            self._doubts.append(f"subsystem {given} is taken from {source}")
        if len(kinds := sorted({group[0].kind for group in first.groups if len(group) == 1} - {"BUS"})) > 1:
            self._doubts.append(f"in subsystem {given}, {listed(kinds)} add up, since no JOIN combines them")
        return first

    @cached_property
    def _beside(self) -> dict[str, list[Subsystem]]:
        """From the .sub file of the list's name, or else from all in its folder."""
        if self._path is None:
            return {}
        files = sorted(each for each in self._path.parent.glob("*.[sS][uU][bB]") if each.is_file())
        found = []
        for file in [each for each in files if each.stem.lower() == self._path.stem.lower()] or files:
            given = user_input(file, MAX_SUB_BYTES, "")
            statements = statements_in(given.text, given.source)
            for statement in statements:
                if statement.keyword in OPENINGS:
                    found.append(subsystem_after(statement, statements))
                elif statement.keyword in (*_SELECTORS, "JOIN"):
                    raise InputError(statement.fault(f"{statement.shown} is in no SUBSYSTEM"))
        return _by_name(found)

    def _of_groups(self, groups: list[list[Selector]]) -> Selection:
        # Selectors that stand alone are gathered by their kind, since a file may list thousands of buses.
        alone = grouped((group[0].kind, group[0]) for group in groups if len(group) == 1)
        chosen = np.zeros((2, len(self._topology.case.bus)), bool)
        for group in [*alone.values(), *(each for each in groups if len(each) > 1)]:
            by_kind = grouped((each.kind, each) for each in group)
            chosen |= np.all([self._fitting(selectors) for selectors in by_kind.values()], axis=0)
        return Selection(*chosen)

    def _fitting(self, selectors: list[Selector]) -> Selection:
        values = self._values(selectors[0])
        lows, highs = np.array(sorted(map(self._range, selectors))).T
        last = np.searchsorted(lows, values, side="right") - 1
        fits = (last >= 0) & (values <= np.maximum.accumulate(highs)[last])
        return Selection(fits, fits | np.isnan(values))

    def _range(self, selector: Selector) -> tuple[float, float]:
        try:
            low, high = (self._number(selector.kind, word) for word in (selector.low, selector.high))
        except NotFound as error:
            raise InputError(selector.statement.fault(str(error))) from None
        if low > high:
            raise InputError(selector.statement.fault("the range must begin with its lower end"))
        return low, high

    def _number(self, kind: str, word: str) -> float:
        if NUMBER.fullmatch(word) and "," not in word:
            return float(word)
        if kind == "BUS":
            return self._topology.bus_number(word)
        raise NotFound(f"{kind} needs a number, not {quoted(word)}")

    def _values(self, selector: Selector) -> Floats:
        """For each bus, with NaN where the case does not say."""
        case = self._topology.case
        if selector.kind == "BUS":
            return case.bus[:, c.BUS_I]
        if selector.kind == "AREA":
            # The list was written for the file's areas, however the case has been cut since.
            return case.bus[:, c.BUS_AREA] if case.file_areas is None else case.file_areas
        if selector.kind != "OWNER":
            is_bare = ~own_buses(case) & (case.bus[:, c.BASE_KV] == 0)
            return np.where(is_bare, np.nan, case.bus[:, c.ZONE if selector.kind == "ZONE" else c.BASE_KV])
        if case.bus_owners is None:
            cause = "only a .raw file gives the owners of buses: select by AREA, ZONE, KV or BUS"
            raise InputError(selector.statement.fault(cause))
        return case.bus_owners
