"""The tie lines' ends in one period: how changes of price hang together there, and a held area's part.

A joint change has, for each AC tie, the price at each end; for each DC tie and coupling variable, its
price; and for each tie at a limit, its multiplier. An area sees an AC tie's far end at that end's price, less
the multiplier on the way out. Both owners hold a tie's limit, so the sum of their multipliers keeps its sign.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from tieline_coordinator.boundary.consistency import Consistency
from tieline_coordinator.boundary.layout import AreaBorder
from tieline_core.arrays import Floats, Sparse
from tieline_protocol import Tie
from tieline_protocol.price_rule.active_set import sides
from tieline_protocol.price_rule.rule import Cuts
from tieline_protocol.price_rule.subspaces import cleaned, dense_elimination
from tieline_protocol.pricing import ActiveSetTolerance

ROUNDING = 1e-12
"""Of the stiffest direction: a softer one only turns a whole island."""


def windows(ties: Sequence[Tie]) -> tuple[Floats, Floats]:
    low = np.array([-np.inf if tie.min_mw is None else tie.min_mw for tie in ties])
    return low, np.array([np.inf if tie.max_mw is None else tie.max_mw for tie in ties])


def held_conditions(area: AreaBorder, equivalent: Floats) -> Floats:
    """On the ends of a held area, whose prices only spread through its lines and its ties."""
    lines = area.lines
    buses = np.array([tie.bus_of(area.number) for tie in lines])
    at = 1.0 * (buses[:, None] == np.unique(buses))
    through = at.T * [tie.susceptance for tie in lines]
    stiffness = np.abs(equivalent.diagonal()) + np.abs(through).sum(axis=1)
    stiffness = np.where(stiffness > 0, stiffness, 1.0)[:, None]
    on_ends = np.vstack([np.hstack([through, -through]) / stiffness, np.eye(len(lines), 2 * len(lines))])
    conditions = dense_elimination(on_ends, np.vstack([equivalent / stiffness, -at])).conditions
    return np.pad(conditions, [(0, 0), (0, area.size - len(area.boundary))])


class TieEnds:
    """The changes of price that all areas could make together, and each area's view of them."""

    def __init__(
        self,
        consistency: Consistency,
        readings: Mapping[str, tuple[float, float]],
        tolerance: ActiveSetTolerance,
    ) -> None:
        """`readings` has each tie's flow, and what one more MW of it would save."""
        border = consistency.border
        # Nobody holds the limit of a tie between held areas, and a held DC tie cannot move.
        limited = [
            *(tie for tie in border.lines if tie.susceptance and {tie.from_area, tie.to_area} - border.held),
            *(tie for tie in border.links if not {tie.from_area, tie.to_area} & border.held),
        ]
        flow, worth = np.array([readings[tie.id] for tie in limited]).reshape(-1, 2).T
        # A DC tie is also worth something at a kink of its cost.
        pressing = worth * np.array([not tie.is_dc for tie in limited], bool)
        at_low, at_high, _ = sides(flow, *windows(limited), pressing, tolerance)
        full = np.flatnonzero(at_low | at_high)
        self.full = [limited[place].id for place in full.tolist()]
        self._signs: Floats = (1.0 * at_high - at_low)[full]
        self._room: Floats = np.maximum(self._signs * worth[full], 0.0)
        self.width = len(self.full) + 2 * len(border.lines) + len(consistency.sent)
        self.seen: list[Sparse] = [self._seen_by(consistency, area) for area in border.areas]
        """For each area, its ends by the joint change. The multipliers are the first columns."""

    def cuts(self, joint: Sparse) -> Cuts:
        """What keeps the multipliers' signs, for joint changes in these columns."""
        rows = cleaned(sparse.diags_array(-self._signs, shape=(len(self.full), self.width)) @ joint)
        kept = np.flatnonzero(np.diff(rows.indptr))
        return Cuts(rows[kept], self._room[kept])

    def _seen_by(self, consistency: Consistency, area: AreaBorder) -> Sparse:
        border, multiplier = consistency.border, {tie: place for place, tie in enumerate(self.full)}
        mine = {tie.id for tie in area.ties}
        lines = [(place, tie) for place, tie in enumerate(border.lines) if tie.id in mine]
        entries: list[tuple[int, int, float]] = []
        for row, (place, tie) in enumerate(lines):
            outward, first = tie.from_area == area.number, len(self.full) + 2 * place
            entries += [(row, first + (not outward), 1.0), (len(lines) + row, first + outward, 1.0)]
            if tie.id in multiplier:
                entries.append((len(lines) + row, multiplier[tie.id], -1.0 if outward else 1.0))
        rest = range(area.span.start + len(area.boundary), area.span.stop)
        pairs = zip(consistency.sent.tolist(), consistency.received.tolist(), strict=True)
        for pair, (sent, received) in enumerate(pairs):
            column = len(self.full) + 2 * len(border.lines) + pair
            for place, sign in ((sent, 1.0), (received, -1.0)):
                if place in rest:
                    entries.append((2 * len(lines) + place - rest.start, column, sign))
            if sent in rest and pair < len(border.links) and border.links[pair].id in multiplier:
                entries.append((2 * len(lines) + sent - rest.start, multiplier[border.links[pair].id], -1.0))
        rows, columns, values = np.array(entries).reshape(-1, 3).T
        where = rows.astype(np.int64), columns.astype(np.int64)
        return sparse.csr_array((values, where), (2 * len(lines) + len(rest), self.width))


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
