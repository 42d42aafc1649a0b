"""Putting a backup's files in a state directory, and moving aside those that were there."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pydantic import AwareDatetime

from tieline_core import clock
from tieline_core.files import write_atomically
from tieline_core.stored import Stored, load_stored
from tieline_service.store.backup import Layout, Manifest
from tieline_service.store.database import RESTORE_UNFINISHED, companions_of

DISPLACED, RESTORED_FILE = "displaced-", "restored.json"


class Restored(Stored):
    """Left for the service's next start."""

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


def put_in_place(staged: Path, state: Path, layout: Layout, manifest: Manifest) -> Path | None:
    """Returns the folder of what was displaced, if anything was."""
    Restored(made_at=manifest.made_at).save(staged / RESTORED_FILE)
    store = state / layout.store
    tops = {state / path.relative_to(state).parts[0] for path in layout.files_in(state)}
    tops |= {store, *companions_of(store), *(state / path.name for path in staged.iterdir())}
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
