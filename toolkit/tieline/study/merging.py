"""Putting the areas' private results together, for someone who supplied the whole case."""

from collections.abc import Sequence
from typing import Any

from tieline.result import Result
from tieline_area.results import AreaResult, Details, InterfaceResult, Trouble
from tieline_coordinator.outcome import Conclusion
from tieline_shared.grid import columns as col
from tieline_shared.grid.case import Case
from tieline_shared.security import Security, worst_first


def merged_result(case: Case, conclusion: Conclusion, parts: Sequence[Details], **about: Any) -> Result:
    """Rows come in the file's order. Both owners report a tie, and it is listed once."""
    place = {bus: position for position, bus in enumerate(case.bus[:, col.BUS_I].astype(int).tolist())}
    by_row = {
        table: {item.row: item for part in parts for item in getattr(part, table)}
        for table in ("generators", "branches", "dc_lines")
    }
    return Result(
        **dict(conclusion)
        | {"security": conclusion.security and _merged_security(conclusion.security, parts)}
        | about
        | {table: [rows[row] for row in sorted(rows)] for table, rows in by_row.items()},
        interfaces=_merged_interfaces(parts),
        case=case.name,
        buses=sorted((bus for part in parts for bus in part.buses), key=lambda bus: place[bus.id]),
        trouble=_merged_trouble(parts),
        warnings=list(case.warnings),
    )


def _merged_interfaces(parts: Sequence[Details]) -> list[InterfaceResult]:
    whole = (each for part in parts for each in part.interfaces if each.flow_mw is not None)
    return sorted(
        (each.model_copy(update={"own_flow_mw": each.flow_mw}) for each in whole), key=lambda each: each.id
    )


def _merged_security(totals: Security, parts: Sequence[Details]) -> Security:
    """With every line's constraints, and the names behind the opaque ids."""
    names = {opaque: name for part in parts for opaque, name in part.shared_contingencies.items()}
    own = [part.security for part in parts if part.security]
    constraints = {}
    for each in (each for security in own for each in security.constraints):
        name = names.get(each.contingency_id or "", each.contingency)
        constraints[each.branch, name] = each.model_copy(update={"contingency": name, "contingency_id": None})
    reasons = {name: reason for security in own for name, reason in security.skip_reasons.items()}
    found = {
        "constraints": worst_first(constraints.values()),
        "skipped": list(reasons),
        "skip_reasons": reasons,
    }
    return totals.model_copy(update=found)


def _merged_trouble(parts: Sequence[Details]) -> Trouble | None:
    troubles = [(f"{p.name}. " if isinstance(p, AreaResult) else "", p.trouble) for p in parts if p.trouble]
    if not troubles:
        return None
    return Trouble(
        shortfalls=[gap for _, trouble in troubles for gap in trouble.shortfalls],
        surpluses=[gap for _, trouble in troubles for gap in trouble.surpluses],
        cut_off_buses=[bus for _, trouble in troubles for bus in trouble.cut_off_buses],
        limiting_branches=sorted({row for _, trouble in troubles for row in trouble.limiting_branches}),
        explanation=[owner + sentence for owner, trouble in troubles for sentence in trouble.explanation],
    )
