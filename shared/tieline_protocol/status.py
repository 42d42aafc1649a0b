"""Between runs, the coordinator sends each area a heartbeat and then a status update.

The heartbeat shows which coordinator is calling, whose clock is out, and what either site has lost.
A status update gives a state, not an event. So one that is lost or repeated does no harm.
"""

from typing import Literal

from pydantic import Field

from tieline_protocol.base import (
    MAX_AREAS,
    MAX_DIMENSION,
    Message,
    Name,
    Number,
    RunId,
    TieId,
    Token,
    if_given,
)
from tieline_protocol.capabilities import Release
from tieline_protocol.opening import Profile
from tieline_protocol.security import JointLimitPart
from tieline_protocol.settlement import Instant, Sentence, SettlementInterval, Whole
from tieline_protocol.terms import StatedTerms
from tieline_protocol.ties import Labels

MOST_BOOKINGS, MOST_UNCONFIRMED = 1000, 200


class InForce(Message):
    """The dispatch that the generating units should be following now."""

    run_id: RunId
    number: Number
    since: Instant
    interval_start: Instant | None
    held: Sentence | None
    """Why this area took no part in it."""
    interval_seconds: Number | None = if_given()


class LastFailure(Message):
    """The last dispatch run, if it came after the one in force."""

    run_id: RunId
    number: Number
    status: Name
    at: Instant
    cause: Sentence | None
    """As far as it concerns this area."""


class ScheduleSummary(Message):
    """How often the group is dispatched, and whether it looks ahead or replays its forecasts."""

    every_seconds: Number
    looks_ahead: bool
    replays: bool


class TieLineStatus(Message):
    """One of the area's tie lines, as agreed with its neighbour."""

    own_id: TieId
    id: TieId
    name: Name | None
    neighbour: Number
    in_service: bool
    min_mw: float | None
    max_mw: float | None
    """Of the flow out of this area."""


class Discrepancy(Message):
    """Something that two members do not describe alike."""

    areas: list[Number] = Field(max_length=MAX_AREAS)
    tie: TieId | None
    stops_runs: bool
    message: Sentence


class GroupStatus(Message):
    """The part of a status update that the area keeps."""

    in_force: InForce | None = None
    setback: LastFailure | None = None
    pace: ScheduleSummary | None = None
    names: dict[Number, Name] = Field({}, max_length=MAX_AREAS)
    ties: list[TieLineStatus] = Field([], max_length=MAX_DIMENSION)
    findings: list[Discrepancy] = Field([], max_length=MAX_DIMENSION)

    @property
    def last_run(self) -> int:
        return max((each.number for each in (self.in_force, self.setback) if each), default=0)


class StatusUpdate(Message):
    """The group's status, and the area's new settlement intervals."""

    standing: GroupStatus
    verdicts: dict[RunId, bool] = Field(max_length=MOST_UNCONFIRMED)
    """For each run that the area has asked about and that has ended: whether its result came into force."""
    after: Number
    """The serial that `bookings` follow."""
    bookings: list[SettlementInterval] = Field(max_length=MOST_BOOKINGS)
    booked_to: Number
    """The serial that they go up to. Intervals without this area are left out."""


class Receipt(Message):
    """The area's answer to a status update: its tie lines, and how far its records go."""

    profile: Profile
    labels: Labels
    interfaces: list[JointLimitPart] = Field(max_length=MAX_DIMENSION)
    data_version: Token
    booked_to: Number
    unconfirmed: list[RunId] = Field(max_length=MOST_UNCONFIRMED)
    """The runs that are open here, and those whose result waits for a verdict."""
    can_store: bool
    terms: StatedTerms | None = if_given()
    """Without its forecast, and only for a coordinator that has the capability."""


INSTANCE_HEADER = "tieline-instance"
"""Every other request repeats the heartbeat's `instance` in this header, which earlier releases ignore."""
EARLIER_RELEASE = "0" * 32
"""Stands for the instance of a coordinator that names none."""
MOST_PREDECESSORS = 32

Answer = Literal["followed", "undecided", "refused"]


class Heartbeat(Message):
    """The coordinator's sign of life: who it is, its release, its clock, and how far its records go."""

    instance: Token
    """New at each start of the coordinator."""
    release: Release
    predecessors: list[Token] = Field([], max_length=MOST_PREDECESSORS)
    """The instances that had its store before it, the latest first."""
    last_run: Number
    withdraws: bool = False
    """Most members follow another coordinator, so no area should follow this one."""
    time: Instant
    last_dispatch: RunId | None = None
    """The last that this area took part in, and so must have a result of."""
    after: Number = 0
    """The serial up to which the coordinator has checked the area's bookings against its own."""


class HeartbeatReply(Message):
    """Whether the area follows this coordinator. If not, it tells only that and the clocks' offset."""

    answer: Answer
    clock_offset: Whole
    """By how many seconds the area's clock is ahead."""
    last_run: Number = 0
    """The last that a status update has told of."""
    has_schedule: bool = False
    refuses_another: bool = False
    bookings: list[SettlementInterval] = Field([], max_length=MOST_BOOKINGS)
    booked_to: Number = 0
    data_confirmed: bool = True
    """False from a restore of the area's state until its operator has checked the data."""
