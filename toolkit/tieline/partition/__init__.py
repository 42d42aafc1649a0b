"""Deciding which area each bus belongs to."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from os import PathLike

import numpy as np

from tieline.partition import assignment
from tieline.partition.cutting import cut_network
from tieline_core.arrays import Ints
from tieline_core.errors import InputError, Problem
from tieline_core.text import quoted
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.families import families_in
from tieline_grid.io.user_files import UserInput, user_input
from tieline_grid.lookup import areas_in
from tieline_grid.validation import without_huge_limits
from tieline_protocol.base import MAX_AREAS

DEFAULT_AREAS = 5
MAX_PARTITION_BYTES = 32 * 2**20


def assign_areas(
    case: Case,
    areas: int | None = None,
    partition: str | PathLike[str] | Mapping[int, int | str] | None = None,
) -> Case:
    """The case with its areas set by a partition, by its zones, by their number, or by its own file."""
    case = without_huge_limits(case, shared=True)
    if partition is not None:
        if areas is not None:
            raise InputError("give the number of areas or a partition, not both")
        return _partitioned(case, partition)
    in_file = len(areas_in(case))
    if areas is None:
        if in_file > MAX_AREAS:
            cause = f"the case has {in_file} areas, and the limit is {MAX_AREAS}: use --areas or --partition"
            raise InputError(Problem(cause, case.source))
        live = int(np.count_nonzero(case.bus[:, c.BUS_TYPE] != c.ISOLATED))
        areas = in_file if in_file > 1 or case.terms else max(1, min(DEFAULT_AREAS, live // 2))
        if in_file == 1:
            case = assignment.with_hint_of_zones(case)
    _check_count(case, areas)
    return case if areas == in_file else _with_areas(case, cut_network(case, int(areas)), {})


def _check_count(case: Case, areas: object) -> None:
    if isinstance(areas, bool) or not isinstance(areas, Integral) or not 1 <= int(areas) <= MAX_AREAS:
        raise InputError(f"the number of areas must be a whole number from 1 to {MAX_AREAS}, not {areas!r}")
    if int(areas) > len(case.bus):
        raise InputError(Problem(f"{len(case.bus)} buses cannot make {areas} areas", case.source))


def _partitioned(case: Case, partition: object) -> Case:
    if not isinstance(partition, str | PathLike | Mapping | list) and not hasattr(partition, "columns"):
        kinds = "a path, a dict of buses and areas, a list of dicts or a DataFrame"
        raise InputError(f"a partition is {kinds}, not {type(partition).__name__}")
    doubts: list[Problem] = []
    if assignment.names_zones(partition):
        given, entries = UserInput(case.source), assignment.entries_of_zones(case)
    else:
        given = user_input(partition, MAX_PARTITION_BYTES, "the partition", assignment.JsonObject)
        entries = assignment.entries_of(given, doubts)
    areas, names = assignment.areas_of_buses(case, entries, given.source)
    for first, second in assignment.lookalikes(names.values()):
        doubts.append(Problem(f"{quoted(first)} and {quoted(second)} are taken as two areas", given.source))
    warnings = (*case.warnings, *map(str, [*doubts, *given.doubts_about(list(names.values()))]))
    return replace(_with_areas(case, areas, names), warnings=warnings)


def _with_areas(case: Case, areas: Ints, names: Mapping[int, str]) -> Case:
    for family in families_in(case):
        case = family.recut(case, areas)
    bus = case.bus.copy()
    bus[:, c.BUS_AREA] = areas
    in_file = case.bus[:, c.BUS_AREA] if case.file_areas is None else case.file_areas
    return replace(case, bus=bus, area_names=names, file_areas=in_file)
