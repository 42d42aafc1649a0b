"""Opening and closing a run."""

from typing import Annotated

from pydantic import Field

from tieline_protocol.base import (
    MAX_DIMENSION,
    DcModel,
    Index,
    Message,
    Method,
    Number,
    Reply,
    Request,
    Status,
    Token,
    if_given,
)
from tieline_protocol.closing import BoundaryPrices
from tieline_protocol.periods import Horizon, Timetable
from tieline_protocol.security import InterfacePart, OutageProfile, SecurityVerdict
from tieline_protocol.settlement import Account, RunMetadata
from tieline_protocol.ties import Agreement, Labels, Tie

MEMBERSHIP = "membership"
"""Agreed ties, settlements and bulletins. A released area refuses the offer, and is then run without."""

Features = Annotated[list[Annotated[str, Field(pattern=r"^[a-z ]{1,40}$")]], Field(max_length=16)]


class Profile(Message):
    """What an area tells the coordinator about itself."""

    protocol: Number
    area: Number
    name: Annotated[str, Field(max_length=200)]
    version: Annotated[str, Field(max_length=40)]
    base_mva: float
    dc_model: DcModel
    methods: list[Method] = Field(max_length=8)
    ties: list[Tie] = Field(max_length=MAX_DIMENSION)


class Open(Request):
    """Pins the area's present data to a run."""

    method: Method
    dc_model: DcModel | None = None
    data_version: Token | None = None
    """When a run is restored: the data it began with."""
    needs: Features = if_given([])
    """What the run needs beyond the first release. An area that lacks any of it refuses the run."""
    periods: Horizon | None = if_given()
    offers: Features = if_given([])
    """What the coordinator can use, and can do without."""
    agreement: Agreement | None = if_given()
    """In a second opening, for an area whose own account of its ties is not the agreed one."""


class Opened(Reply):
    profile: Profile
    data_version: Token
    topology_version: Token
    border_buses: list[Number] = Field(max_length=MAX_DIMENSION)
    pieces: list[Index] = Field(max_length=MAX_DIMENSION)
    """For each border bus, which connected piece of the area it lies in."""
    price_scale: float | None = Field(gt=0)
    power_scale: float | None = Field(gt=0)
    """The powers of four nearest to the area's typical marginal cost and its typical load at a bus."""
    outages: OutageProfile | None = if_given()
    interfaces: list[InterfacePart] = if_given([], max_length=MAX_DIMENSION)
    timetable: Timetable | None = if_given()
    labels: Labels | None = if_given()
    """From an area that takes up `MEMBERSHIP`."""


class Close(Request):
    status: Status | None
    """None when the run was cancelled or failed."""
    security: SecurityVerdict | None = if_given()
    occasion: RunMetadata | None = if_given()
    account: Account | None = if_given()
    prices: BoundaryPrices | None = if_given()


class Done(Reply):
    pass
