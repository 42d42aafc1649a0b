"""What the area's page should say of its place in the group."""

from collections.abc import Iterator
from dataclasses import replace

from tieline_core.text import quoted
from tieline_grid.case import Case
from tieline_protocol.freshness import setback_in_words
from tieline_protocol.status import GroupStatus

IN_UTC = (
    "The forecast's times have no zone, so the schedule reads them as UTC. If they are local, give them an "
    "offset, as in 2030-01-31T08:00-07:00."
)


def standing_notices(standing: GroupStatus, case: Case) -> Iterator[str]:
    if standing.setback:
        yield setback_in_words(standing.setback)
    if (in_force := standing.in_force) and in_force.held:
        yield f"This area took no part in run {in_force.number}: {in_force.held.removesuffix('.')}."
    yield from (finding.message for finding in standing.findings)
    pace, forecast = standing.pace, case.forecast
    if (
        pace
        and pace.looks_ahead
        and not pace.replays
        and forecast
        and forecast.times.clock in ("day", "local")
    ):
        yield IN_UTC


def as_enrolled(case: Case, name: str) -> tuple[Case, list[str]]:
    """A file cannot rename the area, or it could pass for a neighbour."""
    area = case.own_area or 0
    if case.area_name(area) == name:
        return case, []
    notices = []
    if area in case.area_names:
        notices = [
            f"The file calls this area {quoted(case.area_names[area])}. Its enrolled name holds: {name}."
        ]
    return replace(case, area_names={**case.area_names, area: name}), notices
