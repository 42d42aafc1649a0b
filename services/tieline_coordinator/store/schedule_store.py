"""The schedule in the run store, and turning its intervals into runs, each exactly once."""

import sqlite3
from functools import partial

from tieline_coordinator.store.ending import Ending
from tieline_coordinator.store.rows import insert_run
from tieline_coordinator.store.schedule import Interval, Schedule, ScheduleStatus, StoredSchedule
from tieline_coordinator.store.settlement_intervals import is_behind, void_missed
from tieline_core import clock
from tieline_protocol.freshness import clock_tolerance
from tieline_protocol.status import ScheduleSummary
from tieline_service.store import ledger
from tieline_service.store.database import Database, note, scalar, set_note

SCHEDULE, FROM_ENVIRONMENT, COVERED_UNTIL = "schedule", "schedule of the environment", "covered until"
BEFORE_SET_BACK = "schedule before it was set back"
MISSED_AT_ONCE = 500
NOT_RUNNING = "The coordinator was not running, or was too busy, until the interval was over."


class ScheduleStore:
    """The schedule, which outlives a restart."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def next_interval(self) -> Interval | None:
        return stored.next if (stored := self._database.call(_read)) else None

    def summary(self) -> ScheduleSummary | None:
        return stored.summary if (stored := self._database.call(_read)) else None

    def status(self) -> ScheduleStatus | None:
        with self._database.transaction() as db:
            stored, (dispatched, missed) = _read(db), _tallies(db)
        if stored is None:
            return None
        return ScheduleStatus(
            **dict(stored.schedule),
            first_interval=clock.as_time(stored.first),
            next_interval=stored.next and clock.as_time(stored.next.start),
            dispatched=dispatched - stored.tallies_before[0],
            missed=missed - stored.tallies_before[1],
        )

    def set(self, schedule: Schedule | None, *, by_agreed_clock: bool = True) -> None:
        with self._database.transaction(durable=True) as db:
            _set(db, schedule, by_agreed_clock)

    def take_from_environment(self, schedule: Schedule | None) -> None:
        """Only when it is new, so that a restart does not undo what an operator has set since."""
        given = schedule and schedule.model_dump(mode="json")
        with self._database.transaction(durable=True) as db:
            earlier = note(db, FROM_ENVIRONMENT)
            if schedule != (earlier and Schedule.model_validate(earlier)):
                set_note(db, FROM_ENVIRONMENT, given)
                if schedule:
                    _set(db, schedule, by_agreed_clock=False)

    def take_due(self, now: float) -> int:
        """Queues the present interval's run, after recording those that are over as missed.

        Returns how many that were. After a long outage, it takes several calls.
        """
        with self._database.transaction(durable=True) as db:
            stored, ending, missed = _resumed(db, now), Ending(db), 0
            if stored and not stored.by_agreed_clock and stored.first <= now:
                stored.first = max(stored.first, int(now - now % stored.schedule.every_seconds))
                stored.by_agreed_clock = True
            behind = is_behind(db)
            # The areas have a line for each interval up to their last, unless there was no schedule then.
            last = ledger.last_before(db, now) if behind else None
            for _ in range(MISSED_AT_ONCE):
                if not (stored and (interval := stored.next) and interval.start <= now):
                    break
                stored.taken += 1
                set_note(db, COVERED_UNTIL, interval.end)
                if last and interval.start < last.interval_start:
                    continue
                # After a restore the units are already following the present interval's dispatch.
                booked = ledger.within(db, interval.start, interval.end).values()
                if (booked and interval.end <= now) or ("dispatched" in booked and behind):
                    continue
                if interval.end <= now:
                    ending.miss(stored.schedule.options, interval, NOT_RUNNING)
                    missed += 1
                else:
                    insert_run(db, stored.schedule.options, None, interval)
            if stored and db.in_transaction:
                set_note(db, SCHEDULE, stored.model_dump(mode="json"))
            return missed

    def is_ahead_of(self, now: float) -> bool:
        """Whether it has got further than the clock, which was therefore wrong, or is."""
        with self._database.transaction() as db:
            if (stored := _read(db)) is None:
                return False
            latest = now + clock_tolerance(stored.summary)
            if stored.reached <= latest + stored.schedule.every_seconds:
                return False
            return stored.reached > stored.set_back(_covered_until(db, latest)).reached

    def set_back(self, now: float) -> None:
        with self._database.transaction(durable=True) as db:
            if stored := _read(db):
                set_note(db, BEFORE_SET_BACK, stored.model_dump(mode="json"))
                set_note(db, COVERED_UNTIL, covered := _covered_until(db, now))
                set_note(db, SCHEDULE, stored.set_back(covered).model_dump(mode="json"))
                void_missed(db, int(covered), stored.schedule.every_seconds)


def is_scheduled(db: sqlite3.Connection) -> bool:
    return (stored := _read(db)) is not None and stored.next is not None


def _covered_until(db: sqlite3.Connection, now: float) -> float:
    last = "runs WHERE interval_start <= ? ORDER BY number DESC LIMIT 1"
    return max(now, scalar(db, f"SELECT interval_start + interval_seconds FROM {last}", now) or now)


def _resumed(db: sqlite3.Connection, now: float) -> StoredSchedule | None:
    """If the clocks that set it back were the wrong ones, the time until their return was not missed."""
    stored, earlier = _read(db), note(db, BEFORE_SET_BACK)
    if stored and earlier:
        before, every = StoredSchedule.model_validate(earlier), stored.schedule.every_seconds
        if now >= before.reached - every:
            set_note(db, BEFORE_SET_BACK, None)
            return before if stored.reached + every < before.reached else stored
    return stored


def _read(db: sqlite3.Connection) -> StoredSchedule | None:
    stored = note(db, SCHEDULE)
    return stored and StoredSchedule.model_validate(stored)


def _tallies(db: sqlite3.Connection) -> tuple[int, int]:
    return ledger.tally(db, "dispatched"), ledger.tally(db, "missed")


def _set(db: sqlite3.Connection, schedule: Schedule | None, by_agreed_clock: bool) -> None:
    """The same schedule again changes nothing. A new one begins where the last interval ends, or later."""
    present = _read(db)
    if present and present.next and present.schedule == schedule:
        return
    set_note(db, BEFORE_SET_BACK, None)
    earliest = max(clock.now(), note(db, COVERED_UNTIL, 0))
    start = partial(StoredSchedule, tallies_before=_tallies(db), by_agreed_clock=by_agreed_clock)
    stored = schedule and start(schedule=schedule, first=schedule.first_start(earliest))
    set_note(db, SCHEDULE, stored and stored.model_dump(mode="json"))
