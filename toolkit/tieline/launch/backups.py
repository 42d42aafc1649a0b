"""Backing up and restoring one site's state directory."""

import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import IO

from tieline.launch.resources import lock_of
from tieline_area.store import data_store
from tieline_area.store import schema as area_schema
from tieline_area.store.result_store import ResultStore
from tieline_coordinator.store import schema as run_schema
from tieline_coordinator.store.run_store import RunStore
from tieline_core import clock
from tieline_core.errors import InputError, Problem, TielineError
from tieline_core.files import flush_to_disk
from tieline_service import kit as kits
from tieline_service.store import backup
from tieline_service.store.backup import SCRATCH_PREFIX, Backup, Manifest, Role, StateLayout, store_files
from tieline_service.store.database import mark_of

STREAM = "-"
SPARE_BYTES = 64 << 20
"""What a backup's working copy leaves free on its disk, so that a running service can still store."""
ABANDONED_AFTER_S = 3600
AREA_DATA = (data_store.DATA_FILE, "set-aside-*.m", data_store.FORECAST_STORE_FILE, data_store.SET_ASIDE_FILE)
LAYOUTS: dict[Role, StateLayout] = {
    "coordinator": StateLayout(
        "coordinator",
        "run store",
        run_schema.FILE_NAME,
        run_schema.MIGRATIONS,
        lambda folder: RunStore(folder).close(),
    ),
    "area": StateLayout(
        "area",
        "result store",
        area_schema.FILE_NAME,
        area_schema.MIGRATIONS,
        lambda folder: ResultStore(folder / area_schema.FILE_NAME, kept=1).close(),
        (*AREA_DATA, "disclosures/*.jsonl"),
    ),
}


@dataclass(frozen=True)
class StateDirectory:
    """A site's state, and whose it is as far as that is known: it may be empty, and its kit not at hand."""

    state: Path
    role: Role | None
    area: int | None = None


def find_site(state: Path | None, kit: Path | None) -> StateDirectory:
    """With neither, the kit is the present directory, as for `tieline serve`."""
    if state is None:
        state = (kit := kit or Path()) / "state"
    elif state.exists() and not state.is_dir():
        raise InputError(Problem("is a file, not a state directory", str(state)))
    elif not _roles_in(state) and (inside := sorted([*state.glob("kit.json"), *state.glob("*/kit.json")])):
        raise InputError(Problem(f"is no site's state directory: try --kit {inside[0].parent}", str(state)))
    elif kit is None or not (kit / kits.KIT_FILE).exists():
        kit = state.parent if state.name == "state" and (state.parent / kits.KIT_FILE).exists() else None
    if kit:
        role = kits.kit_role(kit)
        return StateDirectory(state, role, kits.read_area_kit_file(kit).area if role == "area" else None)
    if len(roles := _roles_in(state)) > 1:
        raise InputError(Problem("holds both an area's and a coordinator's store: give --kit", str(state)))
    return StateDirectory(state, roles[0] if roles else None)


def _roles_in(state: Path) -> list[Role]:
    stores = {role: state / layout.store for role, layout in LAYOUTS.items()}
    return [role for role, store in stores.items() if store.exists() or mark_of(store).exists()]


def site_in_words(role: Role, area: int | None) -> str:
    return "the coordinator" if role == "coordinator" else "an area" if area is None else f"area {area}"


def back_up(site: StateDirectory, out: str, *, replace: bool) -> tuple[Manifest, str]:
    """Returns where it went, too. No file of that name appears until it is whole."""
    if site.role is None or site.role not in _roles_in(site.state):
        raise InputError(Problem("holds no store: no service has run on it", str(site.state)))
    layout = LAYOUTS[site.role]
    if out == STREAM:
        if sys.stdout.isatty():
            raise InputError(Problem("a backup is not text: send the output to a file"))
        folder = _room_for_copy(site.state, layout)
        return backup.pack(site.state, layout, site.area, sys.stdout.buffer, folder), "the standard output"
    path = _destination(site, out, replace)
    try:
        with tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX, dir=path.parent) as scratch:
            (partial := Path(scratch) / "partial").touch(mode=0o600)
            with partial.open("wb") as file:
                manifest = backup.pack(site.state, layout, site.area, file, Path(scratch))
                file.flush()
                flush_to_disk(file.fileno())
            partial.replace(path)
    except OSError as error:
        if site.state in Path(error.filename or "").parents and site.state not in path.parents:
            raise
        raise TielineError(f"{path}: cannot be written: {error.strerror}") from None
    return manifest, str(path)


