"""A backup of one site's state, as a ZIP file with a manifest: making it, checking it, and restoring it."""

import errno
import hashlib
import lzma
import os
import shutil
import sqlite3
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Literal, NamedTuple

from pydantic import AwareDatetime, Field

from tieline_core import VERSION, clock
from tieline_core.errors import InputError, Problem, TielineError
from tieline_core.files import flush_to_disk, write_atomically
from tieline_core.stored import MAX_SETTINGS_BYTES, Stored, Strict, load_stored
from tieline_service.store import database
from tieline_service.store.database import RESTORE_UNFINISHED, StoreDamaged, check_store, sorted_errors

MANIFEST, DISPLACED, RESTORED_FILE = "backup.json", "displaced-", "restored.json"
SCRATCH_PREFIX = ".tieline-backup-"
CHUNK_BYTES = 1 << 20
_CANNOT_WRITE_BESIDE = (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_IOERR)
_UNREADABLE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, ValueError)

Role = Literal["area", "coordinator"]


@dataclass(frozen=True)
class StateLayout:
    """What one kind of site keeps in its state directory."""

    role: Role
    title: str
    store: str
    migrations: Sequence[str]
    try_store: Callable[[Path], None]
    """Opens the store in a directory as the service would, and closes it."""
    others: tuple[str, ...] = ()
    """Patterns. Each file is replaced whole or only grows, so a copy of it is sound at any moment."""

    def has(self, name: str) -> bool:
        path = PurePosixPath(name)
        is_plain = name == str(path) and not set(name) & set("\\:\0")
        return name == self.store or any(
            is_plain and name.count("/") == each.count("/") and path.match(each) for each in self.others
        )

    def files_in(self, state: Path) -> list[Path]:
        return sorted(path for pattern in self.others for path in state.glob(pattern))

    def check(self, folder: Path, named: Path, marked: int = 0) -> None:
        """Of a copy, for which errors say `named`. An earlier release's store is left as it is."""
        with sorted_errors(named, self.title), closing(sqlite3.connect(folder / self.store)) as db:
            version = check_store(db, named, self.title, len(self.migrations), marked, thorough=True)
        try:
            if version == len(self.migrations):
                self.try_store(folder)
        except StoreDamaged as damage:
            raise StoreDamaged(named, self.title, damage.why) from None


class Packed(Strict):
    """What shows that a file of a backup is whole."""

    size: int = Field(ge=0)
    sha256: str


class Manifest(Stored):
    """Whose backup it is, when it was made, and the files in it."""

    role: Role
    area: int | None = Field(description="Null for a coordinator, or if the kit was not at hand.")
    release: str = Field(pattern=r"^[!-~]{1,64}$")
    made_at: AwareDatetime
    files: dict[str, Packed]


def pack(state: Path, layout: StateLayout, area: int | None, out: IO[bytes], scratch: Path) -> Manifest:
    """Safe while the service runs. The store's copy needs room in `scratch`."""
    made_at = clock.as_time(clock.now())
    with tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX, dir=scratch) as name:
        _copy_store(state, layout, Path(name))
        sources = {layout.store: Path(name) / layout.store}
        sources |= {path.relative_to(state).as_posix(): path for path in layout.files_in(state)}
        with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            files = {}
            for member, path in sources.items():
                with (
                    suppress(FileNotFoundError),  # the service has just dropped it
                    path.open("rb") as source,
                    archive.open(member, "w", force_zip64=True) as sink,
                ):
                    files[member] = _pour(source, sink)
            manifest = Manifest(role=layout.role, area=area, release=VERSION, made_at=made_at, files=files)
            archive.writestr(MANIFEST, manifest.model_dump_json(indent=2))
    return manifest


def _copy_store(state: Path, layout: StateLayout, folder: Path) -> None:
    path = state / layout.store
    marked = database.marked_commits(path)  # first, since the store may move on meanwhile
    if not path.exists() or not path.stat().st_size:
        raise StoreDamaged(path, layout.title, f"the file is {'empty' if path.exists() else 'missing'}")
    with sorted_errors(path, layout.title, "copy"):
        if not _copy_through_sqlite(path.resolve(), folder / layout.store):
            _copy_files(path.resolve(), folder / layout.store)
    layout.check(folder, path, marked)


def _copy_through_sqlite(store: Path, target: Path) -> bool:
    """False if SQLite could read the store only by writing beside it, and the disk is read-only or full."""
    with closing(sqlite3.connect(f"{store.as_uri()}?mode=ro", uri=True, timeout=30)) as source:
        try:
            source.execute("PRAGMA schema_version")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF in _CANNOT_WRITE_BESIDE:
                return False
            raise
        with closing(sqlite3.connect(target)) as copy:
            source.backup(copy)
    return True


def _copy_files(store: Path, target: Path) -> None:
    """For a store that no service has open. Its log is copied too, and SQLite recovers the copy from it.

    Opening the store with `immutable=1` would ignore the log, and lose the commits that a crash left there.
    """
    before = store_files(store)
    for path in before:
        shutil.copyfile(path, target.with_name(target.name + path.name.removeprefix(store.name)))
    if store_files(store) != before:
        raise TielineError(f"{store}: changed while it was being copied: try again")
    with closing(sqlite3.connect(target)) as copy:
        copy.execute("PRAGMA wal_checkpoint(TRUNCATE)")


