"""A service's SQLite file: checking it, migrating it, and its transactions.

Beside the file lies a mark, which counts its durable commits. SQLite takes a file that was cut to nothing, or
whose log was cut short, for a sound one that holds less. The mark tells that from the truth.
"""

import json
import logging
import math
import os
import sqlite3
import tempfile
import threading
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from tieline_core import clock
from tieline_core.errors import InputError, TielineError
from tieline_service.store.reader import Reader, ReaderEnded, Reading, read_snapshot

MARK_VERSION, MARK_BYTES = 1, 64
MOST_LOG_BYTES = 1 << 24
MOST_BYTES_CHECKED_AT_START = 64 << 20
"""Checking reads every page. A larger store's pages are checked while the service runs."""
NOTES = "CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;"
"""For a store's migrations: single values, as JSON."""
RESTORE_UNFINISHED = "restore-unfinished"
"""A file in the store's directory."""
PROBE_BYTES = 256 << 10
"""About what storing a small run takes."""
PROBE_EVERY_S = 0.5
UNEXPLAINED_FOR_S = 30.0
"""How long a failed write counts when a probe succeeds, unless another write succeeds first."""
RETENTION_TIME = "retention time"
CATCH_UP_RATE = 60
"""While other sites' clocks agree, this many seconds pass for each real one until it has caught up."""
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)

T = TypeVar("T")
log = logging.getLogger(__name__)


class StoreDamaged(TielineError):
    """A store that cannot be trusted. Its message says what to do."""

    def __init__(self, path: Path, title: str, why: str, otherwise: str | None = None) -> None:
        self.why = why
        otherwise = otherwise or f"move every {path.name}* away, to begin an empty one"
        super().__init__(
            f"{path}: the {title} is damaged: {why}. With the service stopped, restore a backup "
            f"with `tieline state restore`, or {otherwise}."
        )


