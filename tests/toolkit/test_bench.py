"""The benchmark with contingencies."""

import csv
from importlib.util import find_spec

import pytest

import tieline
from tests.harness.commands import run_tieline
from tests.harness.outage_oracle import Outages
from tests.harness.paths import CASES
from tieline.bench.outage_check import unreported_mw
from tieline.sources import load_case
from tieline_shared.grid.outage_lists import with_contingencies


def records(directory, *arguments):
    run_tieline("bench", *arguments, "--out", directory)
    lines = (directory / "results.csv").read_text(encoding="utf-8-sig").splitlines()
    return {row["method"]: row for row in csv.DictReader(lines)}


def test_each_method_runs_beside_the_lazy_central_solve(tmp_path):
    options = ["--contingencies", "all", "--methods", "admm,newton", "--warm", "--no-pypsa"]
    rows = records(tmp_path, "case57_ieee", *options)
    assert set(rows) == {"central", "admm", "newton", "moved-warm", "moved-cold"}
    for method in ("central", "admm", "newton"):
        assert float(rows[method]["objective"]) == pytest.approx(37563.3989, rel=1e-5)
        assert (rows[method]["contingencies"], rows[method]["paper_rounds"]) == ("79", "")
        assert float(rows[method]["unreported_mw"]) <= 0.02
    assert 0 < int(rows["admm"]["revealed"]) <= 79


def test_the_baselines_are_refused(tmp_path):
    done = run_tieline(
        "bench", "example", "--contingencies", "all", "--methods", "paper", "--out", tmp_path, check=False
    )
    assert (done.returncode, "use admm or newton" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("name", "listed"),
    [
        ("phase_shift", "all"),
        ("plain", CASES / "plain_outages.csv"),
        ("dc_tie", [{"name": "Link", "dc_line": 1}]),
    ],
)
def test_the_check_finds_overloads_that_a_result_hides(name, listed):
    case = with_contingencies(load_case(CASES / f"{name}.m"), listed)
    honest = tieline.solve(case, method="central", contingencies=listed, contingency_cost=0.01)
    hiding = honest.model_copy(update={"security": honest.security.model_copy(update={"constraints": []})})
    oracle = Outages(case)
    worst = oracle.overloads(oracle.flows_after(honest.model_dump())).max()
    assert unreported_mw(case, honest) < 1e-4 < worst == pytest.approx(unreported_mw(case, hiding))


@pytest.mark.skipif(not find_spec("pypsa"), reason="PyPSA is not installed")
def test_pypsa_finds_the_same_optimum(tmp_path):
    rows = records(tmp_path, "case57_ieee", "--contingencies", "all")
    assert float(rows["pypsa"]["objective"]) == pytest.approx(37563.3989, rel=1e-6)
