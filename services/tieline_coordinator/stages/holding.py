"""What the coordinator keeps of each area from the dispatch in force, to stand in for it."""

from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import Field

from tieline_coordinator.boundary.reconciliation.reconcile import Reconciliation
from tieline_coordinator.outcome import TieResult
from tieline_coordinator.settlement.payments import member_prices
from tieline_coordinator.settlement.terms import billed_prices
from tieline_core.arrays import Floats
from tieline_protocol import Opened, Tie
from tieline_protocol.base import Matrix, Message, Vector
from tieline_protocol.closing import Checked


class Holding(Message):
    """Part of the run store, so a change to it needs a migration."""

    run_id: str
    account: Opened
    """The area's own, before any agreement."""
    closed: list[str]
    """Its own ids of the ties that were in service."""
    buses: list[int]
    """Its ends of those that are AC."""
    equivalent: Matrix
    injection: Vector
    """At those buses, without what the ties' phase shifts add."""
    dc_flows: dict[str, float]
    cost: float | None
    shed_mw: float
    prices: dict[str, tuple[float, float]] = Field(default_factory=dict)
    """The settlement prices at both ends of its ties, by their agreed ids. Earlier releases kept none."""
    member_prices: dict[int, float] = Field(default_factory=dict)

    @property
    def exports(self) -> Floats:
        """At each boundary bus, and then on each DC tie."""
        return np.append(self.injection, self._outwards * list(self.dc_flows.values()))

    @property
    def _outwards(self) -> Floats:
        sent = {tie.id for tie in self.account.profile.ties if tie.from_area == self.account.profile.area}
        return np.array([1.0 if tie in sent else -1.0 for tie in self.dc_flows])

    def with_more_export(self, mw: float) -> "Holding":
        """Wherever power flows the other way, in proportion."""
        if not mw:
            return self
        against = np.maximum(-np.sign(mw) * self.exports, 0.0)
        injection, on_dc = np.split(self.exports + mw * against / against.sum(), [len(self.injection)])
        dc_flows = dict(zip(self.dc_flows, (self._outwards * on_dc).tolist(), strict=True))
        return self.model_copy(update={"injection": injection, "dc_flows": dc_flows})

    def has_equivalent_for(self, account: Opened, ties: Sequence[Tie]) -> bool:
        buses = border_buses(account.profile.area, ties)
        return (self.account.topology_version, self.buses) == (account.topology_version, buses)


Holdings = Mapping[int, Holding]


def border_buses(area: int, ties: Sequence[Tie]) -> list[int]:
    return sorted({tie.bus_of(area) for tie in ties if tie.in_service and not tie.is_dc})


def shift_injection(area: int, ties: Sequence[Tie]) -> Floats:
    """At `border_buses`."""
    added = dict.fromkeys(border_buses(area, ties), 0.0)
    for tie in (tie for tie in ties if tie.in_service and not tie.is_dc):
        added[tie.bus_of(area)] += tie.susceptance * tie.shift * (1 if tie.from_area == area else -1)
    return np.array(list(added.values()))


def holding_of(
    run_id: str,
    account: Opened,
    reconciled: Reconciliation,
    equivalent: Floats,
    audited: Checked,
    results: Sequence[TieResult],
) -> Holding:
    area = account.profile.area
    closed = {side.tie.id: tie for side, tie in reconciled.sides_of(area) if tie.in_service}
    ties, billed = list(closed.values()), billed_prices(results)
    flows = zip(closed.items(), audited.tie_flows.tolist(), strict=True)
    return Holding(
        run_id=run_id,
        account=account,
        closed=list(closed),
        buses=border_buses(area, ties),
        equivalent=equivalent,
        injection=audited.injection - shift_injection(area, ties),
        dc_flows={own_id: flow for (own_id, tie), flow in flows if tie.is_dc},
        cost=audited.cost,
        shed_mw=audited.shed_mw,
        prices={tie.id: billed[tie.id] for tie in ties},
        member_prices=member_prices([tie for tie in results if tie.id in billed], billed),
    )
