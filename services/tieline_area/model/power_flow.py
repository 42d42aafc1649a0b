"""Power flow on an area's reduced network: its own lines, its ties, and the exterior as a dense block.

Each island has its own reference node, which takes up any imbalance.
"""

import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from tieline_core.arrays import Floats, Ints, Sparse, sums
from tieline_core.linear import SusceptanceFactor
from tieline_grid.network import Network


class PowerFlow:
    """The factored susceptance matrix, which applies the PTDF without forming it."""

    def __init__(
        self, network: Network, exterior: Floats | None = None, far_islands: Ints | None = None
    ) -> None:
        self.network = network
        self.exterior = exterior
        self.island = network.components(np.full(len(network.start), True), far_islands)
        # A border node where there is one: the reference then does not move with the interior's numbering.
        preferred = np.concatenate([network.rim, np.arange(network.own)])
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
        other.network, other.matrix, other._factor, other.gauged = (
            network,
            self.matrix,
            self._factor,
            self.gauged,
        )
        return other

    @cached_property
    def matrix(self) -> Sparse:
        network = self.network
        matrix = network.laplacian(network.susceptance)
        if self.exterior is not None and self.exterior.size:
            matrix = matrix + sparse.block_diag([sparse.csc_array((network.own, network.own)), self.exterior])
        return matrix.tocsc()

    @cached_property
    def _factor(self) -> SusceptanceFactor:
        return SusceptanceFactor(self.matrix[:, self.free].tocsr()[self.free])

    def angles(self, injection: Floats) -> Floats:
        """The matrix is symmetric, so this also carries weights on angles back to injections."""
        result = np.zeros(injection.shape)
        result[self.free] = self._factor.solve(injection[self.free])
        return result

    def imbalances(self, injection: Floats) -> Floats:
        return sums(self.island, injection, len(self.references))

    def pull_back(self, on_lines: Floats) -> Floats:
        """Turns weights on the lines' readings, or columns of them, into weights on injections."""
        return self.angles(self.gauged @ on_lines)

    @cached_property
    def gauged(self) -> Sparse:
        return self.network.incidence.T.multiply(self.network.gauge).tocsr()
