"""Anderson acceleration of a linear fixed-point map, with one history for many right-hand sides.

For a linear map whose residual is `A s + b`, Anderson acceleration with the whole history is GMRES. It is
written in that form: the steps are kept orthonormal, so no difference of nearly equal iterates is ever taken.
"""

import numpy as np
from scipy.linalg import solve_triangular

from tieline_core.arrays import Floats

MOST_STEPS = 48
"""Each step is padded so that the history spans everything within this many."""


class BlockAnderson:
    """The history from which the next iterate is extrapolated."""

    def __init__(self, residual: Floats) -> None:
        """`residual` is `b`: one column for each right-hand side."""
        size, columns = residual.shape
        self.residual = residual.copy()
        self._width = max(columns, -(-size // MOST_STEPS))
        self._steps, self._images = np.empty((size, size), order="F"), np.empty((size, size), order="F")
        self._triangle_columns: list[Floats] = []
        self._weights: list[Floats] = []
        self._used = 0
        self._random = np.random.default_rng(0)
        self._lead = residual

    @property
    def error(self) -> float:
        return float(np.abs(self.residual).max(initial=0.0))

    @property
    def exhausted(self) -> bool:
        return self._used == len(self._steps)

    def next_steps(self) -> Floats:
        known = self._steps[:, : self._used]
        width = min(self._width, len(known) - self._used)
        block = self._random.standard_normal((len(known), width))
        lead = self._lead[:, :width]
        # The faint noise stands in for any column that has nothing new to add.
        block[:, : lead.shape[1]] = lead + 1e-14 * block[:, : lead.shape[1]]
        for _ in range(2):
            block = np.linalg.qr(block - known @ (known.T @ block))[0]
        self._steps[:, self._used : self._used + width] = block
        return block

    def take(self, images: Floats) -> None:
        """`images` is `A` times the steps that were last handed out."""
        known, self._lead = self._images[:, : self._used], images
        overlap = known.T @ images
        fresh = images - known @ overlap
        again = known.T @ fresh
        basis, corner = np.linalg.qr(fresh - known @ again)
        self._triangle_columns.append(np.vstack([overlap + again, corner]))
        self._weights.append(basis.T @ self.residual)
        self.residual -= basis @ self._weights[-1]
        self._images[:, self._used : self._used + basis.shape[1]] = basis
        self._used += basis.shape[1]

    def solution(self) -> Floats:
        if not self._used:
            return np.zeros(self.residual.shape)
        triangle = np.zeros((self._used, self._used), order="F")
        for block in self._triangle_columns:
            triangle[: len(block), len(block) - block.shape[1] : len(block)] = block
        return -self._steps[:, : self._used] @ solve_triangular(
            triangle, np.vstack(self._weights), check_finite=False
        )
