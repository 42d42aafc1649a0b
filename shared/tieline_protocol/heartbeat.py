"""Before each status update: which coordinator calls, whose clock is out, and what a site has lost."""

from typing import Literal

from pydantic import Field

from tieline_protocol.base import Message, Number, RunId, Token
from tieline_protocol.capabilities import Release
from tieline_protocol.settlement import Instant, SettlementInterval, Whole
from tieline_protocol.status import MOST_BOOKINGS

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
