"""Every limit beyond a variable's own bounds, in the one form that all solvers read:

    low <= on_lines @ line readings + on_supply @ x <= high

The lines' own windows come first. A new kind of limit is more `Rows`, and no solver changes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline_area.model.power_flow import PowerFlow
from tieline_core.arrays import Floats, Ints, Sparse


class Rows(NamedTuple):
    """Some limits, one to a row."""

    on_lines: Sparse
    on_supply: Sparse
    low: Floats
    high: Floats


class Limits:
    """All the limits of one period: the lines' own, then those that were added."""

    def __init__(self, flow: PowerFlow, variables: int, kinds: Sequence[Rows] = ()) -> None:
        self.lines = len(flow.low)
        self.low = np.concatenate([flow.low, *(rows.low for rows in kinds)])
        self.high = np.concatenate([flow.high, *(rows.high for rows in kinds)])
        self.others = len(self.low) - self.lines
        self.on_lines, self.on_supply = sparse.csr_array((0, self.lines)), sparse.csr_array((0, variables))
        if self.others:
            self.on_lines = sparse.vstack([rows.on_lines for rows in kinds], "csr")
            self.on_supply = sparse.vstack([rows.on_supply for rows in kinds], "csr")

    def levels(self, x: Floats, readings: Floats) -> Floats:
        return (
            np.concatenate([readings, self.on_lines @ readings + self.on_supply @ x])
            if self.others
            else readings
        )

    def excess(self, levels: Floats) -> Floats:
        return np.maximum(levels - self.high, self.low - levels)

    def line_prices(self, prices: Floats) -> Floats:
        """What one more MW on each line costs, given a price for each limit."""
        return prices[: self.lines] + prices[self.lines :] @ self.on_lines if self.others else prices

    def supply_prices(self, prices: Floats) -> Floats | float:
        return prices[self.lines :] @ self.on_supply if self.others else 0.0

    def weights(self, chosen: Ints) -> tuple[Floats, Floats]:
        """Of these limits, one to a row: on the lines, and on the supply."""
        on_lines, on_supply = (
            np.zeros((len(chosen), self.lines)),
            np.zeros((len(chosen), self.on_supply.shape[1])),
        )
        plain = chosen < self.lines
        on_lines[plain, chosen[plain]] = 1.0
        if len(others := chosen[~plain] - self.lines):
            on_lines[~plain], on_supply[~plain] = (
                self.on_lines[others].toarray(),
                self.on_supply[others].toarray(),
            )
        return on_lines, on_supply
