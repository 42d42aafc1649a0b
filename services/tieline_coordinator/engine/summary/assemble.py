"""The one place where a verdict becomes an outcome, for the distributed methods and `central` alike."""

from collections.abc import Mapping, Sequence

from tieline_coordinator.engine.border.layout import is_link
from tieline_coordinator.engine.summary import wording
from tieline_coordinator.engine.summary.security import joint_security
from tieline_coordinator.engine.summary.settlement import settle, tie_results
from tieline_coordinator.engine.summary.verdict import Audited, Verdict
from tieline_coordinator.outcome import AreaSummary, Audit, Conclusion, Infeasibility, Shortage
from tieline_shared.arrays import total_of
from tieline_shared.loading import is_binding
from tieline_shared.wire import Tie
from tieline_shared.wire.problem import Formulation

ROUGH_DISTANCE = 10.0
"""A diagnosis that stopped further out than this has amounts that are only estimates."""
LIMITING_PRICE = 0.1
"""A diagnosis prices a missing MW at 1, so a smaller difference across a DC tie is rounding."""


def conclude(
    names: Mapping[int, str],
    ties: Sequence[Tie],
    verdict: Verdict,
    formulation: Formulation,
    tolerance_mw: float | None,
    rounds: int = 0,
) -> Conclusion:
    audited, last = None if verdict.status == "infeasible" else verdict.audited, verdict.standing
    areas, results = _area_summaries(names, audited), tie_results(ties, audited.ties if audited else {})
    audit = audited and Audit(
        imbalance_mw=audited.imbalance, overload_mw=audited.overload, tolerance_mw=tolerance_mw
    )
    cause, price = None, formulation.contingency_cost or 0.0
    security = joint_security(names, ties, verdict, price, tolerance_mw or 0.0)
    for area, report in zip(areas, audited.security if audited else (), strict=False):
        area.overload_mw, area.penalty = report.overload_mw, price * report.overload_mw
    if verdict.status == "infeasible":
        cause, rough = (
            _infeasibility(names, ties, verdict),
            last is not None and last.distance > ROUGH_DISTANCE,
        )
        message = wording.infeasible(cause, [areas[i].name for i in verdict.hopeless], rough)
    elif verdict.status == "optimal" and audit:
        message = wording.optimal(areas, audit, security)
    else:
        message = wording.not_converged(rounds, last and (last.mismatch, last.price_error), verdict.advice)
    return Conclusion(
        status=verdict.status,
        message=message,
        objective=total_of([*(area.cost for area in areas), security.penalty if security else 0.0]),
        audit=audit,
        payments=settle(areas, results),
        areas=areas,
        ties=results,
        congestion_rent=sum(tie.congestion_rent for tie in results),
        infeasibility=cause,
        security=security,
    )


def _area_summaries(names: Mapping[int, str], audited: Audited | None) -> list[AreaSummary]:
    areas = [AreaSummary(area=number, name=name) for number, name in names.items()]
    for area, reply in zip(areas, audited.replies if audited else [], strict=False):
        area.cost, area.shed_mw = reply.cost, reply.shed_mw
        if reply.standalone is not None:
            area.can_stand_alone, area.standalone_cost = reply.standalone.possible, reply.standalone.cost
    return areas


def _infeasibility(names: Mapping[int, str], ties: Sequence[Tie], verdict: Verdict) -> Infeasibility:
    shortages, limiting, audited = [], set(), verdict.audited
    for (number, name), reply in zip(names.items(), audited.replies if audited else [], strict=False):
        if (found := reply.findings) is not None:
            limiting.update(found.limiting_ties)
            counts = found.model_dump(include=set(Shortage.model_fields))
            if any(counts.values()):
                shortages.append(Shortage(area=number, name=name, **counts))
    for tie in filter(is_link, ties):
        if audited is not None and tie.in_service:
            flow, from_price, to_price = audited.ties[tie.id]
            if is_binding(flow, tie.min_mw, tie.max_mw) and abs(to_price - from_price) > LIMITING_PRICE:
                limiting.add(tie.id)
    named = [tie.id for tie in ties if tie.id in limiting]
    return Infeasibility(
        proof="area" if verdict.hopeless else "certificate", areas=shortages, limiting_ties=named
    )
