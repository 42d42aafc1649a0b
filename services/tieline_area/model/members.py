"""What each member brings to one period of the problem: its terms, its reserves, and its own check."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tieline_grid.case import Case, Terms
from tieline_grid.families.reserves import OWN_RESERVE
from tieline_protocol.problem import Formulation
from tieline_protocol.terms import AgreedTerms

LIMIT_PENALTY, RAMPING_PENALTY, RESERVE_PENALTY, LOAD_PENALTY = 10.0, 15.0, 20.0, 100.0
"""Multiples of the shed cost, for what a member could keep by itself. Each is far above what one MW is worth
to a neighbour, since on a meshed network one MW here can make room for many there."""
MARGIN_MW = 0.01
"""A limit that must give way gives this much more. At its very edge its price would be open."""


class SelfCheck(NamedTuple):
    """How a member would fare in one period if it traded only its contracts."""

    load_mw: float
    headroom_mw: float | None
    """What its units could add to its load, contracts and reserves. None if one has no limit."""
    lacking_mw: float
    """For its load and its contracts."""
    surplus_mw: float
    reserve_gaps: Mapping[str, float]
    """By zone."""
    imports_mw: float
    """What it must trade beyond its contracts, to shed and spill as little as it can."""
    exports_mw: float
    implausible_load: bool

    @property
    def shortfall_mw(self) -> float:
        return self.lacking_mw + max(self.reserve_gaps.values(), default=0.0)


class Share(NamedTuple):
    """A member's own need in a reserve zone."""

    need_mw: float
    owners: Sequence[int] = ()
    """All who share the zone, if several do."""


class Member(NamedTuple):
    """One area in one period."""

    terms: Terms
    contracted_mw: float
    shares: Mapping[str, Share]
    """By zone."""
    check: SelfCheck | None = None

    @property
    def area(self) -> int:
        return self.terms.area


def member_in(
    case: Case, formulation: Formulation, agreed: AgreedTerms | None, zones: Mapping[str, Sequence[int]]
) -> Member:
    """From an area's case for that period. If nothing is `agreed`, its contracts count as it states them."""
    terms, shares = case.terms_of(case.own_area or 0), {}
    for zone in case.reserve_zones if formulation.reserves else ():
        shares[zone.name] = Share(zone.need_mw, zones.get(zone.name, ()) if zone.shared else ())
    if terms.reserve_mw > 0:
        shares[OWN_RESERVE] = Share(terms.reserve_mw)
    stated = sum(contract.export_mw for contract in terms.contracts)
    return Member(terms, agreed.contracted_mw if agreed else stated, shares)
