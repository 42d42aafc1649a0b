"""What an area is told of a run, and of the money that is its own."""

from typing import Annotated, Literal

from pydantic import Field

from tieline_core.times import Moment
from tieline_protocol.base import MAX_AREAS, Message, Name, Number, RunId, RunKind, if_given
from tieline_protocol.periods import ByPeriod

LONGEST_SENTENCE = 4000
Sentence = Annotated[str, Field(max_length=LONGEST_SENTENCE)]
Instant = Annotated[float, Field(ge=0, le=1e10)]
"""Seconds from 1970, in UTC."""
Whole = Annotated[int, Field(ge=-(2**62), le=2**62)]


class RunMetadata(Message):
    kind: RunKind
    """An optimal dispatch is not in force, or shown, until a bulletin confirms it."""
    number: Number | None
    interval_start: Instant | None
    held: list[Name] = Field(max_length=MAX_AREAS)


class NeighbourPayment(Message):
    neighbour: Number
    name: Name
    amount: float
    """In $/h, paid to this area."""


class Account(ByPeriod):
    rent_share: float
    settlement: float
    dues: list[NeighbourPayment] = Field(max_length=MAX_AREAS)


class AreaSettlement(Message):
    """One area's part of an interval. Whole numbers, so that every site's sums agree."""

    area: Number
    export_wh: Whole
    saving_cents: Whole | None
    price: float | None
    """The mean at its ends of its ties."""
    held: bool
    dues_cents: dict[Number, Whole] = Field(max_length=MAX_AREAS)
    """Paid to this area by each neighbour."""


class SettlementInterval(Message):
    """An interval of the schedule. An area is sent only its own entry."""

    serial: Number
    """Rises with each booking."""
    interval_start: Instant
    hours: float = Field(ge=0)
    status: Literal["dispatched", "missed"]
    run_id: RunId | None
    """The dispatch that was in force."""
    replayed: Moment | None
    """The period of the forecasts that it stood for, if the schedule is a replay."""
    entries: list[AreaSettlement] = Field(max_length=MAX_AREAS)
    apart: bool | None = if_given()
    """Set for a replay, which is in no bill. The second release billed its replays, and those stay."""
    void: bool | None = if_given()
    """Set on an empty booking that cancels one for an interval that has yet to come."""
