"""Turning rows that fail a check into problems that say where they stand."""

from collections.abc import Mapping

import numpy as np

from tieline_core.arrays import Bools, Ints
from tieline_core.errors import Problem
from tieline_grid.case import Case

MOST_OF_A_KIND = 1000
_MOST_ROWS_IN_A_WARNING = 8


def number_text(value: float) -> str:
    """The shortest text that MATLAB and Python read back as the same number."""
    return repr(float(value)).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")


def in_file_order(problems: list[Problem]) -> list[Problem]:
    return sorted(problems, key=lambda problem: problem.line or np.inf)


def line_of(lines: Mapping[str, Ints], name: str, position: int = 0) -> int | None:
    return int(lines[name][position]) or None if name in lines and position < len(lines[name]) else None


def lines_of(lines: Mapping[str, Ints], name: str, count: int) -> Ints:
    """The lines of a table's first rows, with 0 where one is not known."""
    known = lines.get(name, np.zeros(0, np.int64))[:count]
    return np.pad(known, (0, count - len(known)))


def at_row(case: Case, table: str, position: int, cause: str, field: str | None = None) -> Problem:
    return Problem(cause, case.source, line_of(case.file_lines, table, position), table, position + 1, field)


def at_field(case: Case, name: str, cause: str) -> Problem:
    return Problem(cause, case.source, line_of(case.file_lines, name), name)


def at_rows(
    case: Case, table: str, failing: Bools, field: str | None, cause: str, *columns: int
) -> list[Problem]:
    """A problem for each failing row. The row's values in `columns` fill the braces in `cause`."""
    positions, rows = np.flatnonzero(failing), getattr(case, table)
    problems = [
        at_row(case, table, at, cause.format(*(number_text(rows[at, column]) for column in columns)), field)
        for at in positions[:MOST_OF_A_KIND].tolist()
    ]
    if (more := len(positions) - MOST_OF_A_KIND) > 0:
        rest = f"{more} more rows have the same problem"
        problems.append(Problem(rest, case.source, table=table, field=field))
    return problems


def one_warning(case: Case, table: str, positions: list[int], cause: str) -> list[Problem]:
    """A warning at the first of the rows, if there are any, that lists the others."""
    if others := [str(at + 1) for at in positions[1:_MOST_ROWS_IN_A_WARNING]]:
        more = len(positions) - _MOST_ROWS_IN_A_WARNING
        cause += f"; likewise row{'s' * (len(others) > 1)} {', '.join(others)}"
        cause += f" and {more} more" if more > 0 else ""
    return [at_row(case, table, at, cause) for at in positions[:1]]
