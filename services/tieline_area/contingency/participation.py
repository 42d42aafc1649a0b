"""Who makes up lost supply: an island's units, in proportion to their capacity, in whichever area."""

import numpy as np

from tieline_area.model.power_flow import PowerFlow
from tieline_core.arrays import Floats, Ints, sums
from tieline_grid import columns as col
from tieline_grid.network import Network
from tieline_grid.supply import LARGEST_UNIT_MW
from tieline_protocol.security import DistributedSlack


def unit_capacities(network: Network) -> Floats:
    """By row of the generator table."""
    return np.where(network.wiring.gen_live, np.clip(network.case.gen[:, col.PMAX], 0, LARGEST_UNIT_MW), 0.0)


def node_capacities(network: Network) -> Floats:
    live = network.wiring.gen_live
    return sums(network.node_of[network.wiring.gen_bus[live]], unit_capacities(network)[live], network.size)


class Patterns:
    """Injections of 1 MW in all. The coordinator's come first, then those of islands within the area."""

    def __init__(
        self, flow: PowerFlow, far_islands: Ints, makeup: DistributedSlack | None, loses_supply: bool
    ) -> None:
        network, capacity = flow.network, node_capacities(flow.network)
        self.known = 0 if makeup is None else makeup.far_injection.shape[1]
        """How many of them other areas know."""
        islands = sums(flow.island, capacity, len(flow.references))
        self.of_island = np.full(len(islands), -1)
        self.far_dc_ends: dict[int, tuple[int, int]] = {}
        """For each DC tie's row: the patterns of its far end, and of that end's island."""
        self.capacity, self.injection = np.zeros(self.known), np.zeros((network.size, self.known))
        if makeup is not None:
            self.of_island[flow.island[network.own :]] = far_islands
            self._place(flow, makeup, capacity)
        inner = np.flatnonzero((self.of_island < 0) & (islands > 0) & loses_supply)
        self.of_island[inner] = self.known + np.arange(len(inner))
        self.capacity = np.concatenate([self.capacity, islands[inner]])
        shares = capacity[:, None] * (flow.island[:, None] == inner) / islands[inner]
        self.injection = np.hstack([self.injection, shares])

    def _place(self, flow: PowerFlow, makeup: DistributedSlack, capacity: Floats) -> None:
        network, count = flow.network, len(makeup.capacity_mw)
        self.capacity[:count], self.injection[network.own :] = makeup.capacity_mw, makeup.far_injection
        labels = {int(label): island for island, label in enumerate(self.of_island) if label >= 0}
        alone = set()
        for i, tie in enumerate(makeup.dc_ties):
            row = network.ties[tie][1] if tie in network.ties else None
            for side, bus in enumerate(() if row is None else network.wiring.dc_ends[row]):
                pattern, label = count + 2 * i + side, makeup.dc_islands[2 * i + side]
                if row is not None and not network.wiring.own[bus]:
                    self.far_dc_ends[row] = pattern, label
                    continue
                self.injection[network.node_of[bus], pattern] = 1.0
                if label not in labels:
                    labels[label] = flow.island[network.node_of[bus]]
                    alone.add(label)
        for label, island in labels.items():
            own = capacity * (flow.island == island)
            if total := own.sum() if label in alone else self.capacity[label]:
                self.injection[:, label] += own / total
