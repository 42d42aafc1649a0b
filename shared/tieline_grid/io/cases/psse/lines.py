"""The lines of a RAW or ROP file: values parted by commas or blanks, and a comment after a slash."""

import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from tieline_core.errors import InputError, Problem
from tieline_core.text import quoted

MAX_LINES = 1_000_000
MAX_SECTIONS = 100
_LONGEST_LINE = 10_000
# PSS/E writes an apostrophe in a name as it is, as in 'O'HARE' and 'JAMES' MILL'. What follows a mark
# tells whether it ends the quotation. A line is read by the first of these rules that leaves no mark astray.
_ENDINGS = (
    r"""(?=\s*+(?:[,/]|$)|\s++(?:['"]|[-+.0-9][-+.0-9eEdD]*+(?![^\s,])))""",  # A separator, or another value
    r"(?=\s*+(?:[,/]|$))",  # A separator
    r"(?![^\s,/])",  # A separator, or any blank
    r"(?=\s*+(?:[,/]|$)|\s++[-+.0-9])",  # A separator, or a number
)
_VALUES = [
    re.compile(rf"""\s*+(?:(/.*)|(?:'(.*?)'{ending}|"(.*?)"{ending}|([^\s,/]++))\s*+,?|,)""")
    for ending in _ENDINGS
]
_MARKS = ("'", '"')
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_LONGEST_NUMBER = 60
_MOST_QUOTES = 100
_EXTREME = 1e30


class DataLine(NamedTuple):
    """One line of a RAW or ROP file, split into its values."""

    source: str
    number: int
    values: list[str]
    """Empty where the file leaves one out."""
    comment: str

    def fault(self, cause: str, field: str | None = None) -> InputError:
        return InputError(Problem(cause, self.source, self.number, field=field))

    def text(self, at: int) -> str:
        return self.values[at] if at < len(self.values) else ""

    def value(self, at: int, field: str, default: float | None = None) -> float:
        if not (text := self.text(at)):
            if default is None:
                raise self.fault("the value is missing", field)
            return default
        if len(text) > _LONGEST_NUMBER or not _NUMBER.fullmatch(text):
            raise self.fault(f"{quoted(text)} is not a number", field)
        # Fortran writes exponents with a D.
        if abs(number := float(text.lower().replace("d", "e"))) > _EXTREME:
            raise self.fault(f"{text} is out of all scale", field)
        return number if abs(number) > 1 / _EXTREME else 0.0

    def whole(self, at: int, field: str, default: int | None = None) -> int:
        if not (number := float(self.value(at, field, default))).is_integer() or abs(number) > 1e9:
            raise self.fault(f"must be a whole number of up to nine digits, not {number:g}", field)
        return int(number)

    @property
    def ends_file(self) -> bool:
        return self.text(0).upper() == "Q" and not any(self.values[1:])


def numbered_lines(text: str, source: str) -> Iterator[tuple[int, str]]:
    """Without the headings that PSS/E marks with `@!`."""
    if max(text.count("\n"), text.count("\r")) > MAX_LINES:
        raise InputError(Problem(f"the file is past the limit of {MAX_LINES:,} lines", source))
    for number, content in enumerate(io.StringIO(text, newline=None), start=1):
        if not (content := content.strip()).startswith("@!"):
            yield number, content


def parsed(source: str, number: int, content: str) -> DataLine:
    line = DataLine(source, number, [], "")
    if len(content) > _LONGEST_LINE or content.count("'") + content.count('"') > _MOST_QUOTES:
        raise line.fault("the line is too long to be a record")
    for pattern in _VALUES:
        values = pattern.findall(content)
        if not any(bare.startswith(_MARKS) or bare.endswith(_MARKS) for *_, bare in values):
            break
    for comment, single, double, bare in values:
        if comment:
            return line._replace(comment=comment)
        if bare.startswith(_MARKS):
            raise line.fault("a quotation mark is never closed")
        line.values.append(bare or (single.replace("''", "'") or double).strip())
    return line
