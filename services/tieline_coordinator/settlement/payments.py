"""Who pays whom.

Each area sells or buys at the price at its own end of each tie. What is left over on a tie is its congestion
rent, which its two owners share equally. So the exporter is paid the mean of the two prices.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple, Self

import numpy as np

from tieline_coordinator.boundary.layout import ends_of
from tieline_coordinator.boundary.tie_ends import windows
from tieline_coordinator.outcome import AreaSummary, ContractResult, Payment, TieResult
from tieline_core.arrays import is_binding, loading
from tieline_protocol import Tie
from tieline_protocol.price_rule.active_set import dc_shadow_price, line_shadow_prices

IDLE_MW = 0.01
EndPrices = Mapping[str, tuple[float, float]]
"""For each tie, the settlement prices at its from end and its to end."""


class TieReading(NamedTuple):
    """A tie line's audited flow, and the LMPs at its ends."""

    flow: float
    from_price: float
    to_price: float
    worth: float | None = None
    """What one more MW of flow would save, if both owners tell."""
    by_rule: bool = False
    """Whether the price rule decided either price."""
    supplied: bool = True
    """Whether either owner has anything to dispatch in its island."""
    loss_prices: tuple[float, float] | None = None
    """With losses: the loss components of those two prices."""


def tie_results(ties: Sequence[Tie], readings: Mapping[str, TieReading]) -> list[TieResult]:
    in_order = sorted(ties, key=lambda tie: (tie.is_dc, tie.from_bus, tie.to_bus, len(tie.id), tie.id))
    results, shadows = [_tie_result(tie, readings.get(tie.id)) for tie in in_order], _shadows(ties, readings)
    for result in results:
        result.shadow_price = shadows.get(result.id)
    return results


def decided_by_rule(ties: Sequence[TieResult]) -> list[TieResult]:
    """Those whose payment the price rule decided."""
    return [tie for tie in ties if tie.price_rule_applied and abs(tie.flow_mw) > IDLE_MW]


def _shadows(ties: Sequence[Tie], readings: Mapping[str, TieReading]) -> dict[str, float]:
    worth = {tie: reading.worth for tie, reading in readings.items() if reading.worth is not None}
    lines = [tie for tie in ties if tie.id in worth and not tie.is_dc]
    buses: dict[tuple[int, int], int] = {}
    ends = [buses.setdefault(end, len(buses)) for tie in lines for end in ends_of(tie)]
    by_line = np.array([(worth[tie.id], tie.susceptance, tie.shift) for tie in lines]).reshape(-1, 3)
    multipliers, susceptance, shift = by_line.T
    found = line_shadow_prices(multipliers, np.array(ends).reshape(-1, 2), susceptance, shift, windows(lines))
    return dict(zip((tie.id for tie in lines), found.tolist(), strict=True)) | {
        tie.id: dc_shadow_price(worth[tie.id], readings[tie.id].flow, tie.min_mw, tie.max_mw)
        for tie in ties
        if tie.id in worth and tie.is_dc
    }


def _tie_result(tie: Tie, reading: TieReading | None) -> TieResult:
    low, high = (tie.min_mw, tie.max_mw) if tie.is_dc or tie.susceptance else (None, None)
    copied = {"id", "from_bus", "to_bus", "from_area", "to_area", "in_service", "name"}
    result = TieResult(
        **tie.model_dump(include=copied), kind="dc" if tie.is_dc else "ac", min_mw=low, max_mw=high
    )
    if reading is not None:
        result.flow_mw, result.from_price, result.to_price = reading[:3]
        result.price_rule_applied = reading.by_rule
        flow = reading.flow
        result.loss_mw = tie.loss_mw + tie.loss_fraction * flow + (tie.resistance or 0.0) * flow**2
        result.loading, result.binding = loading(flow, low, high), is_binding(flow, low, high)
        if reading.loss_prices is not None:
            result.from_loss_price, result.to_loss_price = start, end = reading.loss_prices
            if not tie.is_dc:
                result.loss_rent, result.loss_payment = flow * (end - start), flow * (start + end) / 2
    return result


