"""Text and tables on the terminal. Names from a case are never read as markup or escapes."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tieline_coordinator.outcome import Progress
from tieline_core.phrases import megawatts
from tieline_core.text import escape_what_output_cannot_encode, printable

MOST_ROWS_SHOWN = 8
LOG_EVERY_S = 2.0
_STAGES = {"sensitivity": "Sensitivity", "opf": "OPF", "diagnosis": "Diagnosis"}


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


def _progress_line(progress: Progress) -> str:
    lead = f"{_STAGES[progress.stage]} round {progress.round}: "
    if progress.stage == "sensitivity":
        return f"{lead}error {progress.mismatch:.1e}"
    # Not "cost": it holds any penalty for overloads.
    objective = "" if progress.objective is None else f", objective {progress.objective:,.2f} $/h"
    return f"{lead}mismatch {megawatts(progress.mismatch)}{objective}"


@contextmanager
def live_progress() -> Iterator[Callable[[Progress], None]]:
    """One line that changes on a terminal; in a log, a line for each stage and every few seconds."""
    errors = console(stderr=True)
    if errors.is_terminal:
        with errors.status(Text("Reading the case")) as status:
            yield lambda progress: status.update(Text(_progress_line(progress)))
        return
    shown: dict[str, float] = {}

    def log(progress: Progress) -> None:
        if time.monotonic() >= shown.get(progress.stage, 0.0):
            shown[progress.stage] = time.monotonic() + LOG_EVERY_S
            note(_progress_line(progress))

    yield log
