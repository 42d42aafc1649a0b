"""What each area is told about prices when a run closes."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean

from tieline_coordinator.outcome import Conclusion, TieResult
from tieline_coordinator.settlement.settlement import decided_by_rule
from tieline_coordinator.settlement.verdict import PeriodAudit, Verdict
from tieline_protocol import Tie
from tieline_protocol.closing import BoundaryPrices, TieLinePrice
from tieline_protocol.periods import as_one


def price_news(
    area: int | None, ties: Sequence[Tie], verdict: Verdict, conclusion: Conclusion
) -> BoundaryPrices | None:
    """Of an area's own ties, or of all."""
    if verdict.audited is None or conclusion.audit is None:
        return None
    own = {tie.id for tie in ties if tie.in_service and area in (None, tie.from_area, tie.to_area)}
    return as_one(
        [
            _news(audited, [tie for tie in each.ties if tie.id in own])
            for audited, each in zip(verdict.audited, conclusion.by_period(), strict=True)
        ]
    )


def _news(audited: PeriodAudit, ties: Sequence[TieResult]) -> BoundaryPrices:
    energy = _energy_prices(audited)
    return BoundaryPrices(
        ties={
            tie.id: TieLinePrice(energy_price=energy.get(tie.id), shadow_price=tie.shadow_price)
            for tie in ties
        },
        rule_applied=bool(decided_by_rule(ties)) if audited.by_rule else None,
    )


def _energy_prices(audited: PeriodAudit) -> dict[str, float]:
    """For each AC tie in an island that has supply: the mean price at the ends of all that island's ties."""
    prices, supplied = defaultdict[int, list[float]](list), set[int]()
    for tie, island in audited.islands.items():
        reading = audited.ties[tie]
        prices[island] += [reading.from_price, reading.to_price]
        supplied.update([island] * reading.supplied)
    means = {island: fmean(prices[island]) for island in supplied}
    return {tie: means[island] for tie, island in audited.islands.items() if island in means}
