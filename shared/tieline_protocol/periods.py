"""The periods that a run looks ahead over."""

from collections.abc import Sequence
from typing import Annotated, Self, TypeVar

from pydantic import Field

from tieline_core.times import Moment
from tieline_protocol.base import Message, Number, RunId, if_given

MOST_PERIODS = 10_000
"""In one run: more than a year of hours, or a month of five-minute periods."""
LONGEST_MINUTES = 366 * 24 * 60

Minutes = Annotated[float, Field(gt=0, le=LONGEST_MINUTES)]


class Rolling(Message):
    """A scheduled run. Each period takes the forecast's row that it begins in, while there are any."""

    skip: Number = 0
    """In a replay: how many periods after `start` the first one is."""
    step_minutes: Minutes | None = None
    """Until the next run. By default a period."""
    after: RunId | None = None
    """The dispatch that the batteries were last charged by."""
    ramps: bool = False
    """Whether it is recent enough for the generating units to be where it put them."""


class Horizon(Message):
    """The periods that a run is asked to dispatch."""

    count: int = Field(ge=1, le=MOST_PERIODS)
    minutes: Minutes | None = None
    start: Moment | None = None
    """Like `minutes`, by default as each area's forecast has it."""
    from_current: bool = False
    """Whether the first period ramps from each unit's `Pg`."""
    rolling: Rolling | None = if_given()


class ByPeriod(Message):
    """With periods, the message is for the first, and carries one like itself for each of the others."""

    later: list[Self] = if_given([], max_length=MOST_PERIODS - 1)

    def by_period(self) -> list[Self]:
        return [self, *self.later]


M = TypeVar("M", bound=ByPeriod)


def as_one(by_period: Sequence[M]) -> M:
    first, *later = by_period
    return first.model_copy(update={"later": later}) if later else first


class Timetable(Message):
    """The periods that an area took a horizon to mean."""

    minutes: Minutes
    times: list[Moment] = Field(min_length=1, max_length=MOST_PERIODS)
