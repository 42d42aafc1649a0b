"""Every run that was accepted, with its history, its outcome and, until it ends, its checkpoint."""

import json
import secrets
import sqlite3
import zlib
from datetime import UTC, datetime
from pathlib import Path

from tieline_coordinator.options import RunOptions
from tieline_coordinator.outcome import Outcome, Progress
from tieline_coordinator.runs.database import Database
from tieline_coordinator.runs.models import UNFINISHED, Round, Run, RunStatus, RunSummary
from tieline_shared.errors import TielineError

IS_UNFINISHED = f"status IN {UNFINISHED}"


class QueueFull(TielineError):
    pass


class KeyReused(TielineError):
    pass


class RunStore:
    """Thread-safe. A run that has ended never changes again."""

    def __init__(self, directory: Path) -> None:
        self._database = Database(directory)

    def close(self) -> None:
        self._database.close()

    def accept(self, options: RunOptions, key: str | None, max_queued: int) -> str:
        """The id of a new queued run, or of the run that was accepted under this idempotency key."""
        with self._database.transaction(durable=True) as db:
            if earlier := db.execute("SELECT * FROM runs WHERE idempotency_key = ?", (key,)).fetchone():
                if dict(_summary(earlier).options) != dict(options):
                    raise KeyReused(
                        f"This idempotency key belongs to run {earlier['id']}, with other options."
                    )
                return earlier["id"]
            if db.execute("SELECT count(*) FROM runs WHERE status = 'queued'").fetchone()[0] >= max_queued:
                raise QueueFull(f"The queue is full at {max_queued} run(s). Try again later, or cancel one.")
            run_id = secrets.token_hex(8)
            db.execute(
                "INSERT INTO runs (id, idempotency_key, options, status, submitted_at)"
                " VALUES (?, ?, ?, 'queued', ?)",
                (run_id, key, options.model_dump_json(), _now()),
            )
            return run_id

    def start_next(self) -> tuple[RunSummary, int] | None:
        """The oldest unfinished run, and how many starts in a row before this one took it no further."""
        with self._database.transaction() as db:
            number = db.execute(f"SELECT min(number) FROM runs WHERE {IS_UNFINISHED}").fetchone()[0]
            if number is None:
                return None
            db.execute(
                "UPDATE runs SET status = 'running', started_at = coalesce(started_at, ?),"
                " starts = starts + 1, fruitless_starts = fruitless_starts + 1 WHERE number = ?",
                (_now(), number),
            )
            row = db.execute("SELECT * FROM runs WHERE number = ?", (number,)).fetchone()
            return _summary(row), row["fruitless_starts"] - 1

    def note_clean_stop(self) -> None:
        """A shutdown that was asked for does not count against the run that it interrupts."""
        with self._database.transaction() as db:
            db.execute("UPDATE runs SET fruitless_starts = 0 WHERE status = 'running'")

    def record(self, number: int, index: int, progress: Progress) -> None:
        """A resumed run counts from 1 again, and writes over the rounds that it repeats."""
        counter = "sensitivity_rounds" if progress.stage == "sensitivity" else "rounds"
        values = {"number": number, "index": index, **progress.model_dump()}
        with self._database.transaction() as db:
            if db.execute(
                f"UPDATE runs SET stage = iif(:index >= furthest_round, :stage, stage),"
                f" {counter} = max({counter}, :round),"
                " fruitless_starts = iif(:index > furthest_round, 0, fruitless_starts),"
                " furthest_round = max(furthest_round, :index) WHERE number = :number AND status = 'running'",
                values,
            ).rowcount:
                db.execute(
                    "REPLACE INTO history"
                    " VALUES (:number, :index, :stage, :round, :mismatch, :price_error, :objective)",
                    values,
                )

    def finish(self, number: int, outcome: Outcome, history_length: int) -> bool:
        """False, like `abandon`, if the run had already ended."""
        # pydantic would write the infinity of a diverged run as null, and then not read it back.
        text = json.dumps(outcome.model_dump(exclude={"periods"}))
        periods = zlib.compress(json.dumps([each.model_dump() for each in outcome.periods]).encode(), 1)
        with self._database.transaction(durable=True) as db:
            if not _end(db, number, outcome.status, None):
                return False
            figures = _figures(outcome)
            settings = ", ".join(f"{column} = ?" for column in figures)
            db.execute(f"UPDATE runs SET {settings} WHERE number = ?", (*figures.values(), number))
            db.execute("INSERT INTO outcomes VALUES (?, ?)", (number, text))
            if outcome.periods:
                db.execute("INSERT INTO periods VALUES (?, ?)", (number, periods))
            db.execute("DELETE FROM history WHERE run = ? AND position > ?", (number, history_length))
            return True

    def abandon(self, number: int, status: RunStatus, error: str | None = None) -> bool:
        with self._database.transaction(durable=True) as db:
            return _end(db, number, status, error)

    def run(self, run_id: str, *, with_periods: bool = True) -> Run | None:
        with self._database.transaction() as db:
            row = db.execute(
                "SELECT * FROM runs LEFT JOIN outcomes ON run = number WHERE id = ?", (run_id,)
            ).fetchone()
            if row is None:
                return None
            query = "SELECT compressed FROM periods WHERE run = ?"
            stored = with_periods and db.execute(query, (row["number"],)).fetchone()
        periods = {"periods": json.loads(zlib.decompress(stored[0]))} if stored else {}
        outcome = Outcome.model_validate(json.loads(row["outcome"]) | periods) if row["outcome"] else None
        return Run(**dict(_summary(row)), outcome=outcome)

    def newest(self, limit: int, before: int | None, status: RunStatus | None) -> list[RunSummary]:
        with self._database.transaction() as db:
            rows = db.execute(
                f"SELECT * FROM runs WHERE number < :before {'AND status = :status' if status else ''}"
                " ORDER BY number DESC LIMIT :limit",
                {"before": before or 2**62, "status": status, "limit": limit},
            ).fetchall()
        return [_summary(row) for row in rows]

    def history(self, number: int, after: int, limit: int) -> list[Round]:
        with self._database.transaction() as db:
            rows = db.execute(
                "SELECT * FROM history WHERE run = ? AND position > ? ORDER BY position LIMIT ?",
                (number, after, limit),
            ).fetchall()
        return [Round(index=row["position"], **row) for row in rows]

    def counts(self) -> dict[str, int]:
        with self._database.transaction() as db:
            return dict(db.execute("SELECT status, count(*) FROM runs GROUP BY status").fetchall())

    def journal(self, number: int) -> "StoredJournal":
        return StoredJournal(self._database, number)


