"""Reading the versioned JSON files that kits and state directories hold."""

from pathlib import Path
from typing import ClassVar, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from tieline_core.errors import InputError, Problem
from tieline_core.files import write_atomically
from tieline_core.text import decode_text, keys_once, parsed_json, printable

FORMAT_VERSION = 1
MAX_SETTINGS_BYTES = 1 << 20


class Strict(BaseModel):
    """Settings in which an unknown field is refused, so that a mistyped one is noticed."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)


class Stored(Strict):
    """A JSON file of a kit or a state directory, with the version of its format."""

    NEWEST_VERSION: ClassVar[int] = FORMAT_VERSION
    """Each kind of file moves on by itself, so that the others stay readable by earlier releases."""

    version: int = FORMAT_VERSION

    def save(self, path: Path, mode: int = 0o600) -> None:
        write_atomically(path, (self.model_dump_json(indent=2) + "\n").encode(), mode)


M = TypeVar("M", bound=BaseModel)
S = TypeVar("S", bound=Stored)


def read_limited(path: Path, most: int = MAX_SETTINGS_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(most + 1)
    except OSError as error:
        raise InputError(Problem(f"cannot be read: {error.strerror}", str(path))) from None
    if len(raw) > most:
        raise InputError(Problem(f"is larger than the limit of {most:,} bytes", str(path)))
    return raw


def load_stored(model: type[S], path: Path, most: int = MAX_SETTINGS_BYTES) -> S:
    """Errors name the field and the cause, never the value, which may be a secret."""
    source = str(path)
    fields = parsed_json(_unicode_text(read_limited(path, most), source), source, object_pairs_hook=keys_once)
    if not isinstance(fields, dict):
        raise InputError(Problem("must hold a JSON object", source))
    check_version(fields.get("version"), model.NEWEST_VERSION, source)
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise InputError(problems_of(error, source)) from None


def checked(model: type[M], **fields: object) -> M:
    """From fields that a user gave."""
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise InputError(problems_of(error)) from None


def check_version(version: object, newest: int, source: str) -> None:
    if isinstance(version, int) and version > newest:
        cause = f"has format version {version} and this release reads up to {newest}: upgrade Tieline"
        raise InputError(Problem(cause, source))


def problems_of(error: ValidationError, source: str | None = None) -> list[Problem]:
    problems = []
    for item in error.errors():
        cause = item["msg"].removeprefix("Value error, ")
        field = ".".join(map(str, item["loc"]))
        problems.append(Problem(printable(cause), source, field=printable(field) or None))
    return problems


def _unicode_text(raw: bytes, source: str) -> str:
    """Which legacy code page a name is in cannot be known, so it is not guessed."""
    text = decode_text(raw, source)
    if b"\0" not in raw and text.encode() not in raw:
        raise InputError(Problem("is not Unicode text: save it as UTF-8", source))
    return text
