"""How the rows of a case refer to its buses, and which rows count."""

from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from tieline_core.arrays import Bools, Floats, Ints, Sparse
from tieline_grid import columns as c
from tieline_grid.case import Case

BUS_COLUMNS = {"gen": [c.GEN_BUS], "branch": [c.F_BUS, c.T_BUS], "dcline": [c.F_BUS, c.T_BUS]}
STATUS_COLUMN = {"gen": c.GEN_STATUS, "branch": c.BR_STATUS, "dcline": c.DC_STATUS}
COST_TABLE = {"gen": "gencost", "dcline": "dclinecost"}

K = TypeVar("K")
V = TypeVar("V")


def grouped(pairs: Iterable[tuple[K, V]]) -> dict[K, list[V]]:
    """The values of each key, in their order."""
    groups: dict[K, list[V]] = {}
    for key, value in pairs:
        groups.setdefault(key, []).append(value)
    return groups


def bus_positions(case: Case, numbers: Floats) -> Ints:
    """The position of each bus number in the bus table, or -1 where there is no such bus."""
    known = case.bus[:, c.BUS_I]
    if not len(known):
        return np.full(numbers.shape, -1)
    order = np.argsort(known, kind="stable")
    found = order[np.searchsorted(known[order], numbers).clip(max=len(known) - 1)]
    return np.where(known[found] == numbers, found, -1)


def ends_of(case: Case, table: str) -> Ints:
    """For each row of a table, the positions of its one or two buses."""
    return bus_positions(case, getattr(case, table)[:, BUS_COLUMNS[table]])


def in_service(case: Case, table: str) -> Bools:
    """Rows that are switched on and do not hang on an isolated bus."""
    # The appended entry answers for position -1, an unknown bus.
    isolated = np.append(case.bus[:, c.BUS_TYPE] == c.ISOLATED, False)
    return (getattr(case, table)[:, STATUS_COLUMN[table]] > 0) & ~isolated[ends_of(case, table)].any(axis=1)


def storage_buses(case: Case) -> Ints:
    """For each storage unit, the position of its bus, or -1."""
    return bus_positions(case, case.storage[:, c.STORE_BUS])


def positions_in(part: Case, whole: Case, table: str) -> dict[int, int]:
    """From a row's position in a whole case to its position in one area's part of it."""
    own = {row: at for at, row in enumerate(part.rows(table).tolist())}
    return {at: own[row] for at, row in enumerate(whole.rows(table).tolist()) if row in own}


def own_buses(case: Case) -> Bools:
    """All but the far ends of an area's ties."""
    return (case.bus[:, c.BUS_AREA] == case.own_area) | (case.own_area is None)


def areas_in(case: Case) -> list[int]:
    return [int(area) for area in np.unique(case.bus[:, c.BUS_AREA])]


def ac_islands(case: Case) -> Ints:
    """For each bus, a label that it shares with those that AC branches in service join it to."""
    from scipy.sparse import csgraph  # It is slow to import, and most readings never come here.

    return csgraph.connected_components(_graph(case, "branch", in_service(case, "branch")), directed=False)[1]


def nearest_by_dc_lines(case: Case, sources: Bools) -> Ints:
    """For each bus, the position of the source that the fewest DC lines lead to, or -1."""
    from scipy.sparse import csgraph

    graph = _graph(case, "dcline", np.full(len(case.dcline), True))
    found = csgraph.dijkstra(
        graph, False, np.flatnonzero(sources), return_predecessors=True, unweighted=True, min_only=True
    )
    return found[2].clip(min=-1)


def _graph(case: Case, table: str, used: Bools) -> Sparse:
    from scipy import sparse

    ends = ends_of(case, table)
    ends = ends[used & (ends >= 0).all(axis=1)].astype(np.int32)
    return sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(len(case.bus),) * 2)


class Wiring:
    """Buses are given by their 0-based position in the bus table."""

    def __init__(self, case: Case) -> None:
        self.ids: Ints = case.bus[:, c.BUS_I].astype(np.int64)
        self.areas: Ints = case.bus[:, c.BUS_AREA].astype(np.int64)
        self.live: Bools = case.bus[:, c.BUS_TYPE] != c.ISOLATED
        self.own = own_buses(case)
        self.gen_bus, self.gen_live = ends_of(case, "gen")[:, 0], in_service(case, "gen")
        self.branch_ends, self.branch_live = ends_of(case, "branch"), in_service(case, "branch")
        self.dc_ends, self.dc_live = ends_of(case, "dcline"), in_service(case, "dcline")
        self.numbers, self.order = self.ids, self.ids
        """What each bus's owner calls it; and a key by which all areas sort buses and turn ties alike."""
        if case.joint:
            self._join(case)

    def _join(self, case: Case) -> None:
        self.numbers = self.ids.copy()
        for (table, row), joint in case.joint.items():
            (self.branch_ends if table == "branch" else self.dc_ends)[row, joint.far_end] = joint.far_row
            self.numbers[joint.far_row] = joint.tie.bus_of(int(self.areas[joint.far_row]))
        self.order = np.argsort(np.lexsort([self.areas, self.numbers]))

    def crosses_border(self, ends: Ints) -> Bools:
        return self.areas[ends[:, 0]] != self.areas[ends[:, 1]]
