"""The time by which intervals begin, dispatches age and stores are pruned. Tests replace `now`."""

import time
from datetime import UTC, datetime

DAY_S = 86_400


def now() -> float:
    """In seconds from 1970."""
    return time.time()


def base() -> float:
    """The time at which the monotonic clock read zero. It changes only when the wall clock jumps."""
    return now() - time.monotonic()


class Stopwatch:
    """The time since it was made, by whichever clock gives more.

    The wall clock can be set back, and the monotonic one stands still while a machine is suspended.
    """

    def __init__(self) -> None:
        self.started_at, self._monotonic = now(), time.monotonic()

    def seconds(self) -> float:
        return max(now() - self.started_at, time.monotonic() - self._monotonic)


def as_time(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def as_seconds(when: datetime) -> float:
    """A time without an offset is in UTC."""
    return when.replace(tzinfo=when.tzinfo or UTC).timestamp()


def in_words(seconds: float) -> str:
    return f"{as_time(seconds):%Y-%m-%d %H:%M:%S} UTC"
