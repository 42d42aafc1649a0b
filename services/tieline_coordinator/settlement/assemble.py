"""The one place where a verdict becomes an outcome, for the distributed methods and `central` alike."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from tieline_coordinator import outcome
from tieline_coordinator.boundary.layout import is_link
from tieline_coordinator.settlement import wording
from tieline_coordinator.settlement.alerts import Alerts
from tieline_coordinator.settlement.closing import joint_security
from tieline_coordinator.settlement.payments import Owed, decided_by_rule, net_payments, tie_results
from tieline_coordinator.settlement.terms import Billing, Reports, bill
from tieline_coordinator.settlement.verdict import Audited, PeriodAudit, Verdict
from tieline_core.arrays import is_binding, total_of
from tieline_core.phrases import MOST_LISTED
from tieline_core.times import Moment
from tieline_protocol import Tie
from tieline_protocol.periods import Timetable
from tieline_protocol.problem import Formulation
from tieline_protocol.settlement import ENERGY

ALREADY_SAID = "held", "shed"
"""The kinds of alert that an outcome's message has in its own words."""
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
    timetable: Timetable | None = None,
    billing: Billing | None = None,
) -> outcome.Conclusion:
    billing = billing or Billing()
    shown = verdict.audited if verdict.audited and verdict.status != "infeasible" else Audited()
    times = timetable.times if timetable else [0]
    audits: Sequence[PeriodAudit | None] = shown or [None]
    periods = [
        _period(names, ties, verdict, audited, formulation, tolerance_mw or 0.0, billing, period, time)
        for period, (audited, time) in enumerate(zip(audits, times, strict=False))
    ]
    audit = None
    if shown:
        imbalance, overload = max(each.imbalance for each in shown), max(each.overload for each in shown)
        audit = outcome.Audit(imbalance_mw=imbalance, overload_mw=overload, tolerance_mw=tolerance_mw)
    first, cause, last = periods[0], None, verdict.convergence
    if verdict.status == "infeasible":
        cause = _infeasibility(names, ties, verdict, timetable)
        rough = last is not None and last.distance > ROUGH_DISTANCE
        message = wording.infeasible(cause, [first.areas[i].name for i in verdict.hopeless], rough)
    elif verdict.status == "optimal" and audit:
        message = wording.optimal_periods(periods) if timetable else wording.optimal(first, audit)
        message = " ".join([message, *wording.losses(periods), *wording.price_rule(periods, bool(timetable))])
    else:
        errors = last and (last.mismatch, last.price_error)
        message = wording.not_converged(rounds, errors, audit, verdict.advice)
    reports = [_reports(names, each) for each in verdict.audited or ()]
    dispatched = periods if verdict.status == "optimal" else []
    alerts = Alerts(names, formulation, timetable.times if timetable else None).of_run(
        reports, dispatched, verdict.held, billing
    )
    said = [alert.message for alert in alerts if alert.kind not in ALREADY_SAID][:MOST_LISTED]
    message = " ".join([message, *map(wording.held, verdict.held), *said])
    fields = {name: value for name, value in first if name != "time"}
    if timetable:
        fields |= over_all(periods, timetable.minutes) if shown else {"period_minutes": timetable.minutes}
    fields |= {"audit": audit, "infeasibility": cause, "held": list(verdict.held), "alerts": alerts}
    return outcome.Conclusion(status=verdict.status, message=message, **fields)


def _period(
    names: Mapping[int, str],
    ties: Sequence[Tie],
    verdict: Verdict,
    audited: PeriodAudit | None,
    formulation: Formulation,
    tolerance_mw: float,
    billing: Billing,
    period: int,
    time: Moment,
) -> outcome.PeriodOutcome:
    price = formulation.contingency_cost or 0.0
    areas, results = _area_summaries(names, audited), tie_results(ties, audited.ties if audited else {})
    security = joint_security(names, ties, verdict, audited.security if audited else (), price, tolerance_mw)
    for area, report in zip(areas, audited.security if audited else (), strict=False):
        area.overload_mw, area.penalty = report.overload_mw, price * report.overload_mw
    payments, tables = list[outcome.Payment](), outcome.TermsTables()
    held, has_losses = [each.area for each in verdict.held], audited and formulation.losses
    if audited:
        payments, tables = bill(areas, results, _reports(names, audited), held, formulation, billing, period)
    return outcome.PeriodOutcome(
        **dict(tables),
        time=time,
        objective=total_of([*(area.cost for area in areas), security.penalty if security else 0.0]),
        payments=payments,
        areas=areas,
        ties=results,
        congestion_rent=sum(tie.congestion_rent for tie in results),
        loss_mw=total_of([area.loss_mw for area in areas if area.area not in held]) if has_losses else None,
        security=security,
        price_rule_applied=bool(decided_by_rule(results)) if audited and audited.by_rule else None,
    )