def _room_for_copy(state: Path, layout: StateLayout) -> Path:
    """A folder on a disk. In a container, a copy in a memory-backed /tmp could get the service killed."""
    for leftover in state.glob(f"{SCRATCH_PREFIX}*"):  # of a backup that was killed
        with suppress(OSError):
            if time.time() - leftover.stat().st_mtime > ABANDONED_AFTER_S:
                shutil.rmtree(leftover)
    needed = SPARE_BYTES + sum(each.size for each in store_files((state / layout.store).resolve()).values())
    for folder in chain([state], _temporary_folders()):
        with suppress(OSError):
            has_room = os.access(folder, os.W_OK) and shutil.disk_usage(folder).free >= needed
            if has_room and (folder == state or not _is_in_memory(folder)):
                return folder
    raise TielineError(
        f"{state} is read-only or too full for a working copy of the {layout.title}, and no temporary folder "
        f"on a disk has room: set TMPDIR to one with {needed / 1e6:,.0f} MB free, or back up to a file"
    )


def _temporary_folders() -> Iterator[Path]:
    with suppress(FileNotFoundError):  # none can be written
        yield Path(tempfile.gettempdir())
    yield Path("/var/tmp")


def _is_in_memory(folder: Path) -> bool:
    if sys.platform != "linux":
        return False
    device = folder.stat().st_dev
    tmpfs = rb"(?m)^\d+ \d+ %d:%d .* - (tmpfs|ramfs) " % (os.major(device), os.minor(device))
    return re.search(tmpfs, Path("/proc/self/mountinfo").read_bytes()) is not None


def _destination(site: StateDirectory, out: str, replace: bool) -> Path:
    path = Path(out)
    if path.is_dir() or out.endswith(("/", os.sep)):
        name = site.role if site.area is None else kits.area_site(site.area)
        path /= f"{name}-{clock.as_time(clock.now()):%Y%m%dT%H%M%SZ}.zip"
    if site.state.resolve() in path.resolve().parents:
        raise InputError(Problem("is in the state directory, and would be lost with it", str(path)))
    if path.exists() and not (replace and path.is_file()):
        cure = "give --replace, or another name" if path.is_file() else f"give {STREAM} to write to a pipe"
        raise InputError(Problem(f"is there already: {cure}", str(path)))
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    return path


def restore(site: StateDirectory, source: str) -> tuple[Manifest, Path | None]:
    """Returns the folder of what it displaced, too. Nothing changes unless the whole backup is sound."""
    try:
        with (
            _opened(source) as file,
            _stopped(site.state),
            backup.staging_in(site.state) as staged,
            ExitStack() as stack,
        ):
            if not file.seekable():
                shutil.copyfileobj(file, file := stack.enter_context(tempfile.TemporaryFile(dir=site.state)))
            archive = Backup(file, "the standard input" if source == STREAM else source, staged)
            manifest = archive.manifest
            if site.role not in (None, manifest.role) or len({site.area, manifest.area} - {None}) > 1:
                theirs = site_in_words(manifest.role, manifest.area)
                ours = site_in_words(site.role or manifest.role, site.area)
                raise archive.fault(f"is a backup of {theirs}, and {site.state} is the state of {ours}")
            archive.unpack(layout := LAYOUTS[manifest.role], staged)
            return manifest, backup.put_in_place(staged, site.state, layout, manifest)
    except OSError as error:
        raise TielineError(f"{site.state}: cannot restore to it: {error.strerror}") from None


@contextmanager
def _opened(source: str) -> Iterator[IO[bytes]]:
    if source == STREAM:
        if sys.stdin.isatty():
            raise InputError(Problem("the standard input is a terminal: send the backup to it"))
        yield sys.stdin.buffer
        return
    try:
        file = Path(source).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(Problem(f"cannot be read: {error.strerror}", source)) from None
    with file:
        yield file


@contextmanager
def _stopped(state: Path) -> Iterator[None]:
    """Holds the service's lock, so that none starts meanwhile."""
    if not state.exists():
        state.mkdir(mode=0o700, parents=True)
        backup.give_to_owner_of(state.parent, [state])
    if (lock := lock_of(state)) is None:
        raise TielineError(f"{state} is in use by a running service: stop that, then restore")
    try:
        backup.give_to_owner_of(state, [state / "lock"])
        yield
    finally:
        os.close(lock)
