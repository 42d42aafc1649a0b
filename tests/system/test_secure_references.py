"""Known N-1 optima, with the reported dispatch checked by one power flow for each contingency."""

import csv
import json
from statistics import mean

import numpy as np
import pytest

import tieline
from tests.harness.cases import changed, example, whole_case
from tests.harness.commands import run_tieline
from tests.harness.outage_oracle import Outages, reported_overloads
from tests.harness.paths import CASES, DATA, MATPOWER
from tests.harness.references import references
from tieline.sources import load_case
from tieline_grid.io.contingency_lists import with_contingencies

METHODS = ["central", "admm", "newton"]
ROWS = {
    f"{row['case']}-{row['contingencies']}": row
    for row in csv.DictReader((DATA / "secure_optima.csv").read_text().splitlines())
}
# The others are left to the benchmark.
SMALL = [name for name, row in ROWS.items() if row["source"] == "cases"] + [
    f"{name}-all"
    for name in ("case57_ieee", "case73_ieee_rts", "case118_ieee", "case300_ieee", "case500_goc")
]
MEDIUM = [f"{name}-all" for name in ("case588_sdet", "case1354_pegase", "case2000_goc", "case_ACTIVSg2000")]


def solved(name, method, **options):
    row, folders = ROWS[name], {"cases": CASES, "matpower": MATPOWER}
    case = load_case(folders[row["source"]] / f"{row['case']}.m" if row["source"] in folders else row["case"])
    listed = "all" if row["contingencies"] == "all" else CASES / row["contingencies"]
    result = tieline.solve(case, method=method, dc_model=row["dc_model"], contingencies=listed, **options)
    assert (result.status, result.objective) == ("optimal", pytest.approx(float(row["optimum"]), rel=1e-5))
    assert result.security.overload_mw == pytest.approx(float(row["overload_mw"]), abs=0.51)
    assert result.security.secure == (row["overload_mw"] == "0") == ("NOT SECURE" not in result.message)
    return result, Outages(with_contingencies(case, listed), row["dc_model"])


def assert_nothing_is_unreported(result, oracle):
    reported = result.model_dump()
    after = oracle.flows_after(reported)
    assert result.security.contingencies == len(after)
    assert oracle.violation(reported) <= 0.01
    assert reported_overloads(reported) == pytest.approx(oracle.overloads(after), abs=0.02)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", SMALL)
def test_reference_optimum(name, method):
    assert_nothing_is_unreported(*solved(name, method))


@pytest.mark.parametrize("name", MEDIUM)
def test_larger_reference_optimum(name):
    assert solved(name, "admm")[0].rounds <= 400


@pytest.mark.parametrize("method", [pytest.param("admm", marks=pytest.mark.quick), "newton"])
def test_over_http(method):
    assert_nothing_is_unreported(*solved("plain-plain_outages.csv", method, transport="http"))


def test_a_published_list_with_units():
    listed = MATPOWER / "contab_ACTIVSg500.m"
    case = whole_case(MATPOWER / "case_ACTIVSg500.m")
    result, central = (tieline.solve(case, method=name, contingencies=listed) for name in ("admm", "central"))
    oracle = Outages(with_contingencies(case, listed))
    assert any(each.generators for each in oracle.listed)
    assert result.objective == pytest.approx(central.objective, rel=1e-5)
    assert_nothing_is_unreported(result, oracle)


def test_rounds_on_the_papers_small_cases():
    rounds = []
    for reference in (param.values[0] for param in references("paper")[:13]):
        options = {"areas": reference.areas, "dc_model": "powermodels", "contingencies": "all"}
        result, central = (
            tieline.solve(reference.case, method=name, **options) for name in ("admm", "central")
        )
        assert result.objective == pytest.approx(central.objective, rel=1e-5)
        rounds.append(result.rounds)
    assert mean(rounds) <= 60


