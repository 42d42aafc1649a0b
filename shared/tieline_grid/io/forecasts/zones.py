"""Time zones as tables name them, and the instants that their clocks' times stand for."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from tieline_core.arrays import Bools, Ints
from tieline_core.text import quoted
from tieline_core.times import LARGEST_OFFSET
from tieline_grid.forecast import EPOCH

HOW_TO_NAME = "name it as in `time (Europe/Berlin)` or `time (UTC+01:00)`"

# For each region: the hours of its standard time from UTC, and its names for standard time, for summer time,
# and for whichever prevails.
_REGIONS = {
    "Europe/London": (0, "", "bst", ""),
    "Europe/Lisbon": (0, "wet", "west", ""),
    "Europe/Brussels": (1, "cet met mez", "cest mest mesz", ""),
    "Europe/Athens": (2, "eet", "eest", ""),
    "America/New_York": (-5, "est", "edt", "ept et"),
    "America/Chicago": (-6, "cst", "cdt", "cpt ct"),
    "America/Denver": (-7, "mst", "mdt", "mpt mt"),
    "America/Los_Angeles": (-8, "pst", "pdt", "ppt pt"),
    "America/Anchorage": (-9, "akst", "akdt", ""),
    "Australia/Adelaide": (9.5, "acst", "acdt", ""),
    "Australia/Sydney": (10, "aest", "aedt", "aet"),
    "Pacific/Auckland": (12, "nzst", "nzdt", "nzt"),
}
_WITHOUT_SUMMER_TIME = {0: "z utc gmt", -10: "hst", 2: "sast", 3: "msk", 8: "awst", 9: "jst kst"}
"""By their hours from UTC."""
_ABBREVIATIONS: dict[str, tuple[float | None, str | None]] = {
    **{name: (hours, None) for hours, names in _WITHOUT_SUMMER_TIME.items() for name in names.split()},
    **{
        name: (offset, region)
        for region, (hours, *names) in _REGIONS.items()
        for offset, group in zip((hours, hours + 1, None), names, strict=True)
        for name in group.split()
    },
}
_NAME = re.compile(
    r"(?P<region>(?:africa|america|asia|atlantic|australia|europe|indian|pacific|us|canada|etc)/[\w/+-]+)"
    r"|(?:(?:utc|gmt) ?|^|(?<=[(\[])|(?<= )(?=[-+][0-9]{2}:))(?P<sign>[-+]) ?(?P<hours>[0-9]{1,2})"
    r"(?::?(?P<minutes>[0-5][0-9]))?(?![.,]?[0-9])"
    r"|(?<![a-z])(?P<words>(?:central|eastern|western)[ _]european(?:[ _]summer)?"
    r"|(?:eastern|central|mountain|pacific)(?:[ _](?:standard|daylight|prevailing))?)(?![a-z])"
    r"|(?P<odd_offset>(?:utc|gmt) ?[-+] ?[0-9][0-9.,:]*)"
    # `Date et heure` and `Est. time` name no zone.
    rf"|(?:(?<![a-z])|(?-i:(?<=[a-z])(?=[A-Z]{{3}})))(?!(?:m?et|[cmp]t)[ _][a-z]|(?-i:[Ee]st\.))"
    rf"(?P<letters>{'|'.join(name for name in _ABBREVIATIONS if name != 'z')})(?![a-z])"
    r"|(?P<glued>utc|gmt|(?<=[(\[])z(?=[)\]]))",
    re.IGNORECASE | re.ASCII,
)


class Zone(NamedTuple):
    """A time zone that a table names."""

    name: str
    meanings: tuple[tzinfo, ...]
    """The usual one first. `EST` is five hours behind UTC, but is also said of New York's summer time."""

    @property
    def is_fixed(self) -> bool:
        return not any(isinstance(each, ZoneInfo) for each in self.meanings)

    def lies_in(self, *continents: str) -> bool:
        return any(str(each).startswith(continents) for each in self.meanings)

    def as_offset(self) -> "Zone":
        """Among rows that name summer time too, `CET` can only be standard time."""
        fixed = tuple(each for each in self.meanings if isinstance(each, timezone))
        return self._replace(meanings=fixed[:1] or self.meanings)


