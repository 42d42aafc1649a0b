"""Text and tables on the terminal. Names from a case are never read as markup or escapes."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tieline_core.text import escape_what_output_cannot_encode, printable

MOST_ROWS_SHOWN = 8


def console(stderr: bool = False) -> Console:
    escape_what_output_cannot_encode()
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def note(text: str) -> None:
    console(stderr=True).print(printable(text), soft_wrap=True)


def say(text: str) -> None:
    console().print(printable(text), soft_wrap=True)


def table(headings: Sequence[str], rows: Sequence[Sequence[str]], words: int) -> Table:
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for position, heading in enumerate(headings):
        grid.add_column(heading, justify="left" if position < words else "right", overflow="fold")
    for row in rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    return grid


def number(value: float | None, missing: str = "") -> str:
    return missing if value is None else f"{round(value, 2) + 0.0:,.2f}"


def first_few(rows: Sequence[Sequence[str]]) -> list[Sequence[str]]:
    rest = len(rows) - MOST_ROWS_SHOWN
    return [*rows[:MOST_ROWS_SHOWN], *([[f"and {rest:,} more"]] if rest > 0 else [])]
