"""All that changes when a run ends, in one transaction: its status, the dispatch in force, and the ledger."""

import json
import math
import sqlite3
from collections.abc import Mapping
from functools import cache, partial
from typing import NamedTuple

from tieline_coordinator.options import RunOptions
from tieline_coordinator.outcome import Outcome
from tieline_coordinator.stages.holding import Holdings
from tieline_coordinator.store.booking import booking_of, carried_on
from tieline_coordinator.store.models import RunStatus
from tieline_coordinator.store.rows import (
    IS_UNFINISHED,
    insert_run,
    interval_of,
    outcome_of,
    row_of,
    time_text,
    was_for_its_time,
)
from tieline_core import clock
from tieline_protocol.settlement import SettlementInterval
from tieline_service.store import ledger
from tieline_service.store.database import note, set_note

IN_FORCE, SETBACK = "in force", "setback"
"""Notes, each with a run's number."""
LOST, SERIAL_FLOOR = "lost intervals", "serial floor"
FORMER = "former members"
"""For each area number that has changed hands: the name that it had, and its last interval under that."""


class Lost(NamedTuple):
    """The time for which the store may lack bookings that the areas have."""

    first: float
    until: float | None
    """None until its next dispatch. So long, the ledger knows better than it which dispatch is in force."""

    def includes(self, start: float) -> bool:
        return self.first <= start and (self.until is None or start <= self.until)


def lost_intervals(db: sqlite3.Connection) -> Lost | None:
    stored = note(db, LOST)
    return stored and Lost(*stored)


def is_behind(db: sqlite3.Connection) -> bool:
    lost = lost_intervals(db)
    return lost is not None and lost.until is None


def next_serial(db: sqlite3.Connection) -> int:
    """From the clock, so that it still rises for an area of the second release after a restore."""
    return max(ledger.last_serial(db) + 1, note(db, SERIAL_FLOOR, 0) + 1, int(1000 * clock.now()))


class Ending:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db, self._outcome_of = db, cache(partial(outcome_of, db))

    def close(self, number: int, status: RunStatus, error: str | None, causes: Mapping[int, str]) -> bool:
        """False if the run had already ended. `causes` is what each area is told."""
        self._db.execute("DELETE FROM journal WHERE run = ?", (number,))
        changed = self._db.execute(
            "UPDATE runs SET status = ?, error = ?, causes = ?, finished_at = ?, kept_from = ?"
            f" WHERE number = ? AND {IS_UNFINISHED}",
            (status, error, json.dumps(causes), time_text(), clock.now(), number),
        )
        return changed.rowcount == 1

    def settle(self, number: int, outcome: Outcome | None, holdings: Holdings) -> None:
        db, row = self._db, row_of(self._db, number)
        if row is None or row["kind"] != "dispatch":
            return
        interval, dispatched = interval_of(row), outcome if row["status"] == "optimal" else None
        if dispatched:
            self._put_in_force(number, dispatched, holdings)
        elif interval or row["status"] != "cancelled":
            set_note(db, SETBACK, number)
        if interval:
            options = RunOptions.model_validate_json(row["options"])
            in_force = (row["id"], dispatched) if dispatched else self._in_force(options)
            self._book(booking_of(next_serial(db), interval, options, in_force, missed=dispatched is None))

    def fail(self, number: int, cause: str) -> None:
        """For a cause that every area may be told."""
        causes = {area: cause for (area,) in self._db.execute("SELECT area FROM members")}
        if self.close(number, "failed", cause, causes):
            self.settle(number, None, {})

    def cast_doubt(self, cause: str) -> None:
        """A failed run records the cause, so every site shows the dispatch as stale until the next one."""
        if note(self._db, IN_FORCE):
            insert_run(self._db, RunOptions(), None, None)
            self.fail(self._db.execute("SELECT max(number) FROM runs").fetchone()[0], cause)

    def void_missed(self, start: float, seconds: int) -> None:
        """Cancels the unbroken row of missed intervals from then, as a jump of every clock leaves it."""
        while "missed" in (booked := ledger.within(self._db, int(start), int(start) + seconds)).values():
            for at, status in booked.items():
                if status != "missed":
                    return
                void = SettlementInterval(
                    serial=next_serial(self._db),
                    interval_start=at,
                    hours=0,
                    status="missed",
                    run_id=None,
                    replayed=None,
                    entries=[],
                    void=True,
                )
                ledger.book(self._db, void)
            start += seconds

    def _book(self, booking: SettlementInterval) -> None:
        """No time is billed twice. It comes twice when the clocks are set back."""
        db, start = self._db, booking.interval_start
        if booking.status == "missed" and is_behind(db) and (last := ledger.last_before(db, start)):
            booking = carried_on(last, booking)
        ledger.book(db, booking, yields_to=lambda at, status: status == "dispatched" or at < start)

    def _in_force(self, options: RunOptions) -> tuple[str, Outcome] | None:
        """Real time is never billed at the rates of another time."""
        row = row_of(self._db, note(self._db, IN_FORCE))
        if row is None or not (options.start is not None or was_for_its_time(row)):
            return None
        outcome = self._outcome_of(row["number"])
        return (row["id"], outcome) if outcome else None

    def _put_in_force(self, number: int, outcome: Outcome, holdings: Holdings) -> None:
        db = self._db
        set_note(db, IN_FORCE, number)
        set_note(db, SETBACK, None)
        if (lost := lost_intervals(db)) and lost.until is None:
            set_note(db, LOST, lost._replace(until=clock.now()))
        db.execute("UPDATE runs SET came_into_force = 1 WHERE number = ?", (number,))
        db.execute("DELETE FROM holdings")
        db.executemany(
            "INSERT INTO holdings VALUES (?, ?)",
            ((area, each.model_dump_json()) for area, each in holdings.items()),
        )
        names = {area.area: area.name for area in outcome.areas}
        for area, name in db.execute("SELECT area, name FROM members").fetchall():
            if names.get(area, name) != name and (last := ledger.last_before(db, math.inf)):
                set_note(db, FORMER, note(db, FORMER, {}) | {str(area): [name, last.interval_start]})
        ledger.name_members(db, names)