@lru_cache(maxsize=256)
def zone_in(text: str) -> tuple[Zone | None, str]:
    """The zone that a text names, and the rest of the text. ValueError if there is no such zone."""
    text = text.replace("\u2212", "-").replace("\u2013", "-")
    if not (names := list(_NAME.finditer(text))):
        return None, text
    names.sort(key=lambda name: not name["sign"])
    meanings = [meaning for name in names for meaning in _meanings(name)]
    regions = [each for each in meanings if isinstance(each, ZoneInfo)]
    if len(names) > 1 and regions and not names[0]["sign"]:
        meanings = list(regions)  # As in CET/CEST.
    return Zone("/".join(name[0] for name in names), tuple(dict.fromkeys(meanings))), _NAME.sub(" ", text)


def _meanings(name: re.Match[str]) -> list[tzinfo]:
    if name["region"]:
        if (key := _regions().get(name["region"].lower())) is None:
            raise ValueError(unknown_zone(name[0]))
        return [ZoneInfo(key)]
    if name["odd_offset"]:
        raise ValueError(unknown_zone(name[0]))
    if name["sign"]:
        offset = timedelta(hours=int(name["hours"]), minutes=int(name["minutes"] or 0))
        if offset > LARGEST_OFFSET:
            raise ValueError(unknown_zone(name[0]))
        return [timezone(offset if name["sign"] == "+" else -offset)]
    initials = "".join(word[0] for word in re.split("[ _]", name["words"])) + "t" if name["words"] else None
    hours, region = _ABBREVIATIONS[(initials or name[0]).lower()]
    fixed: list[tzinfo] = [] if hours is None else [timezone(timedelta(hours=hours))]
    if region is None:
        return fixed
    # ENTSO-E and the tz database let CET follow the clocks into summer. MISO's EST does not.
    follows_clocks = region.startswith("Europe") and hours == _REGIONS[region][0]
    return [ZoneInfo(region), *fixed] if follows_clocks else [*fixed, ZoneInfo(region)]


@cache
def _regions() -> dict[str, str]:
    return {key.lower(): key for key in available_timezones()}


def unknown_zone(name: str) -> str:
    return f"{quoted(name)} is not a time zone that has one known meaning; {HOW_TO_NAME}"


def instants(ticks: Ints, zones: Sequence[tzinfo], repeated: Bools) -> tuple[Ints, Bools]:
    """Times on the zones' clocks as seconds in UTC, and which of them the clocks skip.

    A time that the clocks show twice is the second if it is marked as `repeated`, or if the rows have
    already passed the first.
    """
    first, second = (
        ticks - _offsets([(EPOCH + timedelta(seconds=t)).replace(fold=fold) for t in ticks.tolist()], zones)
        for fold in (0, 1)
    )
    found, twice = first.copy(), second > first
    # Some tables use the same mark for all of summer time.
    marks_count = not (repeated & ~twice).any()
    for row in np.flatnonzero(twice).tolist():
        if (marks_count and repeated[row]) or (row and first[row] <= found[row - 1]):
            found[row] = second[row]
    return found, second < first


def offsets_at(ticks: Ints, zones: Sequence[tzinfo]) -> Ints:
    """In seconds, at instants in UTC."""
    start = EPOCH.replace(tzinfo=UTC)
    times = zip(ticks.tolist(), zones, strict=True)
    return _offsets([(start + timedelta(seconds=tick)).astimezone(zone) for tick, zone in times], zones)


def _offsets(times: Sequence[datetime], zones: Sequence[tzinfo]) -> Ints:
    offsets = (zone.utcoffset(time) or timedelta() for time, zone in zip(times, zones, strict=True))
    return np.array([offset.total_seconds() for offset in offsets], np.int64)
