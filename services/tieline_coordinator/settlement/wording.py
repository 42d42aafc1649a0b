"""Outcomes in an operator's terms. Nothing here knows an area's interior."""

from collections.abc import Sequence
from statistics import fmean

from tieline_coordinator.outcome import AreaSummary, Audit, HeldArea, Infeasibility, PeriodOutcome
from tieline_coordinator.settlement.payments import decided_by_rule
from tieline_core.phrases import counted, listed, megawatts, period_name
from tieline_protocol.constraint_report import Security

FOUND = "The joint optimum was found, and the audit of the real flows passed."
SHED_MW = 1e-3
"""Less is rounding."""
PERIODS_DESCRIBED = 3
"""Of those in which a run is infeasible. The result lists them all."""


def optimal(period: PeriodOutcome, audit: Audit) -> str:
    areas, sentences = period.areas, [FOUND]
    if audit.tolerance_mw is None:
        sentences = ["The paper's tolerance was met.", _findings(audit)]
    if shed := [f"{megawatts(area.shed_mw)} in {area.name}" for area in areas if area.shed_mw > SHED_MW]:
        sentences.append(f"Load was shed: {listed(shed)}.")
    return " ".join([*sentences, _security(areas, period.security)])


def _findings(audit: Audit) -> str:
    imbalance, overload = megawatts(audit.imbalance_mw), megawatts(audit.overload_mw)
    return f"The audit found {imbalance} of imbalance and {overload} of overload."


def optimal_periods(periods: Sequence[PeriodOutcome]) -> str:
    sentences = [FOUND, f"It covers {counted(len(periods), 'period')}, with their ramps and stored energy."]
    if shed := [period for period in periods if any(area.shed_mw > SHED_MW for area in period.areas)]:
        names = dict.fromkeys(area.name for period in shed for area in period.areas if area.shed_mw > SHED_MW)
        sentences.append(f"Load was shed in {listed(list(names))}, {_in(shed)}.")
    insecure = [period for period in periods if period.security and _overloaded(period.security)]
    worst = max(
        insecure or periods[:1], key=lambda period: period.security.overload_mw if period.security else 0.0
    )
    if insecure:
        when = period_name(worst.time)
        sentences.append(f"Overloads remain {_in(insecure)}. The worst is the period {when}.")
    return " ".join([*sentences, _security(worst.areas, worst.security)])


def losses(periods: Sequence[PeriodOutcome]) -> list[str]:
    """A sentence, if the run has them."""
    if not (amounts := [period.loss_mw for period in periods if period.loss_mw is not None]):
        return []
    lost = f"{megawatts(fmean(amounts))}{' on average' * (len(amounts) > 1)}"
    unknown = [area.name for area in periods[0].areas if area.loss_mw is None]
    return [f"The AC lines lose {lost}{f', not counting those of {listed(unknown)}' if unknown else ''}."]


def held(area: HeldArea) -> str:
    how = "is held at its last dispatch" if area.run_id else "is left out, with its ties open"
    return f"{area.name} {how}, and its lines were not checked."


def _overloaded(security: Security) -> bool:
    unexplained = not security.unchecked or security.overload_mw > SHED_MW
    return bool(security.contingencies) and not security.secure and unexplained


def price_rule(periods: Sequence[PeriodOutcome], several: bool) -> list[str]:
    """A sentence, unless the rule found no payment open."""
    if periods[0].price_rule_applied is None:
        return [
            "Prices were not settled by the price rule, so any that the optimum leaves open are arbitrary."
        ]
    if not (decided := [period for period in periods if period.price_rule_applied]):
        return []
    when = f" {_in(decided)}" if several else ""
    ties = {tie.id for period in decided for tie in decided_by_rule(period.ties)}
    return [
        f"The optimum leaves the payments on {counted(len(ties), 'tie')} open{when}. "
        "The price rule decided them: the prices are those that hold once every load grows by a hair."
    ]


