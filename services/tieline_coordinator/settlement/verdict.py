"""What the rounds, or a central solve, came to."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import repeat
from statistics import fmean
from typing import NamedTuple

from tieline_coordinator.algorithms.interface import Convergence
from tieline_coordinator.outcome import HeldArea
from tieline_coordinator.settlement.payments import TieReading
from tieline_core.arrays import total_of
from tieline_core.errors import RunFailed
from tieline_protocol import Status, Tie
from tieline_protocol.closing import Checked
from tieline_protocol.security import SecurityReport

BALANCED = 1e-3
"""Of the tolerance. A series capacitor magnifies an imbalance: only what outlasts it is a lie."""


class PeriodAudit(NamedTuple):
    """What the areas found in one period, compared across their ties."""

    replies: list[Checked]
    ties: dict[str, TieReading]
    imbalance: float
    overload: float
    contradiction: str | None
    """Two owners' flows on a tie, if they differ by more than the tolerance and the imbalance."""
    balanced: bool
    security: Sequence[SecurityReport] = ()
    incomplete: bool = False
    """Screening found limits that the dispatch does not hold yet."""
    islands: Mapping[str, int] = {}
    """For each AC tie that can carry power."""
    by_rule: bool = False
    """Whether the price rule has been applied."""

    def with_security(self, reports: Sequence[SecurityReport], incomplete: bool = False) -> "PeriodAudit":
        overload = max(self.overload, *(report.excess_mw for report in reports))
        return self._replace(security=reports, overload=overload, incomplete=incomplete)

    def with_loss_prices(self, at_ends: Mapping[str, tuple[float, float]]) -> "PeriodAudit":
        """Like the energy price, they are counted from their mean over the ends of each island's ties."""
        by_island = defaultdict[int, list[float]](list)
        for tie, island in self.islands.items():
            by_island[island] += at_ends[tie]
        ties, means = dict(self.ties), {island: fmean(prices) for island, prices in by_island.items()}
        for tie, island in self.islands.items():
            start, end = (price - means[island] for price in at_ends[tie])
            ties[tie] = ties[tie]._replace(loss_prices=(start, end))
        return self._replace(ties=ties)

    def passes(self, tolerance_mw: float | None) -> bool:
        """Raises `RunFailed` if more rounds cannot help."""
        if self.contradiction and self.balanced:
            raise RunFailed(self.contradiction)
        # Added, because whoever takes up the imbalance can add that much to a line.
        within = tolerance_mw is None or self.imbalance + self.overload <= tolerance_mw
        return within and not (self.contradiction or self.incomplete)


class Audited(list[PeriodAudit]):
    """The audit of a dispatch, period by period."""

    def passes(self, tolerance_mw: float | None) -> bool:
        return all(period.passes(tolerance_mw) for period in self)


class Verdict(NamedTuple):
    """How the rounds ended, and the last audit."""

    status: Status
    audited: Audited | None = None
    convergence: Convergence | None = None
    hopeless: Sequence[int] = ()
    advice: str = ""
    held: Sequence[HeldArea] = ()


def compare_reports(
    names: Mapping[int, str],
    ties: Sequence[Tie],
    replies: list[Checked],
    tolerance_mw: float,
    on_links: float = 0.0,
) -> PeriodAudit:
    """Areas come by number and ties by id. `on_links` is how far the ends of DC ties disagree."""
    imbalance = max(reply.imbalance_mw for reply in replies) + on_links
    readings, contradiction, apart = {}, None, 0.0
    for tie, start, end in _tie_ends(names, ties, replies):
        flow, other, worth = start.flow, end.flow, total_of([start.worth, end.worth])
        by_rule, supplied = start.by_rule or end.by_rule, start.supplied or end.supplied
        readings[tie.id] = TieReading((flow + other) / 2, start.price, end.price, worth, by_rule, supplied)
        apart = max(apart, abs(flow - other))
        if abs(flow - other) > tolerance_mw + imbalance:
            contradiction = contradiction or (
                f"{names[tie.from_area]} and {names[tie.to_area]} find different flows on tie {tie.id}: "
                f"{flow:.3f} and {other:.3f} MW"
            )
    overload = max(reply.overload_mw for reply in replies)
    balanced = imbalance < BALANCED * tolerance_mw
    # A result has one flow for each tie, so what its owners differ by is missing at one of its ends.
    return PeriodAudit(replies, readings, max(imbalance, apart), overload, contradiction, balanced)


class _TieEnd(NamedTuple):
    """What one owner reports of a tie line."""

    flow: float
    price: float
    worth: float | None
    by_rule: bool
    supplied: bool


def _tie_ends(
    names: Mapping[int, str], ties: Sequence[Tie], replies: Sequence[Checked]
) -> list[tuple[Tie, _TieEnd, _TieEnd]]:
    ends = {
        area: map(
            _TieEnd,
            reply.tie_flows.tolist(),
            reply.tie_prices.tolist(),
            repeat(None) if reply.tie_worth is None else reply.tie_worth.tolist(),
            reply.leeway.by_rule if reply.leeway else repeat(False),
            reply.leeway.supplied if reply.leeway else repeat(True),
        )
        for area, reply in zip(names, replies, strict=True)
    }
    return [(tie, next(ends[tie.from_area]), next(ends[tie.to_area])) for tie in ties if tie.in_service]
