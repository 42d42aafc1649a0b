"""A forecast: loads and limits by period. `io.forecasts` reads one, and `periods` applies it to a case."""

from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, timezone
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

from tieline_core.arrays import Floats, Ints
from tieline_core.times import Moment, When, spelled

TermKind: TypeAlias = Literal["max_export_mw", "max_import_mw", "reserve_mw", "contract"]
Kind: TypeAlias = Literal["load", "area", "max", "min", "status", TermKind, "reserve"]
"""Their order goes into the version of an area's data, so a new one comes last."""
TERM_KINDS: tuple[TermKind, ...] = get_args(TermKind)
Clock: TypeAlias = Literal["count", "day", "local", "offset"]
"""Periods are numbered, or have times of day, dates, or dates with offsets from UTC."""

CLOCK_WORDS: dict[Clock, str] = {
    "count": "a period's number",
    "day": "a time of day",
    "local": "a date without an offset from UTC",
    "offset": "a date with an offset from UTC",
}
HOUR, DAY = 3600, 86_400
EPOCH = datetime(1970, 1, 1)


class Series(NamedTuple):
    """What one column sets."""

    kind: Kind
    targets: tuple[int, ...]
    """Bus numbers, an area, a generator's row in results, a seller and a buyer, or a zone's id."""

    @property
    def heading(self) -> str:
        targets = ("+" if self.is_load else ":").join(map(str, self.targets))
        return f"{'load:area' if self.kind == 'area' else self.kind}:{targets}"

    @property
    def is_load(self) -> bool:
        return self.kind in ("load", "area")

    @property
    def is_total(self) -> bool:
        return self.kind == "area" or (self.kind == "load" and len(self.targets) > 1)

    @property
    def is_term(self) -> bool:
        return self.kind in TERM_KINDS

    @property
    def noun(self) -> str:
        """What its targets are."""
        if self.kind == "area" or self.is_term:
            return "area"
        return {"load": "bus", "reserve": "reserve zone"}.get(self.kind, "generator")


@dataclass(frozen=True, eq=False)
class Times:
    """Evenly spaced, and at least one."""

    clock: Clock
    ticks: Ints
    """Period numbers, or seconds: from the first midnight, or from 1970."""
    offsets: Ints
    """In seconds, and 0 unless the clock has them."""

    def __len__(self) -> int:
        return len(self.ticks)

    @property
    def step(self) -> int | None:
        """In ticks. A single time does not tell."""
        return 1 if self.clock == "count" else int(self.ticks[1] - self.ticks[0]) if len(self) > 1 else None

    @property
    def minutes(self) -> float | None:
        return None if self.clock == "count" or self.step is None else self.step / 60

    def moment(self, row: int) -> Moment:
        return spelled_tick(self.clock, int(self.ticks[row]), int(self.offsets[row]))


def tick_of(when: When) -> tuple[Clock, int, int]:
    """Its clock, tick and offset."""
    if isinstance(when, int):
        return "count", when, 0
    if isinstance(when, time):
        return "day", 3600 * when.hour + 60 * when.minute + when.second, 0
    if (offset := when.utcoffset()) is None:
        return "local", int((when - EPOCH).total_seconds()), 0
    return "offset", int((when - EPOCH.replace(tzinfo=UTC)).total_seconds()), int(offset.total_seconds())


def spelled_tick(clock: Clock, tick: int, offset: int) -> Moment:
    if clock == "count":
        return tick
    local = EPOCH + min(timedelta(seconds=tick + offset), datetime.max - EPOCH)
    zone = timezone(timedelta(seconds=offset)) if clock == "offset" else None
    return spelled(local.time() if clock == "day" else local.replace(tzinfo=zone))


@dataclass(frozen=True, eq=False)
class Forecast:
    """A case's loads, unit limits, terms and reserve needs, period by period."""

    times: Times
    series: tuple[Series, ...]
    values: Floats
    """Periods by series, in MW or as a status of 0 or 1."""

    @property
    def term_columns(self) -> list[int]:
        """Those that set a member's terms or a zone's need."""
        return [column for column, each in enumerate(self.series) if each.is_term or each.kind == "reserve"]

    def arrays(self) -> list[NDArray[Any]]:
        """All that tells it from another forecast."""
        layout = [get_args(Clock).index(self.times.clock), len(self.times)]
        for kind, targets in self.series:
            layout += [get_args(Kind).index(kind), len(targets), *targets]
        values = np.ascontiguousarray(self.values)
        return [np.array(layout, dtype=np.int64), self.times.ticks, self.times.offsets, values]
