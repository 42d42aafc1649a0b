"""A run store that knows less than the areas do: it came back from a backup or a snapshot, or is new.

It cannot vouch for its dispatch in force, and takes the intervals that it has lost back from the areas.
"""

import logging
import sqlite3
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from tieline_coordinator.store.ending import IN_FORCE, Ending
from tieline_coordinator.store.rows import IS_UNFINISHED
from tieline_coordinator.store.schedule_store import SCHEDULE
from tieline_coordinator.store.settlement_intervals import (
    LOST,
    SERIAL_FLOOR,
    Lost,
    lost_intervals,
    next_serial,
)
from tieline_core import clock
from tieline_protocol.settlement import AreaSettlement, BilledLosses, Contracted, SettlementInterval
from tieline_protocol.status import MOST_BOOKINGS, HeartbeatReply
from tieline_service.store import ledger
from tieline_service.store.backup import RESTORED_FILE, backup_time_in_words
from tieline_service.store.database import Database, note, scalar, set_note

CHECKED_TO = "checked to"
LARGEST_TAKEN_UP = 10**13
"""An area's run number or serial. One that is larger would leave no room to count on."""
BEHIND = "The coordinator's store is older than what the areas were told, and knows nothing of what followed."

log = logging.getLogger(__name__)


class Recovery:
    """Compares the store with what each area knows, and mends it."""

    def __init__(self, database: Database, directory: Path) -> None:
        self._database, path = database, directory / RESTORED_FILE
        self.was_restored = path.exists()
        with database.transaction(durable=True) as db:
            self._runs_at_start, self._schedule_at_start = last_run(db), note(db, SCHEDULE)
            unfinished = db.execute(f"SELECT number FROM runs WHERE {IS_UNFINISHED} ORDER BY 1")
            self._unfinished = [number for (number,) in unfinished]
            # The last that was booked may lie in the future, if every clock was once ahead.
            query = "SELECT interval_start FROM bookings WHERE status = 'dispatched' AND interval_start <= ?"
            last = db.execute(f"{query} ORDER BY serial DESC LIMIT 1", (clock.now(),)).fetchone()
            self._first_lost = last[0] + 1 if last else 0
            self._is_marked_behind = False
            if self.was_restored:
                made_at = backup_time_in_words(path)
                cause = f"was restored from a backup of {made_at}, and knows nothing of what followed."
                self._mark_behind(db, f"The coordinator {cause}")
        path.unlink(missing_ok=True)

    def checked_to(self, area: int) -> int:
        return self._database.call(_checked_to, area)

    def compare_runs(self, reply: HeartbeatReply) -> None:
        """Given an area's first reply, which tells what it had heard before this start."""
        has_heard_more = self._runs_at_start < reply.last_run <= LARGEST_TAKEN_UP
        if not (has_heard_more or self.was_restored or reply.last_run in self._unfinished):
            return
        with self._database.transaction(durable=True) as db:
            if has_heard_more and reply.last_run > last_run(db):
                db.execute("DELETE FROM sqlite_sequence WHERE name = 'runs'")
                db.execute("INSERT INTO sqlite_sequence VALUES ('runs', ?)", (reply.last_run,))
            if not self._is_marked_behind:
                self._mark_behind(db, BEHIND)
            was_stopped = not reply.has_schedule and reply.last_run >= note(db, IN_FORCE, 1)
            if was_stopped and self._schedule_at_start and note(db, SCHEDULE) == self._schedule_at_start:
                log.warning("the schedule is removed, as it was stopped after this store was saved")
                set_note(db, SCHEDULE, None)

    def compare_intervals(self, area: int, name: str, reply: HeartbeatReply) -> None:
        with self._database.transaction() as db:
            after, booked_to = _checked_to(db, area), min(reply.booked_to, LARGEST_TAKEN_UP)
            reached = reply.bookings[-1].serial if len(reply.bookings) == MOST_BOOKINGS else booked_to
            if reached <= after:
                return
            set_note(db, SERIAL_FLOOR, max(note(db, SERIAL_FLOOR, 0), booked_to))
            set_note(db, f"{CHECKED_TO} {area}", reached)
            lost = lost_intervals(db)
            foreign = [each for each in reply.bookings if not ledger.has(db, each)]
            for interval in foreign:
                if lost and lost.includes(interval.interval_start) and not interval.void:
                    _take_back(db, area, interval)
            if foreign:
                db.execute("INSERT OR IGNORE INTO members VALUES (?, ?)", (area, name))
                # The area counts these as received, since another coordinator has used their serials.
                query = "SELECT interval_start FROM bookings WHERE serial > ? AND serial <= ? ORDER BY serial"
                for (start,) in db.execute(query, (after, reached)).fetchall():
                    serial = next_serial(db)
                    db.execute("UPDATE bookings SET serial = ? WHERE interval_start = ?", (serial, start))

    def _mark_behind(self, db: sqlite3.Connection, cause: str) -> None:
        """Its unfinished runs may have ended since, and its dispatch in force may have been replaced."""
        earlier, has_dispatched = lost_intervals(db), note(db, IN_FORCE, 0) > self._runs_at_start
        first = min(self._first_lost, earlier.first) if earlier else self._first_lost
        set_note(db, LOST, Lost(first, clock.now() if has_dispatched else None))
        if not has_dispatched:
            db.execute("DELETE FROM holdings")
            ending = Ending(db)
            for number in self._unfinished:
                ending.fail(number, cause)
            ending.cast_doubt(cause)
        self._is_marked_behind = True


