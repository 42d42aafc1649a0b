"""An operator's changes: finding the rows that they mean, by number, name or tie line, and applying them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from pydantic import BaseModel

from tieline_area.schemas.operator import Changes, PiecewiseCost, PolynomialCost
from tieline_core.arrays import Floats
from tieline_core.errors import InputError, Problem
from tieline_core.phrases import listed
from tieline_core.text import folded
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.equipment import NOUNS, names_in
from tieline_grid.io.contingency_lists.finder import EquipmentFinder, NotFound
from tieline_grid.lookup import own_buses
from tieline_grid.periods.checks import storage_problems
from tieline_grid.validation import problems_in, without_huge_limits

# For each list of changes: its table, and the column that each field sets.
_EDITS = {
    "loads": ("bus", {"load_mw": c.PD}),
    "generators": (
        "gen",
        {"in_service": c.GEN_STATUS, "min_mw": c.PMIN, "max_mw": c.PMAX, "current_mw": c.PG},
    ),
    "branches": ("branch", {"in_service": c.BR_STATUS, "limit_mw": c.RATE_A, "emergency_mw": c.RATE_C}),
    "dc_lines": ("dcline", {"in_service": c.DC_STATUS, "min_mw": c.DC_PMIN, "max_mw": c.DC_PMAX}),
    "storage": ("storage", {"in_service": c.STORE_STATUS, "energy_mwh": c.ENERGY}),
}
_ROWS_OF = {"gencost": "gen", "dclinecost": "dcline"}

C = TypeVar("C", bound=BaseModel)


def changed_case(case: Case, changes: Changes) -> Case:
    """A new, valid case. The changes are `by_number`. InputError lists all that is wrong with them."""
    tables: dict[str, Floats] = {}
    for name, (table, columns) in _EDITS.items():
        tables[table] = getattr(case, table).copy()
        for position, change in _located(case, table, getattr(changes, name)):
            for field, column in columns.items():
                if (value := getattr(change, field)) is not None:
                    tables[table][position, column] = value
    edited = replace(case, file_lines={}, warnings=(), gencost=_costs(case, changes), **tables)  # type: ignore[arg-type]
    edited = replace(edited, ramps=_ramps(case, changes))
    # A fault in another battery must not stand in the way: only runs with periods mind it.
    batteries = {change.row for change in changes.storage}
    in_storage = (_in_result_rows(problem, case) for problem in storage_problems(edited))
    problems = [problem for problem in in_storage if problem.row in batteries]
    problems += (_in_result_rows(problem, case) for problem in problems_in(edited))
    if problems:
        raise InputError(problems)
    return without_huge_limits(edited)


def _located(case: Case, table: str, changes: Sequence[C]) -> list[tuple[int, C]]:
    positions = _keys_in(case, table)
    return [(positions[getattr(change, "bus" if table == "bus" else "row")], change) for change in changes]


def _costs(case: Case, changes: Changes) -> Floats:
    located = _located(case, "gen", changes.generators)
    new = {position: _cost_fields(change.cost) for position, change in located if change.cost}
    longest = max((c.COST + len(parameters) for _, _, parameters in new.values()), default=0)
    costs = np.pad(case.gencost, [(0, 0), (0, max(0, longest - case.gencost.shape[1]))])
    for position, (model, count, parameters) in new.items():
        costs[position, [c.MODEL, c.NCOST]] = model, count
        costs[position, c.COST :] = 0
        costs[position, c.COST : c.COST + len(parameters)] = parameters
    return costs


def _ramps(case: Case, changes: Changes) -> Floats | None:
    ramps = np.zeros(len(case.gen)) if case.ramps is None else case.ramps.copy()
    for position, change in _located(case, "gen", changes.generators):
        if change.ramp_mw_per_min is not None:
            ramps[position] = change.ramp_mw_per_min
    return ramps if ramps.any() else None


def _cost_fields(cost: PolynomialCost | PiecewiseCost) -> tuple[int, int, list[float]]:
    if isinstance(cost, PolynomialCost):
        return c.POLYNOMIAL, 3, [cost.quadratic, cost.linear, cost.constant]
    return c.PIECEWISE, len(cost.points), [value for point in cost.points for value in (point.mw, point.cost)]


def _in_result_rows(problem: Problem, case: Case) -> Problem:
    """Validation counts rows within the area's file; the operator named them as results do."""
    if not (problem.table and problem.row):
        return replace(problem, source=None)
    row = int(case.rows(_ROWS_OF.get(problem.table, problem.table))[problem.row - 1])
    cause = problem.cause.removeprefix(f"generator {problem.row} ").removeprefix(f"DC line {problem.row} ")
    return replace(problem, source=None, row=row, cause=cause)


def by_number(case: Case, changes: Changes) -> Changes:
    """The same changes, each with just its `row`, or the number of its `bus`."""
    problems: list[Problem] = []
    lists = {
        name: Numbering(case, table).of(getattr(changes, name), name, problems)
        for name, (table, _) in _EDITS.items()
    }
    if problems:
        raise InputError(problems)
    return changes.model_copy(update=lists)


def _keys_in(case: Case, table: str) -> Mapping[int, int]:
    """For each row that can be changed, or each bus of the area's own, its position."""
    if table != "bus":
        return {row: position for position, row in enumerate(case.rows(table).tolist())}
    return {int(case.bus[at, c.BUS_I]): at for at in own_buses(case).nonzero()[0].tolist()}


class Numbering:
    """Finds the row or bus that each change of one list means."""

    def __init__(self, case: Case, table: str) -> None:
        self._table = table
        self._key = "bus" if self._table == "bus" else "row"
        self._positions, self._rows = _keys_in(case, self._table), case.rows(self._table).tolist()
        self._finder = EquipmentFinder(case, self._table) if self._table in NOUNS else None
        self._named: dict[str, list[int]] = defaultdict(list)
        if names := names_in(case, self._table):
            for key, at in self._positions.items():
                self._named[folded(names[at])].append(key)

    def of(self, changes: Sequence[C], place: str, problems: list[Problem]) -> list[C]:
        numbered: list[C] = []
        seen: set[int] = set()
        for index, change in enumerate(changes):
            given = {f: v for f in (self._key, "name", "tie") if (v := getattr(change, f, None)) is not None}
            field, found = self._key, set[int]()
            try:
                for field, value in given.items():
                    # Beside a row, a name need not be that row's alone.
                    if field != "name" or found.isdisjoint(self._named.get(folded(value), ())):
                        found.add(self._number(value, only_names=field == "name"))
                if not found:
                    raise NotFound("give its row, or its name")
                if len(found) > 1:
                    raise NotFound(f"these mean different rows: {listed(list(map(str, sorted(found))))}")
                if found <= seen:
                    raise NotFound(f"this {self._key} is listed twice")
            except NotFound as error:
                problems.append(Problem(str(error), field=f"{place}.{index}.{field}"))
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
