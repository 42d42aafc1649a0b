"""How periods are named to a reader. `static/periods.js` does the same on the pages."""

import re
from collections.abc import Sequence

from tieline_shared.phrases import counted
from tieline_shared.wire.periods import Moment


def moment(time: Moment) -> str:
    """As the forecast has it, never in another time zone."""
    if isinstance(time, int):
        return f"period {time}"
    return re.sub(r"^([^:]*\d\d:\d\d):00(?!\d)", r"\1", time).replace("T", " ")


def span(times: Sequence[Moment], minutes: float) -> str:
    length = counted(int(minutes // 60), "hour") if minutes % 60 == 0 else f"{minutes:g} min"
    return f"{counted(len(times), 'period')} of {length} from {moment(times[0])}"


def stretches(chosen: Sequence[Moment], times: Sequence[Moment]) -> list[str]:
    """Neighbours among `times` are named together, by the first and the last of them."""
    wanted, runs, previous = set(chosen), [], False
    for time in times:
        if time in wanted and not previous:
            runs.append([time, time])
        if previous := time in wanted:
            runs[-1][1] = time
    return [moment(first) if first == last else f"{moment(first)} to {moment(last)}" for first, last in runs]
