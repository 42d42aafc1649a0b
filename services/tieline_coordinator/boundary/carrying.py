"""Carrying a change of injection from one area's boundary buses to another's."""

from collections.abc import Sequence

import numpy as np

from tieline_coordinator.boundary.layout import Border
from tieline_core.arrays import Floats, largest
from tieline_protocol.base import AreasAtFault
from tieline_protocol.screening import Participation
from tieline_protocol.security import DistributedSlack


class EffectTransfer:
    """An effect has an entry for each boundary bus, and then for each of the `patterns`."""

    def __init__(self, border: Border, ptdf: Floats, patterns: int) -> None:
        self._areas, self.patterns = border.areas, patterns
        self._onto_boundaries = []
        for area in border.areas:
            own = 1.0 * (area.own[:, None] == np.arange(border.size))
            self._onto_boundaries.append(np.vstack([own, ptdf[area.rows]]))
        self._gains: dict[tuple[int, int], float] = {}

    def carry(self, effects: Floats, sender: int, receiver: int) -> Floats:
        boundary = self._areas[sender].boundary
        at_buses, of_patterns = effects[:, : len(boundary)], effects[:, len(boundary) :]
        return np.hstack([at_buses @ self._onto_boundaries[receiver][:, boundary].T, of_patterns])

    def gain(self, sender: int, receiver: int) -> float:
        """The most by which that can multiply an effect's size."""
        if (sender, receiver) not in self._gains:
            images = self.carry(np.eye(len(self._areas[sender].boundary) + self.patterns), sender, receiver)
            # An effect adds up to zero, so what all its entries' images have in common cancels.
            centres = (0.0, images.mean(axis=0)) if len(images) else (0.0,)
            self._gains[sender, receiver] = min(largest(np.abs(images - c).sum(axis=1)) for c in centres)
        return self._gains[sender, receiver]


def distributed_slacks(
    border: Border, ptdf: Floats, participation: Sequence[Participation]
) -> list[DistributedSlack]:
    """For each area. A DC tie's end that no AC tie reaches is an island of its own, with 1 MW or none."""
    capacity = np.concatenate([reply.capacity for reply in participation])
    totals = np.bincount(border.islands, capacity).tolist()
    ends = {(end.tie, i): end for i, reply in enumerate(participation) for end in reply.dc_ends}
    place = {number: i for i, number in enumerate(border.names)}
    ties = [tie for tie in border.ties if tie.is_dc and tie.in_service]
    at_ends, islands = np.zeros((border.size, 2 * len(ties))), list[int]()
    for tie in ties:
        for number in (tie.from_area, tie.to_area):
            end, own = ends.get((tie.id, place[number])), border.areas[place[number]].own
            if end is None or len(end.injection) != len(own) or (end.border or -1) >= len(own):
                raise AreasAtFault.of(
                    number, border.names[number], f"described its end of tie {tie.id} wrongly"
                )
            at_ends[own, len(islands)] = end.injection
            islands.append(len(totals) if end.border is None else int(border.islands[own[end.border]]))
            totals += [1.0 * end.has_units] if end.border is None else []
    whole = np.array(totals, float)
    in_island = border.islands[:, None] == np.arange(len(whole))
    shares = capacity[:, None] * in_island / np.where(whole > 0, whole, np.inf)
    far = ptdf @ np.hstack([shares, at_ends])
    common = {"capacity_mw": whole, "dc_ties": [tie.id for tie in ties], "dc_islands": islands}
    return [DistributedSlack(far_injection=far[area.rows], **common) for area in border.areas]
