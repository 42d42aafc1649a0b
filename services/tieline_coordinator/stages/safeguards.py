"""What a run with safeguards does when its first answer would let one member's trouble reach the others."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import median

from tieline_coordinator.algorithms import METHODS
from tieline_coordinator.algorithms.interface import JointProblem
from tieline_coordinator.algorithms.newton import fits_newton
from tieline_coordinator.boundary.reconciliation.contracts import GroupTerms, contracted_mw
from tieline_coordinator.options import with_default_caps
from tieline_coordinator.settlement.terms import LEAST_MW, Billing, HeldPrices
from tieline_coordinator.settlement.verdict import Verdict
from tieline_coordinator.stages.opening import Assignment, Opening
from tieline_core.phrases import megawatts
from tieline_protocol import Method, Opened
from tieline_protocol.base import AreasAtFault
from tieline_protocol.closing import Checked
from tieline_protocol.problem import DEFAULT_RESERVE_COST, RESERVE_SHARE_OF_SHED_COST, Formulation

USUAL_PRICES = 100.0
"""Without a shed cost, at least this many times the group's usual price stands in for it."""
IMPLAUSIBLE_GROWTH = 256.0
"""Of an area's typical load since its last dispatch. Its case cannot tell, if that is what has changed."""


class BeginAgain(Exception):
    """The run is to be made afresh, on other terms."""

    def __init__(self, assignment: Assignment, *notices: str) -> None:
        super().__init__()
        self.assignment, self.notices = assignment, notices


def hold_the_implausible(assignment: Assignment, opening: Opening) -> None:
    """Their real grid has hardly changed, so their last dispatch is nearer the truth than any new one."""
    opened, in_ohms = opening.areas, opening.reconciled.in_wrong_units - assignment.absent.keys()
    names = {area.profile.area: area.profile.name for area in opened}
    cause = "has a load far beyond what is usual for it, as if it were in kW"
    causes = {}
    # A load that comes back after a blackout has jumped too, but only to what is usual in the group.
    in_group = median([each.account.power_scale or 0.0 for each in assignment.holdings.values()] or [0.0])
    for area in opened if assignment.options.safeguards else ():
        number, before = area.profile.area, assignment.holdings.get(area.profile.area)
        usual = max(before.account.power_scale or 0.0, in_group) if before else None
        has_jumped = usual and (area.power_scale or 0.0) >= IMPLAUSIBLE_GROWTH * usual
        if (area.implausible_load or has_jumped) and number not in assignment.absent:
            causes[number] = f"{names[number]} {cause}"
        elif number in in_ohms:
            causes[number] = (
                f"{names[number]} has absurd resistances on all its ties, as if they were in ohms"
            )
    _hold_if_possible(assignment, names, causes)


def _hold_if_possible(assignment: Assignment, names: Mapping[int, str], causes: Mapping[int, str]) -> None:
    remaining = names.keys() - assignment.absent.keys() - causes.keys()
    if causes and remaining and assignment.holdings and all(map(assignment.can_do_without, causes)):
        raise AreasAtFault("; ".join(causes.values()), causes)


def guarded_formulation(assignment: Assignment, opened: Sequence[Opened]) -> Formulation:
    """Without a shed cost, the rounds use one all the same. That shows at once who could not do without."""
    asked = assignment.formulation
    if asked.shed_cost or not (assignment.options.safeguards and asked.own_load_first):
        return asked
    usual = median([area.price_scale for area in opened if area.price_scale] or [0.0])
    for_reserves = (asked.reserve_cost or DEFAULT_RESERVE_COST) / RESERVE_SHARE_OF_SHED_COST
    shed_cost = max(USUAL_PRICES * usual, for_reserves, asked.offer_cap or 0.0, -(asked.offer_floor or 0.0))
    return with_default_caps(asked.model_copy(update={"shed_cost": shed_cost}))


def billing_of(assignment: Assignment, terms: GroupTerms, dc_cuts: Mapping[int, float]) -> Billing:
    held = {
        area: assignment.holdings[area]
        for area in sorted(assignment.held_areas)
        if assignment.options.safeguards
    }
    prices = {area: HeldPrices(each.prices, each.member_prices) for area, each in held.items()}
    cuts = {area: mw for area in held if (mw := assignment.cuts.get(area, 0.0) + dc_cuts[area])}
    return Billing(terms, assignment.options.assistance_surcharge, prices, cuts)


