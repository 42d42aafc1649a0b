"""The schedule: what is asked for, how far it has got, and the problem that it poses in each interval."""

import math
from datetime import date, datetime
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from tieline_coordinator.options import RunOptions
from tieline_core import clock
from tieline_core.times import Moment, read_time, spelled
from tieline_protocol.freshness import FRESH_S
from tieline_protocol.periods import Rolling
from tieline_protocol.problem import Formulation
from tieline_protocol.status import InForce, ScheduleSummary

EARLY_S = 300
"""A dispatch may be for a period that begins this soon."""
USUAL_MINUTES = 60
RECENT_INTERVALS = 2
ANOTHER_TIME = "It is a study, since a schedule is running and its first period is not the present one."


class Schedule(BaseModel):
    """A dispatch at the start of every interval."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    every_seconds: int = Field(ge=1, le=clock.DAY_S, description="Intervals begin at its multiples, in UTC.")
    options: RunOptions = Field(
        default_factory=dict,
        validate_default=True,
        description="Here `hold_absent`, `safeguards` and `savings` default to true. A `start` makes it a "
        "replay, in which each interval stands for the next period of the forecasts.",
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
        protected = options.get("method") not in ("paper", "angle")
        defaults = {"hold_absent": protected, "safeguards": protected, "savings": True}
        return RunOptions.model_validate(defaults | options, strict=True)

    @field_validator("options")
    @classmethod
    def _a_dispatch(cls, options: RunOptions) -> RunOptions:
        if options.kind == "study":
            raise ValueError("a scheduled run is a dispatch, not a study")
        return options.model_copy(update={"kind": "dispatch"})

    def first_start(self, earliest: float) -> int:
        return self.every_seconds * math.ceil(earliest / self.every_seconds)


class Interval(NamedTuple):
    """One interval of a schedule, in seconds."""

    start: int
    seconds: int
    before: int
    """How many of its schedule's came before it."""

    @property
    def end(self) -> int:
        return self.start + self.seconds


class StoredSchedule(BaseModel):
    """A schedule with its place in time."""

    schedule: Schedule
    first: int
    taken: int = 0
    """How many of its intervals have a run, be it a missed one."""
    tallies_before: tuple[int, int]
    """Of dispatched and missed intervals, when it was set."""
    by_agreed_clock: bool = True
    """If not, `first` may lie before the time when it was really set, so nothing is missed at first."""

    @property
    def reached(self) -> int:
        """The start of the first interval without a run, even if it is past the schedule's end."""
        return self.first + self.taken * self.schedule.every_seconds

    def set_back(self, earliest: float) -> "StoredSchedule":
        start, every = self.schedule.first_start(earliest), self.schedule.every_seconds
        first = min(self.first, start)
        return self.model_copy(update={"first": first, "taken": (start - first) // every})

    @property
    def next(self) -> Interval | None:
        has_ended = self.schedule.intervals and self.taken >= self.schedule.intervals
        return None if has_ended else Interval(self.reached, self.schedule.every_seconds, self.taken)

    @property
    def summary(self) -> ScheduleSummary | None:
        options = self.schedule.options
        return self.next and ScheduleSummary(
            every_seconds=self.schedule.every_seconds,
            looks_ahead=options.periods is not None,
            replays=options.start is not None,
        )


class ScheduleStatus(Schedule):
    """A schedule, and how far it has got."""

    first_interval: datetime
    next_interval: datetime | None = Field(description="Null once it has had all its `intervals`.")
    dispatched: int = Field(description="Of its intervals so far.")
    missed: int = Field(description="Those that got no dispatch, whatever the cause.")


def is_for(now: float, first: Moment, minutes: float, asked: Moment | None) -> bool:
    """Whether a first period is the present one. If periods are only counted, the forecasts' first is."""
    when = read_time(first)
    if when is None or isinstance(when, int):
        return asked is None
    dated = when if isinstance(when, datetime) else datetime.combine(date(2000, 1, 1), when)
    passed = now + EARLY_S - clock.as_seconds(dated)
    return 0 <= (passed if dated is when else passed % clock.DAY_S) < 60 * minutes + EARLY_S


def asks_for_another_time(options: RunOptions) -> bool:
    """As far as can be told before the areas have said what their forecasts hold."""
    start, minutes = options.start, options.period_minutes or USUAL_MINUTES
    return start is not None and not is_for(clock.now(), start, minutes, start)


def formulation_for(options: RunOptions, interval: Interval | None, in_force: InForce | None) -> Formulation:
    """Units ramp from the dispatch in force while that is recent. After that, nobody knows where they are,
    and a load that has moved out of their reach would keep every run infeasible.
    """
    formulation = options.formulation
    if interval is None or (horizon := formulation.periods) is None:
        return formulation
    longest_age = max(FRESH_S, RECENT_INTERVALS * interval.seconds)
    recent = in_force is not None and interval.start - in_force.since <= longest_age
    if options.start is None:
        minutes = interval.seconds / 60
        rolling = Rolling(step_minutes=minutes, after=in_force and in_force.run_id, ramps=recent)
        changes = {"start": spelled(clock.as_time(interval.start)), "minutes": horizon.minutes or minutes}
    else:
        # A replay begins from the areas' own data, not from a dispatch of another time.
        began = interval.start - interval.before * interval.seconds
        own = in_force if in_force and (in_force.interval_start or 0) >= began else None
        rolling, changes = Rolling(skip=interval.before, after=own and own.run_id, ramps=own is not None), {}
    horizon = horizon.model_copy(update={**changes, "rolling": rolling})
    return formulation.model_copy(update={"periods": horizon})
