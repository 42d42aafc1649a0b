"""What a study returns, and how the areas' private results are put together in it."""

from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from tieline.report.contents import (
    Contents,
    JoinedTables,
    Period,
    joined_families,
    joined_measured,
    joined_security,
)
from tieline_area.model.constraints.measured import correction_warnings
from tieline_area.results.infeasibility import joined_reports
from tieline_area.schemas.results import AreaResult, Details, HorizonResult
from tieline_coordinator.outcome import Conclusion, Outcome
from tieline_grid import columns as col
from tieline_grid.case import Case
from tieline_protocol.constraint_report import Security


class Result(Contents):
    """The coordinator's outcome, joined with every area's private results."""

    def write(self, directory: str | PathLike[str]) -> list[Path]:
        """Writes JSON, CSV tables and an HTML report, and returns their paths."""
        from tieline.report.files import write_outputs

        return write_outputs(self, Path(directory))

    def frame(self, table: str) -> Any:
        """A pandas DataFrame of the table that `write` names `table`.csv, such as "generators" or "totals".

        With periods it has a `time` column, and each period's rows in turn. A pandapower network's
        result also has "res_gen", "res_line" and so on, under the network's own indices.
        """
        from tieline.report.tables import result_frame

        return result_frame(self, table)

    def __repr_args__(self) -> list[tuple[str, object]]:
        # A notebook would otherwise print every bus.
        money = "objective" if self.period_minutes is None else "total_cost"
        return [(name, getattr(self, name)) for name in ("case", "status", money, "method", "rounds")]


def merged_result(case: Case, conclusion: Conclusion, parts: Sequence[HorizonResult], **about: Any) -> Result:
    place = {bus: position for position, bus in enumerate(case.bus[:, col.BUS_I].astype(int).tolist())}
    periods = [
        Period(**dict(outcome) | _rows(place, outcome.security, [part.periods[period] for part in parts]))
        for period, outcome in enumerate(conclusion.periods)
    ]
    troubles = [(f"{p.name}. " if isinstance(p, AreaResult) else "", p.trouble) for p in parts if p.trouble]
    rows = _rows(place, conclusion.security, parts)
    return Result(
        **dict(conclusion)
        | rows
        | about
        | {"periods": periods, "message": conclusion.message + _flags_for_advice(conclusion)},
        case=case.name,
        trouble=joined_reports(troubles) if troubles else None,
        warnings=[*case.warnings, *_warnings(parts, periods or [JoinedTables(**rows)])],
    )


def _warnings(parts: Sequence[HorizonResult], periods: Sequence[JoinedTables]) -> Iterator[str]:
    """What gives way under a measurement is said once for the whole case, not by each owner of a tie."""
    for part in parts:
        own = set(correction_warnings([*part.periods] or [part]))
        yield from (warning for warning in part.warnings if warning not in own)
    yield from correction_warnings(
        [Details(measured=each.measured, branches=each.branches) for each in periods]
    )


def _flags_for_advice(conclusion: Conclusion) -> str:
    """The message's advice names no flags, since a page shows it too."""
    if conclusion.infeasibility and any(area.shortfall_mw for area in conclusion.infeasibility.areas):
        return " Its flag is --shed-cost."
    if isinstance(conclusion, Outcome) and conclusion.status == "not_converged":
        other = "admm" if conclusion.method == "newton" else "newton"
        return f" The flags are --method {other} and --max-rounds."
    return ""


def _rows(place: Mapping[int, int], totals: Security | None, parts: Sequence[Details]) -> dict[str, Any]:
    """In the file's order. Both owners report a tie, and it is listed once."""
    by_row = {
        table: {item.row: item for part in parts for item in getattr(part, table)}
        for table in ("generators", "branches", "dc_lines", "storage")
    }
    return {table: [rows[row] for row in sorted(rows)] for table, rows in by_row.items()} | {
        "security": totals and joined_security(totals, parts),
        "measured": joined_measured(parts),
        **joined_families(parts),
        "buses": sorted((bus for part in parts for bus in part.buses), key=lambda bus: place[bus.id]),
    }
