"""One line of the benchmark's table."""

from dataclasses import dataclass


@dataclass
class Record:
    case: str
    buses: int
    areas: int
    method: str
    transport: str = ""
    latency_ms: float = 0.0
    status: str = "failed"
    """A result's status; or `time_cap`, `round_cap`, `memory_cap` or `failed`."""
    rounds: int | None = None
    sensitivity_rounds: int | None = None
    sensitivity_seconds: float | None = None
    opf_seconds: float | None = None
    total_seconds: float | None = None
    wire_bytes: int | None = None
    peak_mb: float | None = None
    """Of this process: the coordinator, in memory the areas too, and whatever earlier runs left.
    For PyPSA, of its own process."""
    area_peak_mb: float | None = None
    """Of the largest area process."""
    objective: float | None = None
    cost_gap: float | None = None
    """Relative to central Clarabel."""
    violation_mw: float | None = None
    """The worse of imbalance and overload, in a whole-network power flow of the dispatch.
    With periods, also of the limits of units, ramps and batteries, whose energy counts in MWh."""
    price_error: float | None = None
    """The worst bus price's distance from central Clarabel's. Prices need not be unique."""
    paper_rounds: int | None = None
    paper_gap: float | None = None
    note: str = ""
    contingencies: int | None = None
    overload_mw: float | None = None
    unreported_mw: float | None = None
    """The most by which a power flow for each contingency finds a line overloaded beyond the report."""
    revealed: int | None = None
    """How many contingencies' effects left their owners at any time."""
    periods: int | None = None
    period_minutes: float | None = None
    binding_ramps: int | None = None
    """How many steps of one unit from one period to the next are at its limit."""
    added_mb: float | None = None
    """With periods: `peak_mb`, less what the process held when the run began."""
