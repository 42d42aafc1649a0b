"""Everything that makes a case unusable, and what is worth a warning.

Only columns that a DC model reads are checked, and values only in rows that are in service.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np

from tieline_core.arrays import Bools, Floats, is_above, is_identifier
from tieline_core.errors import InputError, Problem
from tieline_grid import columns as c
from tieline_grid import lookup
from tieline_grid.area_files import area_file_problems, infer_own_area, name_problems
from tieline_grid.case import Case
from tieline_grid.costs import cost_fault, needs_cleaning
from tieline_grid.families import CASE_FAMILIES, families_in
from tieline_grid.findings import (
    MOST_OF_A_KIND,
    at_field,
    at_row,
    at_rows,
    in_file_order,
    number_text,
    one_warning,
)
from tieline_grid.lines import SMALLEST_SUSCEPTANCE, is_negligible
from tieline_grid.outages import list_problems

_EXTREME = 1e30
_LEAST_RATIO = 1e-6
_FINITE = {
    "bus": {"Pd": c.PD, "Gs": c.GS},
    "branch": {"r": c.BR_R, "x": c.BR_X, "ratio": c.TAP, "angle": c.SHIFT},
    "dcline": {"loss0": c.LOSS0, "loss1": c.LOSS1},
}
_RANGES = {
    "gen": ("Pmin", c.PMIN, "Pmax", c.PMAX),
    "branch": ("angmin", c.ANGMIN, "angmax", c.ANGMAX),
    "dcline": ("Pmin", c.DC_PMIN, "Pmax", c.DC_PMAX),
}
_TIMES_ALL_SUPPLY = 10
_TIMES_THE_USUAL = 1000
_LARGEST_USUAL_MW = 100_000
"""More than any real bus takes, or any real unit must make."""
_ADVICE = "check that it is in MW"
_SHORTED = "x = 0 is taken as a very small reactance (in the powermodels model, as no flow if r > 0)"
_NEGLIGIBLE = "x is all but 0, as a transformer's star leg can be, and is taken as a very small reactance"
_HUGE_X = "x is huge, but the line carries any flow that has no other path; to open it, set its status to 0"
_NO_RATE_C = "rateC is negative or NaN, so rateA also holds after a contingency"
HUGE_MW = 1e7
_TIMES_THE_LOAD = 100
"""In a case that is large throughout, a huge limit may well bind."""
_LOWER = {"gen": [c.PMIN], "branch": [], "dcline": [c.DC_PMIN]}
_UPPER = {"gen": [c.PMAX], "branch": [c.RATE_A, c.RATE_B, c.RATE_C], "dcline": [c.DC_PMAX]}


def problems_in(case: Case) -> list[Problem]:
    """All that is wrong with a whole case or an area's case, in the order of its file."""
    if misshapen := list(_shape_problems(case)):
        return misshapen
    problems = [*_base_problems(case), *_bus_problems(case), *name_problems(case)]
    of_limits = chain(*(family.problems(case) for family in CASE_FAMILIES), list_problems(case))
    problems += islice(of_limits, MOST_OF_A_KIND)
    for table in lookup.BUS_COLUMNS:
        problems += _connection_problems(case, table)
        problems += _value_problems(case, table, lookup.in_service(case, table))
    for table in lookup.COST_TABLE:
        problems += _cost_problems(case, table)
    if case.own_area is not None:
        problems += area_file_problems(case)
    return in_file_order(problems)


def validated(case: Case) -> Case:
    if problems := problems_in(case):
        raise InputError(problems)
    return without_huge_limits(case)


def as_area_case(case: Case, own_area: int | None = None) -> Case:
    """The case as one area's own. Without `own_area` or the file's word for it, the area is inferred."""
    if own_area is None:
        own_area = infer_own_area(case) if case.own_area is None else case.own_area
    elif case.own_area not in (None, own_area):
        cause = f"this is the file of area {case.own_area}, not {own_area}"
        raise InputError(at_field(case, "own_area", cause))
    if case.own_area is None:
        case = replace(case, own_area=own_area)
        for family in families_in(case):
            case = family.as_own(case)
    return validated(case)


