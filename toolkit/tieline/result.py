"""What a study returns. Units are MW, $/h and $/MWh, with the file's bus numbers and 1-based rows."""

from typing import Literal

from pydantic import BaseModel

from tieline_area.results import BranchResult, BusResult, DcLineResult, GeneratorResult, Trouble
from tieline_coordinator.outcome import (
    AreaSummary,
    Audit,
    Infeasibility,
    Payment,
    Progress,
    Seconds,
    TieResult,
)
from tieline_shared.wire import DcModel, Status

StudyMethod = Literal["admm", "paper", "angle", "newton", "central"]


class Result(BaseModel):
    """The coordinator's outcome, joined with every area's private results."""

    status: Status
    objective: float | None
    message: str
    case: str
    method: StudyMethod
    dc_model: DcModel
    sensitivity: Literal["admm", "direct", "reused", "none"]
    rounds: int
    sensitivity_rounds: int
    seconds: Seconds
    wire_bytes: int
    audit: Audit | None
    areas: list[AreaSummary]
    ties: list[TieResult]
    payments: list[Payment]
    congestion_rent: float
    generators: list[GeneratorResult]
    buses: list[BusResult]
    branches: list[BranchResult]
    dc_lines: list[DcLineResult]
    infeasibility: Infeasibility | None
    trouble: Trouble | None
    history: list[Progress]
    warnings: list[str]
