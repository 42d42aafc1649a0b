"""Text as people save it, and as terminals can safely show it."""

import codecs
import io
import json
import re
import sys
import unicodedata
from typing import Any

from tieline_core.errors import InputError, Problem

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The five bytes that Windows-1252 leaves out get letters of their own, so different names stay different.
_LEGACY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(0x100 + byte) for byte in range(128, 256)
}
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def decode_text(raw: bytes, source: str) -> str:
    """Decode UTF-8, UTF-16 or UTF-32. Bytes that are not UTF-8 are taken as Windows-1252."""
    if encoding := _wide_encoding(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            cause = f"the file looks like {encoding.upper()} text, but is damaged or cut short"
            raise InputError(Problem(cause, source)) from None
    else:
        try:
            text = raw.decode("utf-8")
        except UnicodeDecodeError:
            text = raw.decode("utf-8", "surrogateescape").translate(_LEGACY_BYTES)
    if "\0" in text:
        raise InputError(Problem("this is not a text file: it holds zero bytes", source))
    # DOS editors end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a")


def code_page_is_guessed(raw: bytes) -> bool:
    """Whether `decode_text` falls back on Windows-1252 for some of these bytes."""
    return not (raw.isascii() or _wide_encoding(raw)) and raw.decode("utf-8", "ignore").encode() != raw


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, mostly Latin text in UTF-16 shows as a zero in every other byte.
    even, odd = raw[0:4096:2].count(0), raw[1:4096:2].count(0)
    if abs(even - odd) > min(len(raw), 4096) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def parsed_json(text: str, source: str, **options: Any) -> Any:
    try:
        return json.loads(text, **options)
    except json.JSONDecodeError as error:
        raise InputError(Problem(f"not valid JSON: {error.msg}", source, error.lineno)) from None
    except InputError as error:
        raise InputError(Problem(str(error), source)) from None
    except (RecursionError, ValueError):
        raise InputError(Problem("the JSON is nested too deeply, or has an endless number", source)) from None


def keys_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """For `object_pairs_hook`: a dict would silently keep only the last of a repeated key."""
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise InputError(f"the key {quoted(key)} is given twice")
        fields[key] = value
    return fields


def printable(text: str) -> str:
    """Spell out control characters, line breaks included, so that a terminal shows and never obeys them."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def quoted(text: str, most: int = 40) -> str:
    """A short, harmless quotation of a user's text, for a message."""
    return f"'{printable(text[:most])}{'...' if len(text) > most else ''}'"


def folded(name: str) -> str:
    """The same for names that differ only in letter case or blanks."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def escape_what_output_cannot_encode() -> None:
    """Windows gives redirected output a legacy code page, and one letter outside it would end the program."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")
