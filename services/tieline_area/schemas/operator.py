"""What the area's own operator sends and receives. Rows are 1-based, as in results."""

from collections.abc import Callable
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, WrapValidator

from tieline_core.times import Moment
from tieline_protocol.base import MAX_AREAS
from tieline_protocol.capabilities import Release
from tieline_protocol.terms import LARGEST_TERM_MW, MOST_ZONES, Megawatts
from tieline_service.kit import AreaSettings

MOST_CHANGES = 200_000
MOST_COST_POINTS = 200

Quantity = Annotated[float, Field(ge=-1e12, le=1e12)]
Key = Annotated[int, Field(ge=0, le=2**53)]
Amount = Annotated[float, Field(ge=0, le=1e12)]
TermAmount = Annotated[float, Field(ge=0, le=LARGEST_TERM_MW)]
Called = Annotated[str, Field(min_length=1, max_length=400)]


def _row_or_name(value: object, handler: Callable[[object], object]) -> object:
    try:
        return handler(value)
    except ValidationError:
        raise ValueError("must be a whole number from 0, or a name") from None


def _with_kind(cost: object) -> object:
    if not isinstance(cost, dict) or "kind" in cost:
        return cost
    if not cost:
        raise ValueError("give `linear`, `quadratic` or `constant`, or else `points`")
    return {"kind": "piecewise" if "points" in cost else "polynomial", **cost}


Reference = Annotated[Key | Called, WrapValidator(_row_or_name)]


class Input(BaseModel):
    """What an operator sends. It is read strictly, and an unknown field is an error."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True, hide_input_in_errors=True)


class PolynomialCost(Input):
    """`quadratic * MW**2 + linear * MW + constant`, in $/h."""

    kind: Literal["polynomial"]
    quadratic: Quantity = 0.0
    linear: Quantity = 0.0
    constant: Quantity = 0.0


class CostPoint(Input):
    """A generator's cost in $/h at one output."""

    mw: Quantity
    cost: Quantity


class PiecewiseCost(Input):
    """A convex curve through these points, in $/h."""

    kind: Literal["piecewise"]
    points: list[CostPoint] = Field(min_length=2, max_length=MOST_COST_POINTS)


Offer = Annotated[PolynomialCost | PiecewiseCost, Field(discriminator="kind"), BeforeValidator(_with_kind)]


class LoadChange(Input):
    """A new load at one bus."""

    bus: Reference = Field(description="Its number, or its name.")
    load_mw: Quantity


class RowChange(Input):
    """A change to one piece of equipment. A field that is left out or null stays as it is."""

    row: Reference | None = Field(None, description="Its row or name; for a line also a tie's id or FROM-TO.")
    name: Called | None = Field(None, description="In place of `row`, or beside it if they agree.")
    tie: Called | None = Field(None, description="Likewise.")
    in_service: bool | None = None


class RangeChange(RowChange):
    """A change to equipment that has a least and a greatest MW, such as a DC line."""

    min_mw: Quantity | None = None
    max_mw: Quantity | None = None


class GeneratorChange(RangeChange):
    """A change to a generating unit's status, limits, offer, present output or ramp rate."""

    cost: Offer | None = None
    current_mw: Quantity | None = Field(None, description="Its `Pg`, which `from_current` ramps from.")
    ramp_mw_per_min: Amount | None = Field(None, description="0 means unlimited.")


class StorageChange(RowChange):
    """A change to a battery's status or state of charge."""

    energy_mwh: Amount | None = Field(None, description="What it holds when a run begins.")


class BranchChange(RowChange):
    """A change to an AC line's or a transformer's status or ratings."""

    limit_mw: Amount | None = Field(None, description="0 means unlimited, as in a case file.")
    emergency_mw: Amount | None = Field(
        None, description="Its limit after a contingency. 0 means `limit_mw`."
    )


class Edit(Input):
    """A request to change the area's data."""

    data_version: str | None = Field(
        None, max_length=64, description="If given, the data must still be this version."
    )


class Changes(Edit):
    """All of these take effect together, or none does."""

    loads: list[LoadChange] = Field([], max_length=MOST_CHANGES)
    generators: list[GeneratorChange] = Field([], max_length=MOST_CHANGES)
    branches: list[BranchChange] = Field([], max_length=MOST_CHANGES)
    dc_lines: list[RangeChange] = Field([], max_length=MOST_CHANGES)
    storage: list[StorageChange] = Field([], max_length=MOST_CHANGES)


class Changed(BaseModel):
    """The answer to a change that was made."""

    data_version: str
    notices: list[str] = Field(
        description="What else must happen, such as a neighbour making the same change."
    )


class Replacement(Edit):
    """An edit that can be an earlier answer, sent back as it is."""

    notices: list[str] = Field([], description="Ignored.")


class ContractData(Input):
    """Power that the area has sold to another outside Tieline. Both must state it."""

    area: int = Field(ge=0, lt=2**53, description="Its number.")
    export_mw: Megawatts = Field(description="Negative for a purchase.")


