"""The SQLite file behind the run store: its schema, its migrations and its transactions."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tieline_shared.errors import TielineError

FILE_NAME = "runs.sqlite3"

# Script n takes a store from version n to n + 1. Once released, a script never changes: add another.
MIGRATIONS = (
    """
    CREATE TABLE runs (
        number INTEGER PRIMARY KEY AUTOINCREMENT,
        id TEXT NOT NULL UNIQUE,
        idempotency_key TEXT UNIQUE,
        options TEXT NOT NULL,
        status TEXT NOT NULL,
        stage TEXT,
        rounds INTEGER NOT NULL DEFAULT 0,
        sensitivity_rounds INTEGER NOT NULL DEFAULT 0,
        objective REAL,
        error TEXT,
        starts INTEGER NOT NULL DEFAULT 0,
        fruitless_starts INTEGER NOT NULL DEFAULT 0,
        furthest_round INTEGER NOT NULL DEFAULT 0,
        submitted_at TEXT NOT NULL,
        started_at TEXT,
        finished_at TEXT
    );
    CREATE INDEX runs_by_status ON runs (status, number);
    CREATE TABLE outcomes (
        run INTEGER PRIMARY KEY REFERENCES runs,
        outcome TEXT NOT NULL
    );
    CREATE TABLE history (
        run INTEGER NOT NULL REFERENCES runs,
        position INTEGER NOT NULL,
        stage TEXT NOT NULL,
        round INTEGER NOT NULL,
        mismatch REAL,
        price_error REAL,
        objective REAL,
        PRIMARY KEY (run, position)
    ) WITHOUT ROWID;
    CREATE TABLE journal (
        position INTEGER PRIMARY KEY,
        run INTEGER NOT NULL REFERENCES runs,
        record BLOB NOT NULL
    );
    """,
    # Null is right for every earlier run: none checked contingencies.
    """
    ALTER TABLE runs ADD COLUMN secure INTEGER;
    ALTER TABLE runs ADD COLUMN penalty REAL;
    """,
    # No earlier run had periods. They are stored apart, since most readers of an outcome do without them.
    # `first_period` has no type, as it is a number or a text.
    """
    ALTER TABLE runs ADD COLUMN total_cost REAL;
    ALTER TABLE runs ADD COLUMN period_minutes REAL;
    ALTER TABLE runs ADD COLUMN first_period;
    CREATE TABLE periods (
        run INTEGER PRIMARY KEY REFERENCES runs,
        compressed BLOB NOT NULL
    );
    """,
)


class Database:
    """One connection, shared between threads."""

    def __init__(self, directory: Path, migrations: Sequence[str] = MIGRATIONS) -> None:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        path = directory / FILE_NAME
        self._turn = threading.Lock()
        path.touch(mode=0o600)
        with ExitStack() as on_failure:
            try:
                self._connection = sqlite3.connect(path, check_same_thread=False)
                on_failure.callback(self._connection.close)
                _migrate(self._connection, migrations, path)
            except sqlite3.Error as error:
                raise TielineError(f"{path}: cannot open the run store: {error}") from None
            on_failure.pop_all()
        self._connection.row_factory = sqlite3.Row

    @contextmanager
    def transaction(self, *, durable: bool = False) -> Iterator[sqlite3.Connection]:
        """Every commit outlives the process. A durable one waits for the disk, and outlives a power cut."""
        with self._turn:
            if durable:
                self._connection.execute("PRAGMA synchronous = FULL")
            try:
                with self._connection:
                    yield self._connection
            finally:
                if durable:
                    self._connection.execute("PRAGMA synchronous = NORMAL")

    def close(self) -> None:
        with self._turn:
            self._connection.close()


def _migrate(connection: sqlite3.Connection, migrations: Sequence[str], path: Path) -> None:
    (found,) = connection.execute("PRAGMA user_version").fetchone()
    if found > len(migrations):
        raise TielineError(
            f"{path}: the run store has version {found}, and this release reads up to {len(migrations)}; "
            "upgrade Tieline"
        )
    connection.execute("PRAGMA journal_mode = WAL")
    for version, script in enumerate(migrations[found:], start=found + 1):
        connection.executescript(f"BEGIN; {script}; PRAGMA user_version = {version}; COMMIT;")
    connection.execute("PRAGMA synchronous = NORMAL")
    connection.execute(f"PRAGMA journal_size_limit = {2**24}")