class FileStamp(NamedTuple):
    """What tells that a file has changed."""

    size: int
    modified_ns: int


def store_files(store: Path) -> dict[Path, FileStamp]:
    """Those of a store's files that hold its data: itself, and its write-ahead log or rollback journal."""
    found = {}
    for suffix in ("", "-wal", "-journal"):
        with suppress(FileNotFoundError):
            status = (path := store.with_name(store.name + suffix)).stat()
            found[path] = FileStamp(status.st_size, status.st_mtime_ns)
    return found


class Backup:
    """A backup that is being read. Every fault in it is an InputError that names `source`."""

    def __init__(self, file: IO[bytes], source: str, scratch: Path) -> None:
        self._source = source
        with self._reading("is no Tieline backup, or is cut short"):
            self._archive = zipfile.ZipFile(file)
            if MANIFEST not in self._archive.namelist():
                raise self.fault(f"is no Tieline backup: it has no {MANIFEST}")
        with self._reading(f"is damaged: {MANIFEST} cannot be read"), self._archive.open(MANIFEST) as text:
            raw = text.read(MAX_SETTINGS_BYTES + 1)
        (copy := scratch / MANIFEST).write_bytes(raw)
        try:
            self.manifest = load_stored(Manifest, copy)
        except InputError as error:
            raise InputError(Problem(p.cause, source, field=p.field) for p in error.problems) from None
        finally:
            copy.unlink()

    def fault(self, cause: str) -> InputError:
        return InputError(Problem(cause, self._source))

    def unpack(self, layout: StateLayout, folder: Path) -> None:
        """Checks each file against the manifest, and the store as the service would."""
        files, present = self.manifest.files, set(self._archive.namelist())
        for name in {layout.store, *files}:
            if not layout.has(name):
                raise self.fault(f"holds {name!r}, which this release does not keep: upgrade Tieline")
            if name not in files or name not in present:
                raise self.fault(f"is damaged: {name} is missing")
        for name, expected in files.items():
            (path := folder / name).parent.mkdir(mode=0o700, exist_ok=True)
            path.touch(mode=0o600)
            with self._reading(changed := f"is damaged: {name} is not as it was saved"):
                if self._archive.getinfo(name).file_size != expected.size:
                    raise self.fault(changed)
                with self._archive.open(name) as source, path.open("wb") as sink:
                    if _pour(source, sink) != expected:
                        raise self.fault(changed)
                    sink.flush()
                    flush_to_disk(sink.fileno())
        try:
            layout.check(folder, Path(self._source))
        except StoreDamaged as damage:
            raise self.fault(f"its {layout.title} is damaged: {damage.why}. Try an earlier backup") from None

    @contextmanager
    def _reading(self, cause: str) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except _UNREADABLE:
            raise self.fault(cause) from None
        except OSError as error:
            # A spoilt offset or stream. Other errors are the disk's.
            if error.errno in (None, errno.EINVAL):
                raise self.fault(cause) from None
            raise


def _pour(source: IO[bytes], sink: IO[bytes]) -> Packed:
    digest, size = hashlib.sha256(), 0
    while chunk := source.read(CHUNK_BYTES):
        digest.update(chunk)
        size += sink.write(chunk)
    return Packed(size=size, sha256=digest.hexdigest())


class Restored(Stored):
    """Tells the service, at its next start, that its state was restored."""

    made_at: AwareDatetime


def backup_time_in_words(restored_file: Path) -> str:
    return clock.in_words(load_stored(Restored, restored_file).made_at.timestamp())


@contextmanager
def staging_in(state: Path) -> Iterator[Path]:
    """Inside it, since the directory may be a volume of its own. The caller holds its lock."""
    folder = state / ".restore.partial"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(mode=0o700)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def put_in_place(staged: Path, state: Path, layout: StateLayout, manifest: Manifest) -> Path | None:
    """Returns the folder of what was displaced, if anything was."""
    Restored(made_at=manifest.made_at).save(staged / RESTORED_FILE)
    store = state / layout.store
    tops = {state / path.relative_to(state).parts[0] for path in layout.files_in(state)}
    tops |= {store, *database.companions_of(store), *(state / path.name for path in staged.iterdir())}
    stamp = f"{DISPLACED}{clock.as_time(clock.now()):%Y%m%dT%H%M%SZ}-"
    displaced = Path(tempfile.mkdtemp(prefix=stamp, dir=state))
    give_to_owner_of(state, [*staged.rglob("*"), displaced])
    # Until this is gone, no service starts on the mixture.
    write_atomically(state / RESTORE_UNFINISHED, b"")
    for path in (present := [path for path in tops if os.path.lexists(path)]):
        path.rename(displaced / path.name)
    for path in list(staged.iterdir()):
        path.rename(state / path.name)
    (state / RESTORE_UNFINISHED).unlink()
    if not present:
        displaced.rmdir()
    return displaced if present else None


def give_to_owner_of(state: Path, paths: list[Path]) -> None:
    """What root restores must be usable by the service's user."""
    if os.name == "posix" and os.geteuid() == 0:
        owner = state.stat()
        for path in paths:
            with suppress(PermissionError):
                os.chown(path, owner.st_uid, owner.st_gid)
