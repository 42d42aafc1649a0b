"""The area's results of its latest runs, kept in SQLite."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from tieline_area.operator_models import ResultSummary
from tieline_area.results import AreaResult
from tieline_shared.errors import InputError, Problem

# Script n takes a store from version n to n + 1. Once released, a script never changes: add another.
MIGRATIONS = (
    """
    CREATE TABLE results (
        position INTEGER PRIMARY KEY AUTOINCREMENT,
        run_id TEXT NOT NULL UNIQUE,
        summary TEXT NOT NULL,
        result TEXT NOT NULL
    );
    """,
    # No row changes. The number keeps out readers that would show an insecure dispatch as plainly optimal.
    "",
)
SCHEMA_VERSION = len(MIGRATIONS)


class ResultStore:
    def __init__(self, path: Path, kept: int) -> None:
        self._path, self._kept = path, kept
        path.touch(mode=0o600)
        try:
            with self._database() as database:
                (version,) = database.execute("PRAGMA user_version").fetchone()
                for reached, script in enumerate(MIGRATIONS[version:], start=version + 1):
                    database.executescript(f"BEGIN; {script}; PRAGMA user_version = {reached}; COMMIT;")
        except sqlite3.DatabaseError as error:
            raise InputError(Problem(f"cannot be opened: {error}", str(path))) from None
        if version > SCHEMA_VERSION:
            cause = (
                f"has format version {version} and this release reads up to {SCHEMA_VERSION}: upgrade Tieline"
            )
            raise InputError(Problem(cause, str(path)))

    def add(self, result: AreaResult) -> None:
        summary = ResultSummary(
            finished_at=datetime.now(UTC),
            secure=result.security.secure if result.security else None,
            **result.model_dump(include=set(ResultSummary.model_fields)),
        )
        with self._database() as database:
            database.execute(
                "INSERT OR REPLACE INTO results (run_id, summary, result) VALUES (?, ?, ?)",
                (result.run_id, summary.model_dump_json(), result.model_dump_json()),
            )
            database.execute(
                "DELETE FROM results WHERE position NOT IN "
                "(SELECT position FROM results ORDER BY position DESC LIMIT ?)",
                (self._kept,),
            )

    def summaries(self) -> list[ResultSummary]:
        with self._database() as database:
            rows = database.execute("SELECT summary FROM results ORDER BY position DESC").fetchall()
        return [ResultSummary.model_validate_json(summary) for (summary,) in rows]

    def get(self, run_id: str | None) -> AreaResult | None:
        """The latest, if `run_id` is None."""
        query = "SELECT result FROM results WHERE :id IS NULL OR run_id = :id ORDER BY position DESC LIMIT 1"
        with self._database() as database:
            row = database.execute(query, {"id": run_id}).fetchone()
        return AreaResult.model_validate_json(row[0]) if row else None

    @contextmanager
    def _database(self) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(self._path, timeout=30)) as database, database:
            yield database
