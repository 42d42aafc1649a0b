"""Checking a user's list of buses and areas against a case, or taking the case's zones as that list."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from tieline_core.arrays import Ints, is_identifier
from tieline_core.errors import InputError, Problem
from tieline_core.text import folded, quoted
from tieline_grid import columns as c
from tieline_grid.area_files import name_fault
from tieline_grid.case import Case
from tieline_grid.findings import MOST_OF_A_KIND, at_field, at_rows
from tieline_grid.io.tables.cells import NUMBER, is_error, is_missing, readings
from tieline_grid.lookup import ends_of, nearest_by_dc_lines
from tieline_protocol.base import MAX_AREAS

MAX_ENTRIES = 1_000_000
_MOST_BUSES_NAMED = 20


class BusAssignment(NamedTuple):
    """One bus and its area, as the user wrote them."""

    bus: str
    area: str
    line: int | None = None


def areas_of_buses(case: Case, entries: Iterable[BusAssignment], source: str) -> tuple[Ints, dict[int, str]]:
    """The area of each row of the bus table, and the areas' names."""
    buses = case.bus[:, c.BUS_I].astype(np.int64).tolist()
    if len(entries := list(islice(entries, MAX_ENTRIES + 1))) > MAX_ENTRIES:
        raise InputError(Problem(f"the partition is past the limit of {MAX_ENTRIES:,} entries", source))
    labels, problems = _labels(set(buses), entries, source)
    labels |= _labels_of_dc_buses(case, buses, labels)
    # An isolated bus takes no part, so a partition need not list it.
    live = (case.bus[:, c.BUS_TYPE] != c.ISOLATED).tolist()
    if missing := [str(bus) for bus, used in zip(buses, live, strict=True) if used and bus not in labels]:
        more = f" and {len(missing) - _MOST_BUSES_NAMED} more" if len(missing) > _MOST_BUSES_NAMED else ""
        listed = f"bus{'es' * (len(missing) > 1)} {', '.join(missing[:_MOST_BUSES_NAMED])}{more}"
        problems.append(Problem(f"the partition misses {listed}: every bus needs an area", source))
    if (count := len(set(labels.values()))) > MAX_AREAS:
        problems.append(Problem(f"the partition has {count} areas, and the limit is {MAX_AREAS}", source))
    if problems:
        raise InputError(problems)
    numbers = _numbered(case, set(labels.values()))
    first = min(numbers.values())
    areas = np.array([numbers[labels[bus]] if bus in labels else first for bus in buses], dtype=np.int64)
    names = dict(case.area_names) if np.array_equal(areas, case.bus[:, c.BUS_AREA]) else {}
    return areas, names | {number: label for label, number in numbers.items() if isinstance(label, str)}


def _labels_of_dc_buses(case: Case, buses: list[int], labels: dict[int, int | str]) -> dict[int, int | str]:
    """A bus with nothing but DC lines, if it is not listed, goes with the nearest that is."""
    listed = np.isin(buses, list(labels))
    left = ~listed & ~np.isin(
        np.arange(len(buses)), [*ends_of(case, "branch").flat, *ends_of(case, "gen").flat]
    )
    if not (left.any() and listed.any() and len(case.dcline)):
        return {}
    nearest = nearest_by_dc_lines(case, listed)
    return {buses[at]: labels[buses[nearest[at]]] for at in np.flatnonzero(left & (nearest >= 0)).tolist()}


def lookalikes(names: Iterable[str]) -> list[tuple[str, str]]:
    """Pairs of names that differ only in punctuation or blanks, and so may be one area mistyped."""
    seen: dict[str, str] = {}
    pairs = [(seen.setdefault(re.sub(r"[\W_]", "", folded(name)), name), name) for name in names]
    return [(first, second) for first, second in pairs if first != second]


