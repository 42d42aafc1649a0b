"""Times as people write them, and the one spelling that crosses a border."""

import re
import unicodedata
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone
from functools import lru_cache
from numbers import Real
from typing import Annotated, Literal, TypeAlias

import numpy as np
from pydantic import Field

from tieline_core.arrays import LARGEST_NUMBER
from tieline_core.text import quoted

Moment = Annotated[int, Field(ge=0, le=2**53)] | Annotated[str, Field(pattern=r"^[0-9]{2}[0-9T:+Z-]{3,30}$")]
"""When a period begins, in ISO 8601, or its number where a table only counts them."""
When: TypeAlias = int | datetime | time
"""A period's number, a date with its time, or a time of day."""
Order: TypeAlias = Literal["dmy", "mdy", "ymd"]
ORDERS: tuple[Order, ...] = ("dmy", "mdy", "ymd")
EXAMPLE = "2030-01-31 08:00"
LARGEST_OFFSET = timedelta(hours=14)
"""Of any clock from UTC."""

_LONGEST = 80
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_FILLER = re.compile(
    r"st|nd|rd|th|er|of|at|de|um|t|(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|[年月日년월일]"
)
_CLOCK = re.compile(
    r"(?<![0-9:])(?P<hour>[0-9]{1,2})"
    r"(?:[:h](?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2}(?:[.,][0-9]+)?))?|(?= ?[ap]\.?m\b))"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?|uhr|h\b)?"
    r" ?(?P<utc>z\b|utc|gmt)?(?: ?(?P<sign>[-+])(?P<hours>[0-9]{1,2}):?(?P<minutes>[0-5][0-9])?(?![-/.0-9]))?"
)
_DOTTED_CLOCK = re.compile(r"(?<= )([0-9]{1,2})\.([0-9]{2})(?:\.([0-9]{2}))?$")
_DOTTED_DATE = re.compile(r"(?<![0-9.])[0-9]{1,2}\. ?[0-9]{1,2}\. ?[0-9]{2}")
_WHOLE = re.compile(r"([0-9]{1,15})(?:[.,]0*)?")
_COMPACT = re.compile(r"((?:19|20)[0-9]{2})(0[1-9]|1[0-2])([0-3][0-9])([0-9]{2}){0,3}")
_ISO = re.compile(r"[0-9]{4}-?[0-9]{2}-?[0-9]{2}(?:[Tt ][0-9]|$)")


def moment_of(value: object) -> Moment:
    """ValueError says why the value is no time, or could be two."""
    readings = {order: when for order in ORDERS if (when := read_time(value, order)) is not None}
    if not readings:
        raise ValueError(not_a_time(value))
    if "dmy" in readings and is_dotted(value):
        return spelled(readings["dmy"])
    first, *others = dict.fromkeys(map(spelled, readings.values()))
    if others:
        raise ValueError(either_date(value, first, others[0]))
    return first


def compact_date(value: object) -> str | None:
    """The date in a number such as 20300131 or 203001310800, with its marks put in."""
    if not (found := _COMPACT.fullmatch(digits := str(value).strip().removesuffix(".0"))):
        return None
    day, clock = "-".join(found.groups()[:3]), digits[8:].ljust(6, "0")
    return f"{day} {clock[:2]}:{clock[2:4]}:{clock[4:]}" if digits[8:] else day


def same_moment(a: Moment, b: Moment) -> bool:
    """Offsets may differ, but a time without one never equals a time with one."""
    return a == b or ((when := read_time(a)) is not None and when == read_time(b))


def moved_on(start: Moment, periods: int, minutes: float) -> Moment:
    when = read_time(start)
    if when is None or isinstance(when, int):
        return start if when is None else when + periods
    dated = when if isinstance(when, datetime) else datetime.combine(date.min, when)
    later = dated + timedelta(seconds=periods * round(60 * minutes))
    return spelled(later if isinstance(when, datetime) else later.time())


def spelled(when: When) -> Moment:
    return when if isinstance(when, int) else when.isoformat(timespec="seconds" if when.second else "minutes")


def not_a_time(value: object) -> str:
    text = str(value)
    if re.search(r"[0-9] ?(?!UTC|GMT)[A-Z]{1,3}[SDE]T\b", text):
        return f"{quoted(text)} names a time zone; give its offset instead, as in {EXAMPLE}+01:00"
    if re.fullmatch(r"[0-9]+[.,][0-9]+", text):
        return f"{quoted(text)} is not a whole number; if it stands for a date, format it as {EXAMPLE}"
    return f"{quoted(text)} is not a time, such as {EXAMPLE}, or a period's number"


