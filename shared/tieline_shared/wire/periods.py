"""The periods that a run looks ahead over."""

from typing import Annotated

from pydantic import Field

from tieline_shared.wire.base import Message, Number

MOST_PERIODS = 10_000
"""In one run: more than a year of hours, or a month of five-minute periods."""
LONGEST_MINUTES = 366 * 24 * 60

Moment = Number | Annotated[str, Field(pattern=r"^[0-9]{2}[0-9T:+Z-]{3,30}$")]
"""When a period begins, in ISO 8601, or its number where a table only counts them."""
Minutes = Annotated[float, Field(gt=0, le=LONGEST_MINUTES)]


class Horizon(Message):
    count: int = Field(ge=1, le=MOST_PERIODS)
    minutes: Minutes | None = None
    start: Moment | None = None
    """Like `minutes`, by default as each area's forecast has it."""
    from_current: bool = False
    """Whether the first period ramps from each unit's `Pg`."""


class Timetable(Message):
    """The periods that an area took a horizon to mean."""

    minutes: Minutes
    times: list[Moment] = Field(min_length=1, max_length=MOST_PERIODS)
