"""A table's times: one reading of all its dates, as the starts of evenly spaced periods."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta, tzinfo
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from tieline_core.arrays import Ints
from tieline_core.errors import InputError, Problem
from tieline_core.text import quoted
from tieline_core.times import ORDERS, Order, either_date, is_dotted, not_a_time, read_time
from tieline_grid.forecast import CLOCK_WORDS, DAY, HOUR, Clock, Times, spelled_tick, tick_of
from tieline_grid.io.forecasts.zones import HOW_TO_NAME, Zone, instants, offsets_at
from tieline_grid.io.tables import Origin
from tieline_protocol.periods import LONGEST_MINUTES

TIME = "time"
_CLOCKS_CHANGE_IN = ("03", "04", "09", "10", "11")
_NEEDS_A_ZONE = f"if this is a clock change, the table needs its time zone: {HOW_TO_NAME}"
_SHORTEST_WITH_LAST_MINUTE = 300
_ERCOTS_ZONE = "America/Chicago"


@dataclass(frozen=True)
class Stamps:
    """The time of each row as its table gives it, and all that the table says of them."""

    cells: Sequence[object]
    heading: str = TIME
    seconds: Ints | None = None
    """To add to each, where a day's hours or periods go by number."""
    numbers: Literal["hours", "periods"] | None = None
    ending: bool = False
    """Whether they are the periods' ends."""
    ends: Sequence[object] = ()
    """If the table gives those too."""
    length: int | None = None
    """A period's seconds, if the headings tell."""
    order: Order | None = None
    zone: Zone | None = None
    zones: Mapping[int, Zone] = field(default_factory=dict)
    """For the rows that name their own."""
    repeated: Sequence[int] = ()
    """The rows of an hour that comes for the second time."""
    is_ercots: bool = False
    """Its tables flag the repeated hour, and name no zone."""


class Reading(NamedTuple):
    """One way to understand a table's times."""

    times: Times
    rows: Ints
    """Those that are periods. A table may keep an empty row for the hour that the clocks skip."""
    doubts: tuple[str, ...] = ()

    @property
    def unevenness(self) -> int:
        return int(np.count_nonzero(np.diff(self.times.ticks) != _usual_step(self.times)))


class _Unreadable(Exception):
    """A row that rules out one way to understand the times."""

    def __init__(self, row: int, cause: str) -> None:
        self.row, self.cause = row, cause


def times_of(
    stamps: Stamps,
    origin: Origin,
    period_minutes: float | None = None,
    is_empty: Callable[[int], bool] = lambda _: False,
) -> Reading:
    """`period_minutes` is what the user has said. `is_empty` says whether a row has no values."""
    if not len(stamps.cells):
        raise InputError(Problem("the table has headings, but no periods", origin.source))
    if period_minutes and stamps.length is None:
        stamps = replace(stamps, length=max(round(60 * period_minutes), 1))
    readings = _readings(stamps, origin, is_empty)
    # The wrong order of day and month turns each midnight into a gap of a month.
    least = min(each.unevenness for each in readings.values())
    readings = {order: each for order, each in readings.items() if each.unevenness == least}
    usual = _usual_order(stamps)
    order = usual if usual and usual in readings else next(iter(readings))
    times, rows, doubts = readings[order]
    origin.refuse(origin.at(int(rows[at]), stamps.heading, cause) for at, cause in _spacing_faults(times))
    for other in readings.values():
        shared = min(len(times), len(other.times))
        if len(differing := np.flatnonzero(times.ticks[:shared] != other.times.ticks[:shared])):
            row, cell = int(rows[differing[0]]), stamps.cells[rows[differing[0]]]
            moment, rival = times.moment(differing[0]), other.times.moment(differing[0])
            if order != usual:
                raise InputError(origin.at(row, stamps.heading, either_date(cell, moment, rival)))
            first = "day" if order == "dmy" else "month"
            origin.doubt(row, stamps.heading, f"{quoted(str(cell))} is read {first}-first, as {moment}")
            break
    for doubt in (*doubts, *_check_lengths(stamps, readings[order], order, origin, period_minutes)):
        origin.doubt(None, stamps.heading, doubt)
    return readings[order]


