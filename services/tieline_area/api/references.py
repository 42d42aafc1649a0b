"""Finding the rows that an operator's changes mean, by number, by name or by a tie's id."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeVar

from pydantic import BaseModel

from tieline_area.operator_models import Changes
from tieline_core.errors import InputError, Problem
from tieline_core.phrases import listed
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.equipment import NOUNS, names_in
from tieline_grid.io.contingency_lists.finder import Finder, NotFound
from tieline_grid.io.sheets import folded
from tieline_grid.lookup import own_buses

TABLES = {
    "loads": "bus",
    "generators": "gen",
    "branches": "branch",
    "dc_lines": "dcline",
    "storage": "storage",
}

C = TypeVar("C", bound=BaseModel)


def by_number(case: Case, changes: Changes) -> Changes:
    """The same changes, each with just its `row`, or the number of its `bus`."""
    problems: list[Problem] = []
    lists = {name: _Numbering(case, name).of(getattr(changes, name), problems) for name in TABLES}
    if problems:
        raise InputError(problems)
    return changes.model_copy(update=lists)


def keys_in(case: Case, table: str) -> Mapping[int, int]:
    """For each row that can be changed, or each bus of the area's own, its position."""
    if table != "bus":
        return {row: position for position, row in enumerate(case.rows(table).tolist())}
    return {int(case.bus[at, c.BUS_I]): at for at in own_buses(case).nonzero()[0].tolist()}


class _Numbering:
    def __init__(self, case: Case, name: str) -> None:
        self._list, self._table = name, TABLES[name]
        self._key = "bus" if self._table == "bus" else "row"
        self._positions, self._rows = keys_in(case, self._table), case.rows(self._table).tolist()
        self._finder = Finder(case, self._table) if self._table in NOUNS else None
        self._named: dict[str, list[int]] = defaultdict(list)
        if names := names_in(case, self._table):
            for key, at in self._positions.items():
                self._named[folded(names[at])].append(key)

    def of(self, changes: Sequence[C], problems: list[Problem]) -> list[C]:
        numbered: list[C] = []
        seen: set[int] = set()
        for index, change in enumerate(changes):
            given = {f: v for f in (self._key, "name", "tie") if (v := getattr(change, f, None)) is not None}
            field, found = self._key, set()
            try:
                for field, value in given.items():
                    found.add(self._number(value, only_names=field == "name"))
                if len(found) != 1:
                    rows = listed([str(row) for row in sorted(found)])
                    raise NotFound(
                        f"these mean different rows: {rows}" if found else "give its row, or its name"
                    )
                if found <= seen:
                    raise NotFound(f"this {self._key} is listed twice")
            except NotFound as error:
                problems.append(Problem(str(error), field=f"{self._list}.{index}.{field}"))
                continue
            seen |= found
            numbered.append(change.model_copy(update={self._key: found.pop()}))
        return numbered

    def _number(self, value: int | str, only_names: bool) -> int:
        if isinstance(value, int):
            if value not in self._positions:
                raise NotFound(f"this area has no such {self._key}")
            return value
        if len(named := self._named.get(folded(value), [])) == 1:
            return named[0]
        if named:
            raise NotFound(f"{listed(list(map(str, named)))} share this name: give the number")
        if self._finder is None or only_names:
            raise NotFound(f"this area has no {self._key} of that name")
        return int(self._rows[self._finder.position(value)])
