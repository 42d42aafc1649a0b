"""A study's result as files: JSON, CSV tables and an HTML report."""

from collections.abc import Sequence
from pathlib import Path

from pydantic import BaseModel

from tieline.report.contents import Contents
from tieline.report.page import report_html
from tieline_area.results import BranchResult, BusResult, DcLineResult, GeneratorResult, InterfaceResult
from tieline_coordinator.api.csv_tables import payments_csv, settlement_csv, ties_csv
from tieline_coordinator.outcome import Progress
from tieline_shared.csv_out import csv_text
from tieline_shared.files import write_atomically
from tieline_shared.security_csv import constraints_csv, skipped_csv


def write_outputs(result: Contents, directory: Path) -> list[Path]:
    """Writes every file, empty tables too, so that none is left over from an earlier result."""
    solved = result.status != "infeasible"
    texts = {
        "result.json": result.model_dump_json(indent=2) + "\n",
        "generators.csv": _table(result.generators, GeneratorResult),
        "buses.csv": _table(result.buses, BusResult),
        "branches.csv": _table(result.branches, BranchResult),
        "dc_lines.csv": _table(result.dc_lines, DcLineResult),
        "interfaces.csv": _table(result.interfaces, InterfaceResult),
        "constraints.csv": constraints_csv(result.security),
        "skipped.csv": skipped_csv(result.security),
        "ties.csv": ties_csv(result.ties if solved else []),
        "settlement.csv": settlement_csv(result.areas if solved else []),
        "payments.csv": payments_csv(result.payments, result.areas),
        "history.csv": _table(result.history, Progress),
        "report.html": report_html(result),
    }
    directory.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        write_atomically(directory / name, text.encode(), mode=0o644)
    return [directory / name for name in texts]


def _table(rows: Sequence[BaseModel], model: type[BaseModel]) -> str:
    return csv_text(map(vars, rows), list(model.model_fields))
