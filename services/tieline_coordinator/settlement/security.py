"""What the coordinator can say of security: totals, and the constraints on ties."""

from collections.abc import Mapping, Sequence

from tieline_coordinator.outcome import Conclusion
from tieline_coordinator.settlement.verdict import Verdict
from tieline_protocol import Tie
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
    return as_one(
        [
            SecurityVerdict(
                secure=outcome.security is not None and outcome.security.secure,
                constraints=[
                    told
                    for i, report in enumerate(period.security)
                    for told in report.constraints
                    if told.tie in own and i != place
                ],
            )
            for outcome, period in zip(conclusion.by_period(), verdict.audited, strict=True)
        ]
    )
