"""What the coordinator can say of security and of prices when a run closes, and what it tells each area."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean

from tieline_coordinator.outcome import Conclusion, TieResult
from tieline_coordinator.settlement.payments import decided_by_rule
from tieline_coordinator.settlement.verdict import PeriodAudit, Verdict
from tieline_protocol import Tie
from tieline_protocol.closing import BoundaryPrices, TieLinePrice
from tieline_protocol.constraint_report import Constraint, Security, foreign_name, worst_first
from tieline_protocol.periods import as_one
from tieline_protocol.security import SecurityReport, SecurityVerdict


def joint_security(
    names: Mapping[int, str],
    ties: Sequence[Tie],
    verdict: Verdict,
    reports: Sequence[SecurityReport],
    price: float,
    tolerance_mw: float,
) -> Security | None:
    if not reports:
        return None
    by_id, overload = {tie.id: tie for tie in ties}, sum(report.overload_mw for report in reports)
    enforced = sum(report.contingencies for report in reports)
    skipped = [f"Tie {tie}" for report in reports for tie in report.skipped_ties]
    constraints = [
        Constraint(
            branch=told.tie,
            branch_name=by_id[told.tie].name,
            contingency=f"Tie {told.id}" if told.id in by_id else foreign_name(names[told.owner], told.id),
            from_bus=by_id[told.tie].from_bus,
            to_bus=by_id[told.tie].to_bus,
            contingency_area=told.owner,
            contingency_id=told.id,
            **told.model_dump(exclude={"owner", "id"}),
        )
        for report in reports
        for told in report.constraints
    ]
    return Security(
        secure=verdict.status == "optimal" and enforced > 0 and overload <= tolerance_mw and not verdict.held,
        unchecked=[area.name for area in verdict.held],
        contingencies=enforced,
        skipped=skipped,
        skipped_count=sum(report.skipped for report in reports),
        skip_reasons={},
        overload_mw=overload,
        penalty=price * overload,
        contingency_cost=price,
        constraints=worst_first(constraints),
    )


def verdict_for(
    area: int, place: int, ties: Sequence[Tie], verdict: Verdict, conclusion: Conclusion
) -> SecurityVerdict | None:
    """One owner of a tie monitors it, so the other is told."""
    if conclusion.security is None or verdict.audited is None:
        return None
    own = {tie.id for tie in ties if area in (tie.from_area, tie.to_area)}
    by_period = []
    for outcome, period in zip(conclusion.by_period(), verdict.audited, strict=True):
        others = (report for i, report in enumerate(period.security) if i != place)
        constraints = [told for report in others for told in report.constraints if told.tie in own]
        secure = outcome.security is not None and outcome.security.secure
        by_period.append(SecurityVerdict(secure=secure, constraints=constraints))
    return as_one(by_period)


def boundary_prices(
    area: int | None, ties: Sequence[Tie], verdict: Verdict, conclusion: Conclusion
) -> BoundaryPrices | None:
    """Of an area's own ties, or of all."""
    if verdict.audited is None or conclusion.audit is None:
        return None
    own = {tie.id for tie in ties if tie.in_service and area in (None, tie.from_area, tie.to_area)}
    results = ([tie for tie in period.ties if tie.id in own] for period in conclusion.by_period())
    return as_one([_prices_of_period(*each) for each in zip(verdict.audited, results, strict=True)])


def _prices_of_period(audited: PeriodAudit, ties: Sequence[TieResult]) -> BoundaryPrices:
    energy = _energy_prices(audited)
    prices = {
        t.id: TieLinePrice(
            energy_price=energy.get(t.id),
            shadow_price=t.shadow_price,
            loss_prices=audited.ties[t.id].loss_prices,
        )
        for t in ties
    }
    return BoundaryPrices(ties=prices, rule_applied=bool(decided_by_rule(ties)) if audited.by_rule else None)


def _energy_prices(audited: PeriodAudit) -> dict[str, float]:
    """For each AC tie in an island that has supply: the mean price at the ends of all that island's ties."""
    prices, supplied = defaultdict[int, list[float]](list), set[int]()
    for tie, island in audited.islands.items():
        reading = audited.ties[tie]
        prices[island] += [reading.from_price, reading.to_price]
        supplied.update([island] * reading.supplied)
    means = {island: fmean(prices[island]) for island in supplied}
    return {tie: means[island] for tie, island in audited.islands.items() if island in means}
