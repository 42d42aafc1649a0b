"""Contingencies across borders.

Seen from outside, a contingency is a change of injection: at its owner's boundary buses, and in the
`DistributedSlack`. The coordinator carries it to each other area's boundary. It is known only by an id.
"""

from typing import Annotated

from pydantic import Field

from tieline_protocol.base import MAX_AREAS, MAX_DIMENSION, Index, Matrix, Message, Number, TieId, Vector
from tieline_protocol.periods import ByPeriod

INTERFACE = "interface"

OutageId = Annotated[str, Field(pattern=r"^[0-9a-f]{12}$")]
TieIds = Annotated[list[TieId], Field(max_length=MAX_DIMENSION)]
Ratings = Annotated[dict[TieId, Annotated[float, Field(gt=0)]], Field(max_length=MAX_DIMENSION)]


class OutageProfile(Message):
    """What an area says of its list when a run with contingencies opens."""

    tie_outages: TieIds
    """The AC ties whose loss, alone, is on it."""
    emergency_mw: Ratings
    loses_supply: bool
    """Whether it has a unit or a DC line, whose power all areas would make up."""


class JointLimitPart(Message):
    """An area's part of a limit on a sum that no area can see whole, such as an interface across areas."""

    family: Annotated[str, Field(pattern=r"^[a-z ]{1,40}$")] = Field(
        INTERFACE, exclude_if=lambda family: family == INTERFACE
    )
    """Its family of constraints. Older releases know only interfaces, and would refuse the field."""
    id: Number
    owners: list[Number] = Field(min_length=2, max_length=MAX_AREAS)
    ties: TieIds
    min_mw: float | None
    max_mw: float | None


class DistributedSlack(Message):
    """Patterns of injection, 1 MW each: every island's units by their capacity, then each DC tie's ends."""

    far_injection: Matrix
    """Far ends by patterns: the part that lies in other areas."""
    capacity_mw: Vector
    """For each island."""
    dc_ties: TieIds
    dc_islands: list[Index] = Field(max_length=MAX_DIMENSION)
    """For the from end and the to end of each."""


class Effect(Message):
    """A contingency's change of injection is its `amounts` times its `directions`."""

    id: OutageId
    parts: Annotated[int, Field(ge=1, le=MAX_DIMENSION)] = 1
    ties: TieIds = Field(default_factory=list)
    """The AC ties that it takes out."""
    tie_alone: bool = False
    """It is only the loss of that tie, which the tie's other owner holds already."""


class SharedOutage(Message):
    """A contingency that matters beyond its owner. Each of its amounts is one more entry of `zeta`."""

    owner: Number
    effect: Effect
    directions: Matrix | None
    """None for the owner."""


class SecuritySetup(ByPeriod):
    """What an area must know to enforce contingencies in one period."""

    regions: list[Index] = Field(max_length=MAX_DIMENSION)
    """For each far end: which others it stays joined to without this area."""
    tie_outages: TieIds
    """Its ties whose loss is on either owner's list. Both hold them, at no cost in messages."""
    speaks_for: TieIds
    """Those of them that it counts and reveals."""
    emergency_mw: Ratings
    """The tighter of the two owners'."""
    names: dict[Number, Annotated[str, Field(max_length=200)]] = Field(max_length=MAX_AREAS)
    tolerance_mw: float = Field(gt=0)
    makeup: DistributedSlack | None
    shared: list[SharedOutage] = Field([], max_length=MAX_DIMENSION)


class TieConstraint(Message):
    """A tie line that is at or over its emergency rating after a contingency."""

    tie: TieId
    owner: Number
    id: OutageId | TieId
    """The contingency. The loss of a tie goes by the tie's id."""
    flow_mw: float
    limit_mw: float
    overload_mw: float = Field(ge=0)
    shadow_price: float = Field(ge=0)


class SecurityReport(Message):
    """What the coordinator learns of an area's security."""

    contingencies: Number
    skipped: Number
    skipped_ties: TieIds
    overload_mw: float = Field(ge=0)
    excess_mw: float = Field(ge=0)
    """The worst overload that the dispatch was not priced for."""
    constraints: list[TieConstraint] = Field(max_length=MAX_DIMENSION)


class SecurityVerdict(ByPeriod):
    """Whether the whole network is secure, as each area is told at the close."""

    secure: bool
    constraints: list[TieConstraint] = Field(max_length=MAX_DIMENSION)
    """On the area's ties, as their other owners found them."""
