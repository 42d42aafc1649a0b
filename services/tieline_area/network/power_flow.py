"""Power flow on an area's own lines and tie lines, with the external equivalent as a dense block.

Each island has its own reference node, which takes up any imbalance.
"""

import copy
from functools import cached_property
from typing import NoReturn

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tieline_core.arrays import ROUNDING, Floats, Ints, Sparse, sums
from tieline_core.errors import InputError
from tieline_core.linear import CANCELLING, SingularNetwork, SusceptanceFactor
from tieline_grid.findings import at_row
from tieline_grid.lines import LARGEST_SUSCEPTANCE, is_negligible, series_reactances
from tieline_grid.network import Network

LARGEST_PTDF = 1e6
"""Series capacitors take a line's PTDF beyond 1, but only cancelling reactances take it this far."""
SHORT_LINE = LARGEST_SUSCEPTANCE / 1000
"""MW for each radian. Beside a longer line, what stands in for a negligible reactance moves under 0.1%."""
_SHORT_LOOP = (
    "a loop's reactances are all but 0, and too small to tell how its flow divides. "
    "Make them equal, or join their buses"
)


class PowerFlow:
    """The factored susceptance matrix, which applies the PTDF without forming it."""

    def __init__(
        self, network: Network, external: Floats | None = None, far_islands: Ints | None = None
    ) -> None:
        self.network = network
        self.external = external
        self.island = network.components(np.full(len(network.start), True), far_islands)
        # A border node where there is one: the reference then does not move with the interior's numbering.
        preferred = np.concatenate([network.boundary, np.arange(network.own)])
        self.references = preferred[np.unique(self.island[preferred], return_index=True)[1]]
        self.free = np.delete(np.arange(network.size), self.references)
        # An angle limit between two islands has no meaning.
        joined = self.island[network.start] == self.island[network.end]
        self.low = np.where(joined, network.low, -np.inf)
        self.high = np.where(joined, network.high, np.inf)

    def in_period(self, network: Network) -> "PowerFlow":
        """The same factorisation, under that period's loads and units."""
        if network is self.network:
            return self
        other = copy.copy(self)
        other.network = network
        other.matrix = self.matrix
        other._factor = self._factor
        other.gauged = self.gauged
        return other

    def widen(self, low: Floats, high: Floats) -> None:
        """The lines' limits, before any model is built on them."""
        self.low, self.high = np.minimum(self.low, low), np.maximum(self.high, high)

    @cached_property
    def matrix(self) -> Sparse:
        network = self.network
        matrix = network.laplacian(network.susceptance)
        if self.external is not None and self.external.size:
            matrix = matrix + sparse.block_diag([sparse.csc_array((network.own, network.own)), self.external])
        return matrix.tocsc()

    @cached_property
    def _factor(self) -> SusceptanceFactor:
        return SusceptanceFactor(self._free_part(self.matrix))

    def _free_part(self, matrix: Sparse) -> Sparse:
        return matrix[:, self.free].tocsr()[self.free]

    def angles(self, injection: Floats) -> Floats:
        result = np.zeros(injection.shape)
        result[self.free] = self._factor.solve(injection[self.free])
        return result

    def carry_back(self, on_angles: Floats) -> Floats:
        """The transpose of `angles`. Without losses the matrix is symmetric."""
        return self.angles(on_angles)

    def net(self, injection: Floats) -> Floats:
        """What is left of these injections for the lines to carry. It is linear."""
        return injection

    def marginal(self, on_nodes: Floats) -> Floats:
        """The transpose of `net`."""
        return on_nodes

    def exact(self, injection: Floats) -> tuple[Floats, Floats]:
        """The net injections and the lines' readings, with nothing linearised."""
        return injection, self.network.readings(self.angles(injection))

    def imbalances(self, injection: Floats) -> Floats:
        return sums(self.island, injection, len(self.references))

    def pull_back(self, on_lines: Floats) -> Floats:
        """Turns weights on the lines' readings, or columns of them, into weights on injections."""
        return self.carry_back(self.gauged @ on_lines)

    @cached_property
    def gauged(self) -> Sparse:
        return self.network.incidence.T.multiply(self.network.gauge).tocsr()


def refuse_unless_unique(flow: PowerFlow) -> None:
    """Refuses a network whose flows rounding would decide. A factorisation notices only an exact zero."""
    _refuse_short_loops(flow.network)
    _refuse_cancelling(flow)


def _refuse_cancelling(flow: PowerFlow) -> None:
    network, free = flow.network, flow.free
    if not (network.susceptance < 0).any():
        return
    # Reactances that cancel exactly then only nearly do, and so show where they are.
    nudged = flow.matrix + network.laplacian(ROUNDING * np.abs(network.susceptance))
    injection, angles = np.random.default_rng(0).random(len(free)), np.zeros(network.size)
    angles[free] = SusceptanceFactor(nudged.tocsc()[:, free].tocsr()[free]).solve(injection)
    carried = np.abs(network.susceptance * (network.incidence @ angles))
    if carried.max() > LARGEST_PTDF * max(injection.sum(), 1.0):
        _refuse(network, int(np.where(network.susceptance < 0, carried, 0.0).argmax()), CANCELLING)


def _refuse_short_loops(network: Network) -> None:
    """Negligible reactances all get one stand-in, which is right in a loop of them only if they are equal."""
    negligible = is_negligible(network.case)[network.line_rows]
    short = np.flatnonzero(np.abs(network.susceptance) > SHORT_LINE)
    if not negligible[short].any():
        return
    reactances = np.where(negligible, series_reactances(network.case)[network.line_rows], 0.0)[short]
    ends = np.array([network.start[short], network.end[short]])
    # Each reactance gets its own copy of the nodes. That opens the loops that mix reactances, and no others.
    copied = ends + network.size * np.unique(reactances, return_inverse=True)[1]
    group = _groups(ends)[1]
    together, apart = _forest_sizes(ends, group), _forest_sizes(copied, group)
    if len(mixed := short[negligible[short] & (apart > together)[group]]):
        _refuse(network, int(mixed[0]), _SHORT_LOOP)


def _groups(ends: Ints) -> tuple[Ints, Ints]:
    """For these lines: how many nodes each connected group has, and each line's group."""
    nodes, places = np.unique(ends.ravel(), return_inverse=True)
    start, end = places.reshape(2, -1)
    graph = sparse.coo_array((np.ones(len(start)), (start, end)), shape=(len(nodes), len(nodes)))
    labels = connected_components(graph, directed=False)[1].astype(np.int64)
    return np.bincount(labels), labels[start]


def _forest_sizes(ends: Ints, within: Ints) -> Ints:
    """How many of these lines a spanning forest has, for each label of `within`."""
    nodes, group = _groups(ends)
    return np.bincount(within[np.unique(group, return_index=True)[1]], nodes - 1).astype(np.int64)


def _refuse(network: Network, line: int, cause: str) -> NoReturn:
    """Only someone who gave the whole case is told the row."""
    error = SingularNetwork(cause)
    if network.case.own_area is not None:
        raise error
    raise InputError(at_row(network.case, "branch", int(network.line_rows[line]), str(error)))
