"""Giving a case the forecast in a file, an upload or a Python object."""

from dataclasses import replace

from tieline_core.errors import InputError
from tieline_grid.case import Case
from tieline_grid.io.cases.optional_fields import without_storage_warning
from tieline_grid.io.change_tables import looks_like_matlab
from tieline_grid.io.forecasts.change_table import forecast_of_change_table
from tieline_grid.io.forecasts.table import forecast_of_table, forecast_table
from tieline_grid.io.tables import Origin
from tieline_grid.io.user_files import MAX_PARSED_BYTES, UserInput, check_size, opened, user_input
from tieline_grid.periods.checks import coupling_problems, idle_columns, misfits, switched_at_a_cost

MAX_FORECAST_BYTES = 512 * 2**20


def with_forecast(case: Case, source: object, period_minutes: float | None = None) -> Case:
    """The case with a forecast: a file's path, a dict of columns, a list of rows or a DataFrame.

    Set the case's areas first. Doubts are added to its warnings, and the one about storage is taken out.
    `period_minutes` is for a table that does not tell the length of its periods.
    """
    return with_forecast_file(case, user_input(source, MAX_FORECAST_BYTES, "the forecast"), period_minutes)


def opened_forecast(raw: bytes, source: str) -> UserInput:
    return opened(raw, source, MAX_FORECAST_BYTES)


def with_forecast_file(case: Case, file: UserInput, period_minutes: float | None = None) -> Case:
    """The content tells the format, since an upload has no name."""
    if file.is_text and (file.source.lower().endswith(".m") or looks_like_matlab(file.text[:100_000])):
        check_size(len(file.text), MAX_PARSED_BYTES, file.source)
        forecast = forecast_of_change_table(case, file.text, origin := Origin(file.source))
        headings = [each.heading for each in forecast.series]
    else:
        origin = table = forecast_table(file)
        forecast, headings = forecast_of_table(case, table, file.text, period_minutes)
    origin.refuse(origin.at(row, headings[column], cause) for row, column, cause in misfits(case, forecast))
    if problems := coupling_problems(case):
        raise InputError(problems)
    if idle := idle_columns(case, forecast):
        more = f"; likewise {len(idle) - 1:,} more" if len(idle) > 1 else ""
        cause = f"has no effect: the generator is off, and has no status column{more}"
        origin.doubt(None, headings[idle[0]], cause)
    for column in switched_at_a_cost(case, forecast)[:1]:
        cause = "no result includes the case's costs of starting and stopping a generator"
        origin.doubt(None, headings[column], cause)
    warnings = (*without_storage_warning(case.warnings), *map(str, origin.doubts))
    return replace(case, forecast=forecast, warnings=warnings)