def warnings_in(case: Case) -> list[Problem]:
    """What is read in a way that the case's author should know of."""
    if any(_shape_problems(case)):
        return []
    live, reactance = lookup.in_service(case, "branch"), case.branch[:, c.BR_X]
    odd_branches = (
        (_SHORTED, reactance == 0),
        (_NEGLIGIBLE, is_negligible(case)),
        (_HUGE_X, np.abs(reactance) * SMALLEST_SUSCEPTANCE > case.base_mva),
        (_NO_RATE_C, ~(case.branch[:, c.RATE_C] >= 0)),
    )
    warnings: list[Problem] = []
    for meaning, is_odd in odd_branches:
        warnings += one_warning(case, "branch", np.flatnonzero(live & is_odd).tolist(), meaning)
    for table, name in lookup.COST_TABLE.items():
        costs, used = getattr(case, name), _rows_with_costs(case, table)
        curves = ((at, costs[at], fixed) for at, fixed in used if costs[at, c.MODEL] == c.PIECEWISE)
        cleaned = [at for at, cost, fixed in curves if not cost_fault(cost, fixed) and needs_cleaning(cost)]
        meaning = "the cost has repeated points or is slightly non-convex; the convex curve below it is used"
        warnings += one_warning(case, name, cleaned, meaning)
    return warnings + _reference_warnings(case) + size_warnings(case)


def _reference_warnings(case: Case) -> list[Problem]:
    if len(references := np.flatnonzero(case.bus[:, c.BUS_TYPE] == c.REFERENCE)) < 2:
        return []
    firsts = np.unique(lookup.ac_islands(case)[references], return_index=True)[1]
    meaning = (
        "a second reference bus (type 3) in one connected network is taken as an ordinary bus. "
        "MATPOWER holds the angles of both, and so may find another cost"
    )
    return one_warning(case, "bus", np.delete(references, firsts).tolist(), meaning)


def _shape_problems(case: Case) -> Iterator[Problem]:
    for name, width in {**c.WIDTHS, "gencost": c.COST, "dclinecost": c.COST}.items():
        table = getattr(case, name)
        if table.ndim != 2 or table.shape[1] < width:
            yield at_field(case, name, f"the table needs {width} columns")


def _base_problems(case: Case) -> Iterator[Problem]:
    if not 0 < case.base_mva < np.inf:
        yield at_field(case, "baseMVA", f"must be a positive number, not {number_text(case.base_mva)}")
    if not len(case.bus):
        yield at_field(case, "bus", "the table is empty")
    elif case.own_area is None and (case.bus[:, c.BUS_TYPE] == c.ISOLATED).all():
        yield at_field(case, "bus", "every bus is isolated (type 4)")
    for table, rows in case.whole_rows.items():
        if len(rows) != (count := len(getattr(case, table))) or len(np.unique(rows)) != count:
            cause = (
                f"must hold a different number for each of the {count} rows of {table}; "
                "after adding or removing rows, update this field or delete it"
            )
            yield at_field(case, f"whole_{table}_rows", cause)


def _bus_problems(case: Case) -> Iterator[Problem]:
    for field, column in (("bus_i", c.BUS_I), ("area", c.BUS_AREA)):
        cause = "must be a whole number from 0 to 9e15, not {}"
        yield from at_rows(case, "bus", ~is_identifier(case.bus[:, column]), field, cause, column)
    numbers, types = case.bus[:, c.BUS_I], case.bus[:, c.BUS_TYPE]
    repeated = is_identifier(numbers)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    cause = "duplicate bus: an earlier row is also bus {}"
    yield from at_rows(case, "bus", repeated, "bus_i", cause, c.BUS_I)
    cause = "must be 1, 2, 3 or 4, not {}"
    yield from at_rows(case, "bus", ~np.isin(types, (1, 2, 3, 4)), "type", cause, c.BUS_TYPE)
    yield from _value_problems(case, "bus", types != c.ISOLATED)


