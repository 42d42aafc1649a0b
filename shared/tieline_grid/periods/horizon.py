"""The periods of one run."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from tieline_core.arrays import Ints
from tieline_core.errors import InputError, Problem
from tieline_core.times import Moment, compact_date, moment_of, read_time
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.forecast import CLOCK_WORDS, DAY, Clock, Times, spelled_tick, tick_of
from tieline_grid.lookup import own_buses
from tieline_grid.periods.checks import coupling_problems, misfits
from tieline_grid.periods.layout import UNIT_COLUMNS, ForecastLayout
from tieline_grid.periods.terms import with_terms
from tieline_protocol.periods import LONGEST_MINUTES, MOST_PERIODS, Horizon, Timetable

DEFAULT_MINUTES = 60.0
MAX_BUS_PERIODS = 2_000_000
"""Periods times buses, in one run."""


class Periods(NamedTuple):
    """The horizon of a run: when its periods begin, and the network in each."""

    timetable: Timetable
    cases: Sequence[Case]
    """They differ only in `Pd`, the generators' `Pmax`, `Pmin` and status, terms and zones' needs."""


def periods_of(case: Case, horizon: Horizon) -> Periods:
    """The message of an InputError goes to the coordinator, so it tells of nothing but times."""
    if (forecast := case.forecast) is None:
        first = "the first period" if horizon.start is None else _named(horizon.start)
        raise InputError(f"there is no forecast, so {first} is not covered")
    try:
        rows, timetable = _rows(case, forecast.times, horizon)
    except InputError as error:
        raise InputError(error.problems[0].cause) from None
    times, span = timetable.times, slice(int(rows.min()), int(rows.max()) + 1)
    if coupling_problems(case):
        raise InputError("the data on ramps or storage cannot be used; the area's operator can see why")
    if horizon.rolling is None and coupling_problems(case, horizon.from_current):
        raise InputError("the present dispatch is not known, so the first period cannot ramp from it")
    if unfit := [each.row or 0 for each in misfits(case, forecast, span)]:
        when = forecast.times.moment(span.start + min(unfit))
        cause = f"the forecast does not fit the present data at {_named(when)}"
        raise InputError(f"{cause}; the area's operator can see why")
    layout, values = ForecastLayout(case, forecast.series), forecast.values[rows]
    bus, gen = (np.tile(table, (len(times), 1, 1)) for table in (case.bus, case.gen))
    bus[:, :, c.PD] = layout.loads(values)
    for kind, column in UNIT_COLUMNS.items():
        gen[:, :, column] = layout.units(kind, values)
    cases = [
        replace(case, bus=buses, gen=units, forecast=None) for buses, units in zip(bus, gen, strict=True)
    ]
    if columns := forecast.term_columns:
        series = [forecast.series[column] for column in columns]
        cases = [
            with_terms(each, series, row)
            for each, row in zip(cases, values[:, columns].tolist(), strict=True)
        ]
    return Periods(timetable, cases)


def horizon_of(
    case: Case, start: object = None, count: object = None, minutes: object = None, from_current: bool = False
) -> Horizon:
    """From a user's options, with the start and the minutes filled in. `count` is by default all the rest."""
    if case.forecast is None:
        raise InputError(Problem("the case has no forecast", field="periods"))
    if problems := coupling_problems(case, from_current):
        raise InputError(problems)
    times = case.forecast.times
    try:
        first = _first_row(times, _start(start, times))
        horizon = Horizon(
            count=_count(count, len(times) - first),
            minutes=checked_minutes(minutes),
            start=times.moment(first),
            from_current=bool(from_current),
        )
        return horizon.model_copy(update={"minutes": _window(case, times, horizon)[1]})
    except InputError as error:
        if "cover" not in (problem := error.problems[0]).cause:
            raise
        span = f"it runs from {times.moment(0)} to {times.moment(-1)}"
        raise InputError(replace(problem, cause=f"{problem.cause}; {span}")) from None


def rows_from(times: Times, start: object, count: int | None) -> slice:
    """Up to `count` rows, for one who only looks at a forecast."""
    first = _first_row(times, _start(start, times))
    return slice(first, None if count is None else first + count)


def _refusal(option: str, cause: str) -> InputError:
    return InputError(Problem(cause, field=option))


def _start(start: object, times: Times) -> Moment | None:
    if start is None:
        return None
    try:
        return moment_of(start if times.clock == "count" else compact_date(start) or start)
    except ValueError as error:
        raise _refusal("start", str(error)) from None


def _count(count: object, left: int) -> int:
    if count is None and left > MOST_PERIODS:
        cause = f"the forecast has {left:,} periods, and a run at most {MOST_PERIODS:,}: give a count"
        raise _refusal("count", cause)
    if count is None:
        return left
    if isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= int(count) <= MOST_PERIODS:
        raise _refusal("count", f"must be a whole number from 1 to {MOST_PERIODS:,}, not {count!r}")
    return int(count)


