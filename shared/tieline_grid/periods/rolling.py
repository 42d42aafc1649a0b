"""The periods of a scheduled run, which need not be the rows of the forecast."""

import numpy as np

from tieline_core.arrays import Ints
from tieline_core.errors import InputError
from tieline_core.times import read_time
from tieline_grid.forecast import DAY, Clock, Times, spelled_tick, tick_of
from tieline_grid.io.forecasts.times import CLOCK_WORDS
from tieline_protocol.periods import Horizon, Timetable


def rolling_rows(times: Times, horizon: Horizon, usual_minutes: float) -> tuple[Ints, Timetable]:
    """The row that each period begins in. They end where the forecast does."""
    when = None if horizon.start is None else read_time(horizon.start)
    if when is None or horizon.rolling is None:
        raise InputError("a scheduled run needs a start")
    (clock, first, offset), minutes = tick_of(when), horizon.minutes or times.minutes or usual_minutes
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
    raise InputError(
        f"the schedule's start is {CLOCK_WORDS[clock]}, "
        f"and each row of the forecast has {CLOCK_WORDS[times.clock]}"
    )
