"""Opening and closing a run."""

from pydantic import Field

from tieline_protocol.base import (
    MAX_DIMENSION,
    DcModel,
    Index,
    Message,
    Method,
    Name,
    Number,
    Reply,
    Request,
    Status,
    TieId,
    Token,
    Vector,
    if_given,
)
from tieline_protocol.capabilities import Capabilities, Version
from tieline_protocol.closing import BoundaryPrices
from tieline_protocol.periods import Horizon, Timetable
from tieline_protocol.security import JointLimitPart, OutageProfile, SecurityVerdict
from tieline_protocol.settlement import MOST_ALERTS, Account, Alert, RunMetadata
from tieline_protocol.terms import StatedTerms
from tieline_protocol.ties import Agreement, Labels, Tie


class Profile(Message):
    """What an area tells the coordinator about itself."""

    protocol: Number
    area: Number
    name: Name
    version: Version
    base_mva: float
    dc_model: DcModel
    methods: list[Method] = Field(max_length=8)
    ties: list[Tie] = Field(max_length=MAX_DIMENSION)
    capabilities: Capabilities = if_given([])
    """Only for a coordinator that asks for them."""


class Open(Request):
    """Pins the area's present data to a run."""

    method: Method
    dc_model: DcModel | None = None
    data_version: Token | None = None
    """When a run is restored: the data it began with."""
    needs: Capabilities = if_given([])
    """An area that lacks any of these refuses the run."""
    periods: Horizon | None = if_given()
    offers: Capabilities = if_given([])
    """The coordinator's own."""
    agreement: Agreement | None = if_given()
    """In a second opening, for an area whose own account of its tie lines is not the agreed one."""


class MeasuredBoundary(Message):
    """An area's measured state as its neighbours feel it."""

    injection: Vector
    """Its `w` at that moment."""
    tie_flows: dict[TieId, float] = Field(max_length=MAX_DIMENSION)
    """Of its AC ties in service."""


class Opened(Reply):
    """The area's account of its boundary, from the data that it has pinned to the run."""

    profile: Profile
    data_version: Token
    topology_version: Token
    border_buses: list[Number] = Field(max_length=MAX_DIMENSION)
    pieces: list[Index] = Field(max_length=MAX_DIMENSION)
    """For each boundary bus, which connected piece of the area it lies in."""
    price_scale: float | None = Field(gt=0)
    power_scale: float | None = Field(gt=0)
    """The powers of four nearest to the area's typical marginal cost and its typical load at a bus."""
    outages: OutageProfile | None = if_given()
    interfaces: list[JointLimitPart] = if_given([], max_length=MAX_DIMENSION)
    timetable: Timetable | None = if_given()
    labels: Labels | None = if_given()
    """Only for a coordinator that offers membership."""
    terms: StatedTerms | None = if_given()
    """Only for one that offers terms. An area that sends none cannot take any."""
    implausible_load: bool | None = if_given()
    """Likewise, and only if some period's load is far beyond what its case allows."""
    measured: MeasuredBoundary | None = if_given()
    """Likewise, and only if its whole state is measured."""


class Close(Request):
    """How the run ended, with the area's own prices and settlement."""

    status: Status | None
    """None when the run was cancelled or failed."""
    security: SecurityVerdict | None = if_given()
    occasion: RunMetadata | None = if_given()
    account: Account | None = if_given()
    prices: BoundaryPrices | None = if_given()
    alerts: list[Alert] = if_given([], max_length=MOST_ALERTS)
    """Those that are for all members, or for this one."""


class Done(Reply):
    """The area has stored its result, and closed the run."""
