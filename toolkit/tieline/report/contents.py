"""The fields of a result, joined from all areas' own. Units are MW, $/h and $/MWh, and rows count from 1."""

from collections.abc import Sequence
from typing import Literal

from pydantic import BaseModel, Field

from tieline_area.schemas.results import FAMILY_TABLES, Details, FamilyResult, MeasuredSummary, ResultTables
from tieline_coordinator import outcome
from tieline_grid.lookup import grouped
from tieline_protocol import DcModel
from tieline_protocol.constraint_report import Security, worst_first

StudyMethod = Literal["admm", "paper", "angle", "newton", "central"]


class JoinedTables(ResultTables):
    """One period's tables of all areas together."""

    measured: MeasuredSummary | None = Field(None, description="Null unless a measured state was used.")


class Period(JoinedTables, outcome.PeriodOutcome, BaseModel):
    """All the tables and figures of one period."""


class Contents(JoinedTables, outcome.Conclusion, BaseModel):
    """A study's conclusion, with every area's tables."""

    case: str
    method: StudyMethod
    dc_model: DcModel
    sensitivity: outcome.SensitivityUsed = "none"
    rounds: int = 0
    sensitivity_rounds: int = 0
    seconds: outcome.Seconds
    wire_bytes: int = 0
    audit: outcome.Audit | None = None
    payments: list[outcome.Payment] = []
    congestion_rent: float = 0.0
    history: list[outcome.Progress] = []
    warnings: list[str] = []
    periods: list[Period] = []


def joined_families(parts: Sequence[Details]) -> dict[str, Sequence[FamilyResult]]:
    return {
        name: model.joined([row for part in parts for row in getattr(part, name)])
        for name, model in FAMILY_TABLES.items()
    }


def joined_measured(parts: Sequence[Details]) -> MeasuredSummary | None:
    """Both owners of a tie may measure it, and it counts once."""
    if not (own := [part.measured for part in parts if part.measured]):
        return None
    overloads = grouped(
        (line.row, line.overload_mw or 0.0)
        for part in parts
        for line in part.branches
        if line.bias_mw is not None
    )
    return MeasuredSummary(
        lines=len(overloads),
        missed_load_mw=sum(each.missed_load_mw for each in own),
        unmet_mw=sum(each.unmet_mw for each in own),
        overload_mw=sum(map(max, overloads.values())),
    )


def joined_security(totals: Security, parts: Sequence[Details]) -> Security:
    """With every line's constraints, and the names behind the opaque ids."""
    names = {opaque: name for part in parts for opaque, name in part.shared_contingencies.items()}
    own = [part.security for part in parts if part.security]
    constraints = {}
    for each in (each for security in own for each in security.constraints):
        name = names.get(each.contingency_id or "", each.contingency)
        constraints[each.branch, name] = each.model_copy(update={"contingency": name, "contingency_id": None})
    reasons = {name: reason for security in own for name, reason in security.skip_reasons.items()}
    skipping = {"skipped": list(reasons), "skip_reasons": reasons}
    return totals.model_copy(update={"constraints": worst_first(constraints.values()), **skipping})
