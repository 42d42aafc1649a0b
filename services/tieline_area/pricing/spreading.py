"""How prices spread over an area's own nodes, from its ties' far ends and from its lines' multipliers.

    L prices = -A' (gauge * line prices)

The far ends are given, so nothing beyond them is needed. A piece that no tie reaches has a level instead.
"""

import numpy as np
from scipy import sparse

from tieline_area.model.power_flow import PowerFlow
from tieline_core.arrays import Floats, Ints
from tieline_core.linear import Factor


class Spreading:
    def __init__(self, flow: PowerFlow) -> None:
        network, self._island = flow.network, flow.island[: flow.network.own]
        lines = np.array(list(network.tie_lines.values()), np.int64)
        self.ties: Ints = lines[network.is_tie[lines]]
        self.ends: Ints = np.minimum(network.start, network.end)[self.ties]
        self.outward: Floats = np.where(network.start[self.ties] == self.ends, 1.0, -1.0)
        self.carries = network.susceptance[self.ties] != 0
        self._from_ties = sparse.csr_array(
            (network.susceptance[self.ties], (self.ends, np.arange(len(self.ties)))),
            (network.own, len(self.ties)),
        )
        self._gauged = flow.gauged[: network.own]
        self.apart: Ints = np.setdiff1d(self._island, self._island[self.ends[self.carries]])
        """The islands that no tie reaches."""
        self._free = np.delete(np.arange(network.own), flow.references[self.apart])
        self._factor = Factor(flow.matrix[:, self._free].tocsr()[self._free])

    def prices(self, far_ends: Floats, on_lines: Floats, islands: Ints, levels: Floats) -> Floats:
        """Column by column."""
        pushed = (self._from_ties @ far_ends - self._gauged @ on_lines)[self._free]
        of_island = np.zeros((self._island.max(initial=0) + 1, pushed.shape[1]))
        of_island[islands] = levels
        result, moving = of_island[self._island], np.flatnonzero(pushed.any(axis=0))
        result[np.ix_(self._free, moving)] += self._factor.solve(pushed[:, moving])
        return result
