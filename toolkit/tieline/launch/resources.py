"""What a service takes from its machine: a state directory, one BLAS thread, and memory."""

import asyncio
import contextlib
import ctypes
import errno
import gc
import logging
import os
import sys
from pathlib import Path

from tieline_core.errors import TielineError

log = logging.getLogger("tieline.service")

THREAD_LIBRARIES = ("OPENBLAS_NUM", "OMP_NUM", "MKL_NUM", "VECLIB_MAXIMUM", "RAYON_NUM")
ONE_THREAD = {f"{library}_THREADS": "1" for library in THREAD_LIBRARIES}
"""Matrices are small, and idle threads spin on a shared machine. Libraries read this as they load."""
STOP_WITHIN_S = 5.0
SWEEP_EVERY_S = 10.0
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
        if lock_of(state) is None:
            raise TielineError(f"{state} is in use by another running service: stop that, or {ELSEWHERE}")
        if not os.access(state, os.W_OK):
            raise PermissionError(errno.EACCES, "")
        # A restored copy may hold files of another owner, which SQLite opens without a word.
        unwritable = {path.name for path in state.iterdir() if not os.access(path, os.W_OK)}
        if stuck := sorted(unwritable - {"lost+found"}):
            log.error("the state directory holds files that this user cannot write", extra={"files": stuck})
    except OSError as error:
        cure = CURES.get(error.errno or 0, f"cannot be used ({error.strerror}): see to that")
        raise TielineError(f"the state directory {state} {cure}, or {ELSEWHERE}") from None
    return state


def lock_of(state: Path) -> int | None:
    """A descriptor that holds the directory's lock, or None if another process has it."""
    descriptor = os.open(state / "lock", os.O_RDWR | os.O_CREAT, 0o600)
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        os.close(descriptor)
        return None
    return descriptor


def release_free_memory() -> None:
    """Only glibc can hand the gaps in its heap back to the system."""
    gc.collect()
    with contextlib.suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


async def keep_memory_level() -> None:
    """A connection's large buffers sit in a cycle of few objects, which Python itself is slow to collect."""
    gc.collect()
    gc.freeze()  # what is here at the start stays, so later collections need not look at it
    while True:
        await asyncio.sleep(SWEEP_EVERY_S)
        release_free_memory()
