"""The penalty of `admm`: a matrix `Q_a` for each area, learned from the rounds themselves.

ADMM is fastest when the penalty matches the curvature of each area's cost. Between two rounds an area's
`zeta` moves by `dx` and its marginal price by `dg`. A direction in which `zeta` moved while the price hardly
did is flat, and its penalty is lowered; one in which the price moved while `zeta` hardly did is stiff, and
its penalty is raised. Each is a rank-one change:

    Q <- Q - (1 - 1/f) Q dx dx' Q / (dx' Q dx)        f = sqrt(1 + dx' Q dx / e)
    Q <- Q + (f - 1) dg dg' / (dg' Q^-1 dg)           f = sqrt(1 + dg' Q^-1 dg / e)

`e` is a fixed share of the whole step, which bounds `f`. The two cancel when `Q dx = dg`.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from tieline_coordinator.engine.border.consistency import Consistency
from tieline_shared.arrays import Floats

CAUTION = 0.08
SHARE_OF_OTHERS = 0.25
"""An area whose step is small beside the others' learns little from it."""
SOFTEST, STIFFEST = 1e3, 1e4
"""How far the penalty may fall below `rho` and rise above it, which the local solver must bear."""


def first_blocks(consistency: Consistency) -> list[Floats]:
    """Before any learning: total exchange weighs most, and the split of `u` over the far ends least."""
    blocks: list[Floats] = []
    for area in consistency.border.areas:
        own, rim = len(area.own), len(area.own) + len(area.far)
        block, seen = np.eye(area.size), consistency.maps[:, area.own]
        block[:own, :own] = 0.7 * np.eye(own) + 0.3 * seen.T @ seen + 1 / max(own, 1)
        block[own:rim, own:rim] = 0.3 * np.eye(rim - own) + 1 / max(rim - own, 1)
        blocks.append(block)
    return blocks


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


class LearnedMetric:
    def __init__(self, consistency: Consistency, blocks: list[Floats], rho: float) -> None:
        self._consistency, self.rho = consistency, rho
        areas = consistency.border.areas
        self._spans = [area.span for area in areas]
        self._owner = np.repeat(np.arange(len(areas)), [area.size for area in areas])
        self._places = np.arange(len(self._owner))
        self.forward = BlockDiagonal(blocks)
        self._inverse = BlockDiagonal([np.linalg.inv(block) for block in blocks])
        basis = consistency.spread(np.eye(consistency.border.size + len(consistency.border.links)))
        weighted = np.vstack([block @ basis[span] for block, span in zip(blocks, self._spans, strict=True)])
        self._gram = consistency.gather(weighted)

    def project(self, x: Floats, prices: Floats) -> tuple[Floats, Floats]:
        """The nearest consistent state, and the nearest prices on which all areas agree."""
        if not len(x):
            return x, prices
        consistency, metric = self._consistency, self.forward.matrix
        right = consistency.gather(np.column_stack([metric @ x, prices]))
        _, free, failed = lapack.dposv(self._gram, right)
        nearest = consistency.spread(np.linalg.solve(self._gram, right) if failed else free)
        return nearest[:, 0], prices - metric @ nearest[:, 1]

    def learn(
        self, moved: Floats, repriced: Floats, caution: float, headroom: float
    ) -> tuple[Floats, Floats]:
        """Returns the change: two directions across all areas, and each area's two weights.

        `headroom` lets the penalty rise further, for prices far above the usual.
        """
        force, shift = self.forward.matrix @ moved, self._inverse.matrix @ repriced
        flat, stiff = self._each(moved * force), self._each(repriced * shift)
        step = flat + stiff
        allowance = caution * (step + SHARE_OF_OTHERS * step.mean()) + 1e-300
        room = SOFTEST * flat / (self.rho * self._each(moved * moved) + 1e-300)
        soften = np.maximum(1.0, np.minimum(np.sqrt(1 + flat / allowance), room))
        on_moved = (soften - 1) / (flat + 1e-300)
        overlap = self._each(moved * repriced, -np.inf)
        shift = shift + moved * (on_moved * overlap)[self._owner]
        softened = stiff + on_moved * overlap**2
        room = headroom * STIFFEST * softened * self.rho / (self._each(repriced * repriced) + 1e-300)
        harden = np.maximum(1.0, np.minimum(np.sqrt(1 + stiff / allowance), room))
        on_repriced = (harden - 1) / (softened + 1e-300)
        directions, weights = np.array([force, repriced]), np.column_stack([-on_moved / soften, on_repriced])
        self._add(self.forward, directions, weights)
        self._add(self._inverse, np.array([moved, shift]), np.column_stack([on_moved, -on_repriced / harden]))
        apart = np.zeros((len(moved), len(weights), 2))
        apart[self._places, self._owner] = directions.T
        gathered = self._consistency.gather(apart.reshape(len(moved), weights.size))
        self._gram += (gathered * weights.ravel()) @ gathered.T
        return directions, weights

    def _each(self, values: Floats, least: float = 0.0) -> Floats:
        return np.maximum(np.bincount(self._owner, values, len(self._spans)), least)

    def _add(self, matrix: BlockDiagonal, directions: Floats, weights: Floats) -> None:
        weighted = directions.T * weights[self._owner]
        for block, span in zip(matrix.blocks, self._spans, strict=True):
            block += weighted[span] @ directions[:, span]
