"""Closing a run: what the coordinator keeps of a dispatch, and what each area is told."""

from collections.abc import Sequence

from tieline_coordinator.boundary.layout import Border
from tieline_coordinator.client.area_clients import AreaClients, Keep
from tieline_coordinator.outcome import Conclusion, Payment, PeriodOutcome, TieResult
from tieline_coordinator.settlement.closing import boundary_prices, verdict_for
from tieline_coordinator.settlement.verdict import Verdict
from tieline_coordinator.stages.holding import Holdings, holding_of
from tieline_coordinator.stages.opening import Assignment, Opening
from tieline_coordinator.stages.sensitivity import ask_equivalents
from tieline_protocol import Close, Done
from tieline_protocol.periods import as_one
from tieline_protocol.settlement import Account, NeighbourPayment


async def holdings_after(
    clients: AreaClients,
    assignment: Assignment,
    opening: Opening,
    border: Border,
    verdict: Verdict,
    ties: Sequence[TieResult],
) -> Holdings:
    """The areas are asked for their equivalents only when one of those has changed."""
    if assignment.occasion.kind != "dispatch" or verdict.status != "optimal" or verdict.audited is None:
        return {}
    run_id, before, accounts = assignment.run_id, assignment.holdings, opening.accounts
    live = {area.number: i for i, area in enumerate(border.areas) if area.number not in assignment.absent}
    if all(
        number in before and before[number].has_equivalent_for(accounts[i], border.areas[i].ties)
        for number, i in live.items()
    ):
        equivalents = [before[number].equivalent for number in border.names]
    else:
        equivalents = await ask_equivalents(clients, border)
    kept, replies = {number: before[number] for number in assignment.held_areas}, verdict.audited[0].replies
    for number, i in live.items():
        kept[number] = holding_of(run_id, accounts[i], opening.reconciled, equivalents[i], replies[i], ties)
    return kept


async def close_run(
    clients: AreaClients, assignment: Assignment, opening: Opening, verdict: Verdict, conclusion: Conclusion
) -> None:
    """An area answers only once it has stored its result."""
    ties, requests = opening.reconciled.ties, []
    occasion = assignment.occasion.model_copy(update={"held": [each.name for each in conclusion.held]})
    for place, account in enumerate(opening.accounts):
        area = account.profile.area
        request = Close(status=verdict.status, security=verdict_for(area, place, ties, verdict, conclusion))
        if account.labels:
            bills = [_account(area, period, account.terms is not None) for period in conclusion.by_period()]
            from_coordinator = {
                "occasion": occasion,
                "account": as_one(bills) if conclusion.audit else None,
                "prices": boundary_prices(area, ties, verdict, conclusion),
            }
            request = request.model_copy(update=from_coordinator)
        if account.terms:
            alerts = [each for each in conclusion.alerts if each.for_all or area in each.areas]
            request = request.model_copy(update={"alerts": alerts})
        requests.append(request)
    await clients.exchange(requests, Done, Keep.NEVER)


def _account(area: int, period: Conclusion | PeriodOutcome, takes_terms: bool) -> Account:
    areas = {each.area: each for each in period.areas}

    def dues(payments: Sequence[Payment]) -> list[NeighbourPayment]:
        return [
            NeighbourPayment(neighbour=other, name=areas[other].name, amount=sign * payment.amount)
            for payment in payments
            for own, other, sign in ((payment.payee, payment.payer, 1), (payment.payer, payment.payee, -1))
            if own == area
        ]

    money = areas[area].model_dump(include={"rent_share", "settlement", "loss_settlement"})
    account = Account(**money, dues=dues(period.payments))
    if not takes_terms:
        return account
    others = {product: own for product, each in (period.other_payments or {}).items() if (own := dues(each))}
    values = (
        each.contract_value
        for each in period.terms
        if each.area == area and (each.contracted_mw or each.contract_value)
    )
    return account.model_copy(update={"contract_value": next(values, None), "other_dues": others or None})