class StoredJournal:
    """The checkpoint of one run."""

    def __init__(self, database: Database, number: int) -> None:
        self._database = database
        self._number = number

    def read(self) -> list[bytes]:
        with self._database.transaction() as db:
            rows = db.execute("SELECT record FROM journal WHERE run = ? ORDER BY position", (self._number,))
            return [record for (record,) in rows]

    def append(self, record: bytes) -> None:
        with self._database.transaction() as db:
            db.execute(
                "INSERT INTO journal (run, record)"
                " SELECT number, ? FROM runs WHERE number = ? AND status = 'running'",
                (record, self._number),
            )

    def truncate(self, count: int) -> None:
        """Keeps the first `count` records."""
        with self._database.transaction() as db:
            db.execute(
                "DELETE FROM journal WHERE position IN"
                " (SELECT position FROM journal WHERE run = ? ORDER BY position LIMIT -1 OFFSET ?)",
                (self._number, count),
            )


def _end(db: sqlite3.Connection, number: int, status: RunStatus, error: str | None) -> bool:
    db.execute("DELETE FROM journal WHERE run = ?", (number,))
    changed = db.execute(
        f"UPDATE runs SET status = ?, error = ?, finished_at = ? WHERE number = ? AND {IS_UNFINISHED}",
        (status, error, _now(), number),
    )
    return changed.rowcount == 1


def _figures(outcome: Outcome) -> dict[str, object]:
    """What a list of runs shows of an outcome."""
    # Like `objective`, of which it is a part, the penalty is the mean over the periods.
    reports = [period.security for period in outcome.periods] or [outcome.security]
    penalties = [report.penalty for report in reports if report]
    copied = {"objective", "total_cost", "period_minutes", "rounds", "sensitivity_rounds"}
    return outcome.model_dump(include=copied) | {
        "secure": outcome.security.secure if outcome.security else None,
        "penalty": sum(penalties) / len(penalties) if penalties else None,
        "first_period": outcome.periods[0].time if outcome.periods else None,
    }


def _summary(row: sqlite3.Row) -> RunSummary:
    derived = {"options": json.loads(row["options"]), "resumes": max(row["starts"] - 1, 0), "waiting_for": []}
    return RunSummary.model_validate({**row, **derived})


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")
