"""Cutting a whole case into cases that each hold only one area's data."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tieline_core.arrays import Bools, Floats, Ints
from tieline_core.errors import InputError, Problem
from tieline_core.phrases import listed
from tieline_core.text import quoted
from tieline_grid import columns as c
from tieline_grid.case import Case, Contingency
from tieline_grid.costs import zero_costs
from tieline_grid.equipment import names_in
from tieline_grid.families import families_in
from tieline_grid.findings import MOST_OF_A_KIND
from tieline_grid.io.cases.fields import bare_buses
from tieline_grid.lookup import BUS_COLUMNS, STATUS_COLUMN, areas_in, ends_of, positions_in, storage_buses
from tieline_grid.outages import holders_of, owner_of
from tieline_grid.periods.layout import forecast_of_area

# What both owners of a tie need. Its other columns can hold solved flows and voltages.
_TIE_COLUMNS = {
    "branch": range(c.WIDTHS["branch"]),
    "dcline": (c.F_BUS, c.T_BUS, c.DC_STATUS, c.DC_PMIN, c.DC_PMAX, c.LOSS0, c.LOSS1),
}


def split_case(case: Case, *, strict: bool = True) -> list[Case]:
    """A case for each area, in ascending order of area number.

    A contingency that no single area holds is an InputError or, unless `strict`, is left out.
    """
    ends = {table: ends_of(case, table) for table in BUS_COLUMNS}
    parts = [_area_case(case, area, ends) for area in areas_in(case)]
    if case.contingencies is not None:
        lists = contingencies_by_area(case, strict)
        parts = [_with_list(case, part, lists.get(part.own_area or 0, ())) for part in parts]
    for family in families_in(case):
        parts = family.split(case, parts)
    return parts


def _area_case(case: Case, area: int, ends: dict[str, Ints]) -> Case:
    own = case.bus[:, c.BUS_AREA] == area
    rows = {table: np.flatnonzero(own[ends[table]].any(axis=1)) for table in ends}
    touched = np.unique(np.vstack([ends[table][rows[table]] for table in _TIE_COLUMNS]))
    far = case.bus[touched[~own[touched]]]
    far = far[np.argsort(far[:, c.BUS_I])]
    neighbours = set(far[:, c.BUS_AREA].tolist())
    stores = np.flatnonzero(np.append(own, False)[storage_buses(case)])
    ramps = None if case.ramps is None else case.ramps[rows["gen"]]
    numbered = rows | ({"storage": stores} if len(stores) else {})
    return Case(
        name=f"{case.name}_area{area}",
        source=f"area {area} of {case.source}",
        base_mva=case.base_mva,
        bus=np.vstack([case.bus[own], bare_buses(far[:, c.BUS_I], far[:, c.BUS_AREA])]),
        gen=case.gen[rows["gen"]],
        gencost=case.gencost[rows["gen"]] if len(rows["gen"]) else zero_costs(0),
        branch=_lines(case, "branch", rows["branch"], ends["branch"]),
        dcline=_lines(case, "dcline", rows["dcline"], ends["dcline"]),
        dclinecost=_dcline_costs(case, rows["dcline"], own[ends["dcline"][rows["dcline"], 0]]),
        own_area=area,
        area_names={n: name for n, name in case.area_names.items() if n == area or n in neighbours},
        whole_rows={table: case.rows(table)[kept] for table, kept in numbered.items()},
        equipment_names=_names(case, rows | {"bus": np.flatnonzero(own)}, len(far)),
        ramps=ramps if ramps is not None and ramps.any() else None,
        storage=case.storage[stores],
        forecast=forecast_of_area(case, area),
        measured=case.measured and case.measured.of_rows(rows | {"bus": np.flatnonzero(own)}, len(far)),
    )


def _names(case: Case, rows: dict[str, Ints], far_ends: int) -> dict[str, tuple[str, ...]]:
    kept = {
        table: tuple(names[at] for at in positions.tolist())
        for table, positions in rows.items()
        if len(positions) and (names := names_in(case, table))
    }
    if "bus" in kept:
        kept["bus"] += ("",) * far_ends  # What an owner calls its buses is its own affair.
    return kept


def _with_list(case: Case, part: Case, contingencies: Sequence[Contingency]) -> Case:
    moved = {table: positions_in(part, case, table) for table in BUS_COLUMNS}
    own = []
    for each in contingencies:
        equipment = (tuple(moved[table][at] for at in lost) for table, lost in each.by_table().items())
        own.append(Contingency(each.name, *equipment))
    return replace(part, contingencies=tuple(own))


def _lines(case: Case, table: str, rows: Ints, ends: Ints) -> Floats:
    lines, buses = getattr(case, table)[rows], case.bus[ends[rows]]
    is_tie = buses[:, 0, c.BUS_AREA] != buses[:, 1, c.BUS_AREA]
    # A far-end bus is bare, so the tie itself has to say that it hangs on an isolated bus.
    lines[is_tie & (buses[:, :, c.BUS_TYPE] == c.ISOLATED).any(axis=1), STATUS_COLUMN[table]] = 0
    lines[np.ix_(is_tie, ~np.isin(np.arange(lines.shape[1]), _TIE_COLUMNS[table]))] = 0
    return lines


def _dcline_costs(case: Case, rows: Ints, borne: Bools) -> Floats:
    """The owner of a DC line's from end bears its cost, and the other owner does not learn it."""
    costs = case.dclinecost[rows]
    costs[~borne] = 0
    costs[~borne, c.MODEL] = c.POLYNOMIAL
    costs[~borne, c.NCOST] = min(3, costs.shape[1] - c.COST)
    return costs if len(costs) else zero_costs(0)


def contingencies_by_area(case: Case, strict: bool = True) -> dict[int, list[Contingency]]:
    """One that no single area holds is an error or, unless `strict`, is left out."""
    parts, homeless = defaultdict(list), []
    for contingency in case.contingencies or ():
        if (owner := owner_of(case, contingency)) is None:
            homeless.append(contingency)
        else:
            parts[owner].append(contingency)
    if homeless and strict:
        raise InputError(_spans_areas(case, each) for each in homeless[:MOST_OF_A_KIND])
    return dict(parts)


def _spans_areas(case: Case, contingency: Contingency) -> Problem:
    parts = contingency.by_table().items()
    areas = sorted({area for table, part in parts for at in part for area in holders_of(case, table, at)})
    names = [f"{area} ({case.area_names[area]})" if area in case.area_names else str(area) for area in areas]
    return Problem(
        f"contingency {quoted(contingency.name, 200)} has equipment in areas {listed(names)}, and no one of "
        "them holds it all: choose a partition that keeps it in one area, or solve with `--method central`"
    )
