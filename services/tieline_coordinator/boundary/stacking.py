"""The consistency constraint of all periods, for vectors in which each area has its periods end to end."""

from collections.abc import Sequence

import numpy as np

from tieline_coordinator.boundary.consistency import Consistency
from tieline_core.arrays import Floats, Ints, slices, spans


class Stacking:
    """The rows of the sum, and the free numbers, come period by period."""

    def __init__(self, periods: Sequence[Consistency]) -> None:
        self.periods, count = list(periods), len(periods)
        sizes = np.array([[area.size for area in each.border.areas] for each in periods]).T
        blocks = slices(sizes.ravel().tolist())
        self.blocks = [blocks[first : first + count] for first in range(0, len(blocks), count)]
        """By area and period."""
        self.sizes: list[int] = sizes.sum(axis=1).tolist()
        self.spans, self.width = slices(self.sizes), sum(self.sizes)
        starts = np.array([block.start for block in blocks]).reshape(sizes.shape)
        self.places: list[Ints] = [spans(starts[:, t], sizes[:, t]) for t in range(count)]
        """Where each period's state lies."""
        self.row_spans, self.free_spans = (
            slices([p.rows for p in periods]),
            slices([p.free for p in periods]),
        )
        self.rows, self.free = self.row_spans[-1].stop, self.free_spans[-1].stop

    def by_period(self, x: Floats) -> list[Floats]:
        return [x[places] for places in self.places] if len(self.places) > 1 else [x]

    def joined(self, by_period: Sequence[Floats]) -> Floats:
        if len(by_period) == 1:
            return by_period[0]
        x = np.empty((self.width, *by_period[0].shape[1:]))
        for places, part in zip(self.places, by_period, strict=True):
            x[places] = part
        return x

    def total(self, x: Floats) -> Floats:
        return np.concatenate(list(map(Consistency.total, self.periods, self.by_period(x))))

    def multipliers(self, prices: Floats) -> Floats:
        return np.concatenate(list(map(Consistency.multipliers, self.periods, self.by_period(prices))))

    def gather(self, prices: Floats) -> Floats:
        return np.concatenate(list(map(Consistency.gather, self.periods, self.by_period(prices))))

    def prices(self, multipliers: Floats) -> Floats:
        return self.joined(
            [p.prices(multipliers[s]) for p, s in zip(self.periods, self.row_spans, strict=True)]
        )

    def spread(self, free: Floats) -> Floats:
        return self.joined([p.spread(free[s]) for p, s in zip(self.periods, self.free_spans, strict=True)])

    def mismatch(self, total: Floats) -> float:
        return max(p.mismatch(total[s]) for p, s in zip(self.periods, self.row_spans, strict=True))

    def origins(self, before: "Stacking") -> Ints:
        """For each place here, the same quantity's in a stacking with other signals, or -1."""
        result = np.full(self.width, -1)
        for now, here, then, there in zip(
            self.periods, self.places, before.periods, before.places, strict=True
        ):
            origin = np.full(now.border.width, -1)
            origin[now.own], origin[now.far] = then.own, then.far
            origin[list(now.places.values())] = [then.places.get(key, -1) for key in now.places]
            result[here] = np.append(there, -1)[origin]
        return result
