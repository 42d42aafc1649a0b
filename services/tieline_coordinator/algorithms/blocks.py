"""One period's part of the penalty: a matrix `Q_a` for each area, learned from the rounds themselves.

ADMM is fastest when the penalty matches the curvature of each area's cost. Between two rounds an area's
`zeta` moves by `dx` and its marginal price by `dg`. A direction in which `zeta` moved while the price hardly
did is flat, and its penalty is lowered; one in which the price moved while `zeta` hardly did is stiff, and
its penalty is raised. For each area, in this order:

    1. flat = dx' Q dx        stiff = dg' Q^-1 dg        e = a share of their sum, which bounds f and h
    2. Q <- Q - (1 - 1/f) Q dx dx' Q / flat              f = sqrt(1 + flat / e)
    3. Q <- Q + (h - 1) dg dg' / (dg' Q^-1 dg)           h = sqrt(1 + stiff / e)

The two cancel when `Q dx = dg`. `Q^-1` follows each by the Sherman-Morrison formula. Every number below
was tuned on the benchmark, unless its note derives it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline_coordinator.boundary.consistency import Consistency
from tieline_core.arrays import TINY, Floats

SHARE_OF_OTHERS = 0.25
"""An area whose step is small beside the others' learns little from it."""
SOFTEST, STIFFEST = 1e3, 1e4
"""How far the penalty may fall below `rho` and rise above it, which the local solver must bear."""
HIGH_PRICE, MOST_HEADROOM = 10.0, 1e3
"""Prices beyond this multiple of the usual let it rise further, in proportion, by up to this much."""


class Step(NamedTuple):
    """The last three are for each area."""

    dx: Floats
    dg: Floats
    q_dx: Floats
    inverse_dg: Floats
    flat: Floats
    stiff: Floats
    overlap: Floats
    """`dx' dg`."""


class Bounds(NamedTuple):
    """On the curvature along one direction."""

    least: float
    most: float
    least_f: float = 1.0
    """Below 1, a direction that is softer than `least` is stiffened, by down to this `f`."""

    @classmethod
    def around(cls, rho: float, highest_price: float) -> "Bounds":
        """`highest_price` is a multiple of the usual."""
        return cls(rho / SOFTEST, rho * STIFFEST * min(max(1.0, highest_price / HIGH_PRICE), MOST_HEADROOM))


def factor_for(energy: Floats, e: Floats, most: Floats, least: float = 1.0) -> Floats:
    """`f` or `h`."""
    return np.maximum(least, np.minimum(np.sqrt(1 + energy / e), most))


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


class Blocks:
    def __init__(self, consistency: Consistency, blocks: list[Floats]) -> None:
        self._consistency, areas = consistency, consistency.border.areas
        self.spans = [area.span for area in areas]
        self._owner = np.repeat(np.arange(len(areas)), [area.size for area in areas])
        self.q, self.inverse = (
            BlockDiagonal(blocks),
            BlockDiagonal([np.linalg.inv(block) for block in blocks]),
        )
        basis = consistency.spread(np.eye(consistency.free))
        weighted = np.vstack([block @ basis[span] for block, span in zip(blocks, self.spans, strict=True)])
        self.gram = consistency.gather(weighted)
        """`Q` on the consistent states."""

    def measure(self, dx: Floats, dg: Floats) -> Step:
        q_dx, inverse_dg = self.q.matrix @ dx, self.inverse.matrix @ dg
        flat, stiff = self._each(dx * q_dx), self._each(dg * inverse_dg)
        return Step(dx, dg, q_dx, inverse_dg, flat, stiff, self._each(dx * dg, -np.inf))

    def learn(
        self, step: Step, caution: Floats | float, usual: float, bounds: Bounds
    ) -> tuple[Floats, Floats]:
        """Returns the change of `Q`: two directions across all areas, and each area's two weights.

        `usual` is the mean of `flat + stiff`.
        """
        dx, dg, q_dx, inverse_dg, flat, stiff, overlap = step
        e = caution * (flat + stiff + SHARE_OF_OTHERS * usual) + TINY

        f = factor_for(flat, e, flat / (bounds.least * self._each(dx * dx) + TINY), bounds.least_f)
        f[flat == 0] = 1.0
        on_dx = (f - 1) / (flat + TINY)
        inverse_dg = inverse_dg + dx * (on_dx * overlap)[self._owner]
        softened = stiff + on_dx * overlap**2

        h = factor_for(stiff, e, bounds.most * softened / (self._each(dg * dg) + TINY))
        on_dg = (h - 1) / (softened + TINY)

        directions, weights = np.array([q_dx, dg]), np.column_stack([-on_dx / f, on_dg])
        self._add(self.q, directions, weights)
        self._add(self.inverse, np.array([dx, inverse_dg]), np.column_stack([on_dx, -on_dg / h]))
        gathered = self.gathered(directions.T)
        self.gram += (gathered * weights.ravel()) @ gathered.T
        return directions, weights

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
