"""Limits after contingencies. They are lazy, and soft:

    sign * (the line's flow after the contingency) <= its emergency rating + its overload

A line has one overload, whichever contingency causes it, and pays for that once.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline_area.contingency.lodf import OutageFactors, WorstFlows
from tieline_area.contingency.outages import OwnOutages, ParticipationFactors
from tieline_area.model.builder import ModelBuilder
from tieline_area.model.model import Model, Rows, Solution
from tieline_core.arrays import Floats, Ints, Sparse
from tieline_grid.case import Contingency
from tieline_grid.network import base_power
from tieline_grid.supply import Kind
from tieline_protocol.constraint_report import NO_FLOW
from tieline_protocol.security import DistributedSlack

NEARLY = 0.9
"""When rows are added anyway, so are those of lines loaded beyond this: they would be next."""
ROUNDING = 1e-6
"""Of a typical load."""
STILL, MOST_UNSEEN = 4.0, 7
"""Values that have moved by fewer typical loads than this in all are passed over, for this many rounds."""


class ContingencyAnalysis(NamedTuple):
    """A dispatch under all the contingencies that the area knows. Arrays are for the monitored lines."""

    flows: Floats
    quantities: Floats
    """Of the contingencies' parts."""
    overloads: Floats
    """That the dispatch was priced for."""
    worst: WorstFlows


class Pair(NamedTuple):
    """A monitored line and a contingency, with the direction of the flow that is limited."""

    place: int
    """Among the monitored lines."""
    contingency: int
    sign: int


class SecurityScope(NamedTuple):
    """What one period is secured against, and on which lines."""

    contingencies: Sequence[Contingency]
    ratings: Floats
    """For each line. Infinite for those that another area monitors."""
    far_islands: Sequence[int] = ()
    regions: Sequence[int] = ()
    """For each far end, which others it stays joined to without this area."""
    distributed_slack: DistributedSlack | None = None


