"""The closing audit, and the proof of infeasibility."""

from typing import NamedTuple

import numpy as np

from tieline_coordinator.engine.methods.interface import Problem, largest
from tieline_coordinator.engine.summary.settlement import TieReading
from tieline_coordinator.links.channel import Keep
from tieline_shared.arrays import Floats
from tieline_shared.errors import RunFailed
from tieline_shared.wire.closing import Certified, Certify, Check, Checked


class Audited(NamedTuple):
    replies: list[Checked]
    ties: dict[str, TieReading]
    imbalance: float
    overload: float
    contradiction: str | None
    """Two owners' flows on a tie, if they differ by more than the tolerance and the imbalance."""

    def passes(self, tolerance_mw: float) -> bool:
        """Added, because whoever takes up the imbalance can add that much to a line."""
        return self.imbalance + self.overload <= tolerance_mw


async def audit(problem: Problem, x: Floats, savings: bool = False) -> Audited:
    """Sends each area what the others really inject, and compares what the areas then find."""
    table, border, consistency = problem.table, problem.border, problem.consistency
    far_injection = consistency.maps @ x[consistency.own]
    requests = [Check(far_injection=far_injection[area.rows], savings=savings) for area in border.areas]
    replies = await table.exchange(requests, Checked, Keep.ALWAYS)
    ends: dict[tuple[str, int], tuple[float, float]] = {}
    contradiction = None
    for i, (area, reply) in enumerate(zip(border.areas, replies, strict=True)):
        flows, prices = (
            table.shaped(i, part, len(area.ties)) for part in (reply.tie_flows, reply.tie_prices)
        )
        for tie, flow, price in zip(area.ties, flows.tolist(), prices.tolist(), strict=True):
            ends[tie.id, border.profiles[i].area] = flow, price
        change = table.shaped(i, reply.injection, len(area.own)) - x[consistency.own[area.own]]
        if largest(consistency.maps[:, area.own] @ change) > problem.tolerance_mw / 2:
            name = table.names[i]
            raise RunFailed(f"{name} answered the audit with another injection than in its last round")
    on_links = float(np.abs(x[consistency.sent] - x[consistency.received]).sum())
    imbalance = max(reply.imbalance_mw for reply in replies) + on_links
    readings, names = {}, {profile.area: profile.name for profile in border.profiles}
    for tie in border.live:
        (flow, from_price), (other, to_price) = ends[tie.id, tie.from_area], ends[tie.id, tie.to_area]
        readings[tie.id] = TieReading((flow + other) / 2, from_price, to_price)
        if abs(flow - other) > problem.tolerance_mw + imbalance:
            contradiction = contradiction or (
                f"{names[tie.from_area]} and {names[tie.to_area]} find different flows on tie {tie.id}: "
                f"{flow:.3f} and {other:.3f} MW"
            )
    return Audited(replies, readings, imbalance, max(reply.overload_mw for reply in replies), contradiction)


async def proves_infeasible(problem: Problem, audited: Audited, prices: Floats) -> bool:
    """A consistent state has `price' zeta = 0` in total. If the areas' bounds rule that out, none exists."""
    table, border, consistency = problem.table, problem.border, problem.consistency
    parts = []
    for i, reply in enumerate(audited.replies):
        if reply.findings is None:
            raise RunFailed(f"{table.names[i]} answered a diagnosis without its findings")
        parts.append(reply.findings.far_prices)
    exact = prices.copy()
    exact[consistency.far] = table.joined(parts, [len(area.far) for area in border.areas])
    agreed = consistency.prices(consistency.multipliers(exact))
    replies = await table.exchange(
        [Certify(price=agreed[a.span]) for a in border.areas], Certified, Keep.NEVER
    )
    return sum(reply.bound for reply in replies) > 0
