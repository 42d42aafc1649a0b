"""Applying an operator's changes to a case, and saying what they ask of the neighbours."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from tieline_area.api.references import keys_in
from tieline_area.operator_models import Changes, LoadChange, PiecewiseCost, PolynomialCost, RowChange
from tieline_core.arrays import Floats
from tieline_core.errors import InputError, Problem
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.periods.coupling_checks import storage_problems
from tieline_grid.unlimited import without_huge_limits
from tieline_grid.validation import problems_in
from tieline_protocol import Tie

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

C = TypeVar("C", bound=LoadChange | RowChange)


def changed_case(case: Case, changes: Changes) -> Case:
    """A new, valid case. The changes are `by_number`. InputError lists all that is wrong with them."""
    problems: list[Problem] = []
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
    problems += (problem for problem in in_storage if problem.row in batteries)
    problems += (_in_result_rows(problem, case) for problem in problems_in(edited))
    if problems:
        raise InputError(problems)
    return without_huge_limits(edited)


def _located(case: Case, table: str, changes: Sequence[C]) -> list[tuple[int, C]]:
    positions = keys_in(case, table)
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


def tie_notices(before: Sequence[Tie], after: Sequence[Tie], case: Case) -> list[str]:
    old, new = ({tie.id: tie for tie in ties} for ties in (before, after))
    notices = []
    for tie in (old | new).values():
        owner = case.area_name(tie.to_area if tie.from_area == case.own_area else tie.from_area)
        if notice := _tie_notice(old.get(tie.id), new.get(tie.id), owner):
            notices.append(f"Tie {tie.id} {notice}")
    return notices


def _tie_notice(old: Tie | None, new: Tie | None, owner: str) -> str | None:
    agree = f"{owner} must make the same change, if it is a member. GET /v1/ties shows what still differs."
    if old is None or new is None:
        return f"was {'added' if old is None else 'removed'}. {agree}"
    if old.in_service and not new.in_service:
        return f"is out of service for both owners. {owner} need do nothing."
    if new.in_service and not old.in_service:
        return f"is back in service, provided that {owner} has it in service too."
    if old.model_copy(update={"min_mw": new.min_mw, "max_mw": new.max_mw}) != new:
        return f"has new parameters. {agree}"
    return (
        f"has new limits. The tighter of its owners' limits holds, and {owner} is told."
        if old != new
        else None
    )
