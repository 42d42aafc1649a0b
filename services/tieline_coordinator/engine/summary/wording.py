"""Outcomes in an operator's terms. Nothing here knows an area's interior."""

from collections.abc import Sequence

from tieline_coordinator.outcome import AreaSummary, Audit, Infeasibility
from tieline_shared.phrases import counted, listed, megawatts
from tieline_shared.security import Security


def optimal(areas: Sequence[AreaSummary], audit: Audit, security: Security | None) -> str:
    sentences = ["The joint optimum was found, and the audit of the real flows passed."]
    if audit.tolerance_mw is None:
        sentences = [
            f"The paper's tolerance was met. The audit found {megawatts(audit.imbalance_mw)} of imbalance "
            f"and {megawatts(audit.overload_mw)} of overload."
        ]
    if shed := [f"{megawatts(area.shed_mw)} in {area.name}" for area in areas if area.shed_mw > 1e-3]:
        sentences.append(f"Load was shed: {listed(shed)}.")
    return " ".join([*sentences, _security(areas, security)])


def _security(areas: Sequence[AreaSummary], security: Security | None) -> str:
    if security is None:
        return "Contingencies were not checked."
    enforced = counted(security.contingencies, "contingency", "contingencies")
    if not security.contingencies:
        said = "No contingency was enforced."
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
    for area in cause.areas:
        facts = [
            f"lacks {megawatts(area.shortfall_mw)}" if area.shortfall_mw else "",
            f"must produce {megawatts(area.surplus_mw)} that cannot be delivered" if area.surplus_mw else "",
            f"has {counted(area.cut_off_buses, 'bus', 'buses')} cut off" if area.cut_off_buses else "",
            f"is limited by {counted(area.limiting_lines, 'internal line')}" if area.limiting_lines else "",
        ]
        sentences.append(f"{area.name} {listed([fact for fact in facts if fact])}.")
    if cause.limiting_ties:
        sentences.append(f"Limiting ties: {listed(cause.limiting_ties)}.")
    if cause.areas and rough:
        sentences.append("The proof is exact, but the amounts are estimates: the rounds were cut short.")
    if any(area.shortfall_mw for area in cause.areas):
        sentences.append("To allow load shedding, set a shed cost (--shed-cost).")
    return " ".join(sentences)


def not_converged(rounds: int, errors: tuple[float, float] | None, advice: str) -> str:
    sentences = [f"Stopped after {counted(rounds, 'round')} without converging."]
    if errors is not None:
        sentences.append(
            f"The areas still disagree by up to {megawatts(errors[0])} and {errors[1]:.3g} $/MWh, "
            "so this dispatch must not be used."
        )
    return " ".join([*sentences, advice])