def either_date(value: object, one: Moment, other: Moment) -> str:
    dates = f"{str(one)[:10]} or {str(other)[:10]}"
    return f"{quoted(str(value))} is ambiguous, day-first or month-first: {dates}; write it as {EXAMPLE}"


def is_dotted(value: object) -> bool:
    """Those who write `1.2.2030` put the day first."""
    return isinstance(value, str) and bool(_DOTTED_DATE.search(value))


def read_time(value: object, order: Order = "ymd") -> When | None:
    """To the nearest second. `order` matters only to a date that is all numbers, with no long year first."""
    try:
        return _from_text(value, order) if isinstance(value, str) else _from_object(value)
    except (ValueError, OverflowError):
        return None


def _from_object(value: object) -> When | None:
    if isinstance(value, np.datetime64):
        return _from_text(str(value.astype("datetime64[us]")), "ymd")
    if isinstance(value, datetime):
        return _plain(value) if value == value else None  # pandas' NaT is a datetime.
    if isinstance(value, date):
        return datetime.combine(value, time())
    if isinstance(value, time):
        return None if value.tzinfo else value.replace(microsecond=0)
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        return int(number) if number.is_integer() and 0 <= number <= LARGEST_NUMBER else None
    return _from_object(value.start_time) if hasattr(value, "start_time") else None  # pandas' Period


def _plain(when: datetime) -> datetime:
    """With a fixed offset, since Python compares times in one named zone by their clocks."""
    offset = when.utcoffset()
    zone = None if offset is None else timezone(offset)
    whole = datetime(when.year, when.month, when.day, when.hour, when.minute, when.second, tzinfo=zone)
    if not 1000 <= whole.year < 9999 or abs(offset or timedelta()) > LARGEST_OFFSET:
        raise ValueError
    # Spreadsheets add fractions of a day, and arrive at 07:59:59.997.
    return whole + timedelta(seconds=1) if when.microsecond >= 500_000 else whole


def _from_text(text: str, order: Order) -> When | None:
    if len(text := text.strip().removeprefix("'")) > _LONGEST:
        return None
    if number := _WHOLE.fullmatch(text):
        return int(number[1])
    if _ISO.match(text) and not _DOTTED_CLOCK.search(text):
        with suppress(ValueError):
            return _plain(datetime.fromisoformat(text))
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().replace("\u2212", "-").split())
    if not (clock := _CLOCK.search(text)) and (dotted := _DOTTED_CLOCK.search(text)):
        text = text[: dotted.start()] + ":".join(filter(None, dotted.groups()))
        clock = _CLOCK.search(text)
    if not clock:
        return _plain(_day(text, order))
    since_midnight, zone = _clock(clock[0])
    if rest := f"{text[: clock.start()]} {text[clock.end() :]}".strip():
        return _plain((_day(rest, order) + since_midnight).replace(tzinfo=zone))
    return None if zone else _plain(datetime(2000, 1, 1) + since_midnight).time()


@lru_cache(maxsize=4096)
def _clock(text: str) -> tuple[timedelta, timezone | None]:
    found = _CLOCK.match(text)
    assert found
    hour, minute = int(found["hour"]), int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    if minute > 59 or second >= 60 or (hour, minute, second) > (24, 0, 0) or (found["half"] and hour > 12):
        raise ValueError
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "p")
    zone = UTC if found["utc"] else None
    if found["sign"]:
        offset = timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
        zone = timezone(offset if found["sign"] == "+" else -offset)
    return timedelta(hours=hour, minutes=minute, seconds=second), zone


@lru_cache(maxsize=4096)
def _day(text: str, order: Order) -> datetime:
    numbers = re.findall(r"[0-9]+", text)
    words = [word for word in re.findall(r"[^\W0-9_]+", text) if not _FILLER.fullmatch(word)]
    if len(numbers) == 1 and len(numbers[0]) == 8 and not words:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(words) > 1 or len(numbers) + len(words) != 3:
        raise ValueError
    if words:
        numbers.insert(1, str(_month(words[0])))
    if len(numbers[0]) == 4:
        order = "ymd"
    elif words:
        order = "dmy"
    elif order == "ymd" and "-" not in text:
        raise ValueError
    year, month, day = (numbers[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4):
        raise ValueError
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    return datetime(century + int(year), int(month), int(day))


def _month(word: str) -> int:
    plain = "".join(c for c in unicodedata.normalize("NFD", word) if not unicodedata.combining(c))
    months = [n for n, names in enumerate(_MONTHS, start=1) if len(plain) > 2 and f" {plain}" in f" {names}"]
    if len(months) != 1:
        raise ValueError
    return months[0]
