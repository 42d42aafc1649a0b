"""When `admm` charges a battery its `WEAR`: only in periods where it has charged and discharged at once.

Elsewhere so small a cost would only break ties between periods, which takes many rounds to no purpose.
"""

import numpy as np

from tieline_area.solvers.stack import Stack
from tieline_core.arrays import Floats
from tieline_grid.supply import Kind

IN_USE = 1e-3
"""Of a rating."""
MOST_SWITCHES = 3
"""On, off after the wild first rounds, and on for good."""


class DegradationCost:
    def __init__(self, stack: Stack) -> None:
        self._stack = stack
        follows_charge = np.roll(stack.kinds == Kind.CHARGE, 1, axis=1)
        self._layers, self._places = np.nonzero((stack.kinds == Kind.DISCHARGE) & follows_charge)
        self._switches = np.zeros(len(self._layers), np.int64)

    def costs(self) -> Floats:
        """The stack's linear costs, without the wear that is switched off."""
        linear, off = self._stack.linear.copy(), self._switches % 2 == 0
        linear[self._layers[off], self._places[off]] = 0.0
        return linear

    def watch(self, values: Floats) -> None:
        charging, discharging = (
            values[self._layers, places] > IN_USE * self._stack.high[self._layers, places]
            for places in (self._places - 1, self._places)
        )
        is_on = self._switches % 2 == 1
        self._switches += discharging & (charging != is_on) & (self._switches < MOST_SWITCHES)
