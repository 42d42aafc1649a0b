"""The zones of a case's bus table, as a partition."""

import os
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tieline.partition.assignment import Entry
from tieline_core.errors import InputError
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.findings import at_field, at_rows
from tieline_grid.validation import is_identifier
from tieline_protocol.base import MAX_AREAS


def names_zones(partition: object) -> bool:
    """The word `zone`, unless a file has that name."""
    if not isinstance(partition, str | os.PathLike):
        return False
    return os.fspath(partition).lower() in ("zone", "zones") and not os.path.isfile(partition)  # noqa: PTH113


def entries_of_zones(case: Case) -> Iterator[Entry]:
    live = case.bus[:, c.BUS_TYPE] != c.ISOLATED
    cause = "must be a whole number, 0 or more, not {}"
    if problems := at_rows(case, "bus", live & ~is_identifier(case.bus[:, c.ZONE]), "zone", cause, c.ZONE):
        raise InputError(problems)
    if len(np.unique(case.bus[live, c.ZONE])) == 1:
        raise InputError(at_field(case, "bus", "all buses are in one zone; for one area, use --areas 1"))
    pairs = case.bus[live][:, [c.BUS_I, c.ZONE]].astype(np.int64).tolist()
    return (Entry(str(bus), str(zone)) for bus, zone in pairs)


def with_hint_of_zones(case: Case) -> Case:
    zones = np.unique(case.bus[case.bus[:, c.BUS_TYPE] != c.ISOLATED, c.ZONE])
    if not (1 < len(zones) <= MAX_AREAS and is_identifier(zones).all()):
        return case
    cause = f"the case has one area but {len(zones)} zones; to take those as the areas, use --partition zone"
    return replace(case, warnings=(*case.warnings, str(at_field(case, "bus", cause))))
