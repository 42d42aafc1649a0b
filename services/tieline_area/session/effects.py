"""What an area's contingencies look like from outside, and what others' would do inside.

An effect is a change of injection at the boundary buses and in the distributed slack. It adds up to zero, and
its size is half the sum of their magnitudes: the power that it moves.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline_area.model.constraints.security import ContingencyAnalysis, SecurityConstraints
from tieline_area.network.reduction import Reduction
from tieline_core.arrays import TINY, Bools, Floats, Ints, Sparse, effect_sizes

UNSEEN = 1e-9
"""MW on the ties for each MW of a part: less is rounding."""
EFFECTS_AT_ONCE = 256


class Shape(NamedTuple):
    """A contingency's effect is `(mixing @ its parts' quantities) @ directions`."""

    mixing: Floats
    directions: Floats


class Effects:
    """One period's contingencies as injections at the boundary, where other areas can try them."""

    def __init__(self, security: SecurityConstraints, reduction: Reduction) -> None:
        self._security, self._reduction, self._network = security, reduction, reduction.network
        patterns = self._network.size + np.arange(security.patterns.known)
        self._places = np.concatenate([self._network.boundary, patterns])
        self._ties = np.flatnonzero(self._network.is_tie & (self._network.susceptance != 0))
        self.width = len(self._places)

    def extreme(self, contingencies: Ints, quantities: Floats, margin: float) -> Ints:
        """Those of these that others must try.

        Any other is a weighted mean of one that is tried and one within the margin, so is not the worst.
        """
        lodf, counts = self._security.lodf, self._security.lodf.counts[contingencies]
        if not len(contingencies):
            return contingencies
        parts = lodf.parts_of(contingencies)
        by_part = self._outside[parts]
        by_part *= quantities[parts, None]
        firsts = np.cumsum(counts) - counts
        effects = np.add.reduceat(by_part, firsts) if self.width else np.zeros((len(counts), 0))
        # A lost tie is not tried on itself, so it vouches for no other effect.
        vouches = ~np.logical_or.reduceat(np.isin(lodf.lines[parts], self._ties), firsts)
        large = np.flatnonzero(effect_sizes(effects) > margin)
        large = large[np.argsort(-np.linalg.norm(effects[large], axis=1), kind="stable")]
        return np.sort(contingencies[large[~_covered(effects[large], vouches[large], margin)]])

    def shape(self, contingency: int) -> Shape:
        """Its amounts are orthonormal changes of the ties' flows, which hides the flows behind them."""
        parts = self._security.lodf.span_of(contingency)
        seen = self._seen[parts]
        if len(seen) == 1 and (length := self._lengths[parts.start]):
            return Shape(np.array([[length]]), self._outside[parts] / length)
        basis, sources = np.zeros((0, seen.shape[1])), np.zeros((0, len(seen)))
        for vector, source in zip(seen, np.eye(len(seen)), strict=True):
            overlap = basis @ vector
            rest = vector - overlap @ basis
            if (length := float(np.linalg.norm(rest))) > UNSEEN:
                length *= float(_orientation(rest))
                basis = np.vstack([basis, rest / length])
                sources = np.vstack([sources, (source - overlap @ sources) / length])
        if not len(basis):
            return Shape(np.zeros((1, len(seen))), np.zeros((1, self.width)))
        return Shape(basis @ seen.T, sources @ self._outside[parts])

    def inside(self, directions: Floats) -> Sparse:
        """Another area's directions, as nodes and patterns by parts."""
        height = self._network.size + len(self._security.patterns.capacity)
        return sparse.eye_array(height, format="csc")[:, self._places] @ sparse.csc_array(directions.T)

    def margin(self, analysis: ContingencyAnalysis, give: float, near: float) -> float:
        """The size up to which no effect loads a line beyond its `threshold`."""
        if not len(analysis.flows):
            return np.inf
        room = self.threshold(analysis, give, near) - np.abs(analysis.flows)
        return float((room / np.maximum(self._reach, UNSEEN)).min())

    def threshold(self, analysis: ContingencyAnalysis, give: float, near: float) -> Floats:
        """The flow from which an effect matters: `give` beyond what is allowed for, or `near` short of it.

        An effect that only just fills a line changes no dispatch, but it can set a price.
        """
        allowed = self.allowed(analysis)
        return allowed + np.where(allowed - np.abs(analysis.flows) > 2 * near, -near, give)

    def allowed(self, analysis: ContingencyAnalysis) -> Floats:
        return np.maximum(self._security.limit + analysis.overloads, np.abs(analysis.worst.flow))

    def worst(
        self, analysis: ContingencyAnalysis, injections: Floats, out: list[tuple[int, int]], least: Floats
    ) -> tuple[Floats, Ints]:
        """For each monitored line, its flow after the worst of these effects, and which that is.

        `out` pairs effects with lines that they take out. Lines that must stay below `least` are left out.
        """
        flows, which = np.zeros(len(analysis.flows)), np.zeros(len(analysis.flows), np.int64)
        reach = self._reach * effect_sizes(injections).max(initial=0.0)
        near = np.flatnonzero(np.abs(analysis.flows) + reach > least)
        for first in range(0, len(near) * bool(len(injections)), EFFECTS_AT_ONCE):
            places = near[first : first + EFFECTS_AT_ONCE]
            after = analysis.flows[places, None] + self._responses[places] @ injections.T
            for effect, line in out:
                after[places == self._security.lodf.place[line], effect] = 0.0
            which[places] = np.abs(after).argmax(axis=1)
            flows[places] = after[np.arange(len(places)), which[places]]
        return flows, which

    @cached_property
    def _own_directions(self) -> Sparse:
        return self._security.lodf.directions(np.arange(len(self._security.enforced))).T.tocsr()

    @cached_property
    def _outside(self) -> Floats:
        """Own parts by the entries of an effect."""
        border, own = len(self._network.border), self._own_directions
        at_border = own[:, : self._network.size] @ self._reduction.from_border(np.eye(border))
        return np.hstack([at_border, own[:, self._places[border:]].toarray()])

    @cached_property
    def _seen(self) -> Floats:
        """Own parts by all that others feel of them: the ties' flows, and the patterns."""
        lodf, own = self._security.lodf, self._own_directions
        on_ties = own @ lodf.responses(self._ties).T
        owners = np.repeat(np.arange(len(lodf.counts)), lodf.counts)[: own.shape[0]]
        for part in np.flatnonzero(np.isin(lodf.lines[: own.shape[0]], self._ties)):
            together = np.flatnonzero(owners == owners[part])
            on_ties[together, np.searchsorted(self._ties, lodf.lines[part])] = -1.0 * (together == part)
        return np.hstack([on_ties, own[:, self._places[len(self._network.boundary) :]].toarray()])

    @cached_property
    def _lengths(self) -> list[float]:
        """What `shape` finds for a contingency of one part, for all at once."""
        lengths = np.linalg.norm(self._seen, axis=1)
        return (lengths * (lengths > UNSEEN) * _orientation(self._seen)).tolist()

    @cached_property
    def _responses(self) -> Floats:
        """Monitored lines by the entries of an effect."""
        return self._security.lodf.on_monitored(self.inside(np.eye(self.width)))

    @cached_property
    def _reach(self) -> Floats:
        """The most that an effect of size 1 moves each monitored line."""
        return np.ptp(self._responses, axis=1) if self.width else np.zeros(len(self._responses))


def _orientation(vectors: Floats) -> Floats:
    """A sign, against a fixed vector, so that a direction does not tell which way a line is drawn."""
    return np.where(vectors @ np.sqrt(np.arange(2, vectors.shape[-1] + 2)) > 0, 1.0, -1.0)


def _covered(effects: Floats, vouches: Bools, margin: float) -> Bools:
    """Each effect is held against the larger one that points most nearly its way. They come largest first."""
    lengths, covered = np.linalg.norm(effects, axis=1) + TINY, np.full(len(effects), False)
    for first in range(0, len(effects) * (margin >= 0), EFFECTS_AT_ONCE):
        rows = np.arange(first, min(first + EFFECTS_AT_ONCE, len(effects)))
        larger = np.arange(rows[-1] + 1)
        along = effects[rows] @ effects[larger].T / lengths[larger]
        along[(larger >= rows[:, None]) | ~vouches[larger]] = 0.0
        parent = along.argmax(axis=1)
        share = np.clip(along[np.arange(len(rows)), parent] / lengths[parent], 0.0, 1.0)
        rest = effect_sizes(effects[rows] - share[:, None] * effects[parent])
        covered[rows] = rest <= (1 - share) * margin + UNSEEN * lengths[rows]
    return covered
