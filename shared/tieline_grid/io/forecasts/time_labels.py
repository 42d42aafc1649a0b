"""What a column's heading and cells say beside the time: its part, the period's end, and the zone."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from tieline_core.errors import InputError
from tieline_core.text import quoted
from tieline_core.times import LARGEST_OFFSET, Order, compact_date
from tieline_grid.io.forecasts.zones import Zone, unknown_zone, zone_in
from tieline_grid.io.tables import Origin
from tieline_grid.io.tables.cells import plain_heading

Part: TypeAlias = Literal[
    "hour", "minute", "period", "time", "date", "day", "month", "year", "zone", "repeat"
]
Edge: TypeAlias = Literal["start", "end"]

_LONGEST = 120
# The first part that a heading has a word of is its own, so `Hour of Day` is an hour.
_PARTS: dict[Part, str] = {
    "hour": "hour hours hr he hb stunde heure hora",
    "minute": "minute minutes min",
    "time": "time snapshot mtu zeit uhrzeit",
    "date": "date dt datum fecha",
    "period": "period interval step",
    "day": "day",
    "month": "month",
    "year": "year",
}
_EDGES: dict[Edge, str] = {
    "start": "start starts starting begin begins beginning from hb von beginn anfang",
    "end": "end ends ending ended to until he bis ende endend fin",
}
_MARKET_WORDS = "delivery oper operating opr market mkt trade trading"
_OTHER_WORDS = (
    "settlement forecast fcst data local standard prevailing lst clock real simulation stamp number no index "
    "of the at in and h hh mm hhmm"
)
_WORDS = " ".join([*_PARTS.values(), *_EDGES.values(), _MARKET_WORDS, _OTHER_WORDS]).split()
# Only the longer words are looked for in `INTERVALSTARTTIME`, or `heat` would be a time.
_RUN_TOGETHER = re.compile("|".join(sorted((w for w in _WORDS if len(w) > 2), key=len, reverse=True)))
_TOKEN = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+|[^\W\d_]+")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_FORMAT = re.compile(
    r"\b(dd?|mm?|y{2,4})[-./](dd?|mm?)[-./](dd?|y{2,4})\b|\bhh?:mm(:ss)?|[0-9]+[- ]?min\w*", re.I
)
_SPELLINGS = {r"\bh\.([eb])\b": r"H\1", r"\b0?1 ?- ?2[45]\b": "ending", r"\b0?0 ?- ?23\b": "beginning"}
_ORDERS: dict[str, Order] = {"d": "dmy", "m": "mdy", "y": "ymd"}
_LIKE_A_ZONE = re.compile(r"\b[A-Z]{1,3}[SD]T\b|(?<=[(\[])(?:[A-Z]{2,4}T|[\w ]+ [Tt]ime|\w+/\w+)(?=[)\]])")
_ZONE_HEADING = re.compile(r"(time)?zone(name)?(?<!^zone)|tz|zeitzone|(utc|gmt|tz)?offset(h|hours)?")
_REPEAT_HEADING = re.compile(r"(is)?(dst|repeat(ed)?hour)(flag)?")
_LONGEST_CELL = 120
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


class TimeHeading(NamedTuple):
    """What the heading of a column says about its times."""

    text: str
    part: Part
    edge: Edge | None = None
    zone: Zone | None = None
    order: Order | None = None
    """Of day and month, as in `Date (dd/mm/yyyy)`."""
    words: frozenset[str] = frozenset()
    is_known: bool = True
    """Whether its words alone show that it tells the time."""
    unread: str = ""
    """What else it says, which could be a zone."""
    fault: str | None = None

    @property
    def tells_time(self) -> bool:
        return self.is_known and self.part in _PARTS

    @property
    def is_of_a_market(self) -> bool:
        """Markets number a day's hours from 1."""
        return not self.words.isdisjoint(_MARKET_WORDS.split())


def time_heading(text: str) -> TimeHeading:
    """Any heading can be read as one, since a table's first column is its time in any language."""
    if _ZONE_HEADING.fullmatch(plain := plain_heading(text)):
        return TimeHeading(text, "zone")
    if _REPEAT_HEADING.fullmatch(plain):
        return TimeHeading(text, "repeat")
    try:
        (zone, rest), fault = zone_in(text[:_LONGEST]), None
    except ValueError as error:
        zone, rest, fault = None, _BRACKETS.sub(" ", text[:_LONGEST]), str(error)
    order = next((_ORDERS[found[1][0].lower()] for found in _FORMAT.finditer(rest) if found[1]), None)
    rest = _FORMAT.sub(" ", rest)
    for spelling, words_for_it in _SPELLINGS.items():
        rest = re.sub(spelling, words_for_it, rest, flags=re.IGNORECASE)
    for found in _LIKE_A_ZONE.finditer(rest.replace("_", " ")):
        if zone is None and not set(_words(found[0])) <= set(_WORDS):
            fault, rest = unknown_zone(found[0]), rest.replace(found[0], " ")
    words, outside = frozenset(_words(rest)), set(_words(_BRACKETS.sub(" ", rest)))
    parts = [part for part, names in _PARTS.items() if not words.isdisjoint(names.split())]
    edges = [edge for edge, names in _EDGES.items() if not words.isdisjoint(names.split())]
    unread = [each for each in _BRACKETS.findall(rest) if not set(_words(each)) <= set(_WORDS)]
    if parts and not zone:
        unread += sorted(outside - set(_WORDS))
    return TimeHeading(
        text,
        part="period" if parts == ["time", "period"] else parts[0] if parts else "time",
        edge=edges[0] if len(edges) == 1 else None,
        zone=zone,
        order=order,
        words=words,
        is_known=outside <= set(_WORDS) and bool(parts or edges or plain in ("utc", "gmt")),
        unread=", ".join(unread),
        fault=fault,
    )


def _words(text: str) -> list[str]:
    words: list[str] = []
    for token in map(str.lower, _TOKEN.findall(text)):
        inner = _RUN_TOGETHER.findall(token)
        words += inner if "".join(inner) == token else [token]
    return words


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
    if _DATE_AND_HOUR.fullmatch(str(column.cells[0])[:_LONGEST_CELL]):
        column.cells = [_DATE_AND_HOUR.sub(r"\1:00", c) if isinstance(c, str) else c for c in column.cells]
    if all(not isinstance(cell, str) or _BARE_TIME.fullmatch(cell) for cell in column.cells):
        return column
    hyphens_part = _hyphens_part_spans(column, origin)
    ends: list[object] = [None] * len(cells)
    for row, cell in enumerate(column.cells):
        if isinstance(cell, str) and len(cell) <= _LONGEST_CELL:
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
    found = [isinstance(c, str) and _SPAN_OR_OFFSET.fullmatch(c[:_LONGEST_CELL]) for c in column.cells]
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
    unlike_offsets = len(ends) > 2 or (len(ends) == 2 and (len(lengths) == 1 or max(ends) - min(ends) > 60))
    return too_large or unlike_offsets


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
