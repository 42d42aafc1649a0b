"""What a cell says beside its time: the period's end, its zone, or that its hour is the repeated one."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from tieline_core.errors import InputError
from tieline_core.text import quoted
from tieline_core.times import LARGEST_OFFSET, compact_date
from tieline_grid.io.forecasts.origin import Origin
from tieline_grid.io.forecasts.time_headings import TimeHeading
from tieline_grid.io.forecasts.zones import Zone, zone_in

_LONGEST = 120
_CLOCK = r"[0-9]{1,2}(?:[:.][0-9]{2}){0,2}|[0-9]{4}"
_BARE_TIME = re.compile(r"(?:[0-9]++[-./][0-9]++[-./][0-9]++[ T]?)?[0-9:]*+(?:\+[0-9:]++)?")
_DATE_AND_HOUR = re.compile(r"^([0-9]++[-./][0-9]++[-./][0-9]++ [0-9]{1,2})(?=\*?$)")
_CLOCKS = re.compile(_CLOCK)
_SPAN_OR_OFFSET = re.compile(
    rf"(?![0-9]{{4}}-[0-9]{{2}}$)(?P<date>.*[ T,;_])?(?P<start>{_CLOCK}) ?-(?P<end>{_CLOCK})"
)
_SPAN = re.compile(
    r" (?:-|to|bis) | ?[\u2013\u2014~] ?|(?<=[ap]m)-(?=[0-9].*m$)|(?<=[0-9z])/(?=[0-9]{4}-[0-9]{2}-[0-9]{2}t)"
    r"|(?<=:[0-9]{2})-(?=[0-9]+[-./][0-9]+[-./][0-9]+ )",
    re.IGNORECASE,
)
_LABEL = re.compile(r" ?[(\[]([^()\[\]]+)[)\]]$| (?!UTC$|GMT$)([A-Za-z][A-Za-z_/]+)$")
_REPEAT_MARK = re.compile(r"(?<=[0-9]) ?(?:\*|x|dst)$", re.IGNORECASE)
_LETTERED_HOUR = re.compile(r"(?<=[23])[AB](?=:[0-9]{2})")
"""German tables call the hour that comes twice 2A:00, and then 2B:00."""
_NAMED_HOUR = re.compile(r"(?P<date>.+ )?h(?P<edge>[eb]) ?(?P<hour>[0-9]{1,2})(?::00)?", re.IGNORECASE)


@dataclass
class TimeColumn:
    """A column that tells the time, with each cell cut down to a time or a number."""

    heading: TimeHeading
    cells: list[object]
    ends: Sequence[object] = ()
    zones: dict[int, Zone] = field(default_factory=dict)
    """By row, where a cell names one."""
    repeated: list[int] = field(default_factory=list)
    """The rows that are marked as the second of an hour that comes twice."""
    names_hours: bool = False
    """As in `HE01`."""


def time_column(heading: TimeHeading, cells: Sequence[object], origin: Origin) -> TimeColumn:
    if heading.fault:
        raise InputError(origin.at(None, heading.text, heading.fault))
    if heading.unread:
        origin.doubt(None, heading.text, f"{quoted(heading.unread)} in the heading is passed over")
    column = TimeColumn(heading, [" ".join(c.split()) if isinstance(c, str) else c for c in cells])
    if all(map(compact_date, column.cells)):
        column.cells = list(map(compact_date, column.cells))
        return column
    if _DATE_AND_HOUR.fullmatch(str(column.cells[0])[:_LONGEST]):
        column.cells = [_DATE_AND_HOUR.sub(r"\1:00", c) if isinstance(c, str) else c for c in column.cells]
    if all(not isinstance(cell, str) or _BARE_TIME.fullmatch(cell) for cell in column.cells):
        return column
    hyphens_part = _hyphens_part_spans(column, origin)
    ends: list[object] = [None] * len(cells)
    for row, cell in enumerate(column.cells):
        if isinstance(cell, str) and len(cell) <= _LONGEST:
            start, end = _span(cell, hyphens_part)
            start, zone = _without_zone(start)
            if end is not None:
                ends[row], zone_of_end = _without_zone(end)
                zone = zone or (None if heading.zone else zone_of_end)
            if zone:
                column.zones[row] = zone
            column.cells[row] = _without_marks(column, row, start)
    if any(ends):
        column.ends, column.heading = ends, heading._replace(edge="start")
    return column


def _hyphens_part_spans(column: TimeColumn, origin: Origin) -> bool:
    """`08:00-09:00` is a span or a time with its offset from UTC. A table has at most two offsets."""
    found = [isinstance(c, str) and _SPAN_OR_OFFSET.fullmatch(c[:_LONGEST]) for c in column.cells]
    spans = [each for each in found if each]
    if not spans or not spans[0]["date"]:
        return True
    ends = {minutes_of(each["end"]) for each in spans}
    lengths = {(minutes_of(each["end"]) - minutes_of(each["start"])) % (24 * 60) for each in spans}
    if len(found) == 1 and 0 < min(lengths) <= 60 and not spans[0]["date"].endswith("T"):
        cause = (
            f"{quoted(spans[0][0])} is a span or has an offset from UTC: put blanks around the hyphen of a "
            "span, or a T between the date and a time with an offset"
        )
        raise InputError(origin.at(0, column.heading.text, cause))
    too_large = 60 * max(ends) > LARGEST_OFFSET.total_seconds()
    return (
        too_large or len(ends) > 2 or (len(ends) == 2 and (len(lengths) == 1 or max(ends) - min(ends) > 60))
    )


def _span(cell: str, hyphens_part: bool) -> tuple[str, str | None]:
    if hyphens_part and (found := _SPAN_OR_OFFSET.fullmatch(cell)):
        return (found["date"] or "") + as_clock(found["start"]), as_clock(found["end"])
    if len(parts := _SPAN.split(cell)) == 2:
        start, end = (as_clock(part) if _CLOCKS.fullmatch(part) else part for part in parts)
        if (":" in start) == (":" in end):  # A hyphen also parts a date from its time.
            return start, end
    return cell, None


def minutes_of(clock: str) -> int:
    hours, minutes, *_ = as_clock(clock).split(":")
    return 60 * int(hours) + int(minutes)


def as_clock(digits: str) -> str:
    """`8`, `0800` and `8.00` are all 8:00."""
    if not digits.isdigit():
        return digits.replace(".", ":")
    return f"{digits[:-2]}:{digits[-2:]}" if len(digits) > 2 else f"{digits}:00"


def _without_zone(cell: str) -> tuple[str, Zone | None]:
    if label := _LABEL.search(cell):
        with suppress(ValueError):  # The cell is then refused as a whole.
            zone, rest = zone_in(label[1] or label[2])
            if zone and not rest.strip(" /"):
                return cell[: label.start()], zone
    return cell, None


def _without_marks(column: TimeColumn, row: int, cell: str) -> str:
    cell, marks = _REPEAT_MARK.subn("", cell)
    if lettered := _LETTERED_HOUR.search(cell):
        cell, marks = cell[: lettered.start()] + cell[lettered.end() :], lettered[0] == "B"
    column.repeated += [row] * marks
    if not (named := _NAMED_HOUR.fullmatch(cell)):
        return cell
    column.heading = column.heading._replace(part="hour", edge="end" if named["edge"] in "eE" else "start")
    column.names_hours = True
    return f"{named['date']}{named['hour']}:00" if named["date"] else named["hour"]
