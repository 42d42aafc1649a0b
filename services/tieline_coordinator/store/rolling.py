"""A schedule's options as the problem of one interval, and which other runs are for the present."""

from datetime import UTC, date, datetime

from tieline_coordinator.options import RunOptions
from tieline_coordinator.store.schedule import Interval
from tieline_core import clock
from tieline_core.times import Moment, read_time, spelled
from tieline_protocol.freshness import FRESH_S
from tieline_protocol.periods import Rolling
from tieline_protocol.problem import Formulation
from tieline_protocol.status import InForce

EARLY_S = 300
"""A dispatch may be for a period that begins this soon."""
USUAL_MINUTES = 60
RECENT_INTERVALS = 2
ANOTHER_TIME = "It is a study, since a schedule is running and its first period is not the present one."


def is_for(now: float, first: Moment, minutes: float, asked: Moment | None) -> bool:
    """Whether a first period is the present one. If periods are only counted, the forecasts' first is."""
    when = read_time(first)
    if when is None or isinstance(when, int):
        return asked is None
    dated = when if isinstance(when, datetime) else datetime.combine(date(2000, 1, 1), when)
    passed = now + EARLY_S - dated.replace(tzinfo=dated.tzinfo or UTC).timestamp()
    return 0 <= (passed if dated is when else passed % clock.DAY_S) < 60 * minutes + EARLY_S


def asks_for_another_time(options: RunOptions) -> bool:
    """As far as can be told before the areas have said what their forecasts hold."""
    start = options.start
    return start is not None and not is_for(
        clock.now(), start, options.period_minutes or USUAL_MINUTES, start
    )


def formulation_for(options: RunOptions, interval: Interval | None, in_force: InForce | None) -> Formulation:
    """Units ramp from the dispatch in force while that is recent. After that, nobody knows where they are,
    and a load that has moved out of their reach would keep every run infeasible.
    """
    formulation = options.formulation
    if interval is None or (horizon := formulation.periods) is None:
        return formulation
    recent = in_force is not None and interval.start - in_force.since <= max(
        FRESH_S, RECENT_INTERVALS * interval.seconds
    )
    if options.start is None:
        minutes = interval.seconds / 60
        rolling = Rolling(step_minutes=minutes, after=in_force and in_force.run_id, ramps=recent)
        changes = {"start": spelled(clock.as_time(interval.start)), "minutes": horizon.minutes or minutes}
    else:
        # A replay begins from the areas' own data, not from a dispatch of another time.
        began = interval.start - interval.before * interval.seconds
        own = in_force if in_force and (in_force.interval_start or 0) >= began else None
        rolling, changes = Rolling(skip=interval.before, after=own and own.run_id, ramps=own is not None), {}
    return formulation.model_copy(
        update={"periods": horizon.model_copy(update={**changes, "rolling": rolling})}
    )
