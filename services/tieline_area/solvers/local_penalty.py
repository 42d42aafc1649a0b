"""An area's copy of the `admm` penalty, which the coordinator keeps up to date by rank-two updates."""

import numpy as np

from tieline_core.arrays import Bools, Floats, first_places, layered, times


class LocalPenalty:
    """Added to the cost: `(shared - target)' Q (shared - target) / 2 - price' shared`.

    The penalty matrix is `Q = B + V C V'`. `B` has a block for each period, padded to the largest, and the
    few `columns` of `V` span all periods.
    """

    def __init__(self, entries: Floats, sizes: list[int], rho: float | None = None) -> None:
        """`rho` is the general size of `Q`. Without it, the least diagonal entry is a safe guess."""
        self._mask: Bools = first_places(sizes)
        self.blocks = layered(entries, self._mask[:, :, None] & self._mask[:, None, :])
        self.columns = self._steps = np.zeros((*self._mask.shape, 0))
        self.mixing: Floats = np.zeros((0, 0))
        self.target: Floats = np.zeros(sum(sizes))
        self.price: Floats = np.zeros(sum(sizes))
        self.matrix = self.blocks[0]
        """All of `Q`, if there is only one period."""
        self.rho = rho or float(self.diagonal().min(initial=np.inf))

    def diagonal(self) -> Floats:
        own = np.einsum("tii->ti", self.blocks) + ((self.columns @ self.mixing) * self.columns).sum(axis=2)
        return own[self._mask]

    def gradient(self, shared: Floats) -> Floats:
        if len(self.blocks) == 1:
            return self.matrix @ (shared - self.target) - self.price
        away, flat = layered(shared - self.target, self._mask), self.columns.reshape(self._mask.size, -1)
        pull = times(self.blocks, away).ravel() + flat @ (self.mixing @ (away.ravel() @ flat))
        return pull[self._mask.ravel()] - self.price

    def update(self, directions: Floats, weights: Floats) -> None:
        """Adds `directions' diag(weights) directions` to `B`, with a row of weights for each period."""
        parts = layered(directions.T, self._mask)
        self.blocks = self.blocks + (parts * weights[:, None, :]) @ parts.transpose(0, 2, 1)
        self.matrix = self.blocks[0]

    def span_periods(self, step: Floats, price_step: Floats, mixing: Floats) -> None:
        """`V` becomes `B step` and `price_step` of as many of the last rounds as `mixing` is for."""
        steps = layered(np.column_stack([step, price_step]), self._mask)
        self._steps = np.dstack([self._steps, steps])[:, :, -len(mixing) :]
        self.columns, self.mixing = self._steps.copy(), mixing
        self.columns[:, :, 0::2] = self.blocks @ self._steps[:, :, 0::2]
        if len(self.blocks) == 1:
            self.matrix = self.blocks[0] + self.columns[0] @ mixing @ self.columns[0].T
