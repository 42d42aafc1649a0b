"""A measured state as a table or as records, with a row for each line, unit, DC line or load."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tieline_core.arrays import Floats
from tieline_core.errors import InputError, Problem
from tieline_core.phrases import counted, listed
from tieline_core.text import folded, quoted
from tieline_grid import columns as c
from tieline_grid.case import TABLES, Case
from tieline_grid.equipment import NOUNS, places_in
from tieline_grid.io.contingency_lists.finder import EquipmentFinder, NotFound, Topology
from tieline_grid.io.contingency_lists.table import ID_SPELLINGS, SPELLINGS, id_reference, unguarded
from tieline_grid.io.tables import InputTable, read_table
from tieline_grid.io.tables import cells as rules
from tieline_grid.io.user_files import UserInput
from tieline_grid.lookup import BUS_COLUMNS, grouped, own_buses
from tieline_grid.measurement import LARGEST_MW, PF, PT, QF, QT, Measurement

MAX_ROWS = 250_000
_KEYS = {
    "branch": f"{SPELLINGS['branch']} branchname linename tie",
    "gen": f"{SPELLINGS['gen']} generatorname genname unitname unitid machine machineid",
    "dcline": SPELLINGS["dcline"],
    **dict(zip(("from", "to", "circuit"), ID_SPELLINGS["branch"], strict=True)),
    "bus": f"{ID_SPELLINGS['gen'][0]} busi busname",
    "any": "row name",
}
"""For each column that says what a row is about, its spellings."""
_VALUES = {
    "pf": "pf pfmw pfrom pfrommw mwfrom frommw flow flowmw",
    "qf": "qf qfmvar qfrom qfrommvar mvarfrom frommvar flowmvar",
    "pt": "pt ptmw pto ptomw mwto tomw",
    "qt": "qt qtmvar qto qtomvar mvarto tomvar",
    "pg": "pg pgmw pgen output outputmw currentmw generation generationmw",
    "pd": "pd pdmw pload load loadmw demand demandmw",
    "mw": "p mw pmw",
    "mvar": "q mvar qmvar",
}
_STATUS = "status brstatus inservice closed"
_MEANINGS = {
    word: name for name, words in {**_KEYS, **_VALUES, "status": _STATUS}.items() for word in words.split()
}
_IS_OPEN = {
    **dict.fromkeys(("1", "true", "yes", "on", "in", "closed", "in service"), 0.0),
    **dict.fromkeys(("0", "false", "no", "off", "out", "open", "out of service"), 1.0),
}
_TAKES = {"branch": ("pf", "qf", "pt", "qt"), "gen": ("pg",), "dcline": ("pf",), "bus": ("pd",)}
_GENERIC = {("mw", table): names[0] for table, names in _TAKES.items()} | {("mvar", "branch"): "qf"}
_TWO_BUSES = re.compile(r"(?:dc:)?([0-9]{1,16}) ?[-\u2010-\u2015\u2212] ?([0-9]{1,16})(?: ?:.*| ckt .*)?")
_MOST_NAMED = 5


def measurement_of_table(case: Case, file: UserInput) -> Measurement:
    if (table := read_table(file, _key_of)) is None:
        cause = (
            "no measurement here: give a solved case (MATPOWER, PSS/E or pandapower), or a table with the "
            "headings `branch` and `pf`, or `from_bus`, `to_bus` and `pf`"
        )
        raise InputError(Problem(cause, file.source))
    if len(table.lines) > MAX_ROWS:
        raise InputError(Problem(f"the table is past the limit of {MAX_ROWS:,} rows", file.source))
    return _TableReader(case, table).measurement()


def _meanings(headings: Sequence[str]) -> list[str | None]:
    return [_MEANINGS.get(rules.plain_heading(each[:100])) for each in headings]


def _key_of(headings: list[str]) -> int | None:
    meanings = _meanings(headings)
    keys = (at for at, each in enumerate(meanings) if each in _KEYS)
    return next(keys, None) if _VALUES.keys() & set(meanings) else None


class _Row:
    """A row of the table: its cells that are not empty, by their meanings."""

    def __init__(self, at: int, texts: dict[str, str], values: dict[str, float]) -> None:
        self.at, self.texts, self.values = at, texts, values
        self.table = self._table_meant()
        names = ("from", "to") if self.table in ("branch", "dcline") else ("bus",)
        found = [rules.readings(texts[name]) for name in names if name in texts]
        is_clear = len(found) == len(names) and all(len(each) == 1 for each in found)
        self.buses = [float(min(each)) for each in found] if is_clear else []
        """Those in its columns of buses, if each is a number."""
        is_bare = self.table in TABLES and texts.keys().isdisjoint((*TABLES, "any", "circuit"))
        self.bare_place = tuple(sorted(self.buses)) if is_bare else ()
        """The buses of a line or a unit that has nothing else to tell it."""

    def _table_meant(self) -> str | None:
        if named := [each for each in TABLES if each in self.texts]:
            return named[0] if len(named) == 1 else None
        if "from" in self.texts or "to" in self.texts:
            return "branch"
        if "pg" in self.values:
            return "gen"
        return "bus" if "bus" in self.texts else "branch" if "any" in self.texts else None


class _TableReader:
    """Finds what each row of a table measures in a case."""

    def __init__(self, case: Case, table: InputTable) -> None:
        self._case, self._table = case, table
        self._measured = Measurement.of_nothing(table.source, case.sizes)
        self._finders = {name: EquipmentFinder(case, name) for name in TABLES}
        self._own = set(case.bus[own_buses(case), c.BUS_I].tolist())
        self._columns, self._unknown = self._find_columns(), list[Problem]()
        self._rows = list(self._read_rows())
        self._bare_rows = grouped((row.bare_place, row.at) for row in self._rows)

    def measurement(self) -> Measurement:
        table = self._table
        table.refuse(problem for row in self._rows for problem in self._take(row))
        if all(np.isnan(each).all() for each in self._measured.arrays()):
            table.refuse(self._unknown)
            raise InputError(Problem("the table has no value for anything in the case", table.source))
        doubts = [*table.doubts, *self._unknown[:_MOST_NAMED]]
        if (more := len(self._unknown) - _MOST_NAMED) > 0:
            doubts.append(Problem(f"likewise {counted(more, 'more row')}", table.source))
        doubts += [
            Problem(each, table.source)
            for finder in self._finders.values()
            for each in finder.doubts.values()
        ]
        return self._measured.with_warnings(doubts)

    def _find_columns(self) -> dict[str, int]:
        table, columns, unused = self._table, dict[str, int](), []
        for at, (heading, meaning) in enumerate(zip(table.headings, _meanings(table.headings), strict=True)):
            if meaning in columns and meaning not in ("any", *TABLES):
                cause = f"means the same as {quoted(table.headings[columns[meaning]])}; keep one"
                raise InputError(table.at(None, heading, cause))
            if meaning and meaning not in columns:
                columns[meaning] = at
            elif heading:
                unused.append(quoted(heading))
        if unused:
            table.doubts.append(Problem(f"nothing is read from {listed(unused)}", table.source))
        return columns

    def _read_rows(self) -> Iterator[_Row]:
        table = self._table
        numeric = {name: at for name, at in self._columns.items() if name in _VALUES}
        others = {name: at for name, at in self._columns.items() if name not in _VALUES}
        names = {at: f"column {quoted(table.headings[at])}" for at in numeric.values()}
        cells = zip(*table.take(list(others.values()), names), strict=True)
        for at, (texts, values) in enumerate(zip(cells, table.numbers({"": np.nan}).tolist(), strict=True)):
            yield _Row(
                at,
                {name: text for name, text in zip(others, map(_text, texts), strict=True) if text},
                {name: value for name, value in zip(numeric, values, strict=True) if value == value},
            )

    def _fault(self, row: _Row, meaning: str | None, cause: str) -> Problem:
        return self._table.at(row.at, meaning and self._table.headings[self._columns[meaning]], cause)

    def _take(self, row: _Row) -> Iterator[Problem]:
        if not (row.values or "status" in row.texts):
            return
        if (table := row.table) is None:
            yield self._fault(row, None, "each row must name one branch, generator, DC line or bus")
            return
        values = {_GENERIC.get((name, table), name): value for name, value in row.values.items()}
        status = rules.plain_id(row.texts.get("status", "")).lower()
        if faults := list(self._faults(row, table, status)):
            yield from faults
            return
        try:
            for array, place, value in self._entries(row, table, values, _IS_OPEN.get(status)):
                if abs(array[place] - value) > 0:
                    yield self._fault(
                        row, None, f"an earlier row has another value for this {NOUNS.get(table, table)}"
                    )
                    return
                array[place] = value
        except NotFound as cause:
            if not self._is_outside(row):
                self._unknown.append(self._fault(row, None, f"the row is not used: {cause}"))

    def _faults(self, row: _Row, table: str, status: str) -> Iterator[Problem]:
        # A list of buses may give each one's load and its generation. A DC line's other values follow.
        takes = set(_TAKES["branch" if table == "dcline" and "pf" in row.values else table])
        if table == "gen" and "bus" in row.texts:
            takes.add("pd")
        for name, value in row.values.items():
            meant = _GENERIC.get((name, table), name)
            if abs(value) > LARGEST_MW:
                yield self._fault(row, name, f"{value:g} is out of all scale for MW or MVAr")
            elif (name, table) == ("mw", "bus"):
                yield self._fault(
                    row, name, "at a bus this could be a load or an output: call it `pd` or `pg`"
                )
            elif meant != name and meant in row.values:
                yield self._fault(row, name, f"means the same as {quoted(meant)} here; keep one")
            elif meant not in takes and name != "mvar":
                cause = f"a {NOUNS.get(table, table)} has no such value: give it a row of its own"
                yield self._fault(row, name, cause)
        if status and status not in _IS_OPEN:
            yield self._fault(row, "status", f"must be 1 for in service or 0 for out, not {quoted(status)}")

    def _entries(
        self, row: _Row, table: str, values: dict[str, float], is_open: float | None
    ) -> Iterator[tuple[Floats, Any, float]]:
        """Each value, with its array and its place there."""
        measured = self._measured
        if "pd" in values:
            bus = rules.plain_id(row.texts["bus"])
            yield measured.loads, self._topology.position(self._topology.bus_number(bus)), values["pd"]
        if table == "bus" or (
            values.get("pg") == 0 and row.bare_place and row.bare_place not in self._at_buses
        ):
            return  # A list of buses gives 0 for one without a unit.
        position = self._position(row, table)
        is_turned = table != "gen" and self._is_turned(row, table, position)
        if table == "branch":
            for name, column in zip(
                _TAKES[table], (PT, QT, PF, QF) if is_turned else (PF, QF, PT, QT), strict=True
            ):
                if name in values:
                    yield measured.flows, (position, column), values[name]
            if is_open is not None:
                yield measured.is_open, position, is_open
        elif is_open or _TAKES[table][0] in values:
            value = 0.0 if is_open else values[_TAKES[table][0]]
            if is_turned and not is_open:
                fixed, share = self._case.dcline[position, [c.LOSS0, c.LOSS1]]
                value = (fixed - value) / (1 - share)
            yield measured.outputs if table == "gen" else measured.dc_flows, position, value

    def _position(self, row: _Row, table: str) -> int:
        texts, finder = row.texts, self._finders[table]
        if place := row.bare_place:
            # Without ids, the rows at the same buses count in the case's order, if all are there.
            if len(there := self._at_buses.get(place, [])) == len(rows := self._bare_rows[place]):
                return there[rows.index(row.at)]
            if table == "gen":
                count = counted(len(there), "generator")
                raise NotFound(f"bus {texts['bus']} has {count}" + ": give each one's `unit`" * bool(there))
        if table == "gen" and "bus" in texts and "gen" in texts and self._gives_unit_ids(row):
            return finder.position(id_reference(table, [texts["bus"], texts["gen"]]))
        if reference := texts.get(table) or texts.get("any"):
            return finder.position(reference)
        if table == "gen":
            raise NotFound("it names no generator")
        return finder.position(
            id_reference(table, [texts.get(each, "") for each in ("from", "to", "circuit")])
        )

    def _gives_unit_ids(self, row: _Row) -> bool:
        """Beside `bus`, `unit` holds PSS/E's ids, which have one or two characters."""
        heading = rules.plain_heading(self._table.headings[self._columns["gen"]])
        return heading in ID_SPELLINGS["gen"][1].split() and len(rules.plain_id(row.texts["gen"])) <= 2

    def _is_turned(self, row: _Row, table: str, position: int) -> bool:
        """A row's flow runs from the first bus that it gives."""
        start, end = getattr(self._case, table)[position, BUS_COLUMNS[table]].tolist()
        if not (buses := row.buses):
            reference = folded(row.texts.get(table) or row.texts.get("any", ""))
            is_name = reference == folded(self._case.name_of(table, position) or "")
            if is_name or not (given := _TWO_BUSES.fullmatch(reference)):
                return False
            buses = [float(given[1]), float(given[2])]
        # A tie's id has the neighbour's own number for the far end.
        elif not {start, end} & self._own <= set(buses):
            raise NotFound(f"its {NOUNS[table]} is between buses {start:.0f} and {end:.0f} in the case")
        return buses[0] != start if start in self._own else buses[1] != end

    def _is_outside(self, row: _Row) -> bool:
        return self._case.own_area is not None and bool(row.buses) and self._own.isdisjoint(row.buses)

    @cached_property
    def _topology(self) -> Topology:
        return Topology(self._case)

    @cached_property
    def _at_buses(self) -> dict[tuple[float, ...], list[int]]:
        places = (enumerate(places_in(self._case, table)) for table in ("branch", "gen"))
        return grouped((place.buses, at) for each in places for at, place in each)


def _text(cell: object) -> str:
    text = rules.cell_text(cell)
    text = str(cell) if text is None else text
    return "" if rules.is_missing(text) else unguarded(rules.bare(text))
