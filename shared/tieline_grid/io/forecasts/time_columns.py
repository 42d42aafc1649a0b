"""One time for each row, from the columns that tell it: a date, an hour, a period's number, a zone."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import time
from itertools import accumulate
from typing import Literal, TypeAlias

import numpy as np

from tieline_core.arrays import Ints
from tieline_core.errors import InputError, Problem
from tieline_core.text import quoted
from tieline_core.times import EXAMPLE, ORDERS, read_time
from tieline_grid.forecast import DAY, HOUR
from tieline_grid.io.forecasts.time_labels import Part, TimeColumn, TimeHeading, as_clock, time_column
from tieline_grid.io.forecasts.times import TIME, Stamps
from tieline_grid.io.forecasts.zones import Zone, unknown_zone, zone_in
from tieline_grid.io.tables import Origin

_Holds: TypeAlias = Literal["numbers", "clocks", "dates", "moments"]

_PERIODS_IN = {DAY: (24, 48, 96, 144, 288, 1440), HOUR: (4, 12)}
"""The usual counts, by which a table of one day or one hour tells their length."""
_MIDNIGHT = re.compile(r"[ T](0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM)$", re.IGNORECASE)
_FIRST_END = re.compile(r"(^|[ T])(0?1:00|0?0:(05|10|15|30))(:00)?$")
_AEMOS_ENDS = ("SETTLEMENTDATE", "INTERVAL_DATETIME")
_LARGEST_NUMBER = 100_000
_YES = ("y", "yes", "true", "1", "1.0")


def stamps_of(
    given: Sequence[tuple[TimeHeading, Sequence[object]]], origin: Origin, period_minutes: float | None
) -> Stamps:
    if not len(given[0][1]):
        raise InputError(Problem("the table has headings, but no periods", origin.source))
    columns = [time_column(*each, origin) for each in given if each[0].part not in ("zone", "repeat")]
    stamps, used = _Composer(columns, origin, period_minutes).compose()
    headings = [each.heading for each in used]
    if not any(each.edge for each in headings):
        for other in columns:
            if other.heading.edge and other.heading not in headings:
                cause = f"is passed over: each period begins at the time in {quoted(stamps.heading)}"
                origin.doubt(None, other.heading.text, cause)
    stamps = replace(
        stamps,
        zone=next((each.zone for each in reversed(headings) if each.zone), None),
        order=next((each.order for each in headings if each.order), None),
        zones={row: zone for each in used for row, zone in each.zones.items()},
        repeated=[*stamps.repeated, *(row for each in used for row in each.repeated)],
    )
    for heading, cells in given:
        if heading.part == "zone":
            stamps = replace(stamps, zones={**_zones(heading, cells, origin), **stamps.zones})
        elif heading.part == "repeat":
            marked = [row for row, cell in enumerate(cells) if str(cell).strip().lower() in _YES]
            is_ercots = "flag" in heading.text.lower() and any(h.is_of_a_market or h.edge for h in headings)
            stamps = replace(stamps, repeated=[*stamps.repeated, *marked], is_ercots=is_ercots)
    return stamps


def _zones(heading: TimeHeading, cells: Sequence[object], origin: Origin) -> dict[int, Zone]:
    zones = {}
    for row, text in enumerate("" if cell is None else str(cell).strip() for cell in cells):
        hours = re.fullmatch(r"([-+]?)([0-9]{1,2})(\.0)?", text)
        try:
            zone, _ = zone_in((hours[1] or "+") + hours[2] if hours else "UTC" if text == "Z" else text[:80])
            if zone:
                zones[row] = zone
            elif text:
                raise ValueError(unknown_zone(text))
        except ValueError as error:
            raise InputError(origin.at(row, heading.text, str(error))) from None
    return zones


def _holds(column: TimeColumn) -> _Holds:
    when = next((found for order in ORDERS if (found := read_time(column.cells[0], order)) is not None), None)
    if isinstance(when, int):
        return "numbers"
    if isinstance(when, time):
        return "clocks"
    if when is None and column.heading.part != "date":
        # Days and months may go by name. Any other column is refused at its first row.
        return "numbers" if column.heading.part in ("day", "month") else "clocks"
    has_clock = any(":" in _date_text(cell) for cell in column.cells)
    return "moments" if has_clock else "dates"


def _date_text(cell: object) -> str:
    """Spreadsheets and DataFrames give a date the time of midnight."""
    return "" if cell is None else _MIDNIGHT.sub("", str(cell))


def _or_the_one_above(above: object, cell: object) -> object:
    """A spreadsheet's merged cells give a date once, in its first row."""
    return cell if _date_text(cell) else above


