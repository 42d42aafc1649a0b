"""Telling an operator what a change of data does to the forecast."""

from dataclasses import replace
from itertools import islice

import numpy as np

from tieline_core.phrases import MOST_LISTED, listed
from tieline_core.text import quoted
from tieline_grid.case import Case
from tieline_grid.io.cases.extensions import without_storage_warning
from tieline_grid.periods.carrying import carried_over
from tieline_grid.periods.coupling_checks import coupling_problems
from tieline_grid.periods.fitting import misfits
from tieline_grid.periods.layout import Layout


def with_present_forecast(present: Case, uploaded: Case) -> tuple[Case, list[str]]:
    if present.forecast is None:
        return uploaded, []
    forecast, notices = carried_over(present.forecast, present, uploaded)
    return replace(uploaded, forecast=forecast, warnings=without_storage_warning(uploaded.warnings)), notices


def misfit_notices(case: Case) -> list[str]:
    """The causes that a run's refusal keeps from the coordinator."""
    if (forecast := case.forecast) is None:
        return []
    problems = [replace(each, source=None, line=None) for each in coupling_problems(case)[:MOST_LISTED]]
    notices = [f"Runs with periods will fail: {problem}." for problem in problems]
    for row, column, cause in islice(misfits(case, forecast), MOST_LISTED):
        when = "" if row is None else f", first at time {forecast.times.moment(row)}"
        place = f"column {quoted(forecast.series[column].heading)}{when}"
        notices.append(
            f"The forecast does not fit the data, so runs that use it will fail: {place}: {cause}."
        )
    return notices


def overridden_notices(before: Case, after: Case) -> list[str]:
    """A change to a value that the forecast sets reaches only runs without periods."""
    if after.forecast is None:
        return []
    old, new = (Layout(case, after.forecast.series) for case in (before, after))
    set_twice = [
        each.heading
        for each in after.forecast.series
        if not new.unknown(each) and not np.isclose(old.in_case(each), new.in_case(each), equal_nan=True)
    ]
    headings = listed([quoted(heading) for heading in set_twice])
    return [f"In runs with periods, the forecast still sets {headings}."] if set_twice else []
