"""An area's step in the sensitivity rounds: the exact projection onto its own equations."""

import numpy as np

from tieline_core.arrays import Floats


class Projection:
    """The equations are `rim_matrix[equations] @ copy = 0`, and only the `unknowns` of a copy may change."""

    def __init__(self, rim_matrix: Floats, equations: list[int], unknowns: list[int]) -> None:
        rows = rim_matrix[equations]
        rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        self._basis, triangle = np.linalg.qr(rows[:, unknowns].T)
        self._distances = np.linalg.solve(triangle.T, rows)
        # Exactly the transpose, whatever the triangle's conditioning, so that this is a true projection.
        self._distances[:, unknowns] = self._basis.T

    def correction(self, copy: Floats) -> Floats:
        return -self._basis @ (self._distances @ copy)
