"""What a heading says of a column that tells the time: its part, its end of the period, and its zone."""

import re
from typing import Literal, NamedTuple, TypeAlias

from tieline_core.times import Order
from tieline_grid.io.forecasts.zones import Zone, unknown_zone, zone_in
from tieline_grid.io.sheets import plain_heading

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
