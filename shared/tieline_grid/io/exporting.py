"""A case as a file that MATPOWER solves to the same cost, though it is stricter than Tieline's reader."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from tieline_core.arrays import Bools, Floats
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.costs import convex_points, cost_fault, needs_cleaning, polynomial, zero_costs
from tieline_grid.families import families_in
from tieline_grid.findings import number_text
from tieline_grid.io.writing import case_text
from tieline_grid.lines import SMALLEST_REACTANCE, is_negligible
from tieline_grid.lookup import BUS_COLUMNS, STATUS_COLUMN, ac_islands, ends_of, in_service


def matpower_text(case: Case) -> tuple[str, list[str]]:
    """The file's text, and warnings. An area file keeps its numbers, since its neighbours rely on them."""
    if case.own_area is not None:
        return case_text(case), []
    warnings = list(_differences(case))
    case = _with_references(_with_usable_rows(_numbered_from_1(case)))
    case = replace(case, gencost=_plain_costs(case.gencost), dclinecost=_plain_costs(case.dclinecost))
    extensions = ["dcline"] if in_service(case, "dcline").any() else []
    extensions += [family.matpower_extension for family in families_in(case)]
    switches = [f"mpc = toggle_{extension}(mpc, 'on');\n" for extension in extensions]
    heading = "\n% MATPOWER applies these tables only when asked.\n" if switches else ""
    return "".join([case_text(case), heading, *switches]), warnings


def _differences(case: Case) -> Iterator[str]:
    if case.bus[:, c.BUS_I].min() == 0:
        yield "MATPOWER has no bus 0, so every bus number is written one higher"
    if (in_service(case, "branch") & _is_shorted(case)).any():
        written = number_text(SMALLEST_REACTANCE)
        yield f"MATPOWER cannot solve with x = 0, or all but 0, so that is written as {written}"
    lossy = (case.dcline[:, [c.LOSS0, c.LOSS1]] != 0).any(axis=1)
    backwards = (case.dcline[:, c.DC_PMIN] < 0) & np.isfinite(case.dcline[:, c.DC_PMIN])
    if (rows := np.flatnonzero(in_service(case, "dcline") & lossy & backwards)).size:
        yield (
            f"a lossy DC line can run backwards (dcline row {rows[0] + 1}). Tieline limits that flow at the "
            "from end and MATPOWER at the to end, so their costs differ if the limit binds"
        )


def _is_shorted(case: Case) -> Bools:
    return (np.nan_to_num(case.branch[:, c.BR_X]) == 0) | is_negligible(case)


def _numbered_from_1(case: Case) -> Case:
    if case.bus[:, c.BUS_I].min() > 0:
        return case
    tables: dict[str, Any] = {}
    for name, columns in {**BUS_COLUMNS, "bus": [c.BUS_I], "storage": [c.STORE_BUS]}.items():
        tables[name] = getattr(case, name).copy()
        tables[name][:, columns] += 1
    return replace(case, **tables)


def _with_usable_rows(case: Case) -> Case:
    """Tieline lets columns that it does not read hold NaN, and any positive status mean 1."""
    tables: dict[str, Any] = {"bus": np.where(np.isfinite(case.bus), case.bus, c.BARE_BUS)}
    for name in BUS_COLUMNS:
        rows = getattr(case, name)
        tables[name] = np.where(np.isnan(rows), 0, rows)
        on = in_service(case, name) if name == "dcline" else rows[:, STATUS_COLUMN[name]] > 0
        tables[name][:, STATUS_COLUMN[name]] = on
    tables["branch"][_is_shorted(case), c.BR_X] = SMALLEST_REACTANCE
    for family in families_in(case):
        case = family.for_matpower(case)
    return replace(case, **tables)


def _with_references(case: Case) -> Case:
    """Each island needs one reference bus, or none if nothing is connected to it."""
    bus, islands = case.bus.copy(), ac_islands(case)
    has_unit, is_used = np.zeros(len(bus), bool), (bus[:, [c.PD, c.GS]] != 0).any(axis=1)
    has_unit[ends_of(case, "gen")[in_service(case, "gen")]] = True
    is_used[ends_of(case, "dcline")[in_service(case, "dcline")]] = True
    is_used[np.isin(bus[:, c.BUS_I], case.storage[:, c.STORE_BUS])] = True
    is_reference = bus[:, c.BUS_TYPE] == c.REFERENCE
    best_first = np.lexsort([~has_unit, ~is_reference])
    chosen = best_first[np.unique(islands[best_first], return_index=True)[1]]
    bus[is_reference, c.BUS_TYPE] = c.CONTROLLED
    bus[chosen, c.BUS_TYPE] = c.REFERENCE
    is_live = np.isin(islands, islands[is_used | has_unit]) | ~(is_used | has_unit).any()
    bus[~is_live | (case.bus[:, c.BUS_TYPE] == c.ISOLATED), c.BUS_TYPE] = c.ISOLATED
    return replace(case, bus=bus)


def _plain_costs(costs: Floats) -> Floats:
    rows = [_plain_cost(row) for row in costs]
    table = np.zeros((len(rows), max(map(len, [*rows, *zero_costs(1)]))))
    for at, row in enumerate(rows):
        table[at, : len(row)] = row
    return table


def _plain_cost(row: Floats) -> list[float]:
    if cost_fault(row, fixed_output=True):
        return zero_costs(1)[0].tolist()  # Only a row that is out of service can have such a cost.
    start = np.nan_to_num(row[: c.NCOST]).tolist()
    if row[c.MODEL] == c.POLYNOMIAL:
        return [*start, 3, *polynomial(row)]
    if row[c.NCOST] > 1 and not needs_cleaning(row):
        return [*start, *row[c.NCOST : c.COST + 2 * int(row[c.NCOST])].tolist()]
    points = np.column_stack(convex_points(row))
    return [*start, len(points), *points.ravel().tolist()]
