"""The command line and the Python API, as users meet them."""

import asyncio
import csv
import inspect
import json

import pytest

import tieline
from tests.harness.commands import run_tieline
from tests.harness.oracle import Whole
from tests.harness.paths import CASES
from tests.harness.references import references
from tieline.sources import load_case

BY_HTTP = {"case73_ieee_rts", "case118_ieee", "case588_sdet", "case2383wp_k", "case6515_rte"}


def command(*arguments):
    return run_tieline(*arguments, check=False)


@pytest.mark.parametrize("reference", references("paper", only=BY_HTTP))
def test_real_processes_find_the_optimum(reference):
    options = ["--dc-model", "powermodels", "--transport", "http", "--sensitivity", "admm", "--json"]
    done = command("solve", reference.case, *options)
    result = json.loads(done.stdout)
    assert (done.returncode, result["status"], result["sensitivity"]) == (0, "optimal", "admm")
    assert result["objective"] == pytest.approx(reference.optimum, rel=1e-5)
    assert result["sensitivity_rounds"] <= 100
    assert result["wire_bytes"] > 0
    assert Whole(load_case(reference.case), "powermodels").violation(result) <= 0.01


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ([], 0, "Binding tie"),
        ([CASES / "short_of_imports.m"], 3, "Area 3 lacks 45.0 MW"),
        ([CASES / "stranded_load.m", "--shed-cost", 500], 0, "90.0 MW at bus 9"),
        (["--max-rounds", 5], 4, "--method newton"),
        (["no_such_file.m"], 2, "no_such_file.m"),
        (["--shed-cost", "nan"], 2, "shed_cost"),
        (["--max-rounds", 0], 2, "max_rounds"),
    ],
)
def test_exit_codes(arguments, code, words):
    done = command("solve", *arguments)
    assert done.returncode == code
    assert words in (done.stderr if code == 2 else done.stdout)
    assert "Traceback" not in done.stderr


def test_names_stay_text_in_the_terminal(tmp_path):
    partition = tmp_path / "areas.json"
    partition.write_text(
        json.dumps({str(bus): "[red]N[/x]" if bus < 5 else ":smile:" for bus in range(1, 10)})
    )
    done = command("solve", CASES / "plain.m", "--partition", partition)
    assert "[red]N[/x]" in done.stdout
    assert ":smile:" in done.stdout


def test_out_writes_what_json_prints(tmp_path):
    done = command("solve", CASES / "scattered_ids.m", "--json", "--out", tmp_path)
    printed = json.loads(done.stdout)
    assert printed == json.loads((tmp_path / "result.json").read_text())
    assert [bus["id"] for bus in printed["buses"]] == [333, 77, 1000, 2, 64, 907, 12, 40001, 5]
    assert [branch["row"] for branch in printed["branches"]] == list(range(1, 13))


def test_bench_keeps_capped_runs_and_draws_its_plots(tmp_path):
    options = ["--methods", "admm,newton,angle", "--max-rounds", 60, "--latency", 0, "--latency", 1, "--warm"]
    assert command("bench", "case57_ieee", *options, "--out", tmp_path).returncode == 0
    lines = (tmp_path / "results.csv").read_text(encoding="utf-8-sig").splitlines()
    rows = {row["method"]: row for row in csv.DictReader(lines)}
    assert rows["angle"]["status"] == "round_cap"
    for method in ("central", "highs", "admm", "newton"):
        assert float(rows[method]["objective"]) == pytest.approx(34772.94789, rel=1e-5)
    assert int(rows["admm"]["wire_bytes"]) > 0
    assert (rows["admm"]["paper_rounds"], rows["moved-warm"]["sensitivity_rounds"]) == ("122", "0")
    assert {path.name for path in tmp_path.glob("*.png")} == {"solved.png", "time.png", "rounds.png"}


def test_the_public_names():
    assert set(tieline.__all__) == {
        "InputError",
        "Progress",
        "Result",
        "TielineError",
        "__version__",
        "solve",
    }
    assert all(getattr(tieline, name) for name in tieline.__all__)
    named = "case areas partition method sensitivity dc_model transport max_rounds tolerance_mw shed_cost"
    assert set(inspect.signature(tieline.solve).parameters) >= {
        *named.split(),
        "savings",
        "out",
        "on_progress",
    }


@pytest.mark.parametrize("transport", ["memory", "http"])
def test_solve_works_inside_a_running_event_loop(transport):
    async def cell():
        return tieline.solve(CASES / "plain.m", transport=transport)

    assert asyncio.run(cell()).objective == pytest.approx(11116.432885, rel=1e-5)


@pytest.mark.parametrize("option", ["method", "sensitivity", "dc_model", "transport", "max_rounds", "areas"])
def test_a_bad_option_is_named(option):
    with pytest.raises(tieline.InputError, match=option):
        tieline.solve(**{option: "nonsense"})
