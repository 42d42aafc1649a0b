"""An area eliminates its interior.

With `L` the susceptance matrix of its internal lines, `S` its border and `I` its interior:

    M = -L[S,I] L[I,I]^-1        W = L[S,S] + M L[I,S]        w = p[S] + M p[I]

`M` is never stored; applying it is one sparse solve. Pieces that touch no tie take no part.
"""

import copy
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from tieline_core.arrays import Floats, largest
from tieline_core.linear import SingularNetwork, SusceptanceFactor, as_laplacian
from tieline_grid.lines import LARGEST_SUSCEPTANCE
from tieline_grid.network import Network

COLUMNS_AT_ONCE = 64
SHORT_CIRCUIT = 1000 * LARGEST_SUSCEPTANCE
"""MW for each radian between two border buses. Only reactances that cancel in series give more."""


def in_blocks(count: int) -> Iterator[Floats]:
    """The identity matrix, a few columns at a time, so that no solve is dense in buses times border."""
    for first in range(0, max(count, 1), COLUMNS_AT_ONCE):
        yield np.eye(count, min(COLUMNS_AT_ONCE, count - first), -first)


class Reduction:
    """The Kron reduction of an area's own lines onto its boundary buses."""

    def __init__(self, network: Network) -> None:
        self.network = network
        inside = np.isin(network.pieces, network.pieces[network.border])
        inside[network.border] = False
        self._interior = np.flatnonzero(inside)
        laplacian = network.laplacian(np.where(network.is_tie, 0.0, network.susceptance))
        at_border = laplacian[:, network.border].tocsr()
        self._border_block = at_border[network.border].toarray()
        self._across = at_border[self._interior]
        self._factor = SusceptanceFactor(laplacian[:, self._interior].tocsr()[self._interior])

    def in_period(self, network: Network) -> "Reduction":
        if network is self.network:
            return self
        other = copy.copy(self)
        other.network, other.boundary_matrix = network, self.boundary_matrix
        return other

    @cached_property
    def equivalent(self) -> Floats:
        """`W`: the internal lines as seen from the border."""
        blocks = in_blocks(len(self.network.border))
        through = np.hstack([self._across.T @ self._factor.solve(self._across @ block) for block in blocks])
        equivalent = as_laplacian(self._border_block - through)
        if largest(equivalent) > SHORT_CIRCUIT:
            raise SingularNetwork
        return equivalent

    @cached_property
    def boundary_matrix(self) -> Floats:
        """`W` and the ties, on the border and the far ends."""
        network = self.network
        ties = network.laplacian(np.where(network.is_tie, network.susceptance, 0.0))
        matrix = ties[:, network.boundary].tocsr()[network.boundary].toarray()
        matrix[: len(network.border), : len(network.border)] += self.equivalent
        return matrix

    def to_border(self, injection: Floats) -> Floats:
        """`w = M p`."""
        return injection[self.network.border] - self._across.T @ self._factor.solve(injection[self._interior])

    def from_border(self, values: Floats) -> Floats:
        """`M' y`, for every node."""
        result = np.zeros((self.network.size, *values.shape[1:]))
        result[self.network.border] = values
        result[self._interior] = -self._factor.solve(self._across @ values)
        return result


class Projection:
    """A step of the sensitivity rounds: the exact projection onto `boundary_matrix[equations] @ copy = 0`.

    Only the `unknowns` of a copy may change.
    """

    def __init__(self, boundary_matrix: Floats, equations: list[int], unknowns: list[int]) -> None:
        rows = boundary_matrix[equations]
        rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        self._basis, triangle = np.linalg.qr(rows[:, unknowns].T)
        self._distances = np.linalg.solve(triangle.T, rows)
        # Exactly the transpose, whatever the triangle's conditioning, so that this is a true projection.
        self._distances[:, unknowns] = self._basis.T

    def correction(self, copy: Floats) -> Floats:
        return -self._basis @ (self._distances @ copy)
