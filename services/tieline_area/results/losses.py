"""A dispatch's true losses, and the loss component of its LMPs."""

from collections.abc import Mapping

import numpy as np

from tieline_area.model.model import Dispatch
from tieline_area.network.power_flow import PowerFlow
from tieline_core.arrays import Floats
from tieline_core.linear import SusceptanceFactor
from tieline_protocol.closing import TieLinePrice


class Losses:
    """Arrays are by line, or by node."""

    def __init__(self, lossless: PowerFlow, dispatch: Dispatch) -> None:
        self._flow, network = lossless, lossless.network
        self.on_lines = network.resistance * dispatch.readings**2
        self.loads = network.halved(self.on_lines)
        mean_prices = network.at_own_ends(np.nan_to_num(dispatch.lmp))
        self._own_part = -lossless.pull_back(2 * network.resistance * dispatch.readings * mean_prices)
        """What these lines' losses add to each price, above that of the reference."""
        self._ends = {
            tie: [network.start[line], network.end[line]][:: 1 if network.runs_along[line] else -1]
            for tie, line in network.tie_lines.items()
        }
        """As the wire has them."""

    def of_area(self, area: int) -> float:
        return float(self.loads[self._flow.network.areas == area].sum())

    def at_boundary(self) -> Floats:
        return self._own_part[self._flow.network.boundary]

    def at_ties(self) -> dict[str, tuple[float, float]]:
        return {tie: (self._own_part[start], self._own_part[end]) for tie, (start, end) in self._ends.items()}

    def prices(self, told: Mapping[str, TieLinePrice]) -> tuple[Floats, Floats]:
        """The loss components, and 1 for each node whose island has no tie to set their level.

        What other areas' losses add spreads inwards from the ends of the ties.
        """
        island, added = self._flow.island, np.full(len(self.loads), np.nan)
        for tie, ends in self._ends.items():
            if tie in told and (at_ends := told[tie].loss_prices):
                added[ends] = at_ends - self._own_part[ends]
        has_ties = np.isin(island, island[~np.isnan(added)])
        free, added = np.flatnonzero(np.isnan(added) & has_ties), np.nan_to_num(added)
        matrix = self._flow.matrix.tocsr()[free]
        added[free] = -SusceptanceFactor(matrix[:, free]).solve(matrix @ added)
        return self._own_part + added, 1.0 * ~has_ties
