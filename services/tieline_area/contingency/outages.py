"""Contingencies as changes of injection in the intact network.

Each has one or more parts: a quantity before the loss, such as a line's flow or a unit's output, times a
direction. A lost unit's direction is its own node against the island's other units. Lost lines `K` are
transfers between their ends that they themselves would carry,

    t = (I - H_KK)^-1 (f_K + H_KU p_U)

where `H` is their response to those transfers and to the lost units `U`. That is `G` times the parts'
quantities, and `G` is found along with the factors.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

from tieline_area.network.power_flow import PowerFlow
from tieline_core.arrays import Bools, Floats, Ints, Sparse, sums
from tieline_grid import columns as col
from tieline_grid.case import Contingency
from tieline_grid.network import Network
from tieline_grid.supply import LARGEST_UNIT_MW, Kind, Supply
from tieline_protocol.constraint_report import ALREADY_OUT, NO_UNIT_LEFT, SPLITS
from tieline_protocol.security import DistributedSlack


def unit_capacities(network: Network) -> Floats:
    """By row of the generator table."""
    return np.where(network.wiring.gen_live, np.clip(network.case.gen[:, col.PMAX], 0, LARGEST_UNIT_MW), 0.0)


def node_capacities(network: Network) -> Floats:
    live = network.wiring.gen_live
    return sums(network.node_of[network.wiring.gen_bus[live]], unit_capacities(network)[live], network.size)


class ParticipationFactors:
    """Injections of 1 MW in all. The coordinator's come first, then those of islands within the area."""

    def __init__(
        self, flow: PowerFlow, far_islands: Ints, slack: DistributedSlack | None, loses_supply: bool
    ) -> None:
        network, capacity = flow.network, node_capacities(flow.network)
        self.known = 0 if slack is None else slack.far_injection.shape[1]
        """How many of them other areas know."""
        islands = sums(flow.island, capacity, len(flow.references))
        self.of_island = np.full(len(islands), -1)
        self.far_dc_ends: dict[int, tuple[int, int]] = {}
        """For each DC tie's row: the patterns of its far end, and of that end's island."""
        self.capacity, self.injection = np.zeros(self.known), np.zeros((network.size, self.known))
        if slack is not None:
            self.of_island[flow.island[network.own :]] = far_islands
            self._place(flow, slack, capacity)
        inner = np.flatnonzero((self.of_island < 0) & (islands > 0) & loses_supply)
        self.of_island[inner] = self.known + np.arange(len(inner))
        self.capacity = np.concatenate([self.capacity, islands[inner]])
        shares = capacity[:, None] * (flow.island[:, None] == inner) / islands[inner]
        self.injection = np.hstack([self.injection, shares])

    def _place(self, flow: PowerFlow, slack: DistributedSlack, capacity: Floats) -> None:
        network, count = flow.network, len(slack.capacity_mw)
        self.capacity[:count], self.injection[network.own :] = slack.capacity_mw, slack.far_injection
        labels = {int(label): island for island, label in enumerate(self.of_island) if label >= 0}
        alone = set()
        for i, tie in enumerate(slack.dc_ties):
            row = network.ties[tie][1] if tie in network.ties else None
            for side, bus in enumerate(() if row is None else network.wiring.dc_ends[row]):
                pattern, label = count + 2 * i + side, slack.dc_islands[2 * i + side]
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


class Parts(NamedTuple):
    """Of several contingencies, one after another."""

    counts: Ints
    """For each contingency, how many it has."""
    lines: Ints
    """The line that each part is the flow of, or -1."""
    injection: Sparse
    """Nodes and then patterns, by parts; before `G`."""
    on_supply: Sparse
    offset: Floats
    """With `on_supply`, the quantity of a part that is no line."""


class _Part(NamedTuple):
    """One lost line, unit or end of a DC line."""

    line: int
    injection: list[tuple[int, float]]
    device: int = -1
    gain: float = 0.0
    offset: float = 0.0


class _Skip(Exception):
    """A contingency cannot be enforced, for this reason."""


