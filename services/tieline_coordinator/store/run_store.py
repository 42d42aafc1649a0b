"""Every run that was accepted, with its history, its outcome and, until it ends, its checkpoint."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from tieline_coordinator.options import RunOptions
from tieline_coordinator.outcome import Outcome, Progress
from tieline_coordinator.stages.holding import Holdings
from tieline_coordinator.store import rows
from tieline_coordinator.store.after_restore import Recovery
from tieline_coordinator.store.ending import IN_FORCE, LAST_FAILURE, Ending
from tieline_coordinator.store.models import Round, Run, RunStatus, RunSummary
from tieline_coordinator.store.rows import IS_UNFINISHED, outcome_of, summary_of, time_text
from tieline_coordinator.store.schedule import Interval, asks_for_another_time
from tieline_coordinator.store.schedule_store import ScheduleStore, is_scheduled
from tieline_coordinator.store.schema import FILE_NAME, MIGRATIONS
from tieline_coordinator.store.status_reader import StatusReader
from tieline_core.errors import TielineError
from tieline_protocol import RunKind
from tieline_service.store.database import Database, RetentionClock, note, run_number, scalar

PRUNED_AT_ONCE = 200
RECHECKED_AT_START = 20
"""The newest runs, whose records lie where a crash or a full disk does its damage."""


class StoredJournal(NamedTuple):
    """A run's checkpoint, from which it resumes after a restart."""

    database: Database
    number: int

    def read(self) -> list[bytes]:
        query = "SELECT record FROM journal WHERE run = ? ORDER BY position"
        return [record for (record,) in self.database.execute(query, self.number)]

    def append(self, record: bytes) -> None:
        running = "SELECT number, ? FROM runs WHERE number = ? AND status = 'running'"
        self.database.execute(f"INSERT INTO journal (run, record) {running}", record, self.number)

    def truncate(self, count: int) -> None:
        """Keeps the first `count` records."""
        later = "SELECT position FROM journal WHERE run = ? ORDER BY position LIMIT -1 OFFSET ?"
        self.database.execute(f"DELETE FROM journal WHERE position IN ({later})", self.number, count)


class QueueFull(TielineError):
    """Too many runs are waiting their turn."""


class KeyReused(TielineError):
    """An idempotency key came again with other options."""


class Started(NamedTuple):
    """A run that has just been started, or taken up again."""

    run: RunSummary
    fruitless_starts: int
    """How many in a row, before this one, took it no further."""
    interval: Interval | None


