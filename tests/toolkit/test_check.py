"""`tieline check`."""

import json

import pytest
import typer
from typer.testing import CliRunner

from tests.harness.case_files import PLAIN, STORED, line_with
from tieline.cli import cases


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (app := typer.Typer()).command()(cases.check)

    def invoke(*arguments, **files):
        for name, text in files.items():
            (tmp_path / name.replace("_", ".")).write_text(text)
        return CliRunner().invoke(app, arguments, catch_exceptions=False)

    return invoke


def test_a_valid_case_and_a_valid_area_file(run):
    assert (
        run("example").stdout == "example: a valid case with 36 buses, 15 generators, 54 branches, 3 areas\n"
    )
    result = run(str(STORED), "--json")
    assert result.exit_code == 0
    assert (json.loads(result.stdout)["valid"], json.loads(result.stdout)["own_area"]) == (True, 3)


def test_warnings_alone_do_not_fail(run):
    result = run("case.m", case_m=f"{PLAIN}mpc.branch(1, BR_X) = 0;")
    assert result.exit_code == 0
    assert result.stderr.startswith("warning: case.m, line")


def test_the_case_its_warnings_and_its_partition_are_reported_together(run):
    text = f"{PLAIN}mpc.branch(1, BR_X) = 0; mpc.bus(2, PD) = NaN; mpc.gen(1, PMIN) = 999;\nlaunch"
    result = run("case.m", "--partition", "areas.csv", "--json", case_m=text, areas_csv="1,1\n")
    report = json.loads(result.stdout)
    assert (result.exit_code, report["valid"], len(report["warnings"])) == (2, False, 1)
    assert [(found["source"], found["line"]) for found in report["problems"]] == [
        ("case.m", line_with(text, "mpc.bus =") + 2),
        ("case.m", line_with(text, "mpc.gen =") + 1),
        ("case.m", line_with(text, "launch")),
        ("areas.csv", None),
    ]
    assert run("case.m", "--partition", "areas.csv").stdout == "case.m: 4 problems; 1 warning\n"


def test_a_case_can_be_checked_as_an_area_s_file(run):
    result = run("case.m", "--area", "1", case_m=PLAIN)
    assert (result.exit_code, "only its own generators" in result.stderr) == (2, True)


def test_escapes_in_a_file_or_its_name_do_not_reach_the_terminal(run):
    result = run("\x1bc.m", **{"\x1bc_m": f"{PLAIN}mpc.baseMVA = \x1b;"})
    assert (result.exit_code, "\x1b" in result.output, "\\x1b" in result.stderr) == (2, False, True)
