"""Deciding which area each bus belongs to."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from os import PathLike

import numpy as np

from tieline.partition.assignment import areas_of_buses, entries_of_mapping
from tieline.partition.cutting import cut_network
from tieline_shared.arrays import Ints
from tieline_shared.errors import InputError, Problem
from tieline_shared.grid import columns as c
from tieline_shared.grid.case import Case
from tieline_shared.grid.lookup import areas_in
from tieline_shared.wire.base import MAX_AREAS

DEFAULT_AREAS = 5


def assign_areas(
    case: Case,
    areas: int | None = None,
    partition: str | PathLike[str] | Mapping[int, int | str] | None = None,
) -> Case:
    """The case with its areas set by a partition, by their number, or by its own file."""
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
        areas = in_file if in_file > 1 else max(1, min(DEFAULT_AREAS, live // 2))
    _check_count(case, areas)
    return case if areas == in_file else _with_areas(case, cut_network(case, int(areas)), {})


def _check_count(case: Case, areas: object) -> None:
    if isinstance(areas, bool) or not isinstance(areas, Integral) or not 1 <= int(areas) <= MAX_AREAS:
        raise InputError(f"the number of areas must be a whole number from 1 to {MAX_AREAS}, not {areas!r}")
    if int(areas) > len(case.bus):
        raise InputError(Problem(f"{len(case.bus)} buses cannot make {areas} areas", case.source))


def _partitioned(case: Case, partition: str | PathLike[str] | Mapping[int, int | str]) -> Case:
    if not isinstance(partition, Mapping):
        raise InputError("partition files cannot be read yet")
    return _with_areas(case, *areas_of_buses(case, entries_of_mapping(partition), "the partition"))


def _with_areas(case: Case, areas: Ints, names: Mapping[int, str]) -> Case:
    bus = case.bus.copy()
    bus[:, c.BUS_AREA] = areas
    return replace(case, bus=bus, area_names=names)
