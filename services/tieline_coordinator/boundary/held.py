"""The flows and prices at a held area's ties, which the coordinator must work out in its place."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from tieline_coordinator.boundary.consistency import Consistency
from tieline_coordinator.boundary.layout import AreaBorder
from tieline_core.arrays import Floats
from tieline_protocol import Tie

ROUNDING = 1e-12
"""Of the stiffest direction: a softer one only turns a whole island."""


class HeldBoundary(NamedTuple):
    """What a held area would have used itself."""

    place: int
    far: list[tuple[int, int]]
    """Its far ends, each as an area and a bus."""
    equivalent: Floats
    exterior: Floats
    map: Floats

    def readings(self, consistency: Consistency, x: Floats, prices: Floats) -> tuple[Floats, Floats]:
        """For its ties in service. `prices` are agreed ones, laid out like the state `x`."""
        area = consistency.border.areas[self.place]
        own = sorted({tie.bus_of(area.number) for tie in area.lines})
        flows = self._flows(area, [*((area.number, bus) for bus in own), *self.far], x[consistency.own])
        at_bus = dict(zip(own, prices[consistency.own[area.own]].tolist(), strict=True))

        def reading(tie: Tie) -> tuple[float, float]:
            if not tie.is_dc:
                return flows[tie.id], at_bus[tie.bus_of(area.number)]
            if (place := consistency.places.get((self.place, tie.id))) is None:
                return tie.min_mw or 0.0, np.nan
            return x[place], prices[place] / (1.0 if tie.from_area == area.number else tie.loss_fraction - 1)

        found = np.array([reading(tie) for tie in area.ties]).reshape(-1, 2)
        return found[:, 0], found[:, 1]

    def _flows(self, area: AreaBorder, boundary: list[tuple[int, int]], w: Floats) -> dict[str, float]:
        lines = area.lines
        incidence = np.zeros((len(lines), len(boundary)))
        for row, tie in zip(incidence, lines, strict=True):
            row[boundary.index((tie.from_area, tie.from_bus))] = 1
            row[boundary.index((tie.to_area, tie.to_bus))] = -1
        susceptance, shift = np.array([[tie.susceptance, tie.shift] for tie in lines]).reshape(-1, 2).T
        network = block_diag(self.equivalent, self.exterior) + (incidence.T * susceptance) @ incidence
        angles = np.linalg.lstsq(network, np.concatenate([w[area.own], self.map @ w]), rcond=ROUNDING)[0]
        return dict(zip((tie.id for tie in lines), susceptance * (incidence @ angles - shift), strict=True))
