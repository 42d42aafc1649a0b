"""Putting the areas' private results together, for someone who supplied the whole case."""

from collections.abc import Sequence

from tieline.result import Result
from tieline_area.results import AreaResult, Trouble
from tieline_coordinator.outcome import Outcome, Progress
from tieline_shared.grid import columns as col
from tieline_shared.grid.case import Case


def merged_result(
    case: Case, outcome: Outcome, areas: Sequence[AreaResult], history: list[Progress]
) -> Result:
    """Rows come in the file's order. Both owners report a tie, and it is listed once."""
    place = {bus: position for position, bus in enumerate(case.bus[:, col.BUS_I].astype(int).tolist())}
    branches = {branch.row: branch for area in areas for branch in area.branches}
    dc_lines = {line.row: line for area in areas for line in area.dc_lines}
    return Result(
        **{name: value for name, value in outcome if name != "warm_start"},
        case=case.name,
        generators=sorted((unit for area in areas for unit in area.generators), key=lambda unit: unit.row),
        buses=sorted((bus for area in areas for bus in area.buses), key=lambda bus: place[bus.id]),
        branches=[branches[row] for row in sorted(branches)],
        dc_lines=[dc_lines[row] for row in sorted(dc_lines)],
        trouble=_joined_trouble(areas),
        history=history,
        warnings=list(case.warnings),
    )


def _joined_trouble(areas: Sequence[AreaResult]) -> Trouble | None:
    troubles = [(area.name, area.trouble) for area in areas if area.trouble is not None]
    if not troubles:
        return None
    return Trouble(
        shortfalls=[gap for _, trouble in troubles for gap in trouble.shortfalls],
        surpluses=[gap for _, trouble in troubles for gap in trouble.surpluses],
        cut_off_buses=[bus for _, trouble in troubles for bus in trouble.cut_off_buses],
        limiting_branches=sorted({row for _, trouble in troubles for row in trouble.limiting_branches}),
        explanation=[f"{name}. {sentence}" for name, trouble in troubles for sentence in trouble.explanation],
    )
