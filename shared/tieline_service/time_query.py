"""Times in a query string, as people write them."""

import re
from datetime import UTC, datetime

from tieline_core.errors import InputError, Problem

LATEST_S = datetime(3000, 1, 1, tzinfo=UTC).timestamp()
"""Some systems cannot spell a later time, or one before 1970."""


def seconds_of(text: str, field: str) -> float:
    """A month, a day or a time, in UTC unless it has an offset."""
    text = text.strip().upper()
    text += "-01" * bool(re.fullmatch(r"\d{4}-\d\d", text))
    # An offset's plus sign that was not escaped arrives as a space.
    text = re.sub(r"(:\d\d(?:\.\d+)?) (\d\d(?::?\d\d)?)$", r"\1+\2", text)
    try:
        when = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            Problem("must be a time such as 2030-01-31 or 2030-01-31T08:00Z", field=field)
        ) from None
    return min(max(when.replace(tzinfo=when.tzinfo or UTC).timestamp(), 0.0), LATEST_S)