def _in(periods: Sequence[PeriodOutcome]) -> str:
    first = f"the period {period_name(periods[0].time)}"
    return f"in {first}" if len(periods) == 1 else f"in {len(periods):,} periods, first in {first}"


def _security(areas: Sequence[AreaSummary], security: Security | None) -> str:
    if security is None:
        return "Contingencies were not checked."
    enforced = counted(security.contingencies, "contingency", "contingencies")
    if not security.contingencies:
        said = "No contingency was enforced."
    elif security.unchecked and not _overloaded(security):
        said = f"Under {enforced}, no line that was checked is overloaded, but it is NOT KNOWN TO BE SECURE."
    elif security.secure:
        said = f"The dispatch is secure against {enforced}."
    else:
        places = [f"{megawatts(area.overload_mw)} in {area.name}" for area in areas if area.overload_mw]
        said = (
            f"The dispatch is optimal but NOT SECURE: under {enforced}, overloads of "
            f"{megawatts(security.overload_mw)} remain ({listed(places)}), "
            f"at a penalty of {security.penalty:,.0f} $/h. "
            "That is in no cost, but it moves the prices near those lines, and so the settlement."
        )
    if security.skipped_count:
        said += f" {security.skipped_count:,} could not be enforced, such as any that splits the network."
    return said


def infeasible(cause: Infeasibility, hopeless: Sequence[str] = (), rough: bool = False) -> str:
    sentences = ["No dispatch meets all the limits."]
    if hopeless:
        whose = "its" if len(hopeless) == 1 else "their"
        sentences.append(f"{listed(hopeless)} cannot meet {whose} own limits, whatever the others do.")
    times = list(dict.fromkeys(area.time for area in cause.areas))
    lacking = {area.time for area in cause.areas if area.shortfall_mw or area.surplus_mw}
    times.sort(key=lambda time: time not in lacking)
    for area in (area for time in times[:PERIODS_DESCRIBED] for area in cause.areas if area.time == time):
        ramping = counted(area.limiting_ramps, "unit")
        facts = [
            f"lacks {megawatts(area.shortfall_mw)}" if area.shortfall_mw else "",
            f"must produce {megawatts(area.surplus_mw)} that cannot be delivered" if area.surplus_mw else "",
            f"has {counted(area.cut_off_buses, 'bus', 'buses')} cut off" if area.cut_off_buses else "",
            f"is limited by {counted(area.limiting_lines, 'internal line')}" if area.limiting_lines else "",
            f"is limited by the ramp rate of {ramping}" if area.limiting_ramps else "",
        ]
        when = "" if area.time is None else f"In the period {period_name(area.time)}, "
        sentences.append(f"{when}{area.name} {listed([fact for fact in facts if fact])}.")
    if len(times) > PERIODS_DESCRIBED:
        sentences.append(f"The result lists {counted(len(times) - PERIODS_DESCRIBED, 'more period')}.")
    if any(area.limiting_ramps for area in cause.areas):
        sentences.append("Ramp rates are part of the cause.")
    if cause.limiting_ties:
        sentences.append(f"Limiting ties: {listed(cause.limiting_ties)}.")
    if cause.areas and rough:
        sentences.append("The proof is exact, but the amounts are estimates: the rounds were cut short.")
    if any(area.shortfall_mw for area in cause.areas):
        sentences.append("To allow load shedding, give the run a shed cost.")
    return " ".join(sentences)


def not_converged(rounds: int, errors: tuple[float, float] | None, audit: Audit | None, advice: str) -> str:
    sentences = [f"Stopped after {counted(rounds, 'round')} without converging."]
    if audit is not None:
        sentences.append(_findings(audit))
    if errors is not None:
        apart = f"{megawatts(errors[0])} and {errors[1]:.3g} $/MWh"
        sentences.append(f"The areas still disagree by up to {apart}, so this dispatch must not be used.")
    return " ".join([*sentences, advice])
