"""Words, symbols and rows of plain numbers, read on demand from a file's text."""

import re
from collections import Counter
from typing import NamedTuple

from tieline_core.text import quoted
from tieline_grid.io.matlab.values import Fatal, Fault, WorkBudget

_BLANKS = " \t\f\v\u00a0\ufeff"
_TOKEN = re.compile(
    rf"""[{_BLANKS}]*+(?:[%\#][^\n]*+)?(?:
      (?P<continuation>\.\.\.[^\n]*+\n?(?:[ \t]*+[%\#][^\n]*+\n){{0,1000}})
    | (?P<number>(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?)
    | (?P<name>[A-Za-z][A-Za-z0-9_]*+)
    | (?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||.|\n)
    | (?P<end>\Z))""",
    re.VERBOSE,
)
_STRINGS = {"'": re.compile(r"'[^'\n]*+'"), '"': re.compile(r'"[^"\n]*+"')}
_EMPTY_LINES = re.compile(r"[ \t\n;]*+(?:[%#][^\n]*+[ \t\n;]*+){0,1000}")
_PLAIN_ROW = re.compile(r"[-+0-9.eE \t,InfNai]{1,4000000}+(?=[;\n%#\]])")
_TWO_COMMAS = re.compile(r",[ \t]*+,")
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_CHARACTERS_IN_A_STEP = 100
CLOSER = {"(": ")", "[": "]", "{": "}"}
_OPENERS, _CLOSERS = frozenset(CLOSER), frozenset(CLOSER.values())
STATEMENT_ENDS = frozenset({";", ",", "\n", ""})


class Token(NamedTuple):
    """A number, a name or a symbol in a file."""

    kind: str
    text: str
    start: int
    spaced: bool
    """Whether blanks come before it, which separates elements inside square brackets."""


