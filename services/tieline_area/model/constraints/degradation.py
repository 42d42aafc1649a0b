"""When `admm` charges a battery its `WEAR`: only in periods where it has charged and discharged at once.

Elsewhere so small a cost would only break ties between periods, which takes many rounds to no purpose.
"""

from collections.abc import Sequence

import numpy as np

from tieline_core.arrays import Floats, Ints
from tieline_grid.supply import Kind, Supply

IN_USE = 1e-3
"""Of a rating."""
MOST_SWITCHES = 3
"""On, off after the wild first rounds, and on for good."""


class DegradationCost:
    """A switch for the cost of discharging each battery in each period. Vectors have periods at `spans`."""

    def __init__(self, supplies: Sequence[Supply]) -> None:
        found = []
        for period, supply in enumerate(supplies):
            kinds = supply.kinds[supply.unit]
            places = 1 + np.flatnonzero((kinds[:-1] == Kind.CHARGE) & (kinds[1:] == Kind.DISCHARGE))
            found.append([np.full(len(places), period), places, supply.high[places - 1], supply.high[places]])
        self._periods, self._places = np.hstack(found)[:2].astype(np.int64)
        self._ratings, self._switches = np.hstack(found)[2:], np.zeros(len(self._places), np.int64)

    def costs(self, linear: Floats, spans: Sequence[slice]) -> Floats:
        """Without those that are switched off."""
        linear = linear.copy()
        linear[self._discharges(spans)[self._switches % 2 == 0]] = 0.0
        return linear

    def watch(self, values: Floats, spans: Sequence[slice]) -> None:
        places = self._discharges(spans)
        charging, discharging = values[np.array([places - 1, places])] > IN_USE * self._ratings
        is_on = self._switches % 2 == 1
        self._switches += discharging & (charging != is_on) & (self._switches < MOST_SWITCHES)

    def _discharges(self, spans: Sequence[slice]) -> Ints:
        return np.array([span.start for span in spans])[self._periods] + self._places
