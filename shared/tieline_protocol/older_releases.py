"""One adapter for each release that lists no capabilities. Both say 0.1.0, and refuse unknown fields."""

from collections.abc import Callable, Iterable
from typing import ClassVar

from tieline_protocol.base import Request
from tieline_protocol.capabilities import CONTINGENCIES, JOINT_INTERFACES, MEMBERSHIP, Release
from tieline_protocol.opening import Open
from tieline_protocol.settlement import LONGEST_SENTENCE, Alert, AreaSettlement
from tieline_protocol.status import (
    EARLIER_RELEASE,
    Discrepancy,
    GroupStatus,
    Heartbeat,
    InForce,
    StatusUpdate,
)

WITHOUT_SAFEGUARDS = (
    "It has no terms, reserves or check of its sufficiency: it can be told to shed load for another member, "
    "its offers are not clipped, and its saving can count shed load."
)
"""Of an area of either release."""


class Release01:
    """The adapter for 0.1.0, which knows runs of one period, and nothing between runs."""

    release: ClassVar = Release(version="0.1.0", capabilities=[])
    limits: ClassVar = "shows no dispatch in force and no statement"

    @staticmethod
    def opening_for_area(request: Open) -> Open:
        return request.model_copy(update={"offers": []})

    @staticmethod
    def is_from_coordinator(request: Request) -> bool:
        """Every later one offers something."""
        return isinstance(request, Open) and not request.offers


class Release02:
    """The adapter for 0.2.0, which takes status updates but no heartbeats."""

    release: ClassVar = Release(
        version="0.2.0", capabilities=[CONTINGENCIES, "periods", JOINT_INTERFACES, MEMBERSHIP]
    )
    limits: ClassVar = (
        "compares no clocks, refuses no second coordinator, returns no bookings after a restore, "
        "and has only energy in its statement"
    )
    asks_for_joint_interfaces: ClassVar = (
        "its data has joint interfaces, which the coordinator's release of Tieline does not support"
    )
    """Its coordinator offers them only after a refusal in exactly these words."""

    @staticmethod
    def opening_for_area(request: Open) -> Open:
        """It looks for the offer of joint interfaces among the needs."""
        needs = [*request.needs, JOINT_INTERFACES]
        return request.model_copy(update={"needs": needs, "offers": [MEMBERSHIP]})

    @staticmethod
    def offers_of_coordinator(request: Open) -> list[str]:
        return [*request.offers, *request.needs]

    @staticmethod
    def update_for_area(update: StatusUpdate, is_lost: Callable[[float], bool]) -> StatusUpdate:
        """It would bill a replay, and overwrite its own copy of an interval that the coordinator has lost."""
        bookings = [
            each.model_copy(update={"void": None, "entries": list(map(_energy_only, each.entries))})
            for each in update.bookings
            if not each.apart and not is_lost(each.interval_start)
        ]
        return _with_interval(update, None).model_copy(update={"bookings": bookings})

    @staticmethod
    def findings_for_area(area: int, alerts: Iterable[Alert]) -> list[Discrepancy]:
        """It takes no alerts, but shows each finding to its operator."""
        texts = (
            f"Alert of the dispatch in force: {a.message}" for a in alerts if a.for_all or area in a.areas
        )
        return [
            Discrepancy(areas=[area], tie=None, stops_runs=False, message=text[:LONGEST_SENTENCE])
            for text in texts
        ]

    @staticmethod
    def update_from_coordinator(update: StatusUpdate, before: InForce | None) -> StatusUpdate:
        """It gives only the schedule's interval, which may have changed since the dispatch was made."""
        in_force, schedule = update.standing.in_force, update.standing.pace
        if in_force is None or in_force.interval_start is None:
            return update
        known = before.interval_seconds if before and before.run_id == in_force.run_id else None
        return _with_interval(update, known or (schedule.every_seconds if schedule else None))

    @classmethod
    def heartbeat_from_coordinator(cls, status: GroupStatus) -> Heartbeat:
        """Its status update is its sign of life."""
        return Heartbeat(instance=EARLIER_RELEASE, release=cls.release, last_run=status.last_run, time=0)


ADAPTERS: dict[str, type[Release01 | Release02]] = {
    adapter.release.version: adapter for adapter in (Release01, Release02)
}


def _with_interval(update: StatusUpdate, seconds: int | None) -> StatusUpdate:
    status = update.standing
    in_force = status.in_force and status.in_force.model_copy(update={"interval_seconds": seconds})
    return update.model_copy(update={"standing": status.model_copy(update={"in_force": in_force})})


def _energy_only(entry: AreaSettlement) -> AreaSettlement:
    return entry.model_copy(update={"other_dues_cents": None, "contracted": None, "losses": None})
