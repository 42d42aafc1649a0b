"""Deciding which area each bus belongs to."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from numbers import Integral
from os import PathLike, fspath

import numpy as np

from tieline.partition.assignment import Entry, areas_of_buses, lookalikes
from tieline.partition.cutting import cut_network
from tieline.partition.spreadsheet import entries_of_table
from tieline.partition.structures import entries_of_json, entries_of_mapping
from tieline.partition.zones import entries_of_zones, names_zones, with_hint_of_zones
from tieline_core.arrays import Ints
from tieline_core.errors import InputError, Problem
from tieline_core.text import code_page_is_guessed, printable, quoted
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.io.sheets import sheet_text
from tieline_grid.io.user_files import read_bytes
from tieline_grid.lookup import areas_in
from tieline_grid.unlimited import without_huge_limits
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
        areas = in_file if in_file > 1 else max(1, min(DEFAULT_AREAS, live // 2))
        if in_file == 1:
            case = with_hint_of_zones(case)
    _check_count(case, areas)
    return case if areas == in_file else _with_areas(case, cut_network(case, int(areas)), {})


def _check_count(case: Case, areas: object) -> None:
    if isinstance(areas, bool) or not isinstance(areas, Integral) or not 1 <= int(areas) <= MAX_AREAS:
        raise InputError(f"the number of areas must be a whole number from 1 to {MAX_AREAS}, not {areas!r}")
    if int(areas) > len(case.bus):
        raise InputError(Problem(f"{len(case.bus)} buses cannot make {areas} areas", case.source))


def _partitioned(case: Case, partition: str | PathLike[str] | Mapping[int, int | str]) -> Case:
    raw, doubts = b"", list[str]()
    if isinstance(partition, Mapping):
        source = "the partition"
        entries = entries_of_mapping(partition, source)
    elif names_zones(partition):
        source = case.source
        entries = entries_of_zones(case)
    elif isinstance(partition, str | PathLike):
        source = printable(fspath(partition))
        raw = read_bytes(partition, MAX_PARTITION_BYTES)
        entries = _entries_of_file(raw, source, doubts)
    else:
        raise InputError(
            f"a partition is a path or a dict of buses and areas, not {type(partition).__name__}"
        )
    areas, names = areas_of_buses(case, entries, source)
    doubts += [f"{quoted(a)} and {quoted(b)} are taken as two areas" for a, b in lookalikes(names.values())]
    if code_page_is_guessed(raw) and not all(name.isascii() for name in names.values()):
        doubts.append("names are read as Windows-1252; if they look wrong, save the file as UTF-8")
    warnings = (*case.warnings, *(str(Problem(doubt, source)) for doubt in doubts))
    return replace(_with_areas(case, areas, names), warnings=warnings)


def _entries_of_file(raw: bytes, source: str, doubts: list[str]) -> Iterator[Entry]:
    text = sheet_text(raw, source)
    start = text.lstrip()[:1]
    is_json = source.lower().endswith(".json") or (start in "[{" and not source.lower().endswith(".csv"))
    return entries_of_json(text, source) if is_json else entries_of_table(text, source, doubts)


def _with_areas(case: Case, areas: Ints, names: Mapping[int, str]) -> Case:
    bus = case.bus.copy()
    bus[:, c.BUS_AREA] = areas
    in_file = case.bus[:, c.BUS_AREA] if case.file_areas is None else case.file_areas
    return replace(case, bus=bus, area_names=names, file_areas=in_file)
