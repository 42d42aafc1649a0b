"""Every monitored line's flow after every contingency, without keeping lines times contingencies.

    flow after = flow before + the sum over the contingency's parts of factor * quantity

Most factors are too small to matter. Each part has a bound on its quantity, and a pair of line and
contingency is kept if it could then move the line by a set share of its limit. For the others a line keeps
only the largest possible move, and gets its whole row of factors if it comes that close to its limit.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline_area.contingency.outages import Parts
from tieline_area.network.power_flow import PowerFlow
from tieline_core.arrays import Floats, Ints, Sparse, spans
from tieline_core.errors import SolverFailed

KEPT_SHARE = 0.06
"""Less keeps more pairs, and more needs more whole rows."""
BOUND_GROWTH = 2.0
"""A bound is this multiple of the quantity that broke the last one, so that it is seldom found again."""
BLOCK_ENTRIES = 400_000
"""Lines times parts at once: what stays in the processor's cache."""
SINGULAR = 1e-10
LEAST_FACTOR = 1e-9


class WorstFlows(NamedTuple):
    """For each monitored line. It is exact wherever the flow is over the allowance that was asked for."""

    flow: Floats
    contingency: Ints
    """-1 if none moves it much."""


class OutageFactors:
    """The line outage distribution factors (LODF) that matter, and their like for lost units."""

    def __init__(
        self, flow: PowerFlow, patterns: Floats, monitored: Ints, limit: Floats, parts: Parts
    ) -> None:
        self._flow, self._patterns, self._monitored, self._limit = flow, patterns, monitored, limit
        self._of_angles = flow.gauged.T.tocsr()
        self._of_monitored = self._of_angles[monitored]
        self.place = np.full(len(flow.low) + 1, -1)
        """For each line, its place among the monitored."""
        self.place[monitored] = np.arange(len(monitored))
        self.counts, self.lines, self._injection = parts.counts, parts.lines, parts.injection
        self.starts = np.cumsum(self.counts) - self.counts
        self._bounds = np.full(len(self.lines), -1.0)
        self._transfers = np.ones(len(self.lines))
        """`G` of the contingencies with one part."""
        self._blocks: dict[int, Floats] = {}
        """`G` of the others."""
        self.singular: set[int] = set()
        lost = np.flatnonzero(self.place[self.lines] >= 0)
        owners = np.repeat(np.arange(len(self.counts)), self.counts)
        self._out = np.array([self.place[self.lines[lost]], owners[lost]])
        """Monitored lines, and the contingencies that take them out."""
        self._pairs, self._kept = np.zeros((2, 0), np.int64), sparse.csr_array((0, len(self.lines)))
        self._unkept = np.zeros(len(monitored))
        self._rows: dict[int, Floats] = {}
        self._all_directions: Sparse | None = None

    def append(self, injection: Sparse, out: Ints) -> int:
        """Another area's contingency, whose directions need no `G`. It takes out these lines."""
        number, count = len(self.counts), injection.shape[1]
        self.starts, self.counts = np.append(self.starts, len(self.lines)), np.append(self.counts, count)
        self.lines = np.append(self.lines, np.full(count, -1))
        self._bounds = np.append(self._bounds, np.full(count, -1.0))
        self._transfers = np.append(self._transfers, np.ones(count))
        self._injection = sparse.hstack([self._injection, injection], format="csc")
        places = self.place[out][self.place[out] >= 0]
        self._out = np.hstack([self._out, [places, np.full(len(places), number)]])
        self._kept.resize(self._kept.shape[0], len(self.lines))
        self._rows, self._all_directions = {}, None
        return number

    def span_of(self, contingency: int) -> slice:
        return slice(self.starts[contingency], self.starts[contingency] + self.counts[contingency])

    def parts_of(self, contingencies: Ints) -> Ints:
        return spans(self.starts[contingencies], self.counts[contingencies])

    def directions(self, contingencies: Ints) -> Sparse:
        """Nodes and patterns by their parts."""
        self._admit(contingencies[self._bounds[self.starts[contingencies]] < 0], np.zeros(len(self.lines)))
        return self._injection[:, self.parts_of(contingencies)] @ self._compensation(contingencies)

    def on_monitored(self, directions: Sparse) -> Floats:
        return self._of_monitored @ self._flow.angles(self._on_nodes(directions))

    def _on_nodes(self, directions: Sparse) -> Floats:
        dense, nodes = directions.toarray(order="F"), len(self._patterns)
        return dense[:nodes] + self._patterns @ dense[nodes:] if dense[nodes:].any() else dense[:nodes]

    def responses(self, lines: Ints) -> Floats:
        """Lines by nodes and patterns."""
        on_nodes = self._flow.angles(self._of_angles[lines].T.toarray(order="F")).T
        return np.hstack([on_nodes, on_nodes @ self._patterns])

    def of_pairs(self, places: Ints, contingencies: Ints) -> Sparse:
        """A row of factors on all parts, for each pair of monitored line and contingency."""
        lines, line = np.unique(places, return_inverse=True)
        pair = np.repeat(np.arange(len(places)), self.counts[contingencies])
        directions = self.directions(contingencies).tocoo()
        responses = self.responses(self._monitored[lines])[line[pair[directions.col]], directions.row]
        values = np.bincount(directions.col, directions.data * responses, len(pair))
        parts = self.parts_of(contingencies)
        return sparse.csr_array((values, (pair, parts)), (len(places), len(self.lines)))

    def worst(self, flows: Floats, quantities: Floats, allowance: Floats) -> WorstFlows:
        """`flows` and `allowance` are for the monitored lines."""
        found = WorstFlows(np.zeros(len(flows)), np.full(len(flows), -1))
        if not (len(self.counts) and len(flows)):
            return found
        if (beyond := np.abs(quantities) > self._bounds).any():
            self._admit(np.flatnonzero(np.logical_or.reduceat(beyond, self.starts)), quantities)
        line, contingency = self._pairs
        if len(line):
            after = flows[line] + self._kept @ quantities
            size, most = np.abs(after), np.zeros(len(flows))
            most[line[self._runs]] = np.maximum.reduceat(size, self._runs)
            top = np.flatnonzero(size == most[line])
            found.flow[line[top]], found.contingency[line[top]] = after[top], contingency[top]
        close = np.flatnonzero(np.abs(flows) + self._unkept > np.maximum(allowance, np.abs(found.flow)))
        step = max(BLOCK_ENTRIES // len(self.lines), 1)
        for first in range(0, len(close), step):
            self._look_closely(close[first : first + step], flows, quantities, found)
        return found

    def near(
        self, flows: Floats, quantities: Floats, allowance: Floats, margin: float
    ) -> list[tuple[int, int, int, bool]]:
        """Each line, contingency and sign within `margin` of the allowance, and whether the line feels it.

        Of the contingencies that a line does not feel, one stands for all.
        """
        worst = self.worst(flows, quantities, allowance - margin)
        close = np.flatnonzero((worst.contingency >= 0) & (np.abs(np.abs(worst.flow) - allowance) <= margin))
        found = []
        for place in close.tolist():
            (after,), (size,) = self._after_each(np.array([place]), flows, quantities)
            felt = np.logical_or.reduceat(np.abs(self._rows[place]) > LEAST_FACTOR, self.starts)
            reaching = size >= max(allowance[place] - margin, 0.0)
            for number in [*np.flatnonzero(reaching & felt), *np.flatnonzero(reaching & ~felt)[:1]]:
                found.append((place, int(number), -1 if after[number] < 0 else 1, bool(felt[number])))
        return found

    def _look_closely(self, places: Ints, flows: Floats, quantities: Floats, found: WorstFlows) -> None:
        after, size = self._after_each(places, flows, quantities)
        each, top = np.arange(len(places)), size.argmax(axis=1)
        some = size[each, top] >= 0
        found.flow[places], found.contingency[places] = after[each, top] * some, np.where(some, top, -1)

    def _after_each(self, places: Ints, flows: Floats, quantities: Floats) -> tuple[Floats, Floats]:
        """Lines by contingencies: the flows, and their sizes, which are -1 where they mean nothing."""
        if missing := [place for place in places.tolist() if place not in self._rows]:
            if self._all_directions is None:
                self._all_directions = self.directions(np.arange(len(self.counts))).T.tocsr()
            rows = self._all_directions @ self.responses(self._monitored[missing]).T
            self._rows.update(zip(missing, np.ascontiguousarray(rows.T), strict=True))
        moves = np.array([self._rows[place] for place in places.tolist()]) * quantities
        after = self._by_contingency(moves, self.starts)
        after += flows[places, None]
        size = np.abs(after)
        size[self._taken_out(places, np.arange(len(self.counts)))] = -1.0
        size[:, list(self.singular)] = -1.0
        return after, size

    def _admit(self, contingencies: Ints, quantities: Floats) -> None:
        """Finds their `G` and their pairs, for bounds that these quantities are well within."""
        if not len(contingencies):
            return
        parts, flow = self.parts_of(contingencies), self._flow
        size = np.abs(quantities[parts])
        rating = np.append(np.maximum(flow.high, -flow.low), np.inf)[self.lines[parts]]
        usual = np.abs(quantities).mean() or 1.0
        self._bounds[parts] = np.minimum(BOUND_GROWTH * size + usual, np.maximum(rating, size) * 1.01)
        stale = np.isin(self._pairs[1], contingencies)
        pairs, kept = [self._pairs[:, ~stale]], [self._kept[np.flatnonzero(~stale)]]
        step = max(BLOCK_ENTRIES // flow.network.size, 16)
        for first in range(0, len(contingencies), step):
            block = contingencies[first : first + step]
            places, columns, lodf = self._sift(block, self._factors(block))
            pairs.append(np.array([places, block[columns]]))
            kept.append(lodf)
        self._pairs = np.hstack(pairs)
        order = np.argsort(self._pairs[0], kind="stable")
        self._pairs, self._kept = self._pairs[:, order], sparse.vstack(kept, format="csr")[order]
        self._runs = np.flatnonzero(np.diff(self._pairs[0], prepend=-1))

    def _factors(self, block: Ints) -> Floats:
        """Monitored lines by the block's parts."""
        parts, counts, network = self.parts_of(block), self.counts[block], self._flow.network
        angles, lines = self._flow.angles(self._on_nodes(self._injection[:, parts])), self.lines[parts]
        each, firsts = np.arange(len(parts)), np.cumsum(counts) - counts
        own: Floats = np.zeros(len(parts))
        if len(network.start):
            across = angles[network.start[lines], each] - angles[network.end[lines], each]
            own = across * network.susceptance[lines]
        left = np.where((lines >= 0) & np.repeat(counts == 1, counts), 1 - own, 1.0)
        self.singular.update(np.repeat(block, counts)[np.abs(left) < SINGULAR].tolist())
        self._transfers[parts] = 1 / np.where(np.abs(left) < SINGULAR, np.inf, left)
        angles *= self._transfers[parts]
        for i in np.flatnonzero((counts > 1) & (lines[firsts] >= 0)).tolist():
            span = slice(firsts[i], firsts[i] + counts[i])
            angles[:, span] = angles[:, span] @ self._find_block(int(block[i]), lines[span], angles[:, span])
        return self._of_monitored @ np.ascontiguousarray(angles)

    def _find_block(self, contingency: int, lines: Ints, angles: Floats) -> Floats:
        lost, system = lines[lines >= 0], np.eye(len(lines))
        carries = self._flow.network.susceptance[lost, None] != 0
        system[: len(lost)] -= (self._of_angles[lost] @ angles) * carries
        if np.linalg.cond(system) * SINGULAR**1.5 > 1:
            self.singular.add(contingency)
        self._blocks[contingency] = 0 * system if contingency in self.singular else np.linalg.inv(system)
        return self._blocks[contingency]

    def _compensation(self, contingencies: Ints) -> Sparse:
        counts = self.counts[contingencies]
        parts, firsts = self.parts_of(contingencies), np.cumsum(counts) - counts
        diagonal, entries = self._transfers[parts], []
        for i in np.flatnonzero(np.isin(contingencies, list(self._blocks))).tolist():
            rows, columns = np.indices((counts[i], counts[i])).reshape(2, -1) + firsts[i]
            entries.append((self._blocks[int(contingencies[i])].ravel(), rows, columns))
            diagonal[rows] = 0.0
        each = np.arange(len(parts))
        values, rows, columns = map(np.concatenate, zip((diagonal, each, each), *entries, strict=True))
        return sparse.csc_array((values, (rows, columns)), (len(parts), len(parts)))

    def _sift(self, block: Ints, lodf: Floats) -> tuple[Ints, Ints, Sparse]:
        """The pairs to keep, as places and positions in the block, with their factors on all parts."""
        parts, counts = self.parts_of(block), self.counts[block]
        firsts, moves = np.cumsum(counts) - counts, np.abs(lodf)
        moves *= self._bounds[parts]
        moves = self._by_contingency(moves, firsts)
        moves[self._taken_out(np.arange(len(self._monitored)), block)] = 0.0
        places, columns = np.nonzero(moves > KEPT_SHARE * self._limit[:, None])
        moves[places, columns] = 0.0
        self._unkept = np.maximum(self._unkept, moves.max(axis=1))
        # NaN exceeds no limit, and so would pass for secure.
        if np.isnan(self._unkept).any():
            raise SolverFailed("the flows after a contingency could not be worked out")
        widths, inside = counts[columns], spans(firsts[columns], counts[columns])
        rows = (lodf[np.repeat(places, widths), inside], parts[inside], np.append(0, np.cumsum(widths)))
        return places, columns, sparse.csr_array(rows, (len(places), len(self.lines)))

    def _taken_out(self, places: Ints, contingencies: Ints) -> tuple[Ints, Ints]:
        """Where, in a table of these by those, a line is itself lost. Both are sorted."""
        lost = self._out[:, np.isin(self._out[0], places) & np.isin(self._out[1], contingencies)]
        return np.searchsorted(places, lost[0]), np.searchsorted(contingencies, lost[1])

    @staticmethod
    def _by_contingency(by_part: Floats, firsts: Ints) -> Floats:
        return by_part if by_part.shape[1] == len(firsts) else np.add.reduceat(by_part, firsts, axis=1)
