"""Ways to tell a line or a unit that do not depend on its row."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tieline_core.text import folded
from tieline_grid.case import Case
from tieline_grid.findings import number_text
from tieline_grid.lookup import BUS_COLUMNS, grouped

NAMED_TABLES = ("bus", "branch", "gen", "dcline")
NOUNS = {"branch": "branch", "gen": "generator", "dcline": "DC line"}
_NAME = re.compile(r"([0-9]{1,16}(?:-[0-9]{1,16}){0,2}) (?:ckt|unit) (.+?)(?: winding [123])?(?:: .*)?")


class Place(NamedTuple):
    """Where a line or a unit stands in the network."""

    buses: tuple[float, ...]
    """A unit's bus, or a line's two, the lower first."""
    order: float
    """Among the table's rows at these buses, from 1, in the order of the file."""


def places_in(case: Case, table: str) -> list[Place]:
    seen: Counter[tuple[float, ...]] = Counter()
    places = []
    for buses in map(tuple, np.sort(getattr(case, table)[:, BUS_COLUMNS[table]], axis=1).tolist()):
        seen[buses] += 1
        places.append(Place(buses, seen[buses]))
    return places


def labels_in(case: Case, table: str) -> dict[int, tuple[tuple[float, ...], str]]:
    """The buses and name of each row whose name no other at those buses has."""
    rows = zip(places_in(case, table), names_in(case, table), strict=False)
    labels = {at: (place.buses, folded(name)) for at, (place, name) in enumerate(rows) if name.strip()}
    counts = Counter(labels.values())
    return {at: label for at, label in labels.items() if counts[label] == 1}


def at_buses(buses: tuple[float, ...]) -> str:
    return f"{'at bus' if len(buses) == 1 else 'between buses'} {' and '.join(map(number_text, buses))}"


def names_in(case: Case, table: str) -> tuple[str, ...]:
    """A name for each row, or none at all: names that outlived a change of the table would mislead."""
    names = case.equipment_names.get(table, ())
    return names if len(names) == len(getattr(case, table)) else ()


class Identity(NamedTuple):
    """How PSS/E tells a circuit or a unit. A case keeps this in its names, so it outlives a split."""

    buses: tuple[int, ...]
    """A unit's one, a line's two or a transformer's three, rising."""
    id: str


def identity(buses: Iterable[float], given: str) -> Identity:
    return Identity(tuple(sorted(map(int, buses))), " ".join(given.split()).upper())


def circuit_name(buses: Iterable[float], circuit: str, label: str = "", winding: int | None = None) -> str:
    name = f"{'-'.join(str(int(bus)) for bus in buses)} ckt {circuit}"
    return name + (f" winding {winding}" if winding else "") + (f": {label}" if label else "")


def unit_name(bus: float, unit: str) -> str:
    return f"{int(bus)} unit {unit}"


def identity_in(name: str) -> Identity | None:
    parts = _NAME.fullmatch(name)
    return identity(map(int, parts[1].split("-")), parts[2]) if parts else None


def positions_by_name(case: Case, table: str) -> dict[str, list[int]]:
    """By each name as `folded` spells it. Empty for a table without names."""
    return grouped((folded(name), position) for position, name in enumerate(names_in(case, table)) if name)


def positions_by_identity(case: Case, table: str) -> dict[Identity, list[int]]:
    """Empty for a case without ids. A three-winding transformer has a position for each winding."""
    found = defaultdict(list)
    ends = getattr(case, table)[:, BUS_COLUMNS[table]].tolist()
    for position, name in enumerate(names_in(case, table)):
        if named := identity_in(name):
            # The row's own buses count, since a name outlives a renumbering.
            found[named if len(named.buses) == 3 else identity(ends[position], named.id)].append(position)
    return dict(found)
