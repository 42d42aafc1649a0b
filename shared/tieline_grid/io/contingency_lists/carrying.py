"""Taking a list from one version of a case to another, whose rows may have moved."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from tieline_grid.case import Case
from tieline_grid.contingencies import TABLES, Contingency
from tieline_grid.equipment import labels_in, places_in
from tieline_grid.io.cases.equipment_ids import Identity, positions_by_identity
from tieline_grid.lookup import BUS_COLUMNS, STATUS_COLUMN


def carried_over(old: Case, new: Case) -> tuple[tuple[Contingency, ...], list[str]]:
    """The old case's list in the new case's positions, and the names of those that it cannot hold whole."""
    moves = {table: dict(matches(old, new, table)) for table in TABLES}
    kept, lost = [], []
    for each in old.contingencies or ():
        try:
            parts = [
                tuple(sorted(moves[table][at] for at in part)) for table, part in each.by_table().items()
            ]
            kept.append(Contingency(each.name, *parts))
        except KeyError:
            lost.append(each.name)
    return tuple(kept), lost


def matches(old: Case, new: Case, table: str) -> Iterator[tuple[int, int]]:
    """Rows match by their PSS/E ids, or else by their names, where both cases have them.

    Other rows at the same buses match in their order, unless their data show that they came, went or moved.
    """
    old_ids, new_ids = _ids(old, table), _ids(new, table)
    positions = {key: position for position, key in new_ids.items()}
    by_id = {at: positions[key] for at, key in old_ids.items() if key in positions}
    named = {label: at for at, label in labels_in(new, table).items() if at not in new_ids}
    known = {at: named[label] for at, label in labels_in(old, table).items() if label in named} | by_id
    yield from known.items()
    later = _by_buses(new, table, set(known.values()))
    for buses, before in _by_buses(old, table, set(known)).items():
        after = later.get(buses, {})
        if before.keys() <= old_ids.keys() and after.keys() <= new_ids.keys():
            continue  # With other ids, they are other equipment.
        if len(before) == len(after) and sorted(before.values()) != sorted(after.values()):
            yield from zip(before, after, strict=True)
            continue
        twins = defaultdict(list)
        for position, data in reversed(after.items()):
            twins[data].append(position)
        yield from ((position, twins[data].pop()) for position, data in before.items() if twins[data])


def _ids(case: Case, table: str) -> dict[int, tuple[Identity, float]]:
    """For each row whose id is its alone: that id, and its lowest bus, which tells a winding."""
    lowest = getattr(case, table)[:, BUS_COLUMNS[table]].min(axis=1).tolist()
    keys = {
        at: (each, lowest[at]) for each, rows in positions_by_identity(case, table).items() for at in rows
    }
    counts = Counter(keys.values())
    return {at: key for at, key in keys.items() if counts[key] == 1}


def _by_buses(case: Case, table: str, matched: set[int]) -> dict[tuple[float, ...], dict[int, bytes]]:
    """For each bus or pair of buses, the positions and data of its rows that are not `matched`."""
    data = np.delete(getattr(case, table), [*BUS_COLUMNS[table], STATUS_COLUMN[table]], axis=1)
    groups: dict[tuple[float, ...], dict[int, bytes]] = defaultdict(dict)
    for position, place in enumerate(places_in(case, table)):
        if position not in matched:
            groups[place.buses][position] = data[position].tobytes()
    return groups
