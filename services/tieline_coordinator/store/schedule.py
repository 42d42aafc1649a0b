"""The schedule: what is asked for, and how far it has got."""

import math
from datetime import datetime
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from tieline_coordinator.options import RunOptions
from tieline_core import clock
from tieline_protocol.status import ScheduleSummary


class Schedule(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    every_seconds: int = Field(ge=1, le=clock.DAY_S, description="Intervals begin at its multiples, in UTC.")
    options: RunOptions = Field(
        default_factory=dict,
        validate_default=True,
        description="Here `hold_absent` and `savings` default to true. A `start` makes it a replay, in which "
        "each interval stands for the next period of the forecasts.",
    )
    intervals: int | None = Field(None, ge=1, le=10**9, description="Stop after this many.")

    @model_validator(mode="before")
    @classmethod
    def _without_its_progress(cls, fields: object) -> object:
        """So that what GET gives can be sent back."""
        progress = ScheduleStatus.model_fields.keys() - cls.model_fields.keys()
        return {k: v for k, v in fields.items() if k not in progress} if isinstance(fields, dict) else fields

    @field_validator("every_seconds", "intervals", mode="before")
    @classmethod
    def _a_number(cls, value: object) -> object:
        if isinstance(value, bool | str):
            raise ValueError("must be a whole number")
        return value

    @field_validator("options", mode="before")
    @classmethod
    def _with_defaults(cls, options: Any) -> Any:
        if not isinstance(options, dict):
            return options
        can_hold = options.get("method") not in ("paper", "angle")
        return RunOptions.model_validate({"hold_absent": can_hold, "savings": True, **options}, strict=True)

    @field_validator("options")
    @classmethod
    def _a_dispatch(cls, options: RunOptions) -> RunOptions:
        if options.kind == "study":
            raise ValueError("a scheduled run is a dispatch, not a study")
        return options.model_copy(update={"kind": "dispatch"})


class Interval(NamedTuple):
    start: int
    seconds: int
    before: int
    """How many of its schedule's came before it."""

    @property
    def end(self) -> int:
        return self.start + self.seconds


class Timetabled(BaseModel):
    """A schedule as it is stored."""

    schedule: Schedule
    first: int
    taken: int = 0
    """How many of its intervals have a run, be it a missed one."""
    tallies_before: tuple[int, int]
    """Of dispatched and missed intervals, when it was set."""
    by_agreed_clock: bool = True
    """If not, `first` may lie before the time when it was really set, so nothing is missed at first."""

    @classmethod
    def beginning(
        cls, schedule: Schedule, earliest: float, tallies: tuple[int, int], by_agreed_clock: bool
    ) -> "Timetabled":
        first = schedule.every_seconds * math.ceil(earliest / schedule.every_seconds)
        return cls(schedule=schedule, first=first, tallies_before=tallies, by_agreed_clock=by_agreed_clock)

    @property
    def reached(self) -> int:
        """The start of the first interval without a run, even if it is past the schedule's end."""
        return self.first + self.taken * self.schedule.every_seconds

    def set_back(self, earliest: float) -> "Timetabled":
        every = self.schedule.every_seconds
        start = every * math.ceil(earliest / every)
        first = min(self.first, start)
        return self.model_copy(update={"first": first, "taken": (start - first) // every})

    @property
    def next(self) -> Interval | None:
        most = self.schedule.intervals
        return (
            None
            if most and self.taken >= most
            else Interval(self.reached, self.schedule.every_seconds, self.taken)
        )

    @property
    def pace(self) -> ScheduleSummary | None:
        options = self.schedule.options
        return self.next and ScheduleSummary(
            every_seconds=self.schedule.every_seconds,
            looks_ahead=options.periods is not None,
            replays=options.start is not None,
        )


class ScheduleStatus(Schedule):
    first_interval: datetime
    next_interval: datetime | None = Field(description="Null once it has had all its `intervals`.")
    dispatched: int = Field(description="Of its intervals so far.")
    missed: int = Field(description="Those that got no dispatch, whatever the cause.")
