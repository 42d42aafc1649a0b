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
    """How old the dispatch in force is, and every reason not to act on it."""

    in_force_since: datetime
    age_seconds: float
    stale: bool
    stale_reasons: list[str]


def freshness(
    in_force: InForce,
    failure: LastFailure | None,
    schedule: ScheduleSummary | None,
    more: Iterable[str] = (),
    causes: Iterable[str] = (),
) -> Freshness:
    """`causes` go first, since they may explain the other reasons."""
    now, reasons = clock.now(), [*causes, *([failure_in_words(failure)] if failure else [])]
    every = schedule.every_seconds if schedule else None
    start, own = in_force.interval_start, in_force.interval_seconds or every
    if is_from_the_future(in_force, schedule):
        reasons.append(f"It is dated {clock.in_words(in_force.since)}, which is in the future by this clock.")
    elif start is not None and own and now > start + own + min(own, every or own):
        reasons.append("Its interval is over, and the next one brought no dispatch.")
    elif (start is None or schedule is None) and now - in_force.since > FRESH_S:
        reasons.append("It is more than an hour old.")
    reasons += more
    return Freshness(
        in_force_since=clock.as_time(in_force.since),
        age_seconds=max(now - in_force.since, 0.0),
        stale=bool(reasons),
        stale_reasons=reasons,
    )


def is_from_the_future(in_force: InForce, schedule: ScheduleSummary | None) -> bool:
    return max(in_force.since, in_force.interval_start or 0) > clock.now() + clock_tolerance(schedule)


def clock_tolerance(schedule: ScheduleSummary | None) -> float:
    """By how many seconds two clocks may differ: half an interval, within bounds."""
    half = schedule.every_seconds / 2 if schedule else MOST_CLOCK_TOLERANCE_S
    return min(max(half, LEAST_CLOCK_TOLERANCE_S), MOST_CLOCK_TOLERANCE_S)


def offset_in_words(seconds: float) -> str:
    """Such as `2 hours ahead of`."""
    spans = (("day", clock.DAY_S), ("hour", 3600), ("minute", 60), ("second", 1))
    span, size = next((each for each in spans if abs(seconds) >= 1.5 * each[1]), spans[-1])
    return f"{counted(round(abs(seconds) / size), span)} {'ahead of' if seconds > 0 else 'behind'}"


def failure_in_words(failure: LastFailure) -> str:
    ending = {"failed": "failed", "missed": "was missed"}.get(failure.status, f"ended as {failure.status}")
    cause = f": {failure.cause.removesuffix('.')}" if failure.cause else ""
    return f"Run {failure.number} {ending.replace('_', ' ')} at {clock.in_words(failure.at)}{cause}."
