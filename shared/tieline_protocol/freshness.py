"""Whether the dispatch in force can still be acted on. The coordinator and the areas judge it alike."""

from collections.abc import Iterable
from datetime import datetime

from pydantic import BaseModel

from tieline_core import clock
from tieline_core.phrases import counted
from tieline_protocol.status import InForce, LastFailure, ScheduleSummary

FRESH_S = 3600
"""Without a schedule."""
LEAST_CLOCK_TOLERANCE_S, MOST_CLOCK_TOLERANCE_S = 2.0, 30.0


class Freshness(BaseModel):
    in_force_since: datetime
    age_seconds: float
    stale: bool
    stale_reasons: list[str]


def freshness(
    in_force: InForce,
    setback: LastFailure | None,
    pace: ScheduleSummary | None,
    more: Iterable[str] = (),
    causes: Iterable[str] = (),
) -> Freshness:
    """`causes` go first, since they may explain the other reasons."""
    now, reasons = clock.now(), [*causes, *([setback_in_words(setback)] if setback else [])]
    start, own = in_force.interval_start, in_force.interval_seconds or (pace and pace.every_seconds)
    if is_from_the_future(in_force, pace):
        reasons.append(f"It is dated {clock.in_words(in_force.since)}, which is in the future by this clock.")
    elif start is not None and own and now > start + own + min(own, pace.every_seconds if pace else own):
        reasons.append("Its interval is over, and the next one brought no dispatch.")
    elif (start is None or pace is None) and now - in_force.since > FRESH_S:
        reasons.append("It is more than an hour old.")
    reasons += more
    return Freshness(
        in_force_since=clock.as_time(in_force.since),
        age_seconds=max(now - in_force.since, 0.0),
        stale=bool(reasons),
        stale_reasons=reasons,
    )


def is_from_the_future(in_force: InForce, pace: ScheduleSummary | None) -> bool:
    return max(in_force.since, in_force.interval_start or 0) > clock.now() + clock_tolerance(pace)


def clock_tolerance(pace: ScheduleSummary | None) -> float:
    """By how many seconds two clocks may differ: half an interval, within bounds."""
    half = pace.every_seconds / 2 if pace else MOST_CLOCK_TOLERANCE_S
    return min(max(half, LEAST_CLOCK_TOLERANCE_S), MOST_CLOCK_TOLERANCE_S)


def offset_in_words(seconds: float) -> str:
    """Such as `2 hours ahead of`."""
    units = (("day", clock.DAY_S), ("hour", 3600), ("minute", 60), ("second", 1))
    unit, size = next((each for each in units if abs(seconds) >= 1.5 * each[1]), units[-1])
    return f"{counted(round(abs(seconds) / size), unit)} {'ahead of' if seconds > 0 else 'behind'}"


def setback_in_words(setback: LastFailure) -> str:
    ending = {"failed": "failed", "missed": "was missed"}.get(setback.status, f"ended as {setback.status}")
    cause = f": {setback.cause.removesuffix('.')}" if setback.cause else ""
    return f"Run {setback.number} {ending.replace('_', ' ')} at {clock.in_words(setback.at)}{cause}."