class SecurityConstraints:
    """One period's limits after contingencies. Each enters the model once a dispatch breaks it."""

    def __init__(self, builder: ModelBuilder, scope: SecurityScope) -> None:
        contingencies, ratings, far_islands, regions, slack = scope
        loses_supply = any(each.loses_supply for each in contingencies)
        islands = np.array(far_islands, np.int64)
        self.patterns = patterns = ParticipationFactors(builder.flow, islands, slack, loses_supply)
        self._builder, self.price = builder, builder.formulation.contingency_cost or 0.0
        self.contingencies, self.monitored = contingencies, np.flatnonzero(np.isfinite(ratings))
        self._base_mw, self._bias = base_power(builder.flow.network), np.zeros(len(ratings))
        if builder.corrections:
            ratings, self._bias = builder.corrections.room(ratings), builder.corrections.bias
        self.limit, self.rounding = ratings[self.monitored], ROUNDING * self._base_mw
        self._last_seen: Floats = np.zeros(0)
        self._unseen = 0
        outages = OwnOutages(builder.flow, builder.supply, patterns, np.array(regions, np.int64))
        self.enforced, parts, self._skipped = outages.sort_out(contingencies)
        """For each own contingency that has a number here, its place in the list."""
        self.lodf = OutageFactors(builder.flow, patterns.injection, self.monitored, self.limit, parts)
        self._on_supply, self._offset = parts.on_supply, parts.offset
        self._overload_of = np.full(len(self.monitored), -1)
        self.pairs: dict[Pair, int] = {}
        """Those in the model, and their places among its limits."""

    @property
    def skipped(self) -> dict[int, str]:
        return self._skipped | {self.enforced[number]: NO_FLOW for number in self.lodf.singular}

    @property
    def model(self) -> Model:
        return self._builder.model

    def receive(self, directions: Sparse, out: Ints) -> int:
        """Holds another area's contingency from now on, and returns its number."""
        received = self._builder.picking(self._builder.receive(directions.shape[1]))
        self._on_supply = sparse.vstack([self._builder.widened(self._on_supply), received], format="csr")
        self._offset = np.append(self._offset, np.zeros(directions.shape[1]))
        return self.lodf.append(directions, out)

    def send(self, contingency: int, mixing: Floats) -> None:
        """Shares these combinations of an own contingency's quantities."""
        parts = self.lodf.span_of(contingency)
        on_parts = sparse.csr_array(mixing) @ sparse.eye_array(len(self._offset), format="csr")[parts]
        self._builder.send(*self._expanded(on_parts))

    def analyse(self, x: Floats, readings: Floats) -> ContingencyAnalysis:
        readings = readings + self._bias
        carried = np.append(readings * (self._builder.flow.network.susceptance != 0), 0.0)
        quantities = carried[self.lodf.lines] + self._on_supply @ x[: self._on_supply.shape[1]] + self._offset
        # The model may have grown since `x`.
        variables = np.where(self._overload_of < len(x), self._overload_of, -1)
        flows, overloads = readings[self.monitored], np.append(x, 0.0)[variables].clip(0.0)
        worst = self.lodf.worst(flows, quantities, self.limit + overloads)
        return ContingencyAnalysis(flows, quantities, overloads, worst)

    def analyse_values(self, model: Model, values: Floats) -> ContingencyAnalysis:
        return self.analyse(values[: model.size], model.readings(model.fixed + model.inject(values)))

    def grow_for(self, values: Floats, patient: bool = False) -> bool:
        """If `patient`, it seldom looks at values that have hardly moved, and leaves them to the audit."""
        last, self._unseen = self._last_seen, self._unseen + 1
        still = len(last) == len(values) and np.abs(values - last).sum() < STILL * self._base_mw
        if patient and still and self._unseen <= MOST_UNSEEN:
            return False
        self._unseen = 0
        grown = self.grow(self.analyse_values(self._builder.model, values))
        self._last_seen = np.zeros(0) if grown else values
        return grown

    def grow(self, analysis: ContingencyAnalysis) -> bool:
        """Adds each line's worst contingency to the model, if any that is not there overloads its line."""
        worst, allowed = analysis.worst, self.limit + analysis.overloads
        excess = np.abs(worst.flow) - allowed
        if not self._new_pairs(worst, np.flatnonzero(excess > self.rounding)):
            return False
        self.hold(self._new_pairs(worst, np.flatnonzero(excess > (NEARLY - 1) * self.limit)))
        return True

    def with_pairs_near(self, model: Model, values: Floats, margin: float) -> "SecurityConstraints":
        """A copy that also holds each pair within `margin` of its limit, which may have a price."""
        flows, quantities, overloads, _ = self.analyse_values(model, values)
        near = self.lodf.near(flows, quantities, self.limit + overloads, margin)
        network = self._builder.flow.network
        # A contingency that leaves a line's flow alone adds nothing to a normal limit that is no looser.
        covered = np.maximum(network.high, -network.low)[self.monitored] <= self.limit
        pairs = [
            Pair(place, number, sign) for place, number, sign, felt in near if felt or not covered[place]
        ]
        if not (pairs := [pair for pair in pairs if pair not in self.pairs]):
            return self
        other = copy.copy(self)
        other._builder, other._overload_of = self._builder.copied(), self._overload_of.copy()
        other.pairs = dict(self.pairs)
        other.hold(pairs)
        return other

    def hold(self, pairs: Sequence[Pair]) -> None:
        builder, (places, contingencies, signs) = self._builder, np.array(pairs, np.int64).reshape(-1, 3).T
        fresh = np.unique(places[self._overload_of[places] < 0])
        self._overload_of[fresh] = builder.add_penalised(Kind.OVERLOAD, len(fresh), self.price)
        on_lines, on_supply, offset = self._expanded(self.lodf.of_pairs(places, contingencies))
        on_lines = on_lines + sparse.eye_array(on_lines.shape[1], format="csr")[self.monitored[places]]
        turn = sparse.diags_array(1.0 * signs)
        on_supply = turn @ builder.widened(on_supply) - builder.picking(self._overload_of[places])
        high = self.limit[places] - signs * (offset + self._bias[self.monitored[places]])
        rows = Rows(turn @ on_lines, on_supply, np.full(len(signs), -np.inf), high)
        self.pairs.update(zip(pairs, builder.add_rows(rows).tolist(), strict=True))

    def _new_pairs(self, worst: WorstFlows, places: Ints) -> list[Pair]:
        places = places[worst.contingency[places] >= 0]
        found = np.array([places, worst.contingency[places], np.where(worst.flow[places] < 0, -1, 1)])
        return [pair for pair in map(Pair._make, found.T.tolist()) if pair not in self.pairs]

    def _expanded(self, on_parts: Sparse) -> tuple[Sparse, Sparse, Floats]:
        """Weights on the parts, as weights on the lines and the supply, and a constant."""
        lines, network = self.lodf.lines, self._builder.flow.network
        parts = np.flatnonzero(lines >= 0)
        carries = 1.0 * (network.susceptance[lines[parts]] != 0)
        of_lines = sparse.csr_array((carries, (parts, lines[parts])), (len(lines), len(network.start)))
        on_lines = on_parts @ of_lines
        return on_lines, on_parts @ self._on_supply, on_parts @ self._offset + on_lines @ self._bias


def grow_all(
    security_by_period: Sequence[SecurityConstraints], solutions: Sequence[Solution], patient: bool = False
) -> bool:
    """Adds the limits that these solutions break. The list is empty in a run without contingencies."""
    pairs = zip(security_by_period, solutions, strict=False)
    grown = [security.grow_for(solution.values, patient) for security, solution in pairs]
    return any(grown)