def checked_minutes(minutes: Any) -> float | None:
    if minutes is None:
        return None
    is_number = isinstance(minutes, Real) and not isinstance(minutes, bool)
    if not (is_number and 0 < minutes <= LONGEST_MINUTES):
        raise _refusal("period_minutes", f"must be above 0 and at most a year, not {minutes!r}")
    return float(minutes)


def _rows(case: Case, times: Times, horizon: Horizon) -> tuple[Ints, Timetable]:
    if horizon.rolling is not None:
        _check_size(case, horizon)
        return _rolling_rows(times, horizon)
    span, minutes = _window(case, times, horizon)
    rows = np.arange(span.start, span.stop)
    return rows, Timetable(minutes=minutes, times=list(map(times.moment, rows.tolist())))


def _window(case: Case, times: Times, horizon: Horizon) -> tuple[slice, float]:
    first, minutes = _first_row(times, horizon.start), times.minutes or horizon.minutes or DEFAULT_MINUTES
    if horizon.minutes and not math.isclose(horizon.minutes, minutes, rel_tol=1e-6):
        lengths = f"periods of {minutes:g} minutes, not {horizon.minutes:g}"
        raise _refusal("period_minutes", f"the forecast has {lengths}, from {times.moment(first)}")
    if first + horizon.count > len(times):
        tick = int(times.ticks[-1]) + (times.step or round(60 * minutes))
        after = spelled_tick(times.clock, tick, int(times.offsets[-1]))
        raise _refusal("count", f"the forecast does not cover {_named(after)}")
    _check_size(case, horizon)
    return slice(first, first + horizon.count), minutes


def _check_size(case: Case, horizon: Horizon) -> None:
    if horizon.count * np.count_nonzero(own_buses(case)) > MAX_BUS_PERIODS:
        cause = f"periods times buses is past the limit of {MAX_BUS_PERIODS:,} in one run"
        raise _refusal("count", f"{cause}: ask for fewer periods")


def _first_row(times: Times, start: Moment | None) -> int:
    if start is None:
        return 0
    uncovered = f"the forecast does not cover {_named(start)}"
    if (when := read_time(start)) is None:
        raise _refusal("start", f"{uncovered}, which is not a time")
    clock, tick, _ = tick_of(when)
    if (clock, times.clock) == ("local", "offset"):  # by the table's own clock
        if len(rows := np.flatnonzero(times.ticks + times.offsets == tick).tolist()) > 1:
            both = " or ".join(str(times.moment(row)) for row in rows)
            raise _refusal("start", f"{start} comes twice: give {both}")
        tick -= int(times.offsets[rows[0] if rows else 0])
    elif clock != times.clock:
        kinds = f"that is {CLOCK_WORDS[clock]}, and each of its rows has {CLOCK_WORDS[times.clock]}"
        raise _refusal("start", f"{uncovered}: {kinds}")
    tick += DAY * (clock == "day" and tick < int(times.ticks[0]))
    row = int(np.searchsorted(times.ticks, tick))
    if row == len(times) or times.ticks[row] != tick:
        reason = ": it falls between two rows" if 0 < row < len(times) else ""
        raise _refusal("start", uncovered + reason)
    return row


def _named(moment: Moment) -> str:
    return f"period {moment}" if isinstance(moment, int) else moment


def _rolling_rows(times: Times, horizon: Horizon) -> tuple[Ints, Timetable]:
    """For a scheduled run: the row that each period begins in. The periods end where the forecast does."""
    when = None if horizon.start is None else read_time(horizon.start)
    if when is None or horizon.rolling is None:
        raise InputError("a scheduled run needs a start")
    (clock, first, offset), minutes = tick_of(when), horizon.minutes or times.minutes or DEFAULT_MINUTES
    length = 1 if clock == "count" else max(round(60 * minutes), 1)
    ticks = first + length * (horizon.rolling.skip + np.arange(horizon.count))
    own = _on_its_clock(times, clock, ticks)
    covered = (own >= times.ticks[0]) & (own < times.ticks[-1] + (times.step or length))
    moments = [spelled_tick(clock, tick, offset) for tick in ticks.tolist()]
    if not (count := int(np.append(covered, False).argmin())):
        raise InputError(f"the forecast does not cover {'period ' * (clock == 'count')}{moments[0]}")
    rows = np.searchsorted(times.ticks, own[:count], side="right") - 1
    return rows, Timetable(minutes=minutes, times=moments[:count])


def _on_its_clock(times: Times, clock: Clock, ticks: Ints) -> Ints:
    """Times without a zone are in UTC, as the schedule is. Times of day come round every day."""
    if times.clock == "day" and clock != "count":
        return times.ticks[0] + (ticks - times.ticks[0]) % DAY
    if times.clock == clock or {times.clock, clock} == {"local", "offset"}:
        return ticks
    theirs = f"each row of the forecast has {CLOCK_WORDS[times.clock]}"
    raise InputError(f"the schedule's start is {CLOCK_WORDS[clock]}, and {theirs}")