def _connection_problems(case: Case, table: str) -> Iterator[Problem]:
    fields = ["bus"] if table == "gen" else ["fbus", "tbus"]
    for field, column, found in zip(
        fields, lookup.BUS_COLUMNS[table], lookup.ends_of(case, table).T, strict=True
    ):
        if len(case.bus):
            cause = "unknown bus {}: it is not in the bus table"
            yield from at_rows(case, table, found < 0, field, cause, column)
    status = getattr(case, table)[:, lookup.STATUS_COLUMN[table]]
    # MATPOWER takes a negative status as off for a generator or DC line, but as on for a branch.
    unclear = ~np.isfinite(status) | ((status < 0) & (table == "branch"))
    yield from at_rows(case, table, unclear, "status", "must be 0 or 1, not {}", lookup.STATUS_COLUMN[table])


def _value_problems(case: Case, table: str, used: Bools) -> Iterator[Problem]:
    rows = getattr(case, table)
    for field, column in _FINITE.get(table, {}).items():
        size = np.where(used, np.abs(rows[:, column]), 0)
        yield from at_rows(case, table, ~np.isfinite(size), field, "must be a finite number, not {}", column)
        extreme = (size > _EXTREME) | ((size > 0) & (size < _LEAST_RATIO) & (field == "ratio"))
        yield from at_rows(case, table, extreme & np.isfinite(size), field, "{} is out of all scale", column)
    if table == "branch":
        cause = "must be positive, or 0 for no limit, not {}"
        yield from at_rows(case, table, used & ~(rows[:, c.RATE_A] >= 0), "rateA", cause, c.RATE_A)
    if table in _RANGES:
        yield from _range_problems(case, table, used)


def _range_problems(case: Case, table: str, used: Bools) -> Iterator[Problem]:
    low_name, low_column, high_name, high_column = _RANGES[table]
    low, high = getattr(case, table)[:, [low_column, high_column]].T
    yield from at_rows(case, table, used & ~(low < np.inf), low_name, "cannot be {}", low_column)
    yield from at_rows(case, table, used & ~(high > -np.inf), high_name, "cannot be {}", high_column)
    crossed = used & is_above(low, high) & np.isfinite(low) & np.isfinite(high)
    cause = f"{low_name} ({{}}) is above {high_name} ({{}})"
    yield from at_rows(case, table, crossed, None, cause, low_column, high_column)


def _rows_with_costs(case: Case, table: str) -> Iterator[tuple[int, bool]]:
    """The positions of rows whose cost matters, and whether each one's output is fixed."""
    rows, (_, low, _, high) = getattr(case, table), _RANGES[table]
    if len(getattr(case, lookup.COST_TABLE[table])) == len(rows):
        used = np.flatnonzero(lookup.in_service(case, table))
        yield from zip(used.tolist(), (~is_above(rows[used, high], rows[used, low])).tolist(), strict=True)


def _cost_problems(case: Case, table: str) -> Iterator[Problem]:
    name, kind = lookup.COST_TABLE[table], "generator" if table == "gen" else "DC line"
    rows, costs = getattr(case, table), getattr(case, name)
    if len(rows) and not len(costs):
        cause = f"the case has no costs: an optimal power flow needs a row for each {kind}"
        yield at_field(case, name, cause)
    elif len(costs) != len(rows):
        cause = f"has {len(costs)} rows, but {table} has {len(rows)}; each {kind} needs one"
        yield at_field(case, name, cause)
    for at, fixed in _rows_with_costs(case, table):
        if fault := cost_fault(costs[at], fixed):
            yield at_row(case, name, at, f"{kind} {at + 1} at bus {number_text(rows[at, 0])}: {fault}")


def size_notices(case: Case) -> list[str]:
    """A sentence for each kind of implausible size in a whole case or an area's case."""
    return [str(warning) for warning in size_warnings(case)]