class RunStore:
    """The coordinator's runs. It is thread-safe, and a run that has ended never changes again."""

    def __init__(self, directory: Path) -> None:
        self.database = Database(directory / FILE_NAME, "run store", MIGRATIONS)
        self.schedule, self.status = ScheduleStore(self.database), StatusReader(self.database)
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            for run in self.newest(RECHECKED_AT_START, None, None):
                self.run(run.id, with_periods=run.kind == "dispatch")
            self.status.holdings()
            self.recovery = Recovery(self.database, directory)
            self._retention = RetentionClock(self.database, "runs")
            on_failure.pop_all()

    def close(self) -> None:
        self.database.close()

    def accept(self, options: RunOptions, key: str | None, max_queued: int) -> str:
        """The id of a new queued run, or of the run that was accepted under this idempotency key."""
        with self.database.transaction(durable=True) as db:
            if earlier := db.execute("SELECT * FROM runs WHERE idempotency_key = ?", (key,)).fetchone():
                if dict(summary_of(earlier).options) != dict(options):
                    cause = f"This idempotency key belongs to run {earlier['id']}, with other options."
                    raise KeyReused(cause)
                return earlier["id"]
            if scalar(db, "SELECT count(*) FROM runs WHERE status = 'queued'") >= max_queued:
                raise QueueFull(f"The queue is full at {max_queued} run(s). Try again later, or cancel one.")
            is_study = is_scheduled(db) and asks_for_another_time(options)
            return rows.insert_run(db, options, key, None, "study" if is_study else None)

    def start_next(self, *, scheduled: bool = False) -> Started | None:
        """The oldest unfinished run of the queue, or of the schedule."""
        with self.database.transaction() as db:
            waiting = f"runs WHERE {IS_UNFINISHED} AND (interval_start IS NOT NULL) = ?"
            if (number := scalar(db, f"SELECT min(number + 0) FROM {waiting}", scheduled)) is None:
                return None
            db.execute(
                "UPDATE runs SET status = 'running', started_at = coalesce(started_at, ?),"
                " starts = starts + 1, fruitless_starts = fruitless_starts + 1 WHERE number = ?",
                (time_text(), number),
            )
            row = db.execute("SELECT * FROM runs WHERE number = ?", (number,)).fetchone()
            return Started(summary_of(row), row["fruitless_starts"] - 1, rows.interval_of(row))

    def make_study(self, number: int) -> None:
        self.database.execute("UPDATE runs SET kind = 'study' WHERE number = ?", number, durable=True)

    def cast_doubt(self, cause: str) -> None:
        with self.database.transaction(durable=True) as db:
            Ending(db).cast_doubt(cause)

    def note_clean_stop(self) -> None:
        """A shutdown that was asked for does not count against the run that it interrupts."""
        self.database.execute("UPDATE runs SET fruitless_starts = 0 WHERE status = 'running'")

    def record(self, number: int, index: int, progress: Progress) -> None:
        """A resumed run counts from 1 again, and writes over the rounds that it repeats."""
        counter = "sensitivity_rounds" if progress.stage == "sensitivity" else "rounds"
        values = {"number": number, "index": index, **progress.model_dump()}
        with self.database.transaction() as db:
            if db.execute(
                f"UPDATE runs SET stage = CASE WHEN :index >= furthest_round THEN :stage ELSE stage END,"
                f" {counter} = max({counter}, :round),"
                " fruitless_starts = fruitless_starts * (:index <= furthest_round),"
                " furthest_round = max(furthest_round, :index) WHERE number = :number AND status = 'running'",
                values,
            ).rowcount:
                db.execute(
                    "REPLACE INTO history"
                    " VALUES (:number, :index, :stage, :round, :mismatch, :price_error, :objective)",
                    values,
                )

    def finish(
        self,
        number: int,
        outcome: Outcome,
        history_length: int,
        holdings: Holdings | None = None,
        causes: Mapping[int, str] | None = None,
    ) -> bool:
        """An optimal dispatch comes into force with this. False, like `abandon`, if the run had ended."""
        with self.database.transaction(durable=True) as db:
            if ended := Ending(db).end(number, outcome.status, None, causes, outcome, holdings):
                db.execute("DELETE FROM history WHERE run = ? AND position > ?", (number, history_length))
            return ended

    def abandon(
        self,
        number: int,
        status: RunStatus,
        error: str | None = None,
        causes: Mapping[int, str] | None = None,
    ) -> bool:
        with self.database.transaction(durable=True) as db:
            return Ending(db).end(number, status, error, causes)

    def prune(self, keep_s: float, *, clocks_agree: bool) -> int:
        """Drops some of the old runs, and says how many. The ledger and the dispatch in force stay."""
        with self.database.transaction() as db:
            ended_before = self._retention.read(db, clocks_agree=clocks_agree) - keep_s
            old = db.execute(
                "SELECT number FROM runs WHERE kept_from < ? AND number NOT IN (?, ?) LIMIT ?",
                (ended_before, note(db, IN_FORCE) or 0, note(db, LAST_FAILURE) or 0, PRUNED_AT_ONCE),
            ).fetchall()
            for table in ("history", "outcomes", "periods"):
                db.executemany(f"DELETE FROM {table} WHERE run = ?", old)
            db.executemany("DELETE FROM runs WHERE number = ?", old)
            return len(old)

    def run(self, reference: str, *, with_periods: bool = True) -> Run | None:
        """By its id, or else by its number."""
        number = run_number(reference)
        with self.database.transaction() as db, self.database.decoding():
            row = db.execute("SELECT * FROM runs WHERE id = ? OR number = ?", (reference, number)).fetchone()
            return row and Run(**dict(summary_of(row)), outcome=outcome_of(db, row["number"], with_periods))

    def newest(
        self,
        limit: int,
        before: int | None,
        status: RunStatus | None,
        kind: RunKind | None = None,
        since: float | None = None,
        until: float | None = None,
    ) -> list[RunSummary]:
        wanted = {
            "number < ?": before or 2**62,
            "status = ?": status,
            "kind = ?": kind,
            "submitted_at >= ?": None if since is None else time_text(since),
            "submitted_at < ?": None if until is None else time_text(until),
        }
        given = {test: value for test, value in wanted.items() if value is not None}
        query = f"SELECT * FROM runs WHERE {' AND '.join(given)} ORDER BY number DESC LIMIT ?"
        with self.database.transaction() as db, self.database.decoding():
            return [summary_of(row) for row in db.execute(query, (*given.values(), limit))]

    def history(self, number: int, after: int, limit: int) -> list[Round]:
        query = "SELECT * FROM history WHERE run = ? AND position > ? ORDER BY position LIMIT ?"
        found = self.database.execute(query, number, after, limit)
        return [Round(index=row["position"], **row) for row in found]

    def counts(self) -> dict[str, int]:
        return dict(map(tuple, self.database.execute("SELECT status, count FROM run_counts WHERE count > 0")))

    def journal(self, number: int) -> StoredJournal:
        return StoredJournal(self.database, number)
