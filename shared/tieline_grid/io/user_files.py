"""What a user gives: a file that is read up to a limit, an upload, or an object from Python."""

import io
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from tieline_core.errors import InputError, Problem
from tieline_core.text import code_page_is_guessed, decode_text, keys_once, parsed_json, printable

MAX_PARSED_BYTES = 64 * 2**20
"""JSON and MATLAB take far more time and memory for each byte than a table does."""
_JSON = re.compile(r'\s*+(?:\{\s*+["}]|\[\s*+[\[{\]])')
# A title may begin like this too, so the end of the text decides.
_LIKE_JSON = re.compile(r"""\s*+[\[{]\s*+["'0-9]""")

ObjectHook: TypeAlias = Callable[[list[tuple[str, Any]]], object]


class UserInput(NamedTuple):
    """The text of a file or an upload, or else the structures in its JSON or from Python."""

    source: str
    text: str = ""
    json: Any = None
    path: Path | None = None
    """An upload has none."""
    code_page_is_guessed: bool = False

    @property
    def is_text(self) -> bool:
        return self.json is None and bool(self.text)

    def doubts_about(self, names: list[str]) -> list[Problem]:
        doubt = "names are read as Windows-1252; if they look wrong, save the file as UTF-8"
        is_doubtful = self.code_page_is_guessed and not all(name.isascii() for name in names)
        return [Problem(doubt, self.source)] * is_doubtful


def user_input(given: object, most_bytes: int, name: str, hook: ObjectHook = keys_once) -> UserInput:
    """From a path, or from an object that messages then call by `name`."""
    if not isinstance(given, str | os.PathLike):
        return UserInput(name, json=given)
    path = os.path.expanduser(given)  # noqa: PTH111
    return opened(read_bytes(path, most_bytes), printable(path), most_bytes, hook)._replace(path=Path(path))


def opened(raw: bytes, source: str, most_bytes: int, hook: ObjectHook = keys_once) -> UserInput:
    """The content tells whether it is JSON, since an upload has no name."""
    check_size(len(raw), most_bytes, source)
    if raw.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError(Problem("this is a workbook; save its sheet as CSV", source))
    is_guessed = code_page_is_guessed(raw)
    text = decode_text(raw, source).replace("\r\n", "\n").replace("\r", "\n")
    if not text or text.isspace():
        raise InputError(Problem("the file is empty", source))
    is_json = _JSON.match(text) or (_LIKE_JSON.match(text) and text.rstrip().endswith(("]", "}")))
    if not (is_json or source.lower().endswith(".json")):
        return UserInput(source, text, code_page_is_guessed=is_guessed)
    check_size(len(raw), MAX_PARSED_BYTES, source)
    value = parsed_json(text, source, object_pairs_hook=hook, parse_int=str)
    return UserInput(source, json=value, code_page_is_guessed=is_guessed)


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
