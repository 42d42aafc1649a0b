"""Wording that outcomes share. `static/periods.js` names periods in the same way on the pages."""

import re
from collections.abc import Sequence

MOST_LISTED = 8


def megawatts(value: float) -> str:
    return f"{value:,.1f} MW" if abs(value) >= 10 else f"{value:.3g} MW"


def cost_and_penalty(objective: float | None, penalty: float | None) -> str:
    """The two parts of an objective. Nobody pays the penalty, so it is never shown as a cost."""
    penalty = penalty or 0.0
    cost = "a withheld cost" if objective is None else f"{objective - penalty:,.2f} $/h"
    return f"{cost} plus a penalty of {penalty:,.2f} $/h" if round(penalty, 2) else cost


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(items: Sequence[str]) -> str:
    shown = list(items[:MOST_LISTED])
    if len(items) > MOST_LISTED:
        shown.append(f"{len(items) - MOST_LISTED:,} more")
    return " and ".join([", ".join(shown[:-1]), shown[-1]]) if len(shown) > 1 else "".join(shown)


def period_name(time: int | str) -> str:
    """To follow the words `the period`."""
    return f"numbered {time}" if isinstance(time, int) else f"from {time}"


def moment(time: int | str) -> str:
    """As the forecast has it, never in another time zone."""
    if isinstance(time, int):
        return f"period {time}"
    return re.sub(r"^([^:]*\d\d:\d\d):00(?!\d)", r"\1", time).replace("T", " ")


def span(times: Sequence[int | str], minutes: float) -> str:
    length = counted(int(minutes // 60), "hour") if minutes % 60 == 0 else f"{minutes:g} min"
    return f"{counted(len(times), 'period')} of {length} from {moment(times[0])}"


def stretches(chosen: Sequence[int | str], times: Sequence[int | str]) -> list[str]:
    """Neighbours among `times` are named together, by the first and the last of them."""
    wanted, runs, previous = set(chosen), [], False
    for time in times:
        if time in wanted and not previous:
            runs.append([time, time])
        if previous := time in wanted:
            runs[-1][1] = time
    return [moment(first) if first == last else f"{moment(first)} to {moment(last)}" for first, last in runs]
