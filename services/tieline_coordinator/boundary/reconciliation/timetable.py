"""Checking that the areas take a run's periods to be the same."""

import math
from collections.abc import Sequence

from tieline_core.errors import RunFailed
from tieline_core.times import same_moment
from tieline_protocol import Opened
from tieline_protocol.periods import Timetable


def agreed_timetable(opened: Sequence[Opened], count: int | None) -> Timetable | None:
    """Each area reads the periods from its own forecast. The result has the first area's spelling."""
    if count is None:
        return None
    timetables = []
    for area in opened:
        if area.timetable is None or len(area.timetable.times) != count:
            raise RunFailed(f"{area.profile.name} opened the run without its periods")
        timetables.append(area.timetable)
    first = timetables[0]
    for area, other in zip(opened, timetables, strict=True):
        both = f"the forecasts of {opened[0].profile.name} and {area.profile.name}"
        if not math.isclose(first.minutes, other.minutes):
            raise RunFailed(f"{both} have periods of {first.minutes:g} and of {other.minutes:g} minutes")
        if not same_moment(first.times[0], other.times[0]):
            raise RunFailed(f"{both} begin at {first.times[0]} and at {other.times[0]}: give the run a start")
    return first
