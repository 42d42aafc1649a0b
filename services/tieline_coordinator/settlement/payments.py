"""Who pays whom.

Each area sells or buys at the price at its own end of each tie. What is left over on a tie is its congestion
rent, which its two owners share equally. So the exporter is paid the mean of the two prices.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tieline_coordinator.boundary.layout import ends_of
from tieline_coordinator.boundary.tie_ends import windows
from tieline_coordinator.outcome import AreaSummary, Payment, TieResult
from tieline_core.arrays import is_binding, loading
from tieline_protocol import Tie
from tieline_protocol.price_rule.active_set import dc_shadow_price, line_shadow_prices

IDLE_MW = 0.01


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
        result.loss_mw = tie.loss_mw + tie.loss_fraction * reading.flow
        result.loading, result.binding = loading(reading.flow, low, high), is_binding(reading.flow, low, high)
        delivered = reading.flow - result.loss_mw
        result.congestion_rent = reading.to_price * delivered - reading.from_price * reading.flow
    return result


def settle(areas: Sequence[AreaSummary], ties: Sequence[TieResult]) -> list[Payment]:
    """Fills in each area's exchange and money, and returns the payments between neighbours."""
    by_number = {area.area: area for area in areas}
    owed: dict[tuple[int, int], float] = defaultdict(float)
    for tie in ties:
        if tie.from_price is None or tie.to_price is None:
            continue
        for number, export, price in (
            (tie.from_area, tie.flow_mw, tie.from_price),
            (tie.to_area, tie.loss_mw - tie.flow_mw, tie.to_price),
        ):
            by_number[number].net_export_mw += export
            by_number[number].border_revenue += export * price
            by_number[number].rent_share += tie.congestion_rent / 2
        amount = tie.from_price * tie.flow_mw + tie.congestion_rent / 2
        owed[tie.to_area, tie.from_area] += amount
        owed[tie.from_area, tie.to_area] -= amount
    for area in areas:
        area.settlement = area.border_revenue + area.rent_share
        if area.standalone_cost is not None and area.cost is not None:
            area.saving = area.standalone_cost - area.cost + area.settlement
    return net_payments(owed)


def net_payments(owed: Mapping[tuple[int, int], float]) -> list[Payment]:
    """`owed` has each pair of payer and payee both ways round, with opposite signs."""
    in_order = sorted(owed.items())
    return [Payment(payer=payer, payee=payee, amount=due) for (payer, payee), due in in_order if due > 0]
