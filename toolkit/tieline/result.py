"""What a study returns. Units are MW, $/h and $/MWh, with the file's bus numbers and 1-based rows."""

from os import PathLike
from pathlib import Path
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
    sensitivity: Literal["admm", "direct", "reused", "none"] = "none"
    rounds: int = 0
    sensitivity_rounds: int = 0
    seconds: Seconds
    wire_bytes: int = 0
    audit: Audit | None = None
    areas: list[AreaSummary]
    ties: list[TieResult]
    payments: list[Payment] = []
    congestion_rent: float = 0.0
    generators: list[GeneratorResult] = []
    buses: list[BusResult] = []
    branches: list[BranchResult] = []
    dc_lines: list[DcLineResult] = []
    infeasibility: Infeasibility | None = None
    trouble: Trouble | None = None
    history: list[Progress] = []
    warnings: list[str] = []

    def write(self, directory: str | PathLike[str]) -> list[Path]:
        """Writes JSON, CSV tables and an HTML report, and returns their paths."""
        from tieline.report import write_outputs

        return write_outputs(self, Path(directory))

    def __repr_args__(self) -> list[tuple[str, object]]:
        # A notebook would otherwise print every bus.
        return [(name, getattr(self, name)) for name in ("case", "status", "objective", "method", "rounds")]
