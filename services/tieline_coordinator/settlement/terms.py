"""What terms, reserves and safeguards do to one period's bill. docs/explanation/terms.md has the rules."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from tieline_coordinator.boundary.reconciliation.contracts import Contracts, GroupTerms, contracted_mw
from tieline_coordinator.outcome import (
    AreaSummary,
    ContractResult,
    MemberTerms,
    Outcome,
    Payment,
    SharedZone,
    TermsTables,
    TieResult,
)
from tieline_coordinator.settlement.payments import (
    EndPrices,
    Owed,
    drop_loss_parts,
    for_losses,
    member_prices,
    net_payments,
    settle,
)
from tieline_protocol.problem import Formulation
from tieline_protocol.settlement import ASSISTANCE, RESERVES
from tieline_protocol.terms import TermsReport, ZonePart

DEFAULT_SURCHARGE, SURCHARGE_SHARE_OF_CAP = 1000.0, 0.1
LEAST_MW = 0.02
"""Less is within the tolerance of a run."""
Reports = Mapping[int, TermsReport]


class HeldPrices(NamedTuple):
    """The settlement prices of the dispatch that a member is held at."""

    ties: EndPrices
    """Its own."""
    members: Mapping[int, float]
    """Every member's mean, which contracts are priced by."""


class Billing(NamedTuple):
    """What a run's bills need besides the areas' audits."""

    terms: GroupTerms = GroupTerms({}, {})
    surcharge: float | None = None
    held_prices: Mapping[int, HeldPrices] = {}
    """Only under safeguards."""
    cuts: Mapping[int, float] = {}
    """The MW added to a held member's net export, because the others could not keep it up."""


def bill(
    areas: Sequence[AreaSummary],
    ties: Sequence[TieResult],
    reports: Reports,
    held: Collection[int],
    formulation: Formulation,
    billing: Billing,
    period: int,
) -> tuple[list[Payment], TermsTables]:
    """Fills in the money of the ties and the areas. Returns the payments for energy, and the rest."""
    live = [tie for tie in ties if tie.from_price is not None]
    contracts, limit_prices = billing.terms.contracts(period), _limit_prices(live, reports, held)
    uncapped = {tie.id: _outside_prices(tie, limit_prices, formulation) for tie in live}
    prices = {tie: _capped(ends, formulation) for tie, ends in uncapped.items()}
    sold = _priced(contracts, member_prices(live, prices))
    for number, then in billing.held_prices.items():
        choices = (prices, sold), _as_held(number, then, prices, sold, formulation)
        # Flows that cannot move leave prices open. A member must not gain by what its absence opens.
        is_open = any(tie.price_rule_applied and number in (tie.from_area, tie.to_area) for tie in live)
        prices, sold = max(choices[is_open:], key=lambda each: Owed.for_energy(live, *each).to(number))
    payments = settle(areas, live, prices, sold)
    if formulation.losses:
        drop_loss_parts(live, uncapped, prices)
        owed = for_losses(live)
        for area in areas:
            area.loss_settlement = owed.to(area.area)
    if not reports and not sold:
        return payments, TermsTables()
    members = {
        each.area: _member(each, reports.get(each.area), limit_prices, sold, contracts) for each in areas
    }
    zones, for_reserves = _shared_zones(reports, formulation)
    cap = formulation.offer_cap
    by_default = SURCHARGE_SHARE_OF_CAP * cap if cap else DEFAULT_SURCHARGE
    for_assistance = _assistance(
        areas, members, reports, by_default if billing.surcharge is None else billing.surcharge
    )
    for area in areas:
        member = members[area.area]
        member.reserves, member.assistance = for_reserves.to(area.area), for_assistance.to(area.area)
        area.saving = None if area.saving is None else area.saving + member.reserves + member.assistance
    others = {RESERVES: net_payments(for_reserves), ASSISTANCE: net_payments(for_assistance)}
    others = {product: each for product, each in others.items() if each}
    return payments, TermsTables(
        terms=list(members.values()), contracts=sold, shared_zones=zones, other_payments=others or None
    )


def _member(
    area: AreaSummary,
    report: TermsReport | None,
    limit_prices: Mapping[int, float],
    sold: Sequence[ContractResult],
    contracts: Contracts,
) -> MemberTerms:
    told = report or TermsReport()
    return MemberTerms(
        area=area.area,
        name=area.name,
        contracted_mw=contracted_mw(contracts, area.area),
        contract_value=contracted_mw(
            {(each.seller, each.buyer): each.mw * each.price for each in sold}, area.area
        ),
        limit_price=limit_prices.get(area.area, 0.0) if report else 0.0,
        **told.model_dump(include={"beyond_limit_mw", "spill_mw", "reserve_shortfall_mw"}),
        **dict(told.sufficiency or {}),
    )


def _limit_prices(ties: Sequence[TieResult], reports: Reports, held: Collection[int]) -> dict[int, float]:
    """Where all members that ties join are at a limit, any amount can be added to all of theirs."""
    prices = {area: report.limit_price for area, report in reports.items()}
    for group in _joined(ties) if prices else ():
        own = [reports.get(area, TermsReport()) for area in group if area not in held]
        if own and all(each.at_export_limit or each.at_import_limit for each in own):
            least = max((-each.limit_price for each in own if not each.at_import_limit), default=-math.inf)
            most = min((-each.limit_price for each in own if not each.at_export_limit), default=math.inf)
            shift = min(max(-fmean(each.limit_price for each in own), least), most)
            prices |= {area: prices.get(area, 0.0) + shift for area in group}
    return prices