def _labels(
    buses: set[int], entries: list[BusAssignment], source: str
) -> tuple[dict[int, int | str], list[Problem]]:
    labels: dict[int, int | str] = {}
    spellings: dict[str, str] = {}
    problems: list[Problem] = []
    bus_texts, area_texts = {entry.bus for entry in entries}, {entry.area for entry in entries}
    for entry in entries:
        try:
            bus = _bus(entry.bus, buses, bus_texts)
            label = _label(entry.area, bus, area_texts)
            if isinstance(label, str):
                label = spellings.setdefault(folded(label), label)
            if labels.setdefault(bus, label) != label:
                both = f"{quoted(str(labels[bus]))} and {quoted(str(label))}"
                raise ValueError(f"bus {bus} is given two areas, {both}")
        except ValueError as error:
            problems.append(Problem(str(error), source, entry.line))
            if len(problems) == MOST_OF_A_KIND:
                raise InputError([*problems, Problem("the rest was not checked", source)]) from None
    return labels, problems


def _bus(text: str, buses: set[int], others: set[str]) -> int:
    if not (meant := readings(text)):
        raise ValueError(f"{quoted(text)} is not a bus number")
    if not (known := meant & buses):
        raise ValueError(f"unknown bus {text}: it is not in the case")
    if len(known) > 1 and len(known := {bus for bus in known if str(bus) not in others}) != 1:
        raise ValueError(
            f"{quoted(text)} could be bus {min(meant)} or {max(meant)}: write it as plain digits"
        )
    return known.pop()


def _label(text: str, bus: int, others: set[str]) -> int | str:
    # `NA` is a possible name.
    if (is_missing(text) and text.upper() != "NA") or is_error(text):
        raise ValueError(f"bus {bus} has no area")
    if meant := readings(text):
        if len(meant) > 1 and any(str(area) in others for area in meant):
            raise ValueError(
                f"{quoted(text)} could be area {min(meant)} or {max(meant)}: write it as plain digits"
            )
        return min(meant)
    if NUMBER.fullmatch(text):
        raise ValueError(f"bus {bus}: an area is a name or a whole number, 0 or more, not {quoted(text)}")
    if fault := name_fault(text):
        raise ValueError(f"bus {bus}: {fault}")
    return text


def _numbered(case: Case, labels: set[int | str]) -> dict[int | str, int]:
    """Numbers stay. A name keeps the number it has in the case, or takes the next free one, from A to Z."""
    numbers: dict[int | str, int] = {label: label for label in labels if isinstance(label, int)}
    in_case = {folded(name): number for number, name in case.area_names.items()}
    names = sorted((label for label in labels if isinstance(label, str)), key=folded)
    for name in names:
        if folded(name) in in_case and in_case[folded(name)] not in numbers.values():
            numbers[name] = in_case[folded(name)]
    free = iter(sorted(set(range(1, len(labels) + 1)) - set(numbers.values())))
    return numbers | {name: next(free) for name in names if name not in numbers}


def names_zones(partition: object) -> bool:
    """The word `zone`, unless a file has that name."""
    if not isinstance(partition, str | os.PathLike):
        return False
    return os.fspath(partition).lower() in ("zone", "zones") and not os.path.isfile(partition)  # noqa: PTH113


def entries_of_zones(case: Case) -> Iterator[BusAssignment]:
    live = case.bus[:, c.BUS_TYPE] != c.ISOLATED
    cause = "must be a whole number, 0 or more, not {}"
    if problems := at_rows(case, "bus", live & ~is_identifier(case.bus[:, c.ZONE]), "zone", cause, c.ZONE):
        raise InputError(problems)
    if len(np.unique(case.bus[live, c.ZONE])) == 1:
        raise InputError(at_field(case, "bus", "all buses are in one zone; for one area, use --areas 1"))
    pairs = case.bus[live][:, [c.BUS_I, c.ZONE]].astype(np.int64).tolist()
    return (BusAssignment(str(bus), str(zone)) for bus, zone in pairs)


def with_hint_of_zones(case: Case) -> Case:
    zones = np.unique(case.bus[case.bus[:, c.BUS_TYPE] != c.ISOLATED, c.ZONE])
    if not (1 < len(zones) <= MAX_AREAS and is_identifier(zones).all()):
        return case
    cause = f"the case has one area but {len(zones)} zones; to take those as the areas, use --partition zone"
    return replace(case, warnings=(*case.warnings, str(at_field(case, "bus", cause))))
