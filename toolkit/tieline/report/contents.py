"""The fields of a result. Units are MW, $/h and $/MWh, with the file's bus numbers and 1-based rows."""

from typing import Literal

from pydantic import BaseModel

from tieline_area.results.schema import Rows
from tieline_coordinator.outcome import (
    Audit,
    Conclusion,
    Payment,
    PeriodOutcome,
    Progress,
    Seconds,
    SensitivityUsed,
)
from tieline_protocol import DcModel

StudyMethod = Literal["admm", "paper", "angle", "newton", "central"]


class Period(Rows, PeriodOutcome, BaseModel):
    """All the tables and figures of one period."""


class Contents(Rows, Conclusion, BaseModel):
    """A study's conclusion, with every area's tables."""

    case: str
    method: StudyMethod
    dc_model: DcModel
    sensitivity: SensitivityUsed = "none"
    rounds: int = 0
    sensitivity_rounds: int = 0
    seconds: Seconds
    wire_bytes: int = 0
    audit: Audit | None = None
    payments: list[Payment] = []
    congestion_rent: float = 0.0
    history: list[Progress] = []
    warnings: list[str] = []
    periods: list[Period] = []
