"""A study's result as tables. With periods they are in long form: `time`, then a period's own columns."""

from collections.abc import Callable
from typing import Any

from tieline.report.contents import Contents
from tieline_area.api import result_tables
from tieline_coordinator.api import outcome_tables
from tieline_coordinator.outcome import Progress
from tieline_core.tables import Table, long_form, table_of

_OF_EACH_PERIOD: dict[str, Callable[[Any], Table]] = {
    **result_tables.OF_EACH_PERIOD,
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
