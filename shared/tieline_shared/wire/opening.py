"""Opening and closing a run."""

from typing import Annotated

from pydantic import Field

from tieline_shared.wire.base import (
    MAX_DIMENSION,
    DcModel,
    Index,
    Message,
    Method,
    Number,
    Reply,
    Request,
    Status,
    TieId,
    Token,
    if_given,
)
from tieline_shared.wire.periods import Horizon, Timetable
from tieline_shared.wire.security import InterfacePart, OutageProfile, SecurityVerdict


class Tie(Message):
    """A line between two areas. An AC tie runs from its lower bus number to its higher."""

    id: TieId
    from_bus: Number
    to_bus: Number
    from_area: Number
    to_area: Number
    in_service: bool
    susceptance: float
    """MW for each radian; zero for a DC line."""
    shift: float
    """Radians."""
    min_mw: float | None
    max_mw: float | None
    loss_mw: float = 0.0
    loss_fraction: float = 0.0

    @property
    def is_dc(self) -> bool:
        return self.id.startswith("dc:")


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
    needs: list[Annotated[str, Field(pattern=r"^[a-z ]{1,40}$")]] = if_given([], max_length=16)
    """What the run needs beyond the first release. An area that lacks any of it refuses the run."""
    periods: Horizon | None = if_given()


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


class Close(Request):
    status: Status | None
    """None when the run was cancelled or failed."""
    security: SecurityVerdict | None = if_given()


class Done(Reply):
    pass