def keep_trouble_apart(
    assignment: Assignment, names: Mapping[int, str], terms: GroupTerms, verdict: Verdict
) -> None:
    """Returns if the verdict can stand. Otherwise it raises `BeginAgain`, or `AreasAtFault` to hold those."""
    if not assignment.options.safeguards:
        return
    periods = [dict(zip(names, period.replies, strict=True)) for period in verdict.audited or ()]
    causes = {}
    if verdict.status == "optimal":
        _cut_held_flows(assignment, terms, periods)
        if assignment.formulation.shed_cost is None:
            present = {area: reply for area, reply in periods[0].items() if area not in assignment.absent}
            causes = _without_shedding(names, present)
    elif verdict.status == "infeasible":
        if not verdict.hopeless:
            _cut_held_flows(assignment, terms, None)
        areas = [list(names)[place] for place in verdict.hopeless]
        areas = areas or [area for period in periods for area, reply in period.items() if _is_involved(reply)]
        causes = {area: f"{names[area]} has limits that no dispatch can meet" for area in areas}
    _hold_if_possible(assignment, names, causes)
    if causes and verdict.status == "optimal":
        # Nobody can be held, and nobody may shed. The plain problem then proves where the dispatch fails.
        options = assignment.options.model_copy(update={"safeguards": False})
        unguarded = assignment.formulation.model_copy(update={"own_load_first": options.sufficiency or None})
        raise BeginAgain(replace(assignment, options=options, formulation=unguarded))


def other_method(assignment: Assignment, problem: JointProblem) -> BeginAgain | None:
    """What to raise if the rounds stall. Extreme data can stall either method, but seldom both."""
    options = assignment.options
    other: Method = "admm" if options.method == "newton" else "newton"
    is_wanted = options.safeguards and assignment.occasion.kind == "dispatch" and options.max_rounds is None
    is_allowed = all(other in profile.methods for profile in problem.border.profiles)
    if not (is_wanted and is_allowed and fits_newton(problem)):
        return None
    # With its limit of rounds stated, it is the last try.
    changes = {"method": other, "max_rounds": METHODS[other].most_rounds[options.contingencies]}
    notice = f"The method {options.method} stalled, so the run was made again with {other}."
    return BeginAgain(replace(assignment, options=options.model_copy(update=changes)), notice)


def _is_involved(reply: Checked) -> bool:
    return reply.findings is not None and bool(reply.findings.shortfall_mw or reply.findings.surplus_mw)


def _without_shedding(names: Mapping[int, str], replies: Mapping[int, Checked]) -> dict[int, str]:
    causes = {}
    for area, reply in replies.items():
        if reply.shed_mw > LEAST_MW:
            causes[area] = f"{names[area]} lacks {megawatts(reply.shed_mw)}"
        elif reply.terms and reply.terms.spill_mw > LEAST_MW:
            causes[area] = f"{names[area]} has {megawatts(reply.terms.spill_mw)} that cannot be delivered"
    return {area: f"{cause}, and the run has no shed cost" for area, cause in causes.items()}


def _cut_held_flows(
    assignment: Assignment, terms: GroupTerms, periods: Sequence[Mapping[int, Checked]] | None
) -> None:
    """A held area cannot answer a price, so its trade is cut by what the others gave up to keep it.

    That says nothing if lines are the cause, or there was no dispatch: then half of it goes, and then all.
    """
    worst = max(periods or [{}], key=lambda replies: abs(_given_up(replies)))
    given_up = _given_up(worst)
    if periods and abs(given_up) <= LEAST_MW:
        return
    room = {}
    for area in assignment.held_areas:
        flows = assignment.holdings[area].exports
        to_contracts = contracted_mw(terms.contracts(0), area) - float(flows.sum())
        exports, imports = (float((sign * flows).clip(0).sum()) for sign in (1, -1))
        most = min(max(to_contracts, -exports), imports)
        # An export that has a positive price on every tie helps the others, and likewise an import.
        if abs(most) > LEAST_MW and not (worst and (most * worst[area].tie_prices < 0).all()):
            room[area] = most
    before, halves = assignment.cuts, {area: mw / 2 for area, mw in room.items()}
    helpful = {area: mw - before.get(area, 0.0) for area, mw in room.items() if mw * given_up > 0}
    if helpful and before in ({}, halves):
        share = min((abs(given_up) + LEAST_MW) / abs(sum(helpful.values())), 1.0)
        more = {area: before.get(area, 0.0) + share * mw for area, mw in helpful.items()}
        raise BeginAgain(replace(assignment, cuts={**before, **more}))
    for share in (0.5, 1.0):
        cuts = {area: max(share * mw, before.get(area, 0.0), key=abs) for area, mw in room.items()}
        if not cuts.items() <= before.items():
            raise BeginAgain(replace(assignment, cuts={**before, **cuts}))


def _given_up(replies: Mapping[int, Checked]) -> float:
    return sum(each.terms.last_resort_mw for each in replies.values() if each.terms)
