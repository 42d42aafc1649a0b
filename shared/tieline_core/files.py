"""Writing files so that a crash leaves the old content or the new, never a mixture."""

import os
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

WAITS_FOR_A_READER_S = (0.01, 0.05, 0.25, 1.0)


def write_atomically(path: Path, data: bytes, mode: int = 0o600) -> None:
    """Replace `path` with `data`, and return once that is on disk."""
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.", suffix=".partial")
    partial = Path(name)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            flush_to_disk(file.fileno())
        partial.chmod(mode)
        _keep_owner(path, partial)
        _replace(path, partial)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise
    _sync_directory(path.parent)


def flush_to_disk(descriptor: int) -> None:
    """On macOS, `fsync` alone leaves the data in the drive's cache."""
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):  # not every file system can
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def _replace(old: Path, new: Path) -> None:
    """Windows refuses while anyone, such as a virus scanner, has either file open."""
    for wait in WAITS_FOR_A_READER_S if sys.platform == "win32" else ():
        with suppress(PermissionError):
            new.replace(old)
            return
        time.sleep(wait)
    new.replace(old)


def _keep_owner(old: Path, new: Path) -> None:
    """A file that root rewrites must stay readable by the service that owns it."""
    if os.name == "posix" and os.geteuid() == 0:
        with suppress(FileNotFoundError, PermissionError):
            status = old.stat()
            os.chown(new, status.st_uid, status.st_gid)


def _sync_directory(directory: Path) -> None:
    if os.name != "posix":
        return
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        flush_to_disk(descriptor)
    finally:
        os.close(descriptor)