def _reports(names: Mapping[int, str], audited: PeriodAudit) -> Reports:
    return {area: reply.terms for area, reply in zip(names, audited.replies, strict=True) if reply.terms}


def _area_summaries(names: Mapping[int, str], audited: PeriodAudit | None) -> list[outcome.AreaSummary]:
    areas = [outcome.AreaSummary(area=number, name=name) for number, name in names.items()]
    for area, reply in zip(areas, audited.replies if audited else [], strict=False):
        area.cost, area.shed_mw, area.loss_mw = reply.cost, reply.shed_mw, reply.loss_mw
        if reply.standalone is not None:
            area.can_stand_alone, area.standalone_cost = reply.standalone.possible, reply.standalone.cost
    return areas


def _infeasibility(
    names: Mapping[int, str], ties: Sequence[Tie], verdict: Verdict, timetable: Timetable | None
) -> outcome.Infeasibility:
    shortages, limiting = [], set()
    for period, audited in enumerate(verdict.audited or []):
        time = timetable.times[period] if timetable else None
        for (number, name), reply in zip(names.items(), audited.replies, strict=True):
            if (found := reply.findings) is not None:
                limiting.update(found.limiting_ties)
                counts = found.model_dump(include=set(outcome.Shortage.model_fields))
                if any(counts.values()):
                    shortages.append(outcome.Shortage(area=number, name=name, time=time, **counts))
        for tie in (tie for tie in ties if is_link(tie) and tie.in_service):
            flow, from_price, to_price = audited.ties[tie.id][:3]
            if is_binding(flow, tie.min_mw, tie.max_mw) and abs(to_price - from_price) > LIMITING_PRICE:
                limiting.add(tie.id)
    named = [tie.id for tie in ties if tie.id in limiting]
    proof: Literal["area", "certificate"] = "area" if verdict.hopeless else "certificate"
    return outcome.Infeasibility(proof=proof, areas=shortages, limiting_ties=named)


_MONEY = ("cost", "border_revenue", "rent_share", "settlement", "standalone_cost", "saving", "penalty")


def over_all(periods: Sequence[outcome.PeriodOutcome], minutes: float) -> dict[str, Any]:
    """The fields of a conclusion that periods add or change."""
    hours = minutes / 60
    total = total_of([period.objective for period in periods])
    security, loss_mw = periods[0].security, total_of([period.loss_mw for period in periods])
    owed: dict[str, Owed] = defaultdict(Owed)
    for period in periods:
        for product, payments in ({ENERGY: period.payments} | (period.other_payments or {})).items():
            for payment in payments:
                owed[product].add(payment.payer, payment.payee, payment.amount * hours)
    insecure = [period.time for period in periods if period.security and not period.security.secure]
    totals = outcome.Totals(
        areas=[_area_total(each, hours) for each in zip(*(period.areas for period in periods), strict=True)],
        payments=net_payments(owed.pop(ENERGY, Owed())),
        other_payments={product: net_payments(each) for product, each in owed.items()} or None,
        congestion_rent=hours * sum(period.congestion_rent for period in periods),
        insecure_periods=insecure if security else None,
        loss_mwh=None if loss_mw is None else loss_mw * hours,
    )
    return {
        "objective": None if total is None else total / len(periods),
        "total_cost": None if total is None else total * hours,
        "security": security and security.model_copy(update={"secure": not insecure}),
        "price_rule_applied": any(period.price_rule_applied for period in periods)
        or periods[0].price_rule_applied,
        "period_minutes": minutes,
        "periods": periods,
        "totals": totals,
    }


def _area_total(by_period: Sequence[outcome.AreaSummary], hours: float) -> outcome.AreaTotal:
    def summed(name: str) -> Any:
        total = total_of([getattr(period, name) for period in by_period])
        return None if total is None else total * hours

    return outcome.AreaTotal(
        **by_period[0].model_dump(include={"area", "name"}),
        can_stand_alone=by_period[0].can_stand_alone and all(period.can_stand_alone for period in by_period),
        net_export_mwh=summed("net_export_mw"),
        shed_mwh=summed("shed_mw"),
        loss_mwh=summed("loss_mw"),
        loss_settlement=summed("loss_settlement"),
        **{name: summed(name) for name in _MONEY},
    )
