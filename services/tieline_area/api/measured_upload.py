"""Reading an uploaded measurement, and its time."""

import json
import re
from contextlib import suppress
from datetime import datetime

from tieline_core import clock
from tieline_core.errors import InputError, Problem
from tieline_core.text import folded, quoted
from tieline_core.times import compact_date, moment_of, read_time
from tieline_grid.case import Case
from tieline_grid.io.measurements import MAX_MEASURED_BYTES, measurement_from_bytes
from tieline_grid.io.user_files import opened
from tieline_grid.measurement import Measurement
from tieline_protocol.freshness import MOST_CLOCK_TOLERANCE_S, offset_in_words

SOURCE = "the uploaded measurement"
EXAMPLE = "2030-01-31T08:00:00Z"
_TIME_KEYS = ("time", "timestamp")
_UNIX_TIME = re.compile(r"[0-9]{9,11}(\.[0-9]+)?")
# An address turns the plus of an offset into a blank.
_LOST_PLUS = re.compile(r"(?<=:[0-9]{2})(\.[0-9]+)? (?=[0-9]{2}:?[0-9]{2}$)")


def uploaded_measurement(case: Case, raw: bytes, time: str | None) -> tuple[Measurement, float]:
    """With its time in whole seconds, which is that of its arrival unless one is given."""
    now, (raw, in_json) = clock.now(), _apart_from_time(raw)
    times = {_seconds_from(each) for each in (time, in_json) if each is not None}
    if len(times) > 1:
        raise _fault("the address and the JSON give different times")
    seconds = times.pop() if times else now
    if seconds > now + MOST_CLOCK_TOLERANCE_S:
        advice = f"A time without an offset is read as UTC; give a local one as {EXAMPLE[:-1]}+01:00"
        raise _fault(f"it is {offset_in_words(seconds - now)} this area's clock. {advice}")
    return measurement_from_bytes(case, raw, SOURCE), min(seconds, now) // 1


def _apart_from_time(raw: bytes) -> tuple[bytes, object]:
    with suppress(InputError):  # It may be a MAT-file. Otherwise the reader says what is wrong.
        fields = opened(raw, SOURCE, MAX_MEASURED_BYTES).json
        key = (
            next((each for each in fields if folded(each) in _TIME_KEYS), None)
            if isinstance(fields, dict)
            else None
        )
        if key and not isinstance(fields[key], list):  # A list is a column of a table.
            time = fields.pop(key)
            return json.dumps(fields.get("rows", fields) if len(fields) == 1 else fields).encode(), time
    return raw, None


def _seconds_from(given: object) -> float:
    text = compact_date(given) or str(given).strip()
    if _UNIX_TIME.fullmatch(text):
        return float(text)
    try:
        when = read_time(moment_of(_LOST_PLUS.sub(r"\1+", text)))
    except ValueError:
        when = None
    if not isinstance(when, datetime):
        raise _fault(f"{quoted(text)} is neither a date and time such as {EXAMPLE}, nor seconds from 1970")
    return clock.as_seconds(when)


def _fault(cause: str) -> InputError:
    return InputError(Problem(cause, field="time"))
