"""Giving a case the forecast in a file, an upload or a Python object."""

import re
from dataclasses import replace
from os import PathLike, fspath
from os.path import expanduser
from typing import NamedTuple

from tieline_core.errors import InputError
from tieline_core.text import printable
from tieline_grid.case import Case
from tieline_grid.forecast import Forecast
from tieline_grid.io.cases.extensions import without_storage_warning
from tieline_grid.io.change_tables import looks_like_matlab
from tieline_grid.io.contingency_lists.records import parsed_json
from tieline_grid.io.forecasts.change_table import forecast_of_change_table
from tieline_grid.io.forecasts.origin import Origin
from tieline_grid.io.forecasts.records import forecast_of_records
from tieline_grid.io.forecasts.table import forecast_of_table, heading_of, no_table
from tieline_grid.io.sheets import sheet_text
from tieline_grid.io.user_files import check_size, read_bytes
from tieline_grid.periods.coupling_checks import coupling_problems
from tieline_grid.periods.fitting import idle_columns, misfits, switched_at_a_cost
from tieline_grid.periods.limits import MAX_FORECAST_BYTES, MAX_PARSED_BYTES

_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[{\]])')


def with_forecast(case: Case, source: object, period_minutes: float | None = None) -> Case:
    """The case with a forecast: a file's path, a dict of columns, a list of rows or a DataFrame.

    Set the case's areas first. Doubts are added to its warnings, and the one about storage is taken out.
    `period_minutes` is for a table that does not tell the length of its periods.
    """
    if isinstance(source, str | PathLike):
        path = expanduser(fspath(source))  # noqa: PTH111
        file = opened_forecast(read_bytes(path, MAX_FORECAST_BYTES), printable(path))
        return with_forecast_file(case, file, period_minutes)
    origin = Origin("the forecast", period_minutes=period_minutes)
    return _checked(case, forecast_of_records(case, source, origin), origin)


class ForecastFile(NamedTuple):
    source: str
    text: str
    json: object
    """None unless the text is JSON."""


def opened_forecast(raw: bytes, source: str) -> ForecastFile:
    check_size(len(raw), MAX_FORECAST_BYTES, source)
    text = sheet_text(raw, source).replace("\r\n", "\n").replace("\r", "\n")
    if not (_JSON.match(text) or source.lower().endswith(".json")):
        return ForecastFile(source, text, None)
    check_size(len(raw), MAX_PARSED_BYTES, source)
    return ForecastFile(source, text, parsed_json(text, source))


def with_forecast_file(case: Case, file: ForecastFile, period_minutes: float | None = None) -> Case:
    """The content tells the format, since an upload has no name."""
    source, text, origin = file.source, file.text, Origin(file.source, period_minutes=period_minutes)
    if file.json is not None:
        forecast = forecast_of_records(case, _columns_in(file.json), origin)
    elif source.lower().endswith(".m") or looks_like_matlab(text[:100_000]):
        check_size(len(text), MAX_PARSED_BYTES, source)
        forecast = forecast_of_change_table(case, text, origin)
    elif heading := heading_of(text, source):
        forecast = forecast_of_table(case, text, heading, origin)
    else:
        raise no_table(source)
    return _checked(case, forecast, origin)


def _columns_in(json: object) -> object:
    """An area's own answer has the columns inside, beside the version of its data."""
    if not isinstance(json, dict):
        return json
    if isinstance(json.get("columns"), dict):
        return json["columns"]
    return {key: value for key, value in json.items() if key != "data_version"}


def _checked(case: Case, forecast: Forecast, origin: Origin) -> Case:
    origin.refuse(origin.at(*each) for each in misfits(case, forecast))
    if problems := coupling_problems(case):
        raise InputError(problems)
    if idle := idle_columns(case, forecast):
        more = f"; likewise {len(idle) - 1:,} more" if len(idle) > 1 else ""
        origin.doubt(None, idle[0], f"has no effect: the generator is off, and has no status column{more}")
    for column in switched_at_a_cost(case, forecast)[:1]:
        origin.doubt(None, column, "no result includes the case's costs of starting and stopping a generator")
    return replace(
        case, forecast=forecast, warnings=(*without_storage_warning(case.warnings), *origin.doubts)
    )