class NewTerms(Replacement):
    """All of the area's terms. One that is left out, or null, no longer holds."""

    max_export_mw: TermAmount | None = None
    max_import_mw: TermAmount | None = None
    contracts: Annotated[list[ContractData], Field(max_length=MAX_AREAS)] | None = None
    reserve_mw: TermAmount | None = None
    assistance: bool | None = None


class TermsData(Changed):
    """The area's terms, where its forecast does not set them."""

    max_export_mw: float | None = Field(description="Beyond the sum of its contracts. Null if unlimited.")
    max_import_mw: float | None = Field(description="Likewise.")
    contracts: list[ContractData]
    reserve_mw: float = Field(description="The spinning reserve that it keeps for itself.")
    assistance: bool = Field(description="Whether it imports at a surcharge if it fails a sufficiency check.")


class ReserveOffer(Input):
    """A unit that counts towards a reserve zone. It has the same offer in each of its zones."""

    row: Reference | None = Field(None, description="Its row or name.")
    name: Called | None = Field(None, description="In place of `row`, or beside it if they agree.")
    price: Quantity = Field(0.0, description="In $/MW an hour.")
    max_mw: TermAmount | None = Field(None, description="The most that it holds. Null is all its headroom.")


def _as_offer(unit: object) -> object:
    return {"row": unit} if isinstance(unit, int | str) else unit


class ZoneData(Input):
    """A need for spinning reserve, and the area's equipment that counts towards it."""

    id: int | None = Field(None, ge=1, le=2**31, description="What a forecast's column goes by.")
    name: Called
    shared: bool = Field(False, description="Whether it is one zone with others' of the same name.")
    need_mw: TermAmount = Field(description="Of a shared zone, this area's share.")
    units: list[Annotated[ReserveOffer, BeforeValidator(_as_offer)]] = Field(
        [], max_length=MOST_CHANGES, description="A row or a name alone offers that unit at no price."
    )
    batteries: list[Key] = Field([], max_length=MOST_CHANGES, description="Rows of the storage table.")


class NewReserves(Replacement):
    """All of the area's reserve zones."""

    zones: list[ZoneData] = Field(max_length=MOST_ZONES)


class ReservesData(Changed):
    """The area's reserve zones, which runs with the option `reserves` enforce."""

    zones: list[ZoneData]


class PeriodSufficiency(BaseModel):
    """Whether the area could meet its load, contracts and reserves by itself in one period."""

    time: Moment | None = Field(description="Null without a forecast.")
    load_mw: float
    contracted_mw: float = Field(description="The sum of its contracts, as it states them.")
    reserve_mw: float = Field(description="The largest need: that of its terms, or its own in a zone.")
    headroom_mw: float | None = Field(description="Null if unlimited.")
    shortfall_mw: float
    surplus_mw: float
    sufficient: bool


class SufficiencyOutlook(BaseModel):
    """The area's own check of its present data, for now and the coming periods."""

    data_version: str
    period_minutes: float | None = Field(description="Null without a forecast.")
    periods: list[PeriodSufficiency]
    notices: list[str] = Field(description="What to know of the check, such as a forecast that has run out.")


class BusData(BaseModel):
    """One of the area's own buses."""

    id: int
    in_service: bool
    load_mw: float | None = Field(description="The file's Pd, without the shunt.")
    name: str | None = None


class GeneratorData(BaseModel):
    """A generating unit, with its limits and its offer."""

    row: int
    bus: int
    in_service: bool
    min_mw: float | None
    max_mw: float | None
    cost: dict[str, Any] | None = Field(description="In the form that a change takes.")
    current_mw: float | None = Field(description="The file's Pg, or else a later measurement that is in use.")
    ramp_mw_per_min: float | None = Field(description="Null if unlimited.")
    name: str | None = None


class StorageData(BaseModel):
    """A battery, with its ratings and its state of charge."""

    row: int
    bus: int | None
    in_service: bool
    energy_mwh: float | None = Field(description="What it holds when a run begins.")
    capacity_mwh: float | None
    charge_mw: float | None
    discharge_mw: float | None
    charge_efficiency: float | None
    discharge_efficiency: float | None
    thermal_rating_mw: float | None = Field(description="The most that it takes from its bus, or gives.")
    standby_loss_mw: float | None


class LineData(BaseModel):
    """What an AC branch and a DC line both have."""

    row: int
    from_bus: int
    to_bus: int
    in_service: bool
    tie: str | None = Field(description="Its id at the coordinator, if it is a tie.")
    name: str | None = None


class BranchData(LineData):
    """An AC line or a transformer, with its normal and emergency ratings."""

    limit_mw: float | None = Field(description="Null if unlimited.")
    emergency_mw: float | None = Field(description="The file's rateC. Null if that is not set, or infinite.")


class DcLineData(LineData):
    """A DC line, with the range of its flow."""

    min_mw: float | None
    max_mw: float | None


