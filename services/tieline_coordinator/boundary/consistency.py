"""The consistency constraint, `sum over a of zeta_a = 0` with `zeta_a = E_a (w_a, u_a, DC flows, y)`.

A state `x` holds every area's own coordinates in turn. `y` are its coupling variables. The rows are

    T w - u                 one for each area and far end
    sent - received         one for each adjustable DC tie, and then for each coupling variable

so consistent states are exactly those made by `spread` from free injections `w`, DC flows and `y`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tieline_coordinator.boundary.layout import Border, is_link, quantities_of
from tieline_core.arrays import Floats, Ints, largest, slices, spans, sums


class Sensitivities(NamedTuple):
    """Each area's reduced PTDF, and the external equivalent beyond its ties."""

    ptdf: Floats
    """Every area's `T`, stacked: far ends by border buses."""
    external_equivalents: list[Floats]


class Consistency:
    """The constraint that makes the areas agree in one period."""

    def __init__(self, border: Border, ptdf: Floats) -> None:
        self.border, self.ptdf = border, ptdf
        self.rows = border.rows + len(border.links) + len(border.couplings)
        own, far = [], []
        self.places: dict[tuple[int, object], int] = {}
        """Where an area has each DC tie and each coupling variable's quantity."""
        for i, area in enumerate(border.areas):
            places = iter(range(area.span.start, area.span.stop))
            own += [next(places) for _ in area.own]
            far += [next(places) for _ in area.far]
            for key in (*(tie.id for tie in area.ties if is_link(tie)), *quantities_of(i, border.couplings)):
                self.places[i, key] = next(places)
        self.own, self.far = np.array(own, np.int64), np.array(far, np.int64)
        index, free = {number: i for i, number in enumerate(border.names)}, dict[object, int]()
        pairs: list[tuple[int, int, object]]
        pairs = [(index[tie.from_area], index[tie.to_area], tie.id) for tie in border.links]
        pairs += [(quantity.sender, receiver, quantity) for quantity, receiver in border.couplings]
        self.sent = np.array([self.places[sender, key] for sender, _, key in pairs], np.int64)
        self.received = np.array([self.places[receiver, key] for _, receiver, key in pairs], np.int64)
        self._free_of = np.array([free.setdefault(key, len(free)) for _, _, key in pairs], np.int64)
        self._sources = self.sent[np.unique(self._free_of, return_index=True)[1]]
        self.free = border.size + len(free)
        """How many numbers decide a consistent state."""

    def total(self, x: Floats) -> Floats:
        """The sum of the zeta vectors; of each column, if `x` is a matrix."""
        return np.concatenate([self.ptdf @ x[self.own] - x[self.far], x[self.sent] - x[self.received]])

    def prices(self, multipliers: Floats) -> Floats:
        """The transpose of `total`."""
        on_lines, on_links = multipliers[: self.border.rows], multipliers[self.border.rows :]
        result = np.empty(self.border.width)
        result[self.own], result[self.far] = on_lines @ self.ptdf, -on_lines
        result[self._sources], result[self.received] = sums(self._free_of, on_links), -on_links
        return result

    def multipliers(self, prices: Floats) -> Floats:
        """Reads the rows' multipliers back from the areas' own prices."""
        links = len(self.border.links)
        on_links = (prices[self.sent[:links]] - prices[self.received[:links]]) / 2
        return np.concatenate([-prices[self.far], on_links, -prices[self.received[links:]]])

    def spread(self, free: Floats) -> Floats:
        injections, flows = free[: self.border.size], free[self.border.size :]
        x = np.empty((self.border.width, *free.shape[1:]))
        x[self.own], x[self.far] = injections, self.ptdf @ injections
        x[self.sent] = x[self.received] = flows[self._free_of]
        return x

    def gather(self, prices: Floats) -> Floats:
        """The transpose of `spread`: zero if the areas' prices agree."""
        on_buses = prices[self.own] + self.ptdf.T @ prices[self.far]
        on_pairs = prices[self._sources]
        np.add.at(on_pairs, self._free_of, prices[self.received])
        return np.concatenate([on_buses, on_pairs])

    def mismatch(self, total: Floats) -> float:
        """The worst row, or the worst imbalance, which is the sum of an area's block."""
        starts = [area.rows.start for area in self.border.areas if len(area.far)]
        imbalances = np.add.reduceat(total[: self.border.rows], starts) if starts else total
        return max(largest(total), largest(imbalances))

    def expansion(self, area: int) -> Floats:
        """`E_a`."""
        part, border = self.border.areas[area], self.border
        matrix, own, far = np.zeros((self.rows, part.size)), len(part.own), len(part.far)
        matrix[: border.rows, :own] = self.ptdf[:, part.own]
        matrix[part.rows, own : own + far] = -np.eye(far)
        places = np.arange(part.span.start, part.span.stop)
        matrix[border.rows :] = 1.0 * (self.sent[:, None] == places) - (self.received[:, None] == places)
        return matrix


class Stacking:
    """The same for all periods. In a vector each area has its periods end to end; rows come by period."""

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
        self.row_spans = slices([p.rows for p in periods])
        self.free_spans = slices([p.free for p in periods])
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
        by_period = [multipliers[span] for span in self.row_spans]
        return self.joined(list(map(Consistency.prices, self.periods, by_period)))

    def spread(self, free: Floats) -> Floats:
        return self.joined([p.spread(free[s]) for p, s in zip(self.periods, self.free_spans, strict=True)])

    def mismatch(self, total: Floats) -> float:
        return max(p.mismatch(total[s]) for p, s in zip(self.periods, self.row_spans, strict=True))

    def origins(self, before: "Stacking") -> Ints:
        """For each place here, the same quantity's in a stacking with other coupling variables, or -1."""
        result = np.full(self.width, -1)
        for t, (now, then) in enumerate(zip(self.periods, before.periods, strict=True)):
            origin = np.full(now.border.width, -1)
            origin[now.own], origin[now.far] = then.own, then.far
            origin[list(now.places.values())] = [then.places.get(key, -1) for key in now.places]
            result[self.places[t]] = np.append(before.places[t], -1)[origin]
        return result