def last_run(db: sqlite3.Connection) -> int:
    return scalar(db, "SELECT max(seq) FROM sqlite_sequence WHERE name = 'runs'") or 0


def _checked_to(db: sqlite3.Connection, area: int) -> int:
    return note(db, f"{CHECKED_TO} {area}", note(db, CHECKED_TO, 0))


def _take_back(db: sqlite3.Connection, area: int, theirs: SettlementInterval) -> None:
    """An area gives only its own entry, and changes none that the store has."""
    own = [entry for entry in theirs.entries if entry.area == area][:1]
    ours, known = ledger.read(db, theirs.interval_start), []
    if is_same := ours and (ours.status, ours.run_id) == (theirs.status, theirs.run_id):
        known = [entry for entry in ours.entries if not _is_rebuilt(entry)]
        if not own or _is_rebuilt(own[0]) or any(entry.area == area for entry in known):
            return
    entries = [*known, *own]
    ledger.book(
        db,
        theirs.model_copy(update={"serial": next_serial(db), "entries": [*entries, *_rebuilt(entries)]}),
        yields_to=lambda _, status: not is_same and (status == "dispatched" or theirs.status == "missed"),
    )


def _rebuilt(entries: Sequence[AreaSettlement]) -> list[AreaSettlement]:
    """The other side of their payments, for the areas that have not given their own entry."""
    dues: dict[int, dict[tuple[str, int], int]] = defaultdict(dict)
    for entry in entries:
        for (product, payer), cents in entry.dues.items():
            if all(payer != each.area for each in entries):
                dues[payer][product, entry.area] = -cents
    export_wh = -sum(entry.export_wh for entry in entries) if len(dues) == 1 else 0
    sold = [entry.contracted for entry in entries if entry.contracted]
    wh, cents = -sum(each.export_wh for each in sold), -sum(each.value_cents for each in sold)
    rest = Contracted(export_wh=wh, value_cents=cents) if len(dues) == 1 and (wh or cents) else None
    blank = partial(AreaSettlement, saving_cents=None, price=None, held=True, dues_cents={}, contracted=rest)
    for_losses = [entry.losses.value_cents for entry in entries if entry.losses]
    losses = BilledLosses(loss_wh=0, value_cents=-sum(for_losses)) if len(dues) == 1 and for_losses else None
    return [
        blank(area=area, export_wh=export_wh, losses=losses).with_dues(owed) for area, owed in dues.items()
    ]


def _is_rebuilt(entry: AreaSettlement) -> bool:
    """Any other entry with a payment has a price."""
    return entry.held and entry.price is None and bool(entry.dues)
