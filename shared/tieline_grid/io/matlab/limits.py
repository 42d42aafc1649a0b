"""What stops a file, and how much work a file may ask for."""

from collections.abc import Iterator
from contextlib import contextmanager

MAX_NESTING = 64
MAX_STEPS = 5_000_000
MAX_TABLE_NUMBERS = 32_000_000
FREE_NUMBERS, NUMBERS_PER_CHARACTER = 20_000_000, 2
_NUMBERS_IN_AN_OBJECT = 30


class Fault(Exception):
    """A statement cannot be evaluated. `line` is given where the scanner's own would mislead."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.cause, self.line = cause, line


class Fatal(Fault):
    """Nothing after this point can be read."""


class Budget:
    """Keeps time and memory in proportion to the file. Work is charged before it is done."""

    def __init__(self, characters: int) -> None:
        self._allowance = FREE_NUMBERS + NUMBERS_PER_CHARACTER * characters
        self._numbers = 0.0
        self._steps = 0
        self._depth = 0

    def step(self, count: int = 1) -> None:
        """Charge for a word, a symbol or a whole row of plain numbers."""
        self._steps += count
        if self._steps > MAX_STEPS:
            raise Fatal(f"the file is past the limit of {MAX_STEPS:,} table rows, words and symbols")

    def numbers(self, count: float) -> None:
        """Charge for numbers about to be computed or copied."""
        self._numbers += count
        if not count <= MAX_TABLE_NUMBERS:
            raise Fatal(f"a value is past the limit of {MAX_TABLE_NUMBERS:,} numbers")
        if self._numbers > self._allowance:
            raise Fatal(f"the statements are past this file's limit of {self._allowance:,} computed numbers")

    def objects(self, count: int) -> None:
        """Charge for values that are held one by one, each taking the memory of many numbers."""
        self.numbers(count * _NUMBERS_IN_AN_OBJECT)

    def table(self, rows: float, columns: float) -> None:
        # An empty table with very many rows still needs a line number for each.
        self.numbers(max(rows, 1) * max(columns, 1))

    @contextmanager
    def nested(self) -> Iterator[None]:
        check_nesting(self._depth + 1)
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise Fatal(f"the nesting is too deep: the limit is {MAX_NESTING} levels")
