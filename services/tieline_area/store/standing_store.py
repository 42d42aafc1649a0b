"""What the coordinator's status updates have told the area."""

import logging
import sqlite3
import threading

from tieline_area.store.result_store import ResultStore
from tieline_core.clock import Stopwatch
from tieline_protocol.freshness import clock_tolerance, offset_in_words
from tieline_protocol.settlement import SettlementInterval
from tieline_protocol.status import MOST_BOOKINGS, GroupStatus, StatusUpdate
from tieline_service.store import ledger
from tieline_service.store.database import note, set_note

STANDING, BOOKED_TO = "standing", "booked to"

log = logging.getLogger(__name__)


class StandingStore:
    """The group's status and this area's bill. With a full disk it knows the status, and bills later."""

    def __init__(self, results: ResultStore, area: int) -> None:
        self._results, self._area, self._turn = results, area, threading.Lock()
        with results.database.transaction() as db, results.database.decoding():
            self.standing = self._stored = GroupStatus.model_validate(note(db, STANDING, {}))
            self.booked_to: int = note(db, BOOKED_TO, 0)
        self.silence: Stopwatch | None = None
        """Since the last status update. None if there has been none since the start."""
        self.clock_offset: int | None = None
        """By how many seconds this clock was ahead of the coordinator's, at its last heartbeat."""
        self._failing = False

    def clock_fault(self) -> str | None:
        if abs(offset := self.clock_offset or 0) <= clock_tolerance(self.standing.pace):
            return None
        return f"This area's clock is {offset_in_words(offset)} the coordinator's, so one of them is wrong."

    def take(self, update: StatusUpdate) -> None:
        with self._turn:
            standing, verdicts = update.standing, dict(update.verdicts)
            if (in_force := standing.in_force) and not in_force.held:
                self._results.show_at_once(in_force.run_id)
                verdicts[in_force.run_id] = True
            follows = update.after <= self.booked_to < update.booked_to
            if follows or update.verdicts or standing != self._stored:
                self._store(update, verdicts, follows)
            self.standing, self.silence = standing, Stopwatch()

    def bookings_after(self, serial: int, *, with_savings: bool) -> tuple[list[SettlementInterval], int]:
        """For a coordinator that may have lost them, with the serial of the last that the area was sent."""
        with self._turn, self._results.database.transaction() as db:
            bookings, _ = ledger.intervals_for(db, self._area, serial, MOST_BOOKINGS)
            return [each if with_savings else _with_saving(each, None) for each in bookings], self.booked_to

    def _store(self, update: StatusUpdate, verdicts: dict[str, bool], follows: bool) -> None:
        try:
            with self._results.database.transaction(durable=True) as db:
                self._results.take_verdicts(db, verdicts)
                set_note(db, STANDING, update.standing.model_dump(mode="json"))
                ledger.name_members(db, update.standing.names)
                if follows:
                    for booking in (each for each in update.bookings if each.serial > self.booked_to):
                        self._book(db, booking)
                    set_note(db, BOOKED_TO, update.booked_to)
        except sqlite3.OperationalError as error:
            if not self._failing:
                log.error("a status update could not be stored", extra={"cause": str(error)})
            self._failing = True
        else:
            self._stored, self._failing = update.standing, False
            self.booked_to = update.booked_to if follows else self.booked_to

    def _book(self, db: sqlite3.Connection, booking: SettlementInterval) -> None:
        own = [entry for entry in booking.entries if entry.area == self._area][:1]
        booking = booking.model_copy(update={"entries": own})
        if own and own[0].saving_cents is None and not own[0].held and booking.status == "dispatched":
            booking = _with_saving(booking, self._withheld_saving(db, booking))
        # Only a coordinator that has lost the dispatch calls its interval missed.
        ledger.book(
            db, booking, yields_to=lambda _, status: (booking.status, status) == ("missed", "dispatched")
        )

    def _withheld_saving(self, db: sqlite3.Connection, booking: SettlementInterval) -> int | None:
        """An area that withholds its cost is the only one to know it. Its result may be pruned by now."""
        kept = ledger.read(db, booking.interval_start)
        if kept and kept.run_id == booking.run_id and kept.entries:
            return kept.entries[0].saving_cents
        result = self._results.summary(db, booking.run_id or "")
        return None if result is None or result.saving is None else round(100 * result.saving * booking.hours)


def _with_saving(booking: SettlementInterval, cents: int | None) -> SettlementInterval:
    entries = [entry.model_copy(update={"saving_cents": cents}) for entry in booking.entries]
    return booking.model_copy(update={"entries": entries})