class Database:
    """A site's store, on one connection that its threads share."""

    def __init__(self, path: Path, title: str, migrations: Sequence[str]) -> None:
        """Script n takes the store from version n to n + 1."""
        self.path, self._title, self._turn = path, title, threading.Lock()
        self._space, self._damaged = _DiskSpace(path.parent), False
        with ExitStack() as on_failure, sorted_errors(path, title):
            marked = marked_commits(path)
            self._create_or_refuse(marked, migrations)
            self._connection = sqlite3.connect(path, check_same_thread=False, timeout=30)
            on_failure.callback(self._connection.close)
            at_once = path.stat().st_size <= MOST_BYTES_CHECKED_AT_START or _suspicion_of(path).exists()
            check_store(self._connection, path, title, len(migrations), marked, pages=at_once)
            _suspicion_of(path).unlink(missing_ok=True)
            self._configure()
            _migrate(self._connection, migrations)
            self._checker = None if at_once else Reader()
            on_failure.pop_all()
        self._connection.row_factory = sqlite3.Row
        if self._checker:
            threading.Thread(target=self._check_pages, args=[self._checker], daemon=True).start()

    @contextmanager
    def transaction(self, *, durable: bool = False) -> Iterator[sqlite3.Connection]:
        """Every commit outlives the process. A durable one waits for the disk, and outlives a power cut."""
        with self._turn, self._watched():
            db, commits = self._connection, 0
            if durable:
                db.execute("PRAGMA synchronous = FULL")
            try:
                with db:
                    yield db
                    if durable and db.in_transaction:
                        set_note(db, "commits", commits := note(db, "commits", 0) + 1)
            finally:
                if durable:
                    db.execute(f"PRAGMA synchronous = {self._usual_sync}")
            if commits:
                self._mark(commits)

    def execute(self, query: str, *values: object, durable: bool = False) -> list[sqlite3.Row]:
        """One statement, in a transaction of its own."""
        with self.transaction(durable=durable) as db:
            return db.execute(query, values).fetchall()

    def call(self, function: Callable[..., T], *arguments: object) -> T:
        """A function that takes the connection first, such as `scalar`, in a transaction of its own."""
        with self.transaction() as db:
            return function(db, *arguments)

    def read(self, reading: Reading, reader: Reader | None = None) -> Iterator[bytes]:
        """From one snapshot, on a connection of its own, so that it holds up no transaction."""
        with self._watched(), self.decoding():
            yield from (reader.read if reader else read_snapshot)(self.path, reading)

    @contextmanager
    def decoding(self) -> Iterator[None]:
        """SQLite checks how its pages hang together, but not what a long value holds."""
        try:
            yield
        except (ValueError, zlib.error):
            self._damaged = True
            raise self._damage("a record in it cannot be read") from None

    def fault(self) -> str | None:
        """For anyone to read, so it has no path."""
        if self._damaged:
            return f"The {self._title} is damaged. The log says what to do."
        why = self._space.fault()
        return why and f"This site cannot store: {why}. Free some disk space, or mend its state directory."

    def close(self) -> None:
        checker, self._checker = self._checker, None
        if checker:
            checker.kill()
        with self._turn:
            self._connection.close()

    def _check_pages(self, checker: Reader) -> None:
        try:
            with closing(checker):
                if fault := b"".join(self.read(_page_faults, checker)):
                    raise self._damage(fault.decode())
            log.info(f"checked every page of the {self._title}, and found no damage")
        except StoreDamaged as damage:
            with suppress(OSError):
                _suspicion_of(self.path).touch(mode=0o600)
            log.error(str(damage))
            self._damaged = True
        except (ReaderEnded, sqlite3.Error) as error:
            if self._checker:
                log.error(f"could not check the {self._title} for damage", extra={"cause": str(error)})

    @contextmanager
    def _watched(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            if _is_damage(error):
                self._damaged = True
                raise self._damage(str(error)) from None
            if isinstance(error, sqlite3.OperationalError):
                self._space.note_failure(str(error))
            raise

    def _damage(self, why: str) -> StoreDamaged:
        return StoreDamaged(self.path, self._title, why)

    def _mark(self, commits: int) -> None:
        """In place, so that it needs no room. A mark that lags behind raises no false alarm."""
        self._space.note_success()
        text = json.dumps({"version": MARK_VERSION, "commits": commits}).ljust(MARK_BYTES - 1) + "\n"
        with suppress(OSError):
            descriptor = os.open(mark_of(self.path), os.O_RDWR | os.O_CREAT, 0o600)
            with os.fdopen(descriptor, "wb") as file:
                file.write(text.encode())

    def _create_or_refuse(self, marked: int, migrations: Sequence[str]) -> None:
        if (self.path.parent / RESTORE_UNFINISHED).exists():
            raise TielineError(f"{self.path.parent}: `tieline state restore` was interrupted: run it again")
        if self.path.exists():
            if not self.path.stat().st_size:
                raise self._damage("the file is empty")
            return
        if marked:
            raise self._damage("the file is missing")
        # Under another name until it is whole, so that an empty file is always damage.
        partial = self.path.with_name(f".{self.path.name}.partial")
        self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        for leftover in (partial, *companions_of(partial), *companions_of(self.path)):
            leftover.unlink(missing_ok=True)
        partial.touch(mode=0o600)
        with closing(sqlite3.connect(partial)) as db:
            _migrate(db, migrations)
        partial.replace(self.path)

    def _configure(self) -> None:
        db = self._connection
        logged = scalar(db, "PRAGMA journal_mode = WAL") == "wal"
        if not logged:
            log.warning(f"this file system allows the {self._title} no write-ahead log, so it will be slower")
        self._usual_sync = "NORMAL" if logged else "FULL"
        db.execute(f"PRAGMA synchronous = {self._usual_sync}")
        db.execute(f"PRAGMA journal_size_limit = {MOST_LOG_BYTES}")
        db.execute("PRAGMA fullfsync = ON")
        db.execute("PRAGMA foreign_keys = ON")


@contextmanager
def sorted_errors(path: Path, title: str, action: str = "open") -> Iterator[None]:
    """Tells damage from other faults, and names the file in both."""
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        if _is_damage(error):
            raise StoreDamaged(path, title, str(error)) from None
        cause = getattr(error, "strerror", None) or error
        raise TielineError(f"{path}: cannot {action} the {title}: {cause}") from None


def check_store(
    db: sqlite3.Connection,
    path: Path,
    title: str,
    newest: int,
    marked: int,
    *,
    pages: bool = True,
    thorough: bool = False,
) -> int:
    """Returns its version. A thorough check also compares each index with its table."""
    if (version := scalar(db, "PRAGMA user_version")) > newest:
        cause = f"the {title} has version {version}, and this release reads up to {newest}"
        raise InputError(f"{path}: {cause}; upgrade Tieline")
    if pages and (fault := b"".join(_page_faults(db, thorough))):
        raise StoreDamaged(path, title, fault.decode())
    has_notes = db.execute("SELECT 1 FROM sqlite_master WHERE name = 'notes'").fetchone()
    if (lost := marked - (note(db, "commits", 0) if has_notes else 0)) > 0:
        go_on = f"delete {mark_of(path).name}, to go on with what is left"
        raise StoreDamaged(path, title, f"it has lost its last {lost:,} change{'s' * (lost > 1)}", go_on)
    return version


def _page_faults(db: sqlite3.Connection, thorough: bool = False) -> Iterator[bytes]:
    """The first, if there is any."""
    (verdict,) = db.execute(f"PRAGMA {'integrity' if thorough else 'quick'}_check(1)").fetchone()
    if verdict != "ok":
        yield verdict.splitlines()[-1].encode()


def marked_commits(path: Path) -> int:
    with suppress(FileNotFoundError, ValueError, TypeError, KeyError):
        return int(json.loads(mark_of(path).read_bytes())["commits"])
    return 0


def mark_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.mark")


def _suspicion_of(path: Path) -> Path:
    """An empty file. While it is there, a start checks every page first."""
    return path.with_name(f"{path.name}.suspect")


def companions_of(path: Path) -> list[Path]:
    """The files that belong to one copy of a store, and would spoil another."""
    logs = (path.with_name(f"{path.name}-{kind}") for kind in ("wal", "shm", "journal"))
    return [mark_of(path), _suspicion_of(path), *logs]


def scalar(db: sqlite3.Connection, query: str, *values: object) -> Any:
    """The first column of the first row, or None if there is no row."""
    row = db.execute(query, values).fetchone()
    return row and row[0]


def run_number(reference: str) -> int | None:
    """A run goes by its id or its number. None if this cannot be a number."""
    return int(reference) if reference.isascii() and reference.isdigit() and len(reference) < 16 else None


def note(db: sqlite3.Connection, name: str, default: Any = None) -> Any:
    text = scalar(db, "SELECT value FROM notes WHERE name = ?", name)
    return default if text is None else json.loads(text)


def set_note(db: sqlite3.Connection, name: str, value: object) -> None:
    db.execute("REPLACE INTO notes VALUES (?, ?)", (name, json.dumps(value)))


def _migrate(db: sqlite3.Connection, migrations: Sequence[str]) -> None:
    if scripts := migrations[scalar(db, "PRAGMA user_version") :]:
        db.executescript(f"BEGIN; {';'.join(scripts)}; PRAGMA user_version = {len(migrations)}; COMMIT;")


def _is_damage(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", None)
    return "Could not decode" in str(error) if code is None else code & 0xFF in _DAMAGE


class _DiskSpace:
    """Whether a state directory can take more."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._probed_at, self._failed_at = -math.inf, -math.inf
        self._probed: str | None = None
        self._failure = ""

    def fault(self) -> str | None:
        now = time.monotonic()
        if now - self._probed_at > PROBE_EVERY_S:
            self._probed, self._probed_at = self._probe(), now
        return self._probed or (self._failure if now - self._failed_at < UNEXPLAINED_FOR_S else None)

    def note_failure(self, cause: str) -> None:
        self._probed, self._probed_at = self._probe(), time.monotonic()
        if self._probed is None:
            self._failure, self._failed_at = cause, time.monotonic()

    def note_success(self) -> None:
        self._failed_at = -math.inf
        if self._probed:
            self._probed_at = -math.inf

    def _probe(self) -> str | None:
        try:
            with tempfile.TemporaryFile(dir=self._directory) as file:
                file.write(bytes(PROBE_BYTES))
        except OSError as error:
            return (error.strerror or "a write failed").lower()
        return None


class RetentionClock:
    """The time by which a store is pruned. It never jumps ahead, as what is pruned cannot be brought back."""

    def __init__(self, database: Database, table: str) -> None:
        """`table` has the column `kept_from`."""
        newest = database.call(scalar, f"SELECT max(kept_from) FROM {table}")
        self._time: float = database.call(note, RETENTION_TIME, newest or clock.now())
        self._read_at = time.monotonic()

    def read(self, db: sqlite3.Connection, *, clocks_agree: bool) -> float:
        before, self._read_at = self._read_at, time.monotonic()
        passed = (self._read_at - before) * (CATCH_UP_RATE if clocks_agree else 1)
        self._time = min(clock.now(), self._time + passed)
        with suppress(sqlite3.OperationalError):  # a full disk is when pruning is needed most
            set_note(db, RETENTION_TIME, self._time)
        return self._time
