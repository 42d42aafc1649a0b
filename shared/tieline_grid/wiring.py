"""What each row of a case is connected to, worked out once."""

import numpy as np

from tieline_core.arrays import Bools, Ints
from tieline_grid import columns as col
from tieline_grid.case import Case
from tieline_grid.lookup import ends_of, in_service


class Wiring:
    """Buses are given by their 0-based position in the bus table."""

    def __init__(self, case: Case) -> None:
        self.ids: Ints = case.bus[:, col.BUS_I].astype(np.int64)
        self.areas: Ints = case.bus[:, col.BUS_AREA].astype(np.int64)
        self.live: Bools = case.bus[:, col.BUS_TYPE] != col.ISOLATED
        self.own: Bools = (
            np.full(len(self.ids), True) if case.own_area is None else self.areas == case.own_area
        )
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