class OwnOutages:
    """Turns the equipment that each contingency loses into injections."""

    def __init__(
        self, flow: PowerFlow, supply: Supply, patterns: ParticipationFactors, regions: Ints
    ) -> None:
        self._flow, self._supply, self._patterns = flow, supply, patterns
        network = self._network = flow.network
        self._connectivity, self._capacity = Connectivity(network, regions), unit_capacities(network)
        self._line_of = {row: line for line, row in enumerate(network.line_rows.tolist())}
        self._ends = np.column_stack([network.start, network.end]).tolist()
        self._carries = (network.susceptance != 0).tolist()
        devices = zip(supply.kinds.tolist(), supply.rows.tolist(), strict=True)
        self._device_of = {key: device for device, key in enumerate(devices)}

    def sort_out(self, contingencies: Sequence[Contingency]) -> tuple[list[int], Parts, dict[int, str]]:
        """The places of those that can be enforced, their parts, and why each other one cannot."""
        enforced, skipped = dict[int, list[_Part]](), {}
        for place, contingency in enumerate(contingencies):
            try:
                enforced[place] = self._parts(contingency)
            except _Skip as reason:
                skipped[place] = str(reason)
        return list(enforced), self._stacked(list(enforced.values())), skipped

    def _parts(self, contingency: Contingency) -> list[_Part]:
        network = self._network
        lines = [self._line_of[row] for row in contingency.branches if row in self._line_of]
        units = [row for row in contingency.generators if network.wiring.gen_live[row]]
        links = [row for row in contingency.dc_lines if network.dc_live[row]]
        if not (lines or units or links):
            raise _Skip(ALREADY_OUT)
        if self._connectivity.splits(lines):
            raise _Skip(SPLITS)
        transfers = [self._transfer(line) for line in lines]
        return transfers + list(self._losses(units, links)) if units or links else transfers

    def _transfer(self, line: int) -> _Part:
        start, end = self._ends[line]
        return _Part(line, [(start, 1.0), (end, -1.0)] if self._carries[line] else [])

    def _losses(self, units: list[int], links: list[int]) -> Iterator[_Part]:
        network, patterns = self._network, self._patterns
        nodes = network.node_of[network.wiring.gen_bus[units]].tolist()
        lost = list(zip(nodes, map(self._pattern_at, nodes), self._capacity[units], strict=True))
        for row, (node, island, _) in zip(units, lost, strict=True):
            yield _Part(-1, self._made_up(node, island, lost), self._device_of[Kind.GENERATOR, row], 1.0)
        for row in links:
            line = network.case.dcline[row]
            terms = (-1.0, 0.0), (1 - line[col.LOSS1], -line[col.LOSS0])
            for bus, (gain, offset) in zip(network.wiring.dc_ends[row], terms, strict=True):
                if network.wiring.own[bus]:
                    place, island = network.node_of[bus], self._pattern_at(network.node_of[bus])
                else:
                    place, island = network.size + patterns.far_dc_ends[row][0], patterns.far_dc_ends[row][1]
                device = self._device_of[Kind.DC_LINE, row]
                yield _Part(-1, self._made_up(place, island, lost), device, gain, offset)

    def _pattern_at(self, node: int) -> int:
        return int(self._patterns.of_island[self._flow.island[node]])

    def _made_up(
        self, place: int, island: int, lost: list[tuple[int, int, float]]
    ) -> list[tuple[int, float]]:
        """1 MW less at a node or a pattern, and 1 MW more from the island's units that are not lost."""
        gone = [(node, capacity) for node, pattern, capacity in lost if pattern == island]
        whole = self._patterns.capacity[island] if island >= 0 else 0.0
        left = whole - sum(capacity for _, capacity in gone)
        if left <= 1e-9 * whole:
            raise _Skip(NO_UNIT_LEFT)
        spread = self._network.size + island, whole / left
        return [(place, -1.0), spread, *((node, -capacity / left) for node, capacity in gone)]

    def _stacked(self, grouped: list[list[_Part]]) -> Parts:
        parts, supply = [part for group in grouped for part in group], self._supply
        entries = [(place, at, value) for at, part in enumerate(parts) for place, value in part.injection]
        places, columns, values = np.array(entries).reshape(-1, 3).T
        height = self._network.size + len(self._patterns.capacity)
        terms = np.array([(part.line, part.device, part.gain, part.offset) for part in parts])
        line, device, gain, offset = terms.reshape(-1, 4).T
        lost = np.flatnonzero(device >= 0)
        gains = gain[lost], (lost, device[lost].astype(int))
        of_devices = sparse.csr_array(gains, (len(parts), len(supply.kinds)))
        injections = values, (places.astype(int), columns.astype(int))
        return Parts(
            counts=np.array([len(group) for group in grouped], np.int64),
            lines=line.astype(np.int64),
            injection=sparse.csc_array(injections, (height, len(parts))),
            on_supply=of_devices.tocsc()[:, supply.device].tocsr(),
            offset=offset + of_devices @ supply.base,
        )


class Connectivity:
    """The bridges and cuts of an area's network, which tell the outages that split it.

    The graph decides, since the factors would only be nearly singular.
    """

    def __init__(self, network: Network, regions: Ints) -> None:
        """`regions` labels the far ends that other areas' lines join."""
        self._lines = len(network.start)
        hubs = network.size + np.unique(regions, return_inverse=True)[1]
        self._start = np.concatenate([network.start, np.arange(network.own, network.size)])
        self._end = np.concatenate([network.end, hubs])
        self._carries = np.concatenate([network.susceptance != 0, np.full(len(hubs), True)])
        self._size = network.size + len(hubs) + 1
        self._islands, labels = connected_components(self._graph(self._carries), directed=False)
        self._bridges = self._find_bridges(np.unique(labels, return_index=True)[1])

    def splits(self, lines: list[int]) -> bool:
        if len(lines) < 2:
            return bool(lines and self._bridges[lines[0]])
        left = self._carries.copy()
        left[lines] = False
        return bool(connected_components(self._graph(left), directed=False)[0] > self._islands)

    def _graph(self, edges: Bools) -> Sparse:
        ends = self._start[edges], self._end[edges]
        return sparse.csr_array((np.ones(len(ends[0])), ends), shape=(self._size, self._size))

    def _find_bridges(self, roots: Ints) -> Bools:
        """In a depth-first tree each edge joins a node to an ancestor. A bridge is alone over its step."""
        top = self._size - 1
        ends = np.full(len(roots), top), roots
        to_roots = sparse.csr_array((np.ones(len(roots)), ends), (self._size, self._size))
        order, parent = depth_first_order(self._graph(self._carries) + to_roots, top, directed=False)
        rank = np.argsort(order)
        downwards = rank[self._start] < rank[self._end]
        upper = np.where(downwards, self._start, self._end)
        lower = np.where(downwards, self._end, self._start)
        ending, beginning = (np.bincount(end[self._carries], minlength=self._size) for end in (upper, lower))
        over, parents = (beginning - ending).tolist(), parent.tolist()
        for node in order[:0:-1].tolist():
            over[parents[node]] += over[node]
        return (self._carries & (parent[lower] == upper) & (np.array(over)[lower] == 1))[: self._lines]
