"""Writing files so that a crash leaves the old content or the new, never a mixture."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path


def write_atomically(path: Path, data: bytes, mode: int = 0o600) -> None:
    """Replace `path` with `data`, and return once that is on disk."""
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.", suffix=".partial")
    partial = Path(name)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.chmod(mode)
        _keep_owner(path, partial)
        partial.replace(path)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise
    _sync_directory(path.parent)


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
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
