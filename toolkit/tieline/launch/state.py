"""Taking a state directory for one service."""

import errno
import logging
import os
import sys
from pathlib import Path

from tieline_core.errors import TielineError

log = logging.getLogger("tieline.service")

ELSEWHERE = "name another directory with --state or TIELINE_STATE"
CURES = {
    errno.EROFS: "is on a read-only file system: mount it for writing",
    errno.EACCES: "is read-only for this user: let the service's user write to it",
    errno.EPERM: "is read-only for this user: let the service's user write to it",
    errno.EEXIST: "is a file: move it",
    errno.ENOTDIR: "is inside a file: move that",
    errno.ENOSPC: "is on a full disk: make room",
}


def claimed(state: Path) -> Path:
    """Make a state directory, and lock it until this process ends: two services would spoil its files."""
    try:
        state.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = os.open(state / "lock", os.O_RDWR | os.O_CREAT, 0o600)
        if not try_lock(lock):
            os.close(lock)
            raise TielineError(f"{state} is in use by another running service: stop that, or {ELSEWHERE}")
        if not os.access(state, os.W_OK):
            raise PermissionError(errno.EACCES, "")
        # A restored copy may hold files of another owner, which SQLite opens without a word.
        if stuck := sorted(path.name for path in state.iterdir() if not _is_usable(path)):
            log.error("the state directory holds files that this user cannot write", extra={"files": stuck})
    except OSError as error:
        cure = CURES.get(error.errno or 0, f"cannot be used ({error.strerror}): see to that")
        raise TielineError(f"the state directory {state} {cure}, or {ELSEWHERE}") from None
    return state


def _is_usable(path: Path) -> bool:
    return path.name == "lost+found" or os.access(path, os.W_OK)


def try_lock(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True
