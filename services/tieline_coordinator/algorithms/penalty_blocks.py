"""One period's part of the penalty matrix: a block `Q_a` for each area, learned from the rounds themselves.

ADMM is fastest when the penalty matches the curvature of each area's cost. Between two rounds an area's
`zeta` moves by `dx` and its marginal price by `dg`. A direction in which `zeta` moved while the price hardly
did is flat, and its penalty is lowered; one in which the price moved while `zeta` hardly did is stiff, and
its penalty is raised. For each area, in this order:

    1. flat = dx' Q dx        stiff = dg' Q^-1 dg        e = a share of their sum, which bounds f and h
    2. Q <- Q - (1 - 1/f) Q dx dx' Q / flat              f = sqrt(1 + flat / e)
    3. Q <- Q + (h - 1) dg dg' / (dg' Q^-1 dg)           h = sqrt(1 + stiff / e)

The two cancel when `Q dx = dg`. `Q^-1` follows each by the Sherman-Morrison formula.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline_coordinator.algorithms import settings
from tieline_coordinator.boundary.consistency import Consistency
from tieline_core.arrays import TINY, Floats


class Secant(NamedTuple):
    """How states and prices moved between two rounds, as `Q` measures it. The last three are by area."""

    dx: Floats
    dg: Floats
    q_dx: Floats
    inverse_dg: Floats
    flat: Floats
    stiff: Floats
    overlap: Floats
    """`dx' dg`."""


class PenaltyRange(NamedTuple):
    """How soft and how stiff the penalty matrix may become along one direction."""

    least: float
    most: float
    least_f: float = 1.0
    """Below 1, a direction that is softer than `least` is stiffened, by down to this `f`."""

    @classmethod
    def around(cls, rho: float, highest_price: float) -> "PenaltyRange":
        """`highest_price` is a multiple of the usual."""
        headroom = min(max(1.0, highest_price / settings.HIGH_PRICE), settings.MOST_HEADROOM)
        return cls(rho / settings.SOFTEST, rho * settings.STIFFEST * headroom)


def rank_two_weights(
    step: Secant,
    caution: Floats | float,
    usual: float,
    least_flat: Floats,
    dg_squared: Floats,
    bounds: PenaltyRange,
) -> tuple[Floats, Floats]:
    """For each area: of `Q dx` and `dg` in the change of `Q`, and of `dx` and `Q^-1 dg` in its inverse's.

    `usual` is the areas' mean of `flat + stiff`, and `least_flat` is how low `flat` may fall.
    """
    flat, stiff = step.flat, step.stiff
    e = caution * (flat + stiff + settings.SHARE_OF_OTHERS * usual) + TINY
    f = np.maximum(bounds.least_f, np.minimum(np.sqrt(1 + flat / e), flat / (least_flat + TINY)))
    f[flat == 0] = 1.0
    on_dx = (f - 1) / (flat + TINY)
    softened = stiff + on_dx * step.overlap**2
    h = np.maximum(1.0, np.minimum(np.sqrt(1 + stiff / e), bounds.most * softened / (dg_squared + TINY)))
    on_dg = (h - 1) / (softened + TINY)
    return np.column_stack([-on_dx / f, on_dg]), np.column_stack([on_dx, -on_dg / h])


class BlockDiagonal:
    """One sparse matrix for products, whose entries are also the dense blocks."""

    def __init__(self, blocks: list[Floats]) -> None:
        sizes = np.array([len(block) for block in blocks])
        starts, ends = np.cumsum(sizes) - sizes, np.cumsum(sizes**2)
        columns = [
            np.tile(np.arange(start, start + size), size) for start, size in zip(starts, sizes, strict=True)
        ]
        rows = np.concatenate([[0], np.cumsum(np.repeat(sizes, sizes))])
        entries = np.concatenate([block.ravel() for block in blocks])
        self.matrix = sparse.csr_array((entries, np.concatenate(columns), rows), shape=(sizes.sum(),) * 2)
        self.blocks = [
            self.matrix.data[end - n * n : end].reshape(n, n) for end, n in zip(ends, sizes, strict=True)
        ]


class PenaltyBlocks:
    """One period's blocks of the penalty matrix, with their inverses."""

    def __init__(self, consistency: Consistency, blocks: list[Floats]) -> None:
        self._consistency, areas = consistency, consistency.border.areas
        self.spans = [area.span for area in areas]
        self._owner = np.repeat(np.arange(len(areas)), [area.size for area in areas])
        self.q, self.inverse = BlockDiagonal(blocks), BlockDiagonal(list(map(np.linalg.inv, blocks)))
        basis = consistency.spread(np.eye(consistency.free))
        weighted = np.vstack([block @ basis[span] for block, span in zip(blocks, self.spans, strict=True)])
        self.gram = consistency.gather(weighted)
        """`Q` on the consistent states."""

    def measure(self, dx: Floats, dg: Floats) -> Secant:
        q_dx, inverse_dg = self.q.matrix @ dx, self.inverse.matrix @ dg
        flat, stiff = self._each(dx * q_dx), self._each(dg * inverse_dg)
        return Secant(dx, dg, q_dx, inverse_dg, flat, stiff, self._each(dx * dg, -np.inf))

    def learn(self, step: Secant, caution: Floats | float, usual: float, bounds: PenaltyRange) -> Floats:
        """Returns each area's weights of `Q dx` and `dg` in the change of `Q`."""
        least_flat, dg_squared = bounds.least * self._each(step.dx**2), self._each(step.dg**2)
        weights, on_inverse = rank_two_weights(step, caution, usual, least_flat, dg_squared, bounds)
        inverse_dg = step.inverse_dg + step.dx * (on_inverse[:, 0] * step.overlap)[self._owner]
        directions = np.array([step.q_dx, step.dg])
        self._add(self.q, directions, weights)
        self._add(self.inverse, np.array([step.dx, inverse_dg]), on_inverse)
        gathered = self.gathered(directions.T)
        self.gram += (gathered * weights.ravel()) @ gathered.T
        return weights

    def scale(self, factor: float) -> None:
        self.q.matrix.data *= factor
        self.inverse.matrix.data /= factor
        self.gram *= factor

    def gathered(self, columns: Floats) -> Floats:
        """Each area's part of each column by itself, on the consistent states. They come area by area."""
        apart = np.zeros((len(columns), len(self.spans), columns.shape[1]))
        apart[np.arange(len(apart)), self._owner] = columns
        return self._consistency.gather(apart.reshape(len(apart), len(self.spans) * columns.shape[1]))

    def _each(self, values: Floats, least: float = 0.0) -> Floats:
        return np.maximum(np.bincount(self._owner, values, len(self.spans)), least)

    def _add(self, matrix: BlockDiagonal, directions: Floats, weights: Floats) -> None:
        weighted = directions.T * weights[self._owner]
        for block, span in zip(matrix.blocks, self.spans, strict=True):
            block += weighted[span] @ directions[:, span]
