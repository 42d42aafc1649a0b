"""What an area's own case must look like: its rows, its ties, and a bare row for each far-end bus."""

from collections.abc import Iterator

import numpy as np

from tieline_core.arrays import Bools
from tieline_core.errors import InputError, Problem
from tieline_grid import columns as c
from tieline_grid.case import Case, name_fault
from tieline_grid.families import CASE_FAMILIES
from tieline_grid.findings import at_field, at_rows
from tieline_grid.lookup import areas_in, ends_of

FORMAT_VERSION = max(family.format_version for family in CASE_FAMILIES)
"""Format 2 adds interfaces and contingencies, 3 ramps and storage, 4 a battery's `thermal_rating` and
`p_loss`, and 5 reserve zones and terms. An earlier reader would drop them."""


def name_problems(case: Case) -> Iterator[Problem]:
    for area, name in case.area_names.items():
        if fault := name_fault(name):
            yield at_field(case, "area_names", f"area {area}: {fault}")


def area_file_problems(case: Case) -> Iterator[Problem]:
    foreign = case.bus[:, c.BUS_AREA] != case.own_area
    if foreign.all():
        yield at_field(case, "own_area", f"no bus is in area {case.own_area}")
        return
    rule = f"the file of area {case.own_area} holds"
    cause = f"bus {{}} is in area {{}}, but {rule} only its own loads: set Pd and Gs to 0"
    yield from at_rows(case, "bus", foreign & _has_load(case), None, cause, c.BUS_I, c.BUS_AREA)
    is_foreign = np.append(foreign, False)
    cause = f"bus {{}} is in another area, but {rule} only its own generators"
    yield from at_rows(case, "gen", is_foreign[ends_of(case, "gen")[:, 0]], None, cause, c.GEN_BUS)
    for table in ("branch", "dcline"):
        cause = f"neither bus {{}} nor bus {{}} is in this area, but {rule} only its own lines and ties"
        outside = np.all(is_foreign[ends_of(case, table)], axis=1)
        yield from at_rows(case, table, outside, None, cause, c.F_BUS, c.T_BUS)


def infer_own_area(case: Case) -> int:
    """The one area that has all the loads and generators, and an end of every line."""
    area_of = case.bus[:, c.BUS_AREA]
    owners = np.unique(np.append(area_of[_has_load(case)], area_of[ends_of(case, "gen")]))
    candidates = set(areas_in(case)) if not len(owners) else {int(owners[0])} if len(owners) == 1 else set()
    for table in ("branch", "dcline"):
        for ends in np.unique(area_of[ends_of(case, table)], axis=0).tolist():
            candidates.intersection_update(ends)
    if len(candidates) == 1:
        return int(candidates.pop())
    if candidates:
        cause = "the file does not say whose it is: add the line `mpc.own_area = N;` with the area's number"
    else:
        cause = (
            "the file holds the loads, generators or lines of several areas; `tieline split` makes area "
            "files from a whole case. If it is one area's, add `mpc.own_area = N;` to see what is amiss"
        )
    raise InputError(Problem(cause, case.source))


def _has_load(case: Case) -> Bools:
    return (case.bus[:, [c.PD, c.GS]] != 0).any(axis=1)
