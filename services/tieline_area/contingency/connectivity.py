"""Which outages split the network. The graph decides: the factors would only be nearly singular."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

from tieline_core.arrays import Bools, Ints, Sparse
from tieline_grid.network import Network


class Connectivity:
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
        to_roots = sparse.csr_array(
            (np.ones(len(roots)), (np.full(len(roots), top), roots)), (top + 1, top + 1)
        )
        order, parent = depth_first_order(self._graph(self._carries) + to_roots, top, directed=False)
        rank = np.argsort(order)
        downwards = rank[self._start] < rank[self._end]
        upper, lower = (
            np.where(downwards, self._start, self._end),
            np.where(downwards, self._end, self._start),
        )
        ending, beginning = (np.bincount(end[self._carries], minlength=self._size) for end in (upper, lower))
        over, parents = (beginning - ending).tolist(), parent.tolist()
        for node in order[:0:-1].tolist():
            over[parents[node]] += over[node]
        return (self._carries & (parent[lower] == upper) & (np.array(over)[lower] == 1))[: self._lines]