def test_newton_closes_in_on_a_limit_that_is_worth_a_fortune():
    # An intact limit that the dispatch hardly moves is worth over 400,000 $/MWh here.
    costs = [
        tieline.solve("case162_ieee_dtc__api", method=m, contingencies="all").objective
        for m in ("newton", "central")
    ]
    assert costs[0] == pytest.approx(costs[1], rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_shadow_price_is_what_one_more_megawatt_saves(method):
    result = tieline.solve(example(), method=method, contingencies="all")
    assert result.security.constraints
    for row in {each.branch - 1 for each in result.security.constraints}:
        eased = changed(example(), "branch", row, 7, example().branch[row, 7] + 0.01)
        costs = [
            tieline.solve(case, method="central", contingencies="all").objective
            for case in (example(), eased)
        ]
        price = sum(each.shadow_price for each in result.security.constraints if each.branch == row + 1)
        assert price == pytest.approx((costs[0] - costs[1]) / 0.01, abs=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_the_penalty_is_in_no_cost_and_no_saving(method):
    tight = changed(example(), "branch", slice(None), 7, example().branch[:, 5] / 4)
    result = tieline.solve(tight, method=method, contingencies="all", contingency_cost=500, savings=True)
    costs = sum(area.cost for area in result.areas)
    assert result.security.penalty == pytest.approx(500 * result.security.overload_mw)
    assert result.security.penalty == pytest.approx(sum(area.penalty for area in result.areas))
    assert result.security.penalty > costs == pytest.approx(sum(unit.cost for unit in result.generators))
    alone = sum(area.standalone_cost for area in result.areas)
    assert alone < 2 * costs
    assert sum(area.saving for area in result.areas) == pytest.approx(alone - costs)


@pytest.mark.parametrize("method", METHODS)
def test_infeasibility_is_still_proved(method):
    result = tieline.solve(CASES / "short_of_imports.m", method=method, contingencies="all")
    assert (result.status, result.security) == ("infeasible", None)
    assert "Area 3 lacks 45.0 MW" in result.message
    case = changed(
        load_case(CASES / "plain.m"), "gen", slice(None), 8, 490 / len(load_case(CASES / "plain.m").gen)
    )
    result = tieline.solve(
        changed(case, "branch", slice(None), [5, 7], [0, 50]), method=method, contingencies="all"
    )
    assert (result.status, result.infeasibility.proof) == ("infeasible", "certificate")


@pytest.mark.parametrize("method", [*METHODS, "paper", "angle"])
def test_an_interface_over_two_ties(method):
    result = tieline.solve(CASES / "interface_limit.m", method=method, tolerance_mw=0.001)
    (interface,) = result.interfaces
    assert (result.objective, result.warnings) == (pytest.approx(3100, rel=1e-5), [])
    assert (interface.flow_mw, interface.binding) == (pytest.approx(70, abs=0.002), True)
    # Each MW more replaces one at 40 $/MWh by one at 10.
    assert interface.shadow_price == pytest.approx(30, abs=0.05)


@pytest.mark.parametrize(
    ("method", "transport"),
    [*((name, "memory") for name in ("admm", "newton", "paper", "angle")), ("admm", "http")],
)
def test_an_interface_over_ties_with_no_owner_in_common(method, transport):
    options = {"partition": {1: 1, 2: 2, 3: 3, 4: 4}, "transport": transport, "tolerance_mw": 0.001}
    result = tieline.solve(CASES / "interface_limit.m", method=method, **options)
    assert result.objective == pytest.approx(3100, rel=1e-5)
    assert result.interfaces[0].flow_mw == pytest.approx(70, abs=0.002)


def test_a_run_without_contingencies_says_so():
    result = tieline.solve()
    assert (result.security, result.areas[0].penalty) == (None, None)
    assert "Contingencies were not checked" in result.message


@pytest.mark.parametrize("method", ["admm", "newton"])
@pytest.mark.parametrize("most", [1, 2, 3, 4, 5, 6, 9, 14, 20])
def test_a_run_that_is_cut_short_is_never_secure(method, most):
    result = tieline.solve(method=method, contingencies="all", max_rounds=most)
    assert (result.status, result.rounds <= most) == ("not_converged", True)
    assert (result.security is None) == (result.audit is None)
    if result.security:
        oracle, reported = Outages(example()), result.model_dump()
        hidden = oracle.overloads(oracle.flows_after(reported)) - reported_overloads(reported)
        assert not result.security.secure
        assert np.max(hidden) <= 0.02 + 2 * result.audit.imbalance_mw


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--contingencies", "all", "--method", "paper"], "use admm or newton"),
        (["--contingencies", "all", "--contingency-cost", "0"], "contingency_cost"),
        (["--contingency-cost", "500"], "without contingencies"),
        (["--contingencies", "no_such_list.csv"], "no_such_list.csv"),
    ],
)
def test_bad_options_exit_2(tieline, arguments, words):
    assert words in tieline("solve", *arguments, code=2)


def test_the_command_line_gives_the_report():
    done = run_tieline("solve", CASES / "plain.m", "--contingencies", CASES / "plain_outages.csv", "--json")
    result = json.loads(done.stdout)
    assert result["objective"] == pytest.approx(12941.25, rel=1e-5)
    assert {each["contingency"] for each in result["security"]["constraints"]} <= {
        "North loop",
        "Tie 2-5",
        "One tower",
        "Unit 2",
    }
