"""A table's column of times: one reading of all its dates, evenly spaced."""

from collections.abc import Iterator, Sequence

import numpy as np

from tieline_shared.errors import InputError, Problem
from tieline_shared.grid.forecast import DAY, Clock, Times, spelled_tick, tick_of
from tieline_shared.grid.periods.origin import Origin
from tieline_shared.moments import ORDERS, Order, either_date, is_dotted, not_a_time, read_time
from tieline_shared.text import quoted
from tieline_shared.wire.periods import LONGEST_MINUTES

TIME = "time"
CLOCK_WORDS: dict[Clock, str] = {
    "count": "a period's number",
    "day": "a time of day",
    "local": "a date without an offset from UTC",
    "offset": "a date with an offset from UTC",
}
_HOUR = 3600
_CLOCKS_CHANGE_IN = ("03", "04", "09", "10", "11")


class _Unreadable(Exception):
    def __init__(self, row: int, cause: str) -> None:
        self.row, self.cause = row, cause


def times_of(cells: Sequence[object], origin: Origin) -> Times:
    if not len(cells):
        raise InputError(Problem("the table has headings, but no periods", origin.source))
    readings = _readings(cells, origin)
    # The wrong order of day and month turns each midnight into a gap of a month.
    times, *others = sorted(readings.values(), key=_unevenness)
    rivals = [other for other in others if _unevenness(other) == _unevenness(times)]
    origin.refuse(_spacing_problems(times, origin))
    for other in rivals:
        if len(differing := np.flatnonzero(other.ticks != times.ticks)):
            row = int(differing[0])
            if not is_dotted(cells[row]):
                cause = either_date(cells[row], times.moment(row), other.moment(row))
                raise InputError(origin.at(row, TIME, cause))
            origin.doubt(row, TIME, f"{quoted(str(cells[row]))} is read day-first, as {times.moment(row)}")
            break
    return times


def _readings(cells: Sequence[object], origin: Origin) -> dict[Order, Times]:
    ends = [*cells[:1], *cells[-1:], *cells[:: len(cells) // 50 + 1]]
    order_matters = any(len({read_time(cell, order) for order in ORDERS}) > 1 for cell in ends)
    readings, failures = {}, []
    for order in ORDERS if order_matters else ORDERS[:1]:
        try:
            readings[order] = _read(cells, order)
        except _Unreadable as failure:
            failures.append(failure)
    if not readings:
        furthest = max(failures, key=lambda failure: failure.row)
        raise InputError(origin.at(furthest.row, TIME, furthest.cause))
    return readings


def _read(cells: Sequence[object], order: Order) -> Times:
    found: list[tuple[Clock, int, int]] = []
    for row, cell in enumerate(cells):
        if (when := read_time(cell, order)) is None:
            raise _Unreadable(row, _why_unread(cell))
        found.append(tick_of(when))
        if found[-1][0] != found[0][0]:
            kinds = f"{CLOCK_WORDS[found[-1][0]]}, but the first row has {CLOCK_WORDS[found[0][0]]}"
            raise _Unreadable(row, f"{quoted(str(cell))} is {kinds}")
    ticks, offsets = (np.array([each[part] for each in found], dtype=np.int64) for part in (1, 2))
    if found[0][0] == "day":
        ticks[1:] += DAY * np.cumsum(np.diff(ticks) <= -DAY // 2)  # Past midnight.
    return Times(found[0][0], ticks, offsets)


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


def _unevenness(times: Times) -> int:
    return int(np.count_nonzero(np.diff(times.ticks) != _usual_step(times)))


def _spacing_problems(times: Times, origin: Origin) -> Iterator[Problem]:
    step, steps = _usual_step(times), np.diff(times.ticks)
    if len(steps) and (steps < 0).all():
        yield origin.at(1, TIME, "the times run backwards: sort the rows with the earliest first")
        return
    for row in (np.flatnonzero(steps != step) + 1).tolist():
        yield origin.at(row, TIME, _uneven(times, row, step))
    if times.clock == "day" and len(late := np.flatnonzero(times.ticks - times.ticks[0] >= DAY)):
        cause = f"{times.moment(late[0])} is repeated: a table of more than one day needs dates"
        yield origin.at(int(late[0]), TIME, cause)
    if step > 60 * LONGEST_MINUTES:
        yield origin.at(1, TIME, "a period is past the limit of a year")


def _uneven(times: Times, row: int, step: int) -> str:
    before, here, jump = (
        times.moment(row - 1),
        times.moment(row),
        int(times.ticks[row] - times.ticks[row - 1]),
    )
    if jump == 0:
        cause = f"{here} is repeated"
    elif jump < 0:
        cause = f"{here} follows {before}: times must rise"
    elif jump % step:
        cause = f"{here} is {jump / 60:g} minutes after {before}, but other periods last {step / 60:g}"
    else:
        missing = spelled_tick(times.clock, int(times.ticks[row - 1]) + step, int(times.offsets[row - 1]))
        cause = f"there is a gap: {missing} is missing between {before} and {here}"
    at_night = times.ticks[row] % DAY <= 4 * _HOUR and str(here)[5:7] in _CLOCKS_CHANGE_IN
    if times.clock == "local" and abs(jump - step) == _HOUR and at_night:
        cause += "; if this is a clock change, give each time its offset, as in 02:00+01:00, or use UTC"
    return cause
