"""Wording that outcomes share."""

from collections.abc import Sequence

MOST_LISTED = 8


def megawatts(value: float) -> str:
    return f"{value:,.1f} MW" if abs(value) >= 10 else f"{value:.3g} MW"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(items: Sequence[str]) -> str:
    shown = list(items[:MOST_LISTED])
    if len(items) > MOST_LISTED:
        shown.append(f"{len(items) - MOST_LISTED:,} more")
    return " and ".join([", ".join(shown[:-1]), shown[-1]]) if len(shown) > 1 else "".join(shown)
