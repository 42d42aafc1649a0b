"""Security in the terminal, the files and the report."""

import re

import pytest
from playwright.sync_api import expect

from tests.harness.browser import assert_fits_a_phone, assert_names_are_text, figure
from tests.harness.cases import AWKWARD_NAMES, central_optimum, changed, example, near
from tests.harness.commands import run_tieline
from tests.harness.paths import CASES
from tests.harness.reports import CHEAP_OVERLOADS, ONE_OVERLOAD, report_of, table
from tieline import solve
from tieline.terminal import MOST_ROWS_SHOWN, show_summary
from tieline_grid.columns import RATE_C
from tieline_protocol.constraint_report import SPLITS

MARKUP, FORMULA, SPLITTING = AWKWARD_NAMES.values()
AWKWARD_LIST = [
    {"name": MARKUP, "branches": [10]},
    {"name": FORMULA, "branches": [50]},
    {"name": SPLITTING, "branches": [4, 5]},
]


@pytest.fixture(scope="module")
def insecure():
    case = example(area_names=AWKWARD_NAMES)
    return solve(case, contingencies=AWKWARD_LIST, contingency_cost=CHEAP_OVERLOADS)


def amounts(line):
    return [float(each.replace(",", "")) for each in re.findall(r"([\d,.]+) \$/h", line)]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ((), "optimal (contingencies not checked)"),
        (("--contingencies", "all"), "optimal and secure"),
        (("--contingencies", "all", "--contingency-cost", ONE_OVERLOAD), "optimal but NOT SECURE"),
    ],
)
def test_the_first_line_says_which_of_the_three_holds(tieline, options, words):
    printed = tieline("solve", "--method", "central", *options)
    assert printed.startswith(f"example: {words}  ")
    assert ("Monitored line" in printed) == bool(options)
    assert ("Penalty" in printed) == ("NOT" in words)


def test_the_summary_keeps_the_penalty_apart_and_names_what_was_skipped(insecure, capsys):
    show_summary(insecure)
    printed = capsys.readouterr().out
    costs = sum(area.cost for area in insecure.areas)
    assert amounts(printed.splitlines()[0]) == pytest.approx([costs, insecure.security.penalty], abs=0.01)
    assert f"Skipped, as {SPLITS}: {SPLITTING}." in printed


def test_the_summary_shows_the_worst_and_counts_the_rest(capsys):
    tight = changed(example(), "branch", slice(None), RATE_C, 40)
    result = solve(tight, method="central", contingencies="all")
    show_summary(result)
    printed, constraints = capsys.readouterr().out, result.security.constraints
    assert f" {constraints[0].overload_mw:,.2f} " in printed
    assert f"and {len(constraints) - MOST_ROWS_SHOWN} more" in printed


@pytest.mark.parametrize("command", [("solve",), ("up", "--exit", "--port", 0)])
def test_interfaces_are_shown(command):
    printed = run_tieline(*command, CASES / "interface_limit.m").stdout
    assert "Contingencies were not checked." in printed
    assert re.search(r"Interface .*\n.*\n 1 +70.00 +-70.00 +70.00 +30.00", printed)


def test_up_shows_the_constraints_of_every_area_by_name():
    printed = run_tieline("up", "--exit", "--port", 0, "--contingencies", "all").stdout
    assert amounts(printed.splitlines()[0]) == [central_optimum(contingencies="all")]
    assert "It is secure against 54 contingencies." in printed
    assert re.search(r"110-111 \(row 15\) +Line 201-202 \(row 17\)", printed)


def test_the_files_hold_the_constraints_and_leave_none_behind(insecure, tmp_path):
    insecure.write(tmp_path)
    rows = table(tmp_path, "constraints")
    assert [float(row["overload_mw"]) for row in rows] == [
        c.overload_mw for c in insecure.security.constraints
    ]
    assert {row["contingency"] for row in rows} == {MARKUP, f"'{FORMULA}"}
    assert table(tmp_path, "skipped") == [{"contingency": SPLITTING, "reason": SPLITS}]

    solve(CASES / "interface_limit.m", method="central").write(tmp_path)
    assert table(tmp_path, "constraints") == table(tmp_path, "skipped") == []
    assert [float(row["shadow_price"]) for row in table(tmp_path, "interfaces")] == [near(30)]


@pytest.mark.browser
def test_the_report_of_an_insecure_dispatch(tabs, insecure, tmp_path):
    page = report_of(tabs, insecure, tmp_path)
    expect(page.locator("#heading")).to_contain_text("Optimal but NOT secure")
    expect(page.locator("#heading .good")).to_have_count(0)
    assert figure(page, "#total-cost") == near(sum(area.cost for area in insecure.areas))
    assert figure(page, "#penalty") == pytest.approx(insecure.security.penalty, abs=0.01)
    names = page.get_by_role("table", name="Constraints").locator("tbody td:nth-child(2)")
    expect(names).to_have_text([each.contingency for each in insecure.security.constraints])
    page.get_by_role("tab", name="Skipped contingencies").click()
    expect(page.get_by_role("row", name=SPLITTING).last).to_contain_text(SPLITS)
    assert_names_are_text(page)
    assert_fits_a_phone(page)


@pytest.mark.browser
def test_the_report_of_an_unchecked_dispatch_with_an_interface(tabs, tmp_path):
    page = report_of(tabs, solve(CASES / "interface_limit.m", method="central"), tmp_path)
    expect(page.locator("#heading")).to_contain_text("Contingencies not checked")
    expect(page.get_by_role("region", name="Constraints")).to_be_hidden()
    page.get_by_role("tab", name="Interfaces").click()
    expect(page.get_by_role("table", name="Interfaces")).to_contain_text("At limit")
