"""Reading a file that a user names, up to a limit."""

import io
import os
from pathlib import Path

from tieline_core.errors import InputError, Problem
from tieline_core.text import printable


def read_bytes(path: str | os.PathLike[str], most_bytes: int) -> bytes:
    source = printable(os.fspath(path))
    try:
        with Path(path).open("rb") as file:
            check_size(os.fstat(file.fileno()).st_size, most_bytes, source)
            # A pipe does not tell its size.
            contents = io.BytesIO()
            while chunk := file.read(2**20):
                contents.write(chunk)
                check_size(contents.tell(), most_bytes, source)
            return contents.getvalue()
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(Problem("no such file", source)) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or "not a valid path"
        raise InputError(Problem(f"the file cannot be read: {reason.lower()}", source)) from None


def check_size(size: int, most_bytes: int, source: str) -> None:
    if size > most_bytes:
        raise InputError(Problem(f"the file is too large: the limit is {most_bytes // 2**20} MB", source))