class _Composer:
    """Chooses among a table's columns of times, and joins those that it needs."""

    def __init__(self, columns: Sequence[TimeColumn], origin: Origin, period_minutes: float | None) -> None:
        self._origin, self._period_minutes, self._used = origin, period_minutes, list[TimeColumn]()
        self._columns = [(each, _holds(each)) for each in columns]

    def compose(self) -> tuple[Stamps, list[TimeColumn]]:
        """With the columns that were used."""
        if moments := self._best("moments"):
            return self._of_times(moments, moments.cells), self._used
        dates = self._dates()
        if clocks := self._best("clocks"):
            return self._of_times(clocks, _joined(dates, clocks.cells)), self._used
        hours = self._best("numbers", "hour") or self._best("numbers", "time")
        minutes, periods = self._best("numbers", "minute"), self._best("numbers", "period")
        if hours and (dates or len(hours.cells) > 1) and _are_clocks(hours.cells):
            clock_times = [as_clock(f"{number:04}") for number in self._numbers(hours).tolist()]
            return self._of_times(hours, _joined(dates, clock_times)), self._used
        if minutes or (hours and hours.names_hours) or sum(map(bool, (dates, hours, periods))) > 1:
            return self._of_numbers(dates, hours, minutes, periods), self._used
        if dates:
            return self._of_times(self._used[0], dates), self._used
        return self._counted(hours or periods or self._columns[0][0]), self._used

    def _best(self, holds: _Holds, part: Part | None = None) -> TimeColumn | None:
        """Where several tell the same: a period's start before its end, and UTC before a zone's clock."""

        def rank(column: TimeColumn) -> tuple[int, bool, bool]:
            edge, zone = column.heading.edge, column.heading.zone
            return ("start", "end", None).index(edge), zone is None, zone is None or not zone.is_fixed

        found = [c for c, kind in self._columns if kind == holds and part in (None, c.heading.part)]
        if not found:
            return None
        best, *others = sorted(found, key=rank)
        if others and rank(others[0]) == rank(best) and others[0].cells != best.cells:
            cause = f"{quoted(best.heading.text)} tells the time too, and differs; keep one of the two"
            raise InputError(self._origin.at(None, others[0].heading.text, cause))
        self._used.append(best)
        return best

    def _dates(self) -> Sequence[object] | None:
        if dates := self._best("dates"):
            return list(accumulate(dates.cells, _or_the_one_above))
        parts = {each.heading.part: each for each, _ in self._columns}
        if {"year", "month", "day"} <= set(parts):
            self._used += [parts["day"], parts["month"], parts["year"]]
            rows = zip(parts["year"].cells, parts["month"].cells, parts["day"].cells, strict=True)
            return ["-".join(str(cell).removesuffix(".0") for cell in row) for row in rows]
        numbers = parts.get("date")
        if numbers and not (len(self._columns) == 1 and read_time(numbers.cells[0]) in (0, 1)):
            cause = f"{quoted(str(numbers.cells[0]))} is a number, not a date; format it as {EXAMPLE[:10]}"
            raise InputError(self._origin.at(0, numbers.heading.text, cause))
        if len(self._columns) > 1 and (part := parts.get("day") or parts.get("month") or parts.get("year")):
            cause = "this is not a whole date: give the columns `year`, `month` and `day`, or `date`"
            raise InputError(self._origin.at(None, part.heading.text, cause))
        return None

    def _of_times(self, column: TimeColumn, cells: Sequence[object]) -> Stamps:
        heading, ends = column.heading, column.ends
        holds = next(kind for each, kind in self._columns if each is column)
        for other, kind in self._columns:
            is_its_end = (other.heading.edge, other.heading.zone, kind) == ("end", heading.zone, holds)
            if heading.edge == "start" and not ends and is_its_end and kind != "numbers":
                ends = other.cells
        length = HOUR if heading.part == "hour" and heading.edge else None
        edge = heading.edge or self._used[0].heading.edge
        fills_days = str(cells[-1]).endswith(("24:00", "24:00:00")) and _FIRST_END.search(str(cells[0]))
        if not edge and (fills_days or (holds == "moments" and heading.text in _AEMOS_ENDS)):
            advice = "if they are ends, head the column `interval ending`"
            self._origin.doubt(None, heading.text, f"each time is taken as a period's start; {advice}")
        return Stamps(cells, heading.text or TIME, ends=ends, ending=edge == "end", length=length)

    def _counted(self, column: TimeColumn) -> Stamps:
        heading = column.heading
        if heading.part in ("date", "day", "month", "year") and self._period_minutes is None:
            cause = "its numbers only count the periods, which last 60 minutes unless a run says otherwise"
            self._origin.doubt(None, heading.text, cause)
        return Stamps(column.cells, heading.text or TIME)

    def _of_numbers(
        self,
        dates: Sequence[object] | None,
        hours: TimeColumn | None,
        minutes: TimeColumn | None,
        periods: TimeColumn | None,
    ) -> Stamps:
        count = len(self._used[0].cells)
        seconds, repeated, length, ending = np.zeros(count, np.int64), list[int](), None, False
        if hours:
            numbers, repeated = self._hours(hours, has_minutes=minutes is not None)
            seconds, length = HOUR * numbers, HOUR
        if minutes:
            numbers = self._numbers(minutes)
            seconds, length = seconds + 60 * numbers, None
            runs_to_60 = bool(hours and numbers.min() > 0 and numbers.max() == 60)
            ending = minutes.heading.edge == "end" or runs_to_60
        elif periods and not (hours and _only_counts_rows(self._numbers(periods), seconds)):
            days = np.unique(list(map(str, dates)), return_inverse=True)[1] if dates else 0
            numbers = self._numbers(periods)
            numbers -= numbers.min() > 0
            length = self._length(periods, numbers, days * 2 * DAY + seconds, HOUR if hours else DAY)
            seconds = seconds + length * numbers
        return Stamps(
            dates or [time()] * count,
            self._used[-1].heading.text or TIME,
            seconds=seconds,
            ending=ending,
            length=length,
            repeated=repeated,
            numbers="hours" if hours else "periods",
        )

    def _hours(self, column: TimeColumn, has_minutes: bool) -> tuple[Ints, list[int]]:
        """The hours at which the rows begin, and the rows of a repeated one."""
        heading, hours = column.heading, self._numbers(column)
        if heading.edge or hours.min() == 0:
            from_one = heading.edge == "end"
        elif not (from_one := hours.max() >= 24 or heading.is_of_a_market) and not has_minutes:
            advice = "head the column `hour beginning` or `hour ending`"
            if hours[0] != 1:
                cause = f"with no hour 0 or 24, hour {hours[0]} could begin or end at {hours[0]}:00: {advice}"
                raise InputError(self._origin.at(0, heading.text, cause))
            self._origin.doubt(0, heading.text, f"hour 1 is taken to end at 01:00; to be sure, {advice}")
            from_one = True
        # CAISO calls the repeated hour 25, where others count on to 25.
        before = np.append(0, hours[:-1])
        is_repeat = "opr" in heading.words or bool(((hours == 25) & (before == 2)).any())
        repeated = (hours == 25) & is_repeat
        return np.where(repeated, 2, hours) - from_one, np.flatnonzero(repeated).tolist()

    def _length(self, column: TimeColumn, numbers: Ints, cycles: Ints, cycle: int) -> int:
        """In seconds, of periods that are numbered from 0 within each day or hour."""
        whole = Counter((numbers[np.flatnonzero(np.diff(cycles))] + 1).tolist()).most_common(1)
        count = whole[0][0] if whole else int(numbers.max()) + 1
        if not whole and self._period_minutes:
            return max(round(60 * self._period_minutes), 1)
        for usual in _PERIODS_IN[cycle]:
            # A day on which the clocks change has an hour more or less.
            if count == usual or (cycle == DAY and abs(count - usual) == usual // 24):
                return cycle // usual
        if whole and cycle % count == 0:
            return cycle // count
        advice = "give a column of times instead, or --period-minutes"
        if cycle == DAY and count < 24 and not whole:
            cause = f"the table has no whole day, so these periods are taken to be hours; if not, {advice}"
            self._origin.doubt(None, column.heading.text, cause)
            return HOUR
        cause = f"{count:,} periods in {'a day' if cycle == DAY else 'an hour'} do not tell their length"
        raise InputError(self._origin.at(None, column.heading.text, f"{cause}: {advice}"))

    def _numbers(self, column: TimeColumn) -> Ints:
        numbers = [read_time(cell) for cell in column.cells]
        self._origin.refuse(
            self._origin.at(row, column.heading.text, _not_a_number(column.cells[row]))
            for row, number in enumerate(numbers)
            if not isinstance(number, int) or number > _LARGEST_NUMBER
        )
        return np.array(numbers, np.int64)


def _not_a_number(cell: object) -> str:
    if cell is None or cell == "":
        return "the time is missing"
    return f"{quoted(str(cell))} is not the number of an hour, a minute or a period"


def _joined(dates: Sequence[object] | None, clocks: Sequence[object]) -> Sequence[object]:
    if dates is None:
        return clocks
    rows = zip(map(_date_text, dates), clocks, strict=True)
    return [f"{day} {clock}" if day and clock else None for day, clock in rows]


def _are_clocks(cells: Sequence[object]) -> bool:
    """As in 0100, or 100 where a spreadsheet has dropped the 0."""
    texts = list(map(str, cells))
    in_hundreds = any(len(text) > 2 for text in texts)
    return in_hundreds and all(re.fullmatch(r"[0-9]{0,2}[0-5][05]|[05]", text) for text in texts)


def _only_counts_rows(periods: Ints, seconds: Ints) -> bool:
    """Beside the hour, a period's number can also be that of the day or of the table."""
    hours, steps = np.diff(seconds), np.diff(periods)
    return bool(len(steps) and hours.all() and ((steps == 1) | (hours < 0)).all())
