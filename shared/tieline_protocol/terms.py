"""A member's terms and reserves, as far as they cross its border. Its limits and units stay with it."""

from typing import Annotated

from pydantic import Field

from tieline_protocol.base import MAX_AREAS, Message, Name, Number, if_given
from tieline_protocol.periods import ByPeriod

RESERVE_ZONE, MOST_ZONES = "reserve zone", 256
LARGEST_TERM_MW = 1e7
Megawatts = Annotated[float, Field(ge=-LARGEST_TERM_MW, le=LARGEST_TERM_MW)]
Amount = Annotated[float, Field(ge=0)]
Members = Annotated[list[Number], Field(min_length=1, max_length=MAX_AREAS)]


class StatedTerms(ByPeriod):
    """What a member says that it has agreed with others. The last period that it lists holds for the rest."""

    contracts: dict[Number, Megawatts] = Field(max_length=MAX_AREAS)
    """What it has sold to each other area. A purchase is negative."""
    zones: list[Name] = Field([], max_length=MOST_ZONES)
    """The names of the reserve zones that it shares. Only the first period lists them."""
    by_forecast: list[Number] = if_given([], max_length=MAX_AREAS)
    """Between runs: the areas whose contracts its forecast sets, so that they cannot be compared."""


class AgreedTerms(ByPeriod):
    """What the coordinator has made of all members' statements, for one of them."""

    contracted_mw: float
    """The sum of its contracts, as far as both parties state them."""
    zones: dict[Name, Members] = Field({}, max_length=MOST_ZONES)
    """For each zone that it shares in this run, all who do, rising. Only the first period lists them."""


class Sufficiency(Message):
    """What a member lacks, or has too much of, if it trades only its contracts."""

    shortfall_mw: Amount
    """For its load, its contracts and its reserves."""
    surplus_mw: Amount


class ZonePart(Message):
    """A member's part in a shared reserve zone."""

    contribution_mw: float
    """What it holds, less its own share of the need."""
    price: Amount


class TermsReport(Message):
    """What the coordinator needs to bill a member's terms and reserves in one period, and to name trouble."""

    sufficiency: Sufficiency | None = None
    wants_assistance: bool = False
    implausible_load: bool = False
    offers_clipped: bool = False
    limit_price: float = 0.0
    """The shadow price of its limit on trade: positive at that on exports, negative at that on imports."""
    at_export_limit: bool = False
    at_import_limit: bool = False
    beyond_limit_mw: float = 0.0
    """How far it trades beyond its own limit: positive for exports, negative for imports."""
    spill_mw: Amount = 0.0
    reserve_shortfall_mw: Amount = 0.0
    """The largest in a zone that it shares with nobody."""
    last_resort_mw: float = 0.0
    """What it gives up that own load first should spare it. Negative if that is to absorb power."""
    zones: dict[Name, ZonePart] = Field({}, max_length=MOST_ZONES)
