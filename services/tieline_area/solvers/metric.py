"""The penalty's metric over several periods: `B + V C V'`, with a block of `B` for each period."""

import numpy as np

from tieline_area.solvers.stack import layered, times
from tieline_core.arrays import Bools, Floats


class StackedMetric:
    def __init__(self, entries: Floats, sizes: list[int]) -> None:
        self._mask: Bools = np.arange(max(sizes)) < np.array(sizes)[:, None]
        self.blocks = layered(entries, self._mask[:, :, None] & self._mask[:, None, :])
        self.columns = self._steps = np.zeros((*self._mask.shape, 0))
        self.mixing: Floats = np.zeros((0, 0))

    @property
    def largest(self) -> float:
        flat = self.columns.reshape(self._mask.size, -1)
        diagonal = np.einsum("tii->ti", self.blocks).ravel() + ((flat @ self.mixing) * flat).sum(axis=1)
        return float(diagonal.max())

    def times(self, vectors: Floats) -> Floats:
        flat = self.columns.reshape(self._mask.size, -1)
        return times(self.blocks, vectors) + (flat @ (self.mixing @ (vectors.ravel() @ flat))).reshape(
            vectors.shape
        )

    def stretch(
        self, step: Floats, price_step: Floats, softened: Floats, weights: Floats, mixing: Floats
    ) -> None:
        step, price_step, softened = (layered(each, self._mask) for each in (step, price_step, softened))
        directions = np.stack([softened, price_step], axis=2)
        self.blocks += (directions * weights[:, None, :]) @ directions.transpose(0, 2, 1)
        self._steps = np.dstack([self._steps, step, price_step])[:, :, -len(mixing) :]
        self.columns, self.mixing = self._steps.copy(), mixing
        self.columns[:, :, 0::2] = self.blocks @ self._steps[:, :, 0::2]
