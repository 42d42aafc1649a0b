"""Text as people save it, and as terminals can safely show it."""

import codecs
import re

from tieline_shared.errors import InputError, Problem

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def decode_text(raw: bytes, source: str) -> str:
    """Decode by the byte-order mark, else as UTF-16 or UTF-8 if it is, else as Windows-1252."""
    if encoding := _wide_encoding(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            cause = f"the file looks like {encoding.upper()} text, but is damaged or cut short"
            raise InputError(Problem(cause, source)) from None
    else:
        raw = raw.removeprefix(codecs.BOM_UTF8)
        try:
            text = raw.decode("utf-8")
        except UnicodeDecodeError:
            text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(Problem("this is not a text file: it holds zero bytes", source))
    # DOS editors end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, mostly Latin text in UTF-16 shows as a zero in every other byte.
    even, odd = raw[0:4096:2].count(0), raw[1:4096:2].count(0)
    if abs(even - odd) > min(len(raw), 4096) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def printable(text: str) -> str:
    """Spell out control characters, line breaks included, so that a terminal shows and never obeys them."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def quoted(text: str, most: int = 40) -> str:
    """A short, harmless quotation of a user's text, for a message."""
    return f"'{printable(text[:most])}{'...' if len(text) > most else ''}'"
