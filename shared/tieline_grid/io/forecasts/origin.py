"""Where a forecast's cells came from, for messages."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice

from tieline_core.errors import InputError, Problem
from tieline_core.text import quoted
from tieline_grid.periods.limits import MOST_PROBLEMS


@dataclass
class Origin:
    """The file or object that a forecast is being read from, and the doubts about it so far."""

    source: str
    headings: Sequence[str] = ()
    """As the user wrote them, without the time's."""
    lines: Sequence[int] = ()
    """For each row, if it stands in a file."""
    heading_line: int | None = None
    period_minutes: float | None = None
    """What the user has said, for a table that does not tell."""
    doubts: list[str] = field(default_factory=list)

    def at(self, row: int | None, column: int | str | None, cause: str) -> Problem:
        heading = self.headings[column] if isinstance(column, int) else column
        place = None if heading is None else f"column {quoted(heading)}"
        if row is None:
            return Problem(cause, self.source, self.heading_line, field=place)
        if len(self.lines):
            return Problem(cause, self.source, int(self.lines[row]), field=place)
        return Problem(cause, self.source, table=f"row {row + 1}", field=place)

    def doubt(self, row: int | None, column: int | str | None, cause: str) -> None:
        self.doubts.append(str(self.at(row, column, cause)))

    def refuse(self, problems: Iterable[Problem]) -> None:
        """Raises InputError if there are any."""
        found = list(islice(problems, MOST_PROBLEMS + 1))
        if len(found) > MOST_PROBLEMS:
            found[-1] = Problem("the rest was not checked", self.source)
        if found:
            raise InputError(found)