class InterfaceData(BaseModel):
    """A limit on the sum of some branches' flows."""

    id: int
    branches: list[int] = Field(description="Their rows, negative where the flow counts in reverse.")
    min_mw: float | None
    max_mw: float | None
    owners: list[int] = Field(description="Of a joint interface, all the areas that hold a part of the sum.")


class AreaData(BaseModel):
    """What the next run will use. Far-end buses are left out."""

    data_version: str
    buses: list[BusData]
    generators: list[GeneratorData]
    branches: list[BranchData]
    dc_lines: list[DcLineData]
    interfaces: list[InterfaceData]
    storage: list[StorageData] = Field(description="Only runs with periods use it.")


class ForecastSummary(BaseModel):
    """The time that a forecast covers."""

    periods: int
    period_minutes: float | None = Field(description="Null if the times do not tell.")
    first: Moment
    last: Moment
    series: int = Field(description="How many columns it has, beside the time.")


class ForecastData(BaseModel):
    """A forecast, as columns."""

    data_version: str
    forecast: ForecastSummary | None = Field(description="Of all its rows. Null if the area has none.")
    columns: dict[str, list[int | float | str]] = Field(description="`time`, and then each series.")


class ContingencyData(BaseModel):
    """The rows of equipment that goes out together."""

    id: str = Field(description="All that a neighbour knows it by.")
    name: str
    branches: list[int]
    generators: list[int]
    dc_lines: list[int]


class ContingencyList(BaseModel):
    """The outages that the area's dispatch must withstand."""

    data_version: str
    is_default: bool = Field(description="The area has no list of its own, and takes every AC line and tie.")
    contingencies: list[ContingencyData]


class MeasuredLine(LineData):
    """An AC line or a transformer as it was measured, and whether the area's data has it in service."""

    flow_mw: float = Field(description="Halfway along it, away from its from bus.")
    loss_mw: float | None = Field(description="Null unless both ends are measured.")
    reactive_mvar: float | None = Field(description="The larger size at its two ends. Null if not measured.")
    apparent_mva: float = Field(description="Likewise. MVAr that are not measured count as 0.")
    rating_mva: float | None = Field(description="Its `limit_mw` in the area's data. Null if unlimited.")
    loading: float | None = Field(description="`apparent_mva` over `rating_mva`.")
    bias_mw: float | None = Field(
        description="`flow_mw` less the model's flow. Null for a tie, or if the measurement fails a check."
    )


class MeasuredCount(BaseModel):
    """How much of one kind of equipment a measurement covers."""

    measured: int
    in_service: int


class MeasuredCoverage(BaseModel):
    """What a measurement covers, of the area's equipment that is in service."""

    branches: MeasuredCount
    generators: MeasuredCount
    dc_lines: MeasuredCount
    buses: MeasuredCount = Field(description="Their loads.")


class MeasuredUse(BaseModel):
    """When the area's last measurement was taken, and whether it is in use."""

    time: datetime | None = Field(None, description="Null if the area has none.")
    used: bool = Field(False, description="Whether a run for the present would be corrected by it.")


class MeasuredData(MeasuredUse):
    """The area's last measurement, and what has come of it."""

    age_seconds: float | None = None
    why_not: str | None = Field(None, description="Why it is not used. Null if it is, or if there is none.")
    notes: list[str] = Field([], description="What it lacks, and what was left out of its file.")
    covers: MeasuredCoverage | None = None
    branches: list[MeasuredLine] = []


class AreaInfo(BaseModel):
    """The area's service: who it is, and what needs its operator."""

    area: int
    name: str
    version: str
    capabilities: list[str] = Field(description="What this release of Tieline can do.")
    coordinator: Release | None = Field(
        description="Its release, as of its last call. Null before the first."
    )
    data_version: str
    changed_at: datetime | None = Field(description="Null while the data is the kit's area file.")
    open_runs: int
    ties: list[str]
    settings: AreaSettings
    forecast: ForecastSummary | None
    measured: MeasuredUse | None = Field(None, description="Null if the area has no measurement.")
    notices: list[str]
    every_seconds: int | None = Field(None, description="The group's schedule, if it has one.")
    replays: bool = Field(False, description="Whether that replays the forecasts, and is not real time.")
    setback: str | None = Field(None, description="The last dispatch run, if it brought no dispatch.")
    data_confirmed: bool = Field(True, description="False from a restore until POST /v1/data/confirm.")
    refuses_a_coordinator: bool = Field(
        False, description="Whether a second one has called in the last minute."
    )


class Disclosure(BaseModel):
    """The audit log's record of one message to the coordinator."""

    id: int
    time: datetime
    run_id: str | None
    round: int | None
    type: str = Field(description="The name of the message that was sent, or `Refusal`.")
    bytes: int
    repeats: int = Field(0, description="How many more identical messages this entry stands for.")
    payload: dict[str, Any] | None = Field(None, description="The message, if it was kept and asked for.")


class Disclosures(BaseModel):
    """One page of the audit log, newest first."""

    entries: list[Disclosure]
    next_before: int | None = Field(description="Pass it as `before` for the next page; null at the end.")
