"""Putting the areas' private results together, for someone who supplied the whole case."""

from collections.abc import Sequence
from typing import Any

from tieline.report.joining import joined_interfaces, joined_security
from tieline.result import Result
from tieline_area.results import AreaResult, Details, Trouble
from tieline_coordinator.outcome import Conclusion
from tieline_shared.grid import columns as col
from tieline_shared.grid.case import Case


def merged_result(case: Case, conclusion: Conclusion, parts: Sequence[Details], **about: Any) -> Result:
    """Rows come in the file's order. Both owners report a tie, and it is listed once."""
    place = {bus: position for position, bus in enumerate(case.bus[:, col.BUS_I].astype(int).tolist())}
    by_row = {
        table: {item.row: item for part in parts for item in getattr(part, table)}
        for table in ("generators", "branches", "dc_lines")
    }
    return Result(
        **dict(conclusion)
        | {"security": conclusion.security and joined_security(conclusion.security, parts)}
        | about
        | {table: [rows[row] for row in sorted(rows)] for table, rows in by_row.items()},
        interfaces=joined_interfaces(parts),
        case=case.name,
        buses=sorted((bus for part in parts for bus in part.buses), key=lambda bus: place[bus.id]),
        trouble=_merged_trouble(parts),
        warnings=list(case.warnings),
    )


def _merged_trouble(parts: Sequence[Details]) -> Trouble | None:
    troubles = [(f"{p.name}. " if isinstance(p, AreaResult) else "", p.trouble) for p in parts if p.trouble]
    if not troubles:
        return None
    return Trouble(
        shortfalls=[gap for _, trouble in troubles for gap in trouble.shortfalls],
        surpluses=[gap for _, trouble in troubles for gap in trouble.surpluses],
        cut_off_buses=[bus for _, trouble in troubles for bus in trouble.cut_off_buses],
        limiting_branches=sorted({row for _, trouble in troubles for row in trouble.limiting_branches}),
        limiting_interfaces=sorted({each for _, trouble in troubles for each in trouble.limiting_interfaces}),
        explanation=[owner + sentence for owner, trouble in troubles for sentence in trouble.explanation],
    )