def size_warnings(case: Case) -> list[Problem]:
    # A case that is yet to be refused may hold anything.
    with np.errstate(all="ignore"):
        loads = _finite(case.bus[:, c.PD] + case.bus[:, c.GS]) * (case.bus[:, c.BUS_TYPE] != c.ISOLATED)
        low, high = case.gen[:, c.PMIN], case.gen[:, c.PMAX]
        forced = _finite(np.minimum(np.maximum(low, 0), high)) * lookup.in_service(case, "gen")
        return [
            *(_outliers(case, "bus", "a load", loads, loads) or _beyond_supply(case, loads)),
            *_outliers(case, "gen", "a forced output", forced, np.append(loads, forced)),
        ]


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0)


def _outliers(case: Case, table: str, what: str, values: Floats, peers: Floats) -> list[Problem]:
    if not len(sizes := np.sort(np.abs(peers[peers != 0]))):
        return []
    usual = sizes[(len(sizes) - 1) // 2]
    if not (rows := np.flatnonzero(np.abs(values) > max(_LARGEST_USUAL_MW, _TIMES_THE_USUAL * usual))).size:
        return []
    cause = f"{what} of {_mw(values[rows[0]])} is implausible beside the usual {_mw(usual)}: {_ADVICE}"
    return one_warning(case, table, rows.tolist(), cause)


def _beyond_supply(case: Case, loads: Floats) -> list[Problem]:
    capacity = np.maximum(case.gen[lookup.in_service(case, "gen"), c.PMAX], 0).sum()
    supply = capacity - loads[loads < 0].sum() + most_imports(case)
    if not loads[loads > 0].sum() > _TIMES_ALL_SUPPLY * supply > 0:
        return []
    beyond = f"is far beyond the {_mw(supply)} that can be supplied: {_ADVICE}"
    if (rows := np.flatnonzero(loads > _TIMES_ALL_SUPPLY * supply)).size:
        return one_warning(case, "bus", rows.tolist(), f"a load of {_mw(loads[rows[0]])} {beyond}")
    return [at_field(case, "bus", f"the total load of {_mw(loads[loads > 0].sum())} {beyond}")]


def most_imports(case: Case) -> float:
    is_far = np.append(~lookup.own_buses(case), False)
    ac, dc = (
        getattr(case, table)[lookup.in_service(case, table) & is_far[lookup.ends_of(case, table)].any(axis=1)]
        for table in ("branch", "dcline")
    )
    ratings = np.where(ac[:, c.RATE_A] == 0, np.inf, ac[:, c.RATE_A])
    return float(ratings.sum() + np.abs(dc[:, [c.DC_PMIN, c.DC_PMAX]]).max(axis=1).sum())


def _mw(value: float) -> str:
    return f"{value:,.0f} MW" if 100 <= abs(value) < 1e15 else f"{value:.3g} MW"


def without_huge_limits(case: Case, *, shared: bool = False) -> Case:
    """The case with such limits infinite.

    Ties and joint limits change only if `shared`: their owners must agree on them, whatever release
    each one runs.
    """
    huge = huge_for(case)
    changes: dict[str, Any] = {}
    for table in _UPPER:
        rows = getattr(case, table)
        signs = np.zeros(rows.shape[1])
        signs[_LOWER[table]], signs[_UPPER[table]] = -1, 1
        beyond = np.where(signs > 0, rows >= huge, (signs < 0) & (rows <= -huge)) & np.isfinite(rows)
        if beyond.any() and not shared:
            beyond[_is_tie(case, table)] = False
        if beyond.any():
            changes[table] = np.where(beyond, np.copysign(np.inf, rows), rows)
    if case.ramps is not None and (case.ramps >= huge).any():
        changes["ramps"] = np.where(case.ramps >= huge, 0, case.ramps)
    for family in CASE_FAMILIES:
        case = family.without_huge_limits(case, huge, shared)
    return replace(case, **changes) if changes else case


def huge_for(case: Case) -> float:
    """The size in MW from which a limit stands for none."""
    loads = np.abs(case.bus[case.bus[:, c.BUS_TYPE] != c.ISOLATED, c.PD])
    return max(HUGE_MW, _TIMES_THE_LOAD * float(loads.sum()))


def _is_tie(case: Case, table: str) -> Bools:
    areas = case.bus[lookup.ends_of(case, table), c.BUS_AREA]
    return areas[:, 0] != areas[:, -1]