def _joined(ties: Sequence[TieResult]) -> set[frozenset[int]]:
    groups: dict[int, frozenset[int]] = {}
    for ends in ((tie.from_area, tie.to_area) for tie in ties):
        group = frozenset(ends).union(*(groups.get(area, ()) for area in ends))
        groups |= dict.fromkeys(group, group)
    return set(groups.values())


def _outside_prices(
    tie: TieResult, limit_prices: Mapping[int, float], formulation: Formulation
) -> tuple[float, float]:
    start, end = tie.from_price or 0.0, tie.to_price or 0.0
    tie.penalty_price = formulation.is_penalty(start) or formulation.is_penalty(end)
    return start + limit_prices.get(tie.from_area, 0.0), end + limit_prices.get(tie.to_area, 0.0)


def _capped(prices: tuple[float, float], formulation: Formulation) -> tuple[float, float]:
    floor, cap = formulation.offer_range
    return min(max(prices[0], floor), cap), min(max(prices[1], floor), cap)


def _priced(contracts: Contracts, means: Mapping[int, float]) -> list[ContractResult]:
    """A party with no tie in service has no price of its own, and takes the other's."""
    return [
        ContractResult(
            seller=pair[0],
            buyer=pair[1],
            mw=mw,
            price=fmean([means[area] for area in pair if area in means] or [0.0]),
        )
        for pair, mw in contracts.items()
    ]


def _as_held(
    area: int, then: HeldPrices, prices: EndPrices, sold: Sequence[ContractResult], formulation: Formulation
) -> tuple[dict[str, tuple[float, float]], list[ContractResult]]:
    """The same, with that member's ties and contracts at the prices that it is held at."""
    floor, cap = formulation.offer_range
    means = {member: min(max(price, floor), cap) for member, price in then.members.items()}
    repriced = _priced({(each.seller, each.buyer): each.mw for each in sold}, means)
    return (
        {tie: _capped(then.ties.get(tie, now), formulation) for tie, now in prices.items()},
        [
            old if means and area in (now.seller, now.buyer) else now
            for now, old in zip(sold, repriced, strict=True)
        ],
    )


def _shared_zones(reports: Reports, formulation: Formulation) -> tuple[list[SharedZone], Owed]:
    by_name: dict[str, dict[int, ZonePart]] = defaultdict(dict)
    for area, report in reports.items():
        for name, part in report.zones.items():
            by_name[name][area] = part
    rows, owed = [], Owed()
    for name, parts in sorted(by_name.items()):
        price = min(fmean(part.price for part in parts.values()), formulation.offer_range[1])
        contributions, own = {area: part.contribution_mw for area, part in parts.items()}, Owed()
        takers = {area: -mw for area, mw in contributions.items() if mw < -LEAST_MW}
        givers = {area: mw for area, mw in contributions.items() if mw > LEAST_MW}
        for payer, payee, mw in _matched(takers, givers):
            own.add(payer, payee, price * mw)
            owed.add(payer, payee, price * mw)
        lacking = -sum(contributions.values())
        rows += [
            SharedZone(
                zone=name,
                area=area,
                contribution_mw=mw,
                price=price,
                payment=own.to(area),
                zone_shortfall_mw=lacking * (lacking > LEAST_MW) + 0.0,
            )
            for area, mw in contributions.items()
        ]
    return rows, owed


def _matched(takers: Mapping[int, float], givers: Mapping[int, float]) -> Iterator[tuple[int, int, float]]:
    """As many MW as both sides have, from each giver to each taker in proportion."""
    larger = max(sum(takers.values()), sum(givers.values()))
    for taker, taken in takers.items():
        for giver, given in givers.items():
            yield taker, giver, taken * given / larger


def _assistance(
    areas: Sequence[AreaSummary], members: Mapping[int, MemberTerms], reports: Reports, surcharge: float
) -> Owed:
    traded, owed = (
        {each.area: each.net_export_mw - members[each.area].contracted_mw for each in areas},
        Owed(),
    )
    for area, report in reports.items():
        if report.wants_assistance and report.sufficiency and traded[area] < -LEAST_MW:
            members[area].assistance_mw = min(report.sufficiency.shortfall_mw, -traded[area])
    takers = {area: each.assistance_mw for area, each in members.items() if each.assistance_mw}
    givers = {area: mw for area, mw in traded.items() if mw > LEAST_MW}
    for payer, taken in takers.items():
        for payee, given in givers.items():
            owed.add(payer, payee, surcharge * taken * given / sum(givers.values()))
    return owed


def billed_prices(ties: Sequence[TieResult]) -> EndPrices:
    """An outcome of an earlier release has no settlement prices, and was billed at its LMPs."""
    prices = {}
    for tie in ties:
        for start, end in (
            (tie.from_price, tie.to_price),
            (tie.from_settlement_price, tie.to_settlement_price),
        ):
            if start is not None and end is not None:
                prices[tie.id] = start, end
    return prices


def within_cap(outcome: Outcome, formulation: Formulation) -> Outcome:
    """A dispatch's ties, contracts and payments for energy, under a cap and floor that were not its own."""
    before = billed_prices(outcome.ties)
    prices = {tie: _capped(ends, formulation) for tie, ends in before.items()}
    if prices == before:
        return outcome
    ties = [tie.model_copy() for tie in outcome.ties if tie.id in prices]
    drop_loss_parts(ties, before, prices)
    sold = _priced(
        {(each.seller, each.buyer): each.mw for each in outcome.contracts}, member_prices(ties, prices)
    )
    payments = settle(
        [AreaSummary(area=each.area, name=each.name) for each in outcome.areas], ties, prices, sold
    )
    return outcome.model_copy(update={"ties": ties, "contracts": sold, "payments": payments})