def drop_loss_parts(ties: Sequence[TieResult], before: EndPrices, after: EndPrices) -> None:
    """Where a cap, a floor or a hold has replaced a tie's prices, nothing in its bill is for losses."""
    for tie in ties:
        if tie.loss_payment is not None and before[tie.id] != after[tie.id]:
            tie.loss_rent = tie.loss_payment = 0.0


class Owed(dict[tuple[int, int], float]):
    """By payer and payee. Each pair stands both ways round, with opposite signs."""

    def add(self, payer: int, payee: int, amount: float) -> None:
        self[payer, payee] = self.get((payer, payee), 0.0) + amount
        self[payee, payer] = self.get((payee, payer), 0.0) - amount

    def to(self, area: int) -> float:
        return sum((amount for (_, payee), amount in self.items() if payee == area), 0.0)

    @classmethod
    def for_energy(
        cls, ties: Sequence[TieResult], prices: EndPrices, contracts: Sequence[ContractResult]
    ) -> Self:
        """A contract was paid for elsewhere, so its seller gives back what the bill has for it."""
        owed = cls()
        for tie in ties:
            owed.add(tie.to_area, tie.from_area, prices[tie.id][0] * tie.flow_mw + _rent(tie, prices) / 2)
        for contract in contracts:
            owed.add(contract.seller, contract.buyer, contract.mw * contract.price)
        return owed


def _rent(tie: TieResult, prices: EndPrices) -> float:
    start, end = prices[tie.id]
    return end * _delivered(tie) - start * tie.flow_mw


def _delivered(tie: TieResult) -> float:
    """An AC tie is settled at its middle, and each owner supplies the loss on its own side of that."""
    return tie.flow_mw - tie.loss_mw if tie.kind == "dc" else tie.flow_mw


def for_losses(ties: Sequence[TieResult]) -> Owed:
    """The part of the payments for energy that the prices' loss components make."""
    owed = Owed()
    for tie in ties:
        owed.add(tie.to_area, tie.from_area, tie.loss_payment or 0.0)
    return owed


def member_prices(ties: Sequence[TieResult], prices: EndPrices) -> dict[int, float]:
    """The mean at each area's own ends."""
    at_ends = defaultdict(list)
    for tie in ties:
        for area, price in zip((tie.from_area, tie.to_area), prices[tie.id], strict=True):
            at_ends[area].append(price)
    return {area: fmean(each) for area, each in at_ends.items()}


def settle(
    areas: Sequence[AreaSummary],
    ties: Sequence[TieResult],
    prices: EndPrices,
    contracts: Sequence[ContractResult],
) -> list[Payment]:
    """Fills in the money of these ties and of each area, and returns the payments for energy."""
    by_number = {area.area: area for area in areas}
    for tie in ties:
        tie.from_settlement_price, tie.to_settlement_price = start, end = prices[tie.id]
        tie.congestion_rent = _rent(tie, prices)
        for number, export, price in (
            (tie.from_area, tie.flow_mw, start),
            (tie.to_area, -_delivered(tie), end),
        ):
            by_number[number].net_export_mw += export
            by_number[number].border_revenue += export * price
            by_number[number].rent_share += tie.congestion_rent / 2
    for_contracts = Owed.for_energy((), prices, contracts)
    for area in areas:
        area.settlement = area.border_revenue + area.rent_share + for_contracts.to(area.area)
        if area.standalone_cost is not None and area.cost is not None:
            area.saving = area.standalone_cost - area.cost + area.settlement
    return net_payments(Owed.for_energy(ties, prices, contracts))


def net_payments(owed: Owed) -> list[Payment]:
    in_order = sorted(owed.items())
    return [Payment(payer=payer, payee=payee, amount=due) for (payer, payee), due in in_order if due > 0]