def _usual_order(stamps: Stamps) -> Order | None:
    """Of day and month, where the table comes from."""
    zones = [zone for zone in (stamps.zone, stamps.zones.get(0)) if zone]
    if is_dotted(stamps.cells[0]) or any(zone.lies_in("Europe", "Australia") for zone in zones):
        return "dmy"
    in_the_us = ("US/", "America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles")
    return "mdy" if stamps.is_ercots or any(zone.lies_in(*in_the_us) for zone in zones) else None


def _readings(stamps: Stamps, origin: Origin, is_empty: Callable[[int], bool]) -> dict[Order, Reading]:
    cells = stamps.cells
    sample = [*cells[:1], *cells[-1:], *cells[:: len(cells) // 50 + 1]]
    order_matters = any(len({read_time(cell, order) for order in ORDERS}) > 1 for cell in sample)
    readings, failures = {}, []
    for order in [stamps.order] if stamps.order else ORDERS if order_matters else ORDERS[:1]:
        try:
            readings[order] = _in_its_zone(stamps, _starts(stamps, order), is_empty)
        except _Unreadable as failure:
            failures.append(failure)
    if not readings:
        furthest = max(failures, key=lambda failure: failure.row)
        raise InputError(origin.at(furthest.row, stamps.heading, furthest.cause))
    return readings


def _starts(stamps: Stamps, order: Order) -> Times:
    """Of the periods, by the table's own clock."""
    found: list[tuple[Clock, int, int]] = []
    for row, cell in enumerate(stamps.cells):
        if (when := read_time(cell, order)) is None:
            raise _Unreadable(row, _why_unread(cell))
        found.append(tick_of(when))
        if found[-1][0] != found[0][0]:
            kinds = f"{CLOCK_WORDS[found[-1][0]]}, but the first row has {CLOCK_WORDS[found[0][0]]}"
            raise _Unreadable(row, f"{quoted(str(cell))} is {kinds}")
    clock = found[0][0]
    ticks, offsets = (np.array([each[part] for each in found], dtype=np.int64) for part in (1, 2))
    ticks += 0 if stamps.seconds is None else stamps.seconds
    if clock == "day":
        ticks[1:] += DAY * np.cumsum(np.diff(ticks) <= -DAY // 2)  # Past midnight.
    if stamps.ending:
        # Some tables end a day at 00:00 of the same date.
        ticks[1:] += DAY * (((ticks + offsets)[1:] % DAY == 0) & (np.diff(ticks) < -DAY // 2))
        length = _usual_step(Times(clock, ticks, offsets)) if np.diff(ticks).any() else stamps.length
        if length is None or length >= DAY:
            raise _Unreadable(0, "the period's end does not tell when it begins: give its start instead")
        # An end may be the period's last minute or second.
        short = -int(ticks[0] + offsets[0]) % length
        ticks += (short if short in (1, 60) and length >= _SHORTEST_WITH_LAST_MINUTE else 0) - length
    return Times(clock, ticks + DAY * (clock == "day" and ticks[0] < 0), offsets)


def _in_its_zone(stamps: Stamps, starts: Times, is_empty: Callable[[int], bool]) -> Reading:
    plain = Reading(starts, np.arange(len(starts)))
    named = {*stamps.zones.values(), *([stamps.zone] if stamps.zone else [])}
    if starts.clock == "day" and any(zone.meanings[0].utcoffset(None) != timedelta() for zone in named):
        doubt = "the zone is not applied without dates, and a schedule takes these times as UTC"
        return plain._replace(doubts=(f"{doubt}: add the dates",))
    if starts.clock != "local":
        return plain
    if not named:
        return _without_zone(stamps, plain, is_empty)
    if not stamps.zone and (unnamed := set(range(len(starts))) - set(stamps.zones)):
        raise _Unreadable(min(unnamed), "this time has no zone, but other rows have one")
    if len(named) > 1:
        own = {zone: zone.as_offset().meanings[0] for zone in stamps.zones.values()}
        usual = (stamps.zone or stamps.zones[0]).meanings[0]
        zones = [own[stamps.zones[row]] if row in stamps.zones else usual for row in range(len(starts))]
        return _placed(stamps, starts, zones, is_empty)
    (zone,), readings, failures = named, [], []
    for meaning in zone.meanings:
        try:
            readings.append(_placed(stamps, starts, [meaning] * len(starts), is_empty))
        except _Unreadable as failure:
            failures.append(failure)
    if not readings:
        raise failures[0]
    best, *others = sorted(readings, key=lambda each: each.unevenness)
    if any(not other.unevenness and other.times.ticks[0] != best.times.ticks[0] for other in others):
        doubt = (
            f"on these dates {zone.name} could be standard or summer time, and the first period is taken to "
            f"begin at {best.times.moment(0)}; to be sure of the zone, {HOW_TO_NAME}"
        )
        return best._replace(doubts=(*best.doubts, doubt))
    return best


def _without_zone(stamps: Stamps, plain: Reading, is_empty: Callable[[int], bool]) -> Reading:
    seconds = np.zeros(1) if stamps.seconds is None else stamps.seconds
    has_25_hours = DAY < seconds.max() + (stamps.length or 0) <= DAY + HOUR
    if stamps.is_ercots and (plain.unevenness or has_25_hours):
        with suppress(_Unreadable):
            texan = _placed(stamps, plain.times, [ZoneInfo(_ERCOTS_ZONE)] * len(plain.rows), is_empty)
            if not texan.unevenness and np.ptp(texan.times.offsets):
                doubt = f"the clocks change, and the zone is taken to be ERCOT's, {_ERCOTS_ZONE}"
                return texan._replace(doubts=(*texan.doubts, f"{doubt}; if it is another, {HOW_TO_NAME}"))
    if has_25_hours:
        raise _Unreadable(int(seconds.argmax()), f"this day has 25 hours; {_NEEDS_A_ZONE}")
    return plain


def _placed(stamps: Stamps, starts: Times, zones: list[tzinfo], is_empty: Callable[[int], bool]) -> Reading:
    """Around a clock change, tables differ in what they call a period. The spacing tells."""
    step, repeated = _usual_step(starts), np.isin(np.arange(len(starts)), stamps.repeated)
    # How long after its time on the clock each period begins.
    delays: list[tuple[Ints | int, tuple[str, ...]]] = [(0, ())]
    if stamps.ending or stamps.numbers == "hours":
        delays.append((-step, ()))
    if stamps.seconds is not None and stamps.numbers == "periods":
        delays.insert(0, (stamps.seconds, ()))
    elif stamps.seconds is not None:
        doubt = "the clocks change, and the hours are taken to count on from midnight"
        delays.append((stamps.seconds, (doubt,)))
    readings, skipped_rows = [], []
    for delay, doubts in delays:
        ticks, skipped = instants(starts.ticks - delay, zones, repeated)
        filled = [row for row in np.flatnonzero(skipped).tolist() if not is_empty(row)]
        if filled or skipped.all():
            skipped_rows += filled or [0]
            continue
        rows, ticks = np.flatnonzero(~skipped), (ticks + delay)[~skipped]
        times = Times("offset", ticks, offsets_at(ticks, [zones[row] for row in rows.tolist()]))
        readings.append(Reading(times, rows, doubts))
        if not readings[-1].unevenness:
            break
    if skipped_rows and all(each.unevenness for each in readings):
        row = skipped_rows[0]
        raise _Unreadable(row, f"there is no {starts.moment(row)} in {zones[row]}: the clocks skip it")
    return min(readings, key=lambda each: each.unevenness)


def _check_lengths(
    stamps: Stamps, reading: Reading, order: Order, origin: Origin, period_minutes: float | None
) -> Iterator[str]:
    """Each period must end where the next begins. Yields a doubt if a single one cannot keep its length."""
    times, length = reading.times, stamps.length
    on_clock = (times.ticks + times.offsets).tolist()
    for at, row in enumerate(reading.rows.tolist() if len(stamps.ends) and times.clock != "count" else ()):
        if (end := read_time(cell := stamps.ends[row], order)) is None:
            raise InputError(origin.at(row, stamps.heading, f"the period's end: {_why_unread(cell)}"))
        clock, tick, offset = tick_of(end)
        length = tick + offset - on_clock[at]
        length = (length % DAY or DAY) if clock == "day" else length
        if times.step is None:
            break
        # An end may be the period's last minute or second, and the clocks may change just then.
        changes = {int(times.offsets[at + 1] - times.offsets[at])} if at + 1 < len(times) else {HOUR, -HOUR}
        excesses = (0, -1, -60, *(changes if times.clock == "offset" else ()))
        if not any(length in (times.step + each, times.step + each + DAY) for each in excesses):
            cause = f"the period lasts {length / 60:g} minutes, but the rows are {times.step / 60:g} apart"
            raise InputError(origin.at(row, stamps.heading, cause))
    if times.step is None and length and round(length / 60) != round(period_minutes or 60):
        yield f"one row does not set the length of a run's periods: ask for {length / 60:g} minutes"


def _why_unread(cell: object) -> str:
    if cell is None or not str(cell).strip():
        return "the time is missing"
    if any(read_time(cell, order) is not None for order in ORDERS):
        return f"{quoted(str(cell))} has its day and month in another order than the rows above"
    return not_a_time(cell)


def _usual_step(times: Times) -> int:
    steps = np.diff(times.ticks)
    sizes, counts = np.unique(steps[steps > 0], return_counts=True)
    return int(sizes[counts.argmax()]) if len(sizes) and times.clock != "count" else 1


def _spacing_faults(times: Times) -> Iterator[tuple[int, str]]:
    step, steps = _usual_step(times), np.diff(times.ticks)
    if len(steps) and (steps < 0).all():
        yield 1, "the times run backwards: sort the rows with the earliest first"
        return
    for row in (np.flatnonzero(steps != step) + 1).tolist():
        yield row, _uneven(times, row, step)
    if times.clock == "day" and len(late := np.flatnonzero(times.ticks - times.ticks[0] >= DAY)):
        yield int(late[0]), f"{times.moment(late[0])} is repeated: a table of more than one day needs dates"
    if step > 60 * LONGEST_MINUTES:
        yield 1, "a period is past the limit of a year"


def _uneven(times: Times, row: int, step: int) -> str:
    before = times.moment(row - 1)
    here = times.moment(row)
    jump = int(times.ticks[row] - times.ticks[row - 1])
    if jump == 0:
        cause = f"{here} is repeated"
    elif jump < 0:
        cause = f"{here} follows {before}: times must rise"
    elif jump % step:
        cause = f"{here} is {jump / 60:g} minutes after {before}, but other periods last {step / 60:g}"
    else:
        missing = spelled_tick(times.clock, int(times.ticks[row - 1]) + step, int(times.offsets[row - 1]))
        cause = f"there is a gap: {missing} is missing between {before} and {here}"
    at_night = times.ticks[row] % DAY <= 4 * HOUR and str(here)[5:7] in _CLOCKS_CHANGE_IN
    if times.clock == "local" and abs(jump - step) == HOUR and at_night:
        cause += f"; {_NEEDS_A_ZONE}"
    return cause
