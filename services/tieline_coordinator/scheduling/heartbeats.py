"""What the areas' answers to the heartbeat say of this coordinator: whether they follow it, and its clock."""

import secrets
import sqlite3
import time
from collections.abc import Iterator, Set
from contextlib import suppress
from typing import NamedTuple

from tieline_coordinator.client.link import MemberLink
from tieline_coordinator.store.after_restore import last_run
from tieline_coordinator.store.run_store import RunStore
from tieline_core import clock
from tieline_core.phrases import listed
from tieline_protocol.capabilities import THIS_RELEASE
from tieline_protocol.freshness import clock_tolerance, offset_in_words
from tieline_protocol.status import MOST_BOOKINGS, MOST_PREDECESSORS, Answer, Heartbeat, HeartbeatReply
from tieline_service.site_metrics import HeartbeatFigures
from tieline_service.store.database import note, set_note

INSTANCES = "instances"


class LatestAnswer(NamedTuple):
    """One area's reply to its last heartbeat."""

    name: str
    reply: HeartbeatReply
    clock_offset: float
    """Less the time on the way."""
    sent_at: float
    """By the monotonic clock."""

    @property
    def has_more(self) -> bool:
        """Of its bookings, for the next heartbeat."""
        return len(self.reply.bookings) == MOST_BOOKINGS


class Heartbeats:
    """The areas' latest answers. `heard` is replaced whole on the runner's loop, so any thread may ask."""

    def __init__(self, store: RunStore) -> None:
        self._store, self.instance = store, secrets.token_hex(16)
        with suppress(sqlite3.OperationalError), store.database.transaction(durable=True) as db:
            # An area refuses a store that it has seen beside another. A restore is the way to overrule that.
            self._predecessors = [] if store.recovery.was_restored else note(db, INSTANCES, [])
            set_note(db, INSTANCES, [self.instance, *self._predecessors][:MOST_PREDECESSORS])
        self.heard: dict[int, LatestAnswer] = {}
        """Of the areas whose last heartbeat was answered."""
        self.lacking: set[int] = set()
        """The areas that answered, but lack the capability."""
        self._compared: set[int] = set()
        self._confirmed_base: float | None = None
        self.read_schedule()

    def read_schedule(self) -> None:
        """Its interval says how far the clocks may differ."""
        self._tolerance = clock_tolerance(self._store.schedule.summary())

    async def exchange(self, link: MemberLink, members: int) -> bool:
        """Whether the area may be sent a status update."""
        area, recovery, sent_at = link.area, self._store.recovery, time.monotonic()
        try:
            self.read_schedule()
            reply = await link.heartbeat(self._heartbeat(area, link.name, members))
        except BaseException:
            self.forget({area})
            raise
        if reply is None:
            self.forget({area})
            self.lacking.add(area)
            return not self.is_undecided and not self.refusal()
        # The area read its clock at some time between the request and the reply.
        delay = time.monotonic() - sent_at
        if reply.answer == "followed":
            if area not in self._compared:
                recovery.compare_runs(reply)
                self._compared.add(area)
            try:
                recovery.compare_intervals(area, link.name, reply)
            except sqlite3.OperationalError:
                # A full disk stops no status update, unless one could replace a booking that is lost here.
                if self._store.status.lost():
                    raise
        offset = min(reply.clock_offset, max(reply.clock_offset - delay, 0))
        self.heard = self.heard | {area: LatestAnswer(link.name, reply, offset, sent_at)}
        self.lacking.discard(area)
        return reply.answer == "followed"

    def forget(self, areas: Set[int]) -> None:
        self.heard = {area: each for area, each in self.heard.items() if area not in areas}
        self.lacking -= areas

    @property
    def is_undecided(self) -> bool:
        """Some area is waiting to see if the coordinator that it followed is gone."""
        return bool(self._that("undecided"))

    def refusal(self) -> str | None:
        """Set while this coordinator must dispatch nothing."""
        refused = self._that("refused")
        if not refused or len(refused) <= len(self._that("followed")):
            return None
        return (
            f"This coordinator is refused by {listed(refused)}, where another with the same kit is followed. "
            "It dispatches and books nothing. Stop it, unless it is to replace that one."
        )

    def clock_fault(self, since: float = 0.0) -> str | None:
        """Set if this clock is outvoted. It has a vote itself, and wins a tie if it has not jumped."""
        heard, tolerance = [each for each in self.heard.values() if each.sent_at >= since], self._tolerance
        others = [each for each in heard if abs(each.clock_offset) > tolerance]
        alike = ([b for b in others if abs(a.clock_offset - b.clock_offset) <= tolerance] for a in others)
        against, votes = max(alike, key=len, default=[]), 1 + len(heard) - len(others)
        if len(against) < votes + self.is_steady():
            return None
        return (
            f"The coordinator's clock is {offset_in_words(-against[0].clock_offset)} that of "
            f"{listed([each.name for each in against])}. The schedule waits until the clocks agree."
        )

    def is_steady(self) -> bool:
        """Whether the clock has run evenly since the areas last confirmed it."""
        confirmed = self._confirmed_base
        return confirmed is not None and abs(clock.base() - confirmed) <= self._tolerance

    def confirm_clock(self, since: float, base: float) -> bool:
        """From the answers to the heartbeats since then, when the clock had that base."""
        has_witness = any(each.sent_at >= since for each in self.heard.values()) or self.lacking
        has_jumped = abs(clock.base() - base) > self._tolerance + time.monotonic() - since
        if has_jumped or self.clock_fault(since) or not (has_witness or self.is_steady()):
            return False
        self._confirmed_base = clock.base()
        return True

    def figures(self) -> HeartbeatFigures:
        offset = max((each.clock_offset for each in self.heard.values()), key=abs, default=None)
        replies = [each.reply for each in self.heard.values()]
        has_second = any(reply.answer == "refused" or reply.refuses_another for reply in replies)
        return HeartbeatFigures(offset, has_second, all(reply.data_confirmed for reply in replies))

    def notices(self) -> Iterator[str]:
        refusal, clock_fault = self.refusal(), self.clock_fault()
        yield from filter(None, [refusal, clock_fault])
        if refusing := [each.name for each in self.heard.values() if each.reply.refuses_another]:
            yield f"A second coordinator with this kit is calling {listed(refusing)}, and is refused."
        for each in self.heard.values():
            if each.reply.answer == "refused" and not refusal:
                yield f"{each.name} follows another coordinator with the same kit, and refuses this one."
            if abs(each.clock_offset) > self._tolerance and not clock_fault:
                yield f"The clock of {each.name} is {offset_in_words(each.clock_offset)} the coordinator's."
            if not each.reply.data_confirmed:
                yield f"{each.name} was restored, and its operator has not yet confirmed its data."

    def _that(self, answer: Answer) -> list[str]:
        return [each.name for _, each in sorted(self.heard.items()) if each.reply.answer == answer]

    def _heartbeat(self, area: int, name: str, members: int) -> Heartbeat:
        with self._store.database.transaction() as db:
            runs = last_run(db)
        last_dispatch = self._store.status.last_dispatch_of(area, name) if area in self._compared else None
        return Heartbeat(
            instance=self.instance,
            release=THIS_RELEASE,
            predecessors=self._predecessors,
            last_run=runs,
            withdraws=2 * len(self._that("refused")) > members,
            time=clock.now(),
            last_dispatch=last_dispatch,
            after=self._store.recovery.checked_to(area),
        )
