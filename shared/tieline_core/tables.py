"""Results as rows and columns, for CSV and DataFrames alike."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Annotated, Literal, NamedTuple, Protocol, TypeVar

from pydantic import BaseModel

from tieline_core.csv_out import csv_text
from tieline_core.times import Moment

TIME = "time"
WhichPeriods = Literal["first", "all"]
_IF_USED = object()
IfUsed = Annotated[float | None, _IF_USED]
"""A figure that only some runs have. A table has no column for it unless some row has a value."""


class Table(NamedTuple):
    """One table of results, such as the flows on lines, ready to be written."""

    columns: Sequence[str]
    rows: Iterable[Mapping[str, object]]

    def csv(self) -> str:
        return csv_text(self.rows, self.columns)


class Timed(Protocol):
    """A result that belongs to one period."""

    @property
    def time(self) -> Moment: ...


Period = TypeVar("Period", bound=Timed)


def table_of(items: Iterable[BaseModel], model: type[BaseModel]) -> Table:
    rows = list(map(vars, items))
    columns = [
        name
        for name, field in model.model_fields.items()
        if _IF_USED not in field.metadata or any(row[name] is not None for row in rows)
    ]
    return Table(columns, rows)


def long_form(
    columns: Sequence[str], periods: Iterable[Period], tabulate: Callable[[Period], Table]
) -> Table:
    """Each period's rows in turn."""
    rows = ({TIME: period.time, **row} for period in periods for row in tabulate(period).rows)
    return Table([TIME, *columns], rows)


def dated(table: Table, time: Moment | None) -> Table:
    """The time comes last, so that a program that knows no periods finds each column in its place."""
    return Table([*table.columns, TIME], ({**row, TIME: time} for row in table.rows))
