"""PSS/E's ids of circuits and units. A case keeps them in its names, so they outlive a split."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from tieline_core.text import folded
from tieline_grid.case import Case
from tieline_grid.equipment import names_in
from tieline_grid.lookup import BUS_COLUMNS

_NAME = re.compile(r"([0-9]{1,16}(?:-[0-9]{1,16}){0,2}) (?:ckt|unit) (.+?)(?: winding [123])?(?:: .*)?")


class Identity(NamedTuple):
    """How PSS/E tells a circuit or a unit."""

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
    found = defaultdict(list)
    for position, name in enumerate(names_in(case, table)):
        if name:
            found[folded(name)].append(position)
    return dict(found)


def positions_by_identity(case: Case, table: str) -> dict[Identity, list[int]]:
    """Empty for a case without ids. A three-winding transformer has a position for each winding."""
    found = defaultdict(list)
    ends = getattr(case, table)[:, BUS_COLUMNS[table]].tolist()
    for position, name in enumerate(names_in(case, table)):
        if named := identity_in(name):
            # The row's own buses count, since a name outlives a renumbering.
            found[named if len(named.buses) == 3 else identity(ends[position], named.id)].append(position)
    return dict(found)
