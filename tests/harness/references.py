"""Known optima: `rundcopf` for `cases` and `matpower`, and Clarabel on an angle model for the rest."""

import csv
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.harness.paths import CASES, DATA, MATPOWER


class Reference(NamedTuple):
    case: str | Path
    dc_model: str
    areas: int | None
    optimum: float | None


def references(*sources, only=None):
    rows = csv.DictReader((DATA / "optima.csv").read_text().splitlines())
    folders = {"cases": CASES, "matpower": MATPOWER}
    return [
        pytest.param(
            Reference(
                folders[row["source"]] / f"{row['case']}.m" if row["source"] in folders else row["case"],
                row["dc_model"],
                int(row["areas"]) if row["areas"] else None,
                None if row["optimum"] == "infeasible" else float(row["optimum"]),
            ),
            id=row["case"],
        )
        for row in rows
        if row["source"] in sources and (only is None or row["case"] in only)
    ]
