"""A study's result as tables, and as DataFrames. With periods a table has `time`, then a period's columns."""

import importlib
import re
from collections.abc import Callable
from datetime import datetime
from typing import Any

from tieline.report.contents import Contents
from tieline.report.pandapower_frames import BASES, pandapower_frame
from tieline_area.results import schema
from tieline_coordinator.api import outcome_tables
from tieline_coordinator.outcome import Progress
from tieline_core.errors import InputError, TielineError
from tieline_core.tables import TIME, Table, long_form, table_of

_OF_EACH_PERIOD: dict[str, Callable[[Any], Table]] = {
    **schema.OF_EACH_PERIOD,
    **outcome_tables.OF_EACH_PERIOD,
}
TABLE_NAMES = (*_OF_EACH_PERIOD, *outcome_tables.OF_ALL_PERIODS, "history")


def result_table(result: Contents, name: str) -> Table:
    if name == "history":
        return table_of(result.history, Progress)
    if name in outcome_tables.OF_ALL_PERIODS:
        table = outcome_tables.OF_ALL_PERIODS[name](result)
    else:
        table = _OF_EACH_PERIOD[name](result)
        if result.period_minutes is not None:
            table = long_form(table.columns, result.periods, _OF_EACH_PERIOD[name])
    # An infeasible result still lists its areas and ties, with zeros that are no dispatch.
    return Table(table.columns, []) if result.status == "infeasible" else table


HAS_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def result_frame(result: Contents, name: str) -> Any:
    if name in BASES:
        return pandapower_frame(
            name, result_frame(result, BASES[name]), [each.name for each in result.generators]
        )
    if name not in TABLE_NAMES:
        raise InputError(f"there is no table {name!r}: choose from {', '.join(TABLE_NAMES)}")
    try:
        pandas = importlib.import_module("pandas")
    except ImportError:
        raise TielineError("a DataFrame needs the package pandas: pip install pandas") from None
    columns, rows = result_table(result, name)
    frame = pandas.DataFrame([[row.get(column) for column in columns] for row in rows], columns=columns)
    times = [each.time for each in result.periods if isinstance(each.time, str) and HAS_DATE.match(each.time)]
    if times and TIME in columns:
        parsed = {time: datetime.fromisoformat(time) for time in times}
        # A column has one offset, so periods across a clock change come in UTC.
        offsets = {moment.utcoffset() for moment in parsed.values()}
        frame[TIME] = pandas.to_datetime([parsed[time] for time in frame[TIME]], utc=len(offsets) > 1)
    return frame