class Scanner:
    """A position in a file's text, which moves on token by token."""

    def __init__(self, text: str, budget: WorkBudget) -> None:
        self._budget = budget
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        self._text = _without_block_comments(text, budget)
        self._position = 0
        self._next: Token | None = None
        self._counted_to, self._line = 0, 1

    @property
    def line(self) -> int:
        """The line of what comes next."""
        position = min(self._next.start if self._next else self._position, len(self._text) - 1)
        if position >= self._counted_to:
            self._line += self._text.count("\n", self._counted_to, position)
        else:
            self._line -= self._text.count("\n", max(position, 0), self._counted_to)
        self._counted_to = max(position, 0)
        return self._line

    def peek(self) -> Token:
        position = self._position
        while self._next is None:
            self._budget.step()
            found = _TOKEN.match(self._text, position)
            assert found and found.lastgroup
            kind, position = found.lastgroup, found.end()
            if kind != "continuation":
                start = found.start(kind)
                self._next = Token(kind, found[kind], start, start > self._position)
        return self._next

    def take(self) -> Token:
        token = self.peek()
        self.move_to(token.start + len(token.text))
        return token

    def move_to(self, position: int) -> None:
        self._position, self._next = position, None

    def accept(self, text: str) -> bool:
        if found := self.peek().text == text:
            self.take()
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected(f"'{text}'")

    def name(self) -> str:
        if self.peek().kind != "name":
            raise self.unexpected("a name")
        return self.take().text

    def unexpected(self, wanted: str) -> Fault:
        token = self.peek()
        if token.kind == "end":
            return Fatal(f"the file is cut short: it ends where {wanted} should be")
        found = "the end of the line" if token.text == "\n" else quoted(token.text)
        return Fault(f"found {found} where {wanted} should be")

    def blank_after(self, token: Token) -> bool:
        """`...` is no blank here, so `[1 -...` and `2]` on the next line have two elements."""
        return self._text.startswith(tuple(_BLANKS), token.start + len(token.text))

    def string(self) -> str:
        """Read the text that the next token, a quote, opens. A doubled quote stands for itself."""
        quote, position, pieces = self.peek().text, self.peek().start, []
        while self._text.startswith(quote, position):
            self._budget.step()
            if not (found := _STRINGS[quote].match(self._text, position)):
                raise Fault("a quotation is never closed")
            pieces.append(found[0][1:-1])
            position = found.end()
        self.move_to(position)
        return quote.join(pieces)

    def skip_empty_lines(self) -> None:
        while (found := _EMPTY_LINES.match(self._text, self._position)) and found.end() > self._position:
            self.move_to(found.end())

    def plain_row(self) -> list[float] | None:
        """Read a whole row of a table at once, if it holds nothing but numbers."""
        if not (found := _PLAIN_ROW.match(self._text, self._position)):
            return None
        row = found[0]
        if "," in row and _TWO_COMMAS.search(row):
            return None
        try:
            numbers = list(map(float, row.replace(",", " ").split()))
        except ValueError:
            return None
        self._budget.step()
        self.move_to(found.end())
        return numbers

    def accept_deletion(self) -> bool:
        """Take `[]` if it is all that is left of the statement."""
        start = self._position
        if not (found := self.accept("[") and self.accept("]") and self.peek().text in STATEMENT_ENDS):
            self.move_to(start)
        return found

    def is_last_subscript(self, start: int) -> bool:
        """Look ahead from the start of a subscript: does a closing bracket end it, rather than a comma?"""
        return self._look_ahead(start, STATEMENT_ENDS | _CLOSERS) != ","

    def assignment_follows(self) -> bool:
        """Whether `=` comes next, perhaps after subscripts."""
        token = self.peek()
        return token.text in ("=", "(", "{") and self._look_ahead(token.start, STATEMENT_ENDS | {"="}) == "="

    def _look_ahead(self, start: int, until: frozenset[str]) -> str:
        resume = self._position
        self.move_to(start)
        self.skip(until)
        found = self.peek().text
        self._budget.step((self.peek().start - start) // _CHARACTERS_IN_A_STEP)
        self.move_to(resume)
        return found

    def skip(self, until: frozenset[str] = STATEMENT_ENDS) -> Counter[str]:
        """Pass over text without understanding it, up to a symbol that is outside all brackets.

        Counts the words and symbols on the way. A quote counts only if it is never closed.
        """
        brackets: list[str] = []
        passed: Counter[str] = Counter()
        first_line, after_value = self.line, False
        while (token := self.peek()).text not in until or brackets:
            if token.kind == "end":
                raise Fatal(f"'{brackets[0]}' is never closed; is the file cut short?", first_line)
            if token.text == '"' or (token.text == "'" and (token.spaced or not after_value)):
                passed[token.text] += not self._skip_string()
            else:
                passed[self.take().text] += token.text != "'"
            after_value = token.kind != "symbol" or token.text in _CLOSERS or token.text in ("'", '"', ".'")
            if token.text in _OPENERS:
                brackets.append(token.text)
            elif token.text in _CLOSERS and brackets:
                brackets.pop()
            elif token.text in (";", "\n"):
                self.plain_row()
            elif token.text == "." and self.peek().kind == "name":
                self.take()  # A field may be called `if` or `end`.
                after_value = True
        return passed

    def skip_brackets(self) -> None:
        """Pass over the opening bracket that comes next, up to and including its closer."""
        closer = CLOSER[self.take().text]
        self.skip(frozenset({closer, ""}))
        self.expect(closer)

    def _skip_string(self) -> bool:
        try:
            self.string()
        except Fatal:
            raise
        except Fault:
            self.take()
            return False
        return True


def _without_block_comments(text: str, budget: WorkBudget) -> str:
    """Turn each block comment, nested ones included, into as many lines of empty comment."""
    pieces, depth, start = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text) if "%{" in text or "#{" in text else ():
        budget.step()
        if mark[1] == "{":
            if not depth:
                pieces.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth and not (depth := depth - 1):
            pieces.append("%\n" * text.count("\n", start, mark.end()) + "%")
            start = mark.end()
    if depth:
        line = text.count("\n", 0, start) + 1
        raise Fatal("this block comment is never closed; is the file cut short?", line)
    return "".join([*pieces, text[start:]])
