"""Ways to tell a line or a unit that do not depend on its row."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from tieline_core.text import folded
from tieline_grid.case import Case
from tieline_grid.findings import number_text
from tieline_grid.lookup import BUS_COLUMNS

NAMED_TABLES = ("bus", "branch", "gen", "dcline")
NOUNS = {"branch": "branch", "gen": "generator", "dcline": "DC line"}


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
