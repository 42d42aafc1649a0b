"""The statements of PSS/E's .con and .sub files: words on a line, some in quotation marks."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from tieline_core.errors import InputError, Problem
from tieline_core.text import quoted

_LONGEST_STATEMENT = 1000
# A quotation ends only before a blank or a comment, so that 'O'HARE' is one word.
_WORD = re.compile(r"""(['"])(.*?)\1(?![^\s/!])|[\u2018\u201c](.*?)[\u2019\u201d](?![^\s/!])|(\S+)""")
# A contingency's name runs to the end of its line, so it may hold an apostrophe before a blank too.
_NAMING = re.compile(r"""(CONTINGENCY)\s*+(['"])(.*?)\2\s*+(?:[/!].*)?""", re.IGNORECASE)
_BLANK_IN_A_WORD = "\u00a0"


class Statement(NamedTuple):
    """One line, without quotation marks and comments."""

    words: list[str]
    where: Problem

    @property
    def keyword(self) -> str:
        return self.words[0].upper()

    @property
    def is_end(self) -> bool:
        return self.keyword == "END" and len(self.words) == 1

    @property
    def shown(self) -> str:
        return quoted(" ".join(self.words), 80)

    def match(self, pattern: str) -> re.Match[str] | None:
        """In the pattern, a blank parts two words, and `\\S+` is any one word."""
        text = " ".join(word.replace(" ", _BLANK_IN_A_WORD) for word in self.words)
        return re.fullmatch(pattern, text.upper(), re.ASCII)

    def fault(self, cause: str, field: str | None = None) -> Problem:
        return replace(self.where, cause=cause, field=field)


def statements_in(text: str, source: str) -> Iterator[Statement]:
    for line, content in enumerate(io.StringIO(text, newline=None), start=1):
        where, content = Problem("", source, line), content.strip()
        if named := _NAMING.fullmatch(content[:_LONGEST_STATEMENT]):
            yield Statement([named[1], named[3].replace(named[2] * 2, named[2]).strip()], where)
        elif words := list(_words(content, where)):
            yield Statement(words, where)


def _words(content: str, where: Problem) -> Iterator[str]:
    is_naming = content[:11].upper() == "CONTINGENCY"  # A name may end in a slash.
    for word in _WORD.finditer(content[:_LONGEST_STATEMENT]):
        bare = word[4] or ""
        if bare.startswith(("/", "!", "@!")) or (not word.start() and re.match(r"(?i)#|COM\b", bare)):
            return
        before, *comment = re.split(r"/\*" if is_naming else r"/\*|/+$", bare, maxsplit=1)
        yield before or word[word.lastindex or 0].strip()
        if comment:
            return
    if len(content) > _LONGEST_STATEMENT:
        raise InputError(
            replace(where, cause=f"the line is past the limit of {_LONGEST_STATEMENT:,} characters")
        )


def block_after(opening: Statement, rest: Iterator[Statement]) -> Iterator[Statement]:
    """The statements up to the next END."""
    for statement in rest:
        if statement.is_end:
            return
        if statement.keyword == "CONTINGENCY":
            break
        yield statement
    raise InputError(opening.fault(f"{opening.shown} has no END"))
