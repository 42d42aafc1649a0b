"""Faults are errors. Outcomes, such as an infeasible case, are statuses."""

from collections.abc import Iterable
from dataclasses import dataclass


class TielineError(Exception):
    """A fault whose message is written for the user."""


@dataclass(frozen=True)
class Problem:
    """One thing wrong with a user's input, and where it is."""

    cause: str
    source: str | None = None
    line: int | None = None
    table: str | None = None
    row: int | None = None
    field: str | None = None

    def __str__(self) -> str:
        place = [
            self.source,
            f"line {self.line}" if self.line else None,
            f"{self.table} row {self.row}" if self.table and self.row else self.table,
            self.field,
        ]
        where = ", ".join(part for part in place if part)
        return f"{where}: {self.cause}" if where else self.cause


class InputError(TielineError, ValueError):
    """Bad input. `problems` lists everything that was found."""

    def __init__(self, problems: str | Problem | Iterable[Problem]) -> None:
        if isinstance(problems, str):
            problems = Problem(problems)
        self.problems = (problems,) if isinstance(problems, Problem) else tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class RunFailed(TielineError):
    """A run could not finish: an area was away too long, answered wrongly, or disagrees with another."""


class SolverFailed(TielineError):
    """A numerical method broke down. Its message never holds an area's data."""
