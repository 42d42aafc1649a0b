"""`--measured` in `tieline solve` and `tieline check`."""

import json

import numpy as np
import pytest

from tests.harness.cases import changed, near, whole_case
from tests.harness.refusals import refusal
from tests.harness.solved_cases import case_of, m_text, solved_dict
from tieline import solve
from tieline.partition.splitting import split_case
from tieline.sources import with_measurement
from tieline_grid.io.writing import case_text

LINE = 0


@pytest.fixture(scope="module")
def case():
    """Its first line is congested."""
    return changed(whole_case(case_of(solved_dict("case14")), 2), "branch", LINE, 5, 100.0)


@pytest.fixture
def files(case, tmp_path):
    (tmp_path / "case.m").write_text(case_text(case))
    (tmp_path / "estimate.m").write_text(m_text(solved_dict("case14")))
    return tmp_path / "case.m", tmp_path / "estimate.m"


def biases(result):
    return [row.bias_mw for row in result.branches]


def expected_biases(case, solved):
    """The measured flows, less a dense DC power flow of the injections that they add up to."""
    branch = solved["branch"]
    flows, incidence = (branch[:, 13] - branch[:, 15]) / 2, np.zeros((len(branch), len(case.bus)))
    np.put_along_axis(incidence, branch[:, :2].astype(int) - 1, [1, -1], axis=1)
    weighted = incidence / (branch[:, [3]] * np.where(branch[:, [8]], branch[:, [8]], 1))
    return flows - weighted @ np.linalg.pinv(incidence.T @ weighted) @ incidence.T @ flows


@pytest.mark.parametrize("losses", [False, True])
def test_each_method_is_corrected_by_the_whole_networks_bias(case, losses):
    solved = solved_dict("case14")
    central = solve(case, method="central", losses=losses, measured=solved)
    assert central.objective != near(solve(case, method="central", losses=losses).objective)
    for result in (
        central,
        *(solve(case, method=each, losses=losses, measured=solved) for each in ("admm", "newton")),
    ):
        assert (result.status, result.objective, result.warnings) == ("optimal", near(central.objective), [])
        assert biases(result) == pytest.approx(expected_biases(case, solved), abs=1e-6)


def test_real_processes_get_the_same_corrections_for_any_time(case, files, tieline, tmp_path):
    (forecast := tmp_path / "day.csv").write_text(
        "time,load:all\n2020-01-01T00:00,250\n2020-01-01T01:00,270\n"
    )
    options = ["--losses", "--measured", files[1], "--periods", forecast, "--transport", "http", "--json"]
    result = json.loads(tieline("solve", files[0], *options).splitlines()[0])
    central = solve(case, method="central", losses=True, measured=files[1], periods=forecast)
    assert result["objective"] == near(central.objective)
    for period in result["periods"]:
        assert [row["bias_mw"] for row in period["branches"]] == pytest.approx(biases(central), abs=1e-9)


def test_a_partial_table_takes_the_first_periods_loads(case, files, tieline, tmp_path):
    solved = solved_dict("case14")
    rows = [
        {"branch": 1, "pf": solved["branch"][0, 13]},
        *({"bus": each[0], "pg": each[1]} for each in solved["gen"]),
    ]
    halved = changed(case, "bus", slice(None), 2, case.bus[:, 2] / 2)
    assert "is not used: it does not balance" in solve(halved, method="central", measured=rows).warnings[0]
    result = solve(
        halved, method="central", measured=rows, periods={"period": [1, 2], "load:all": [259, 100]}
    )
    assert result.warnings[0].startswith("the measurement covers 1 of 20 branches")
    assert biases(result)[0] == pytest.approx(expected_biases(case, solved)[0], abs=3)


@pytest.mark.parametrize(
    ("table", "place", "value", "words"),
    [
        ("branch", (3, 10), 0, "it has branch 4 (2-4) out of service, and the run does not"),
        ("gen", (1, 1), 90, "it does not balance at bus 2 by 50.0 MW"),
    ],
)
def test_one_that_does_not_fit_is_named_and_changes_nothing(case, files, tieline, table, place, value, words):
    solved = solved_dict("case14")
    solved[table][place] = value
    files[1].write_text(m_text(solved))
    result, warning = solve(case, measured=files[1]), f"{files[1]} is not used: {words}"
    assert (result.objective, result.warnings) == (solve(case).objective, [warning])
    found = json.loads(tieline("check", files[0], "--measured", files[1], "--json"))
    assert (found["valid"], found["warnings"], found["contents"]["measured_branches"]) == (True, [warning], 0)


def test_check_reads_it_for_a_case_and_for_an_area_file(case, files, tieline):
    assert "20 measured branches" in tieline("check", files[0], "--measured", files[1])
    files[0].write_text(case_text(part := split_case(case)[0]))
    assert f"{len(part.branch)} measured branches" in tieline("check", files[0], "--measured", files[1])
    assert "is not solved" in tieline("check", files[0], "--measured", files[0], code=2)


def test_the_contingency_cost_prices_a_limit_that_gives_way(case):
    rows = [{"branch": LINE + 1, "pf": 50, "qf": 95}]
    cheap, dear = (solve(case, measured=rows, contingency_cost=cost).branches[LINE] for cost in (0.01, None))
    assert (cheap.overload_mw > 10, dear.overload_mw) == (True, 0)
    r, charging = case.branch[LINE, [2, 4]]
    loss = r * (50**2 + (95 + 100 * charging / 2) ** 2) / 100
    assert dear.flow_mw == pytest.approx(np.sqrt(100**2 - 95**2) - loss / 2, abs=0.02)


def test_refusals(case, files, tieline):
    for method in ("paper", "angle"):
        assert "take no measured state" in str(refusal(solve, case, method=method, measured=files[1]))
    assert "absent.raw: no such file" in tieline("solve", files[0], "--measured", "absent.raw", code=2)


def test_an_area_file_never_holds_a_measurement(case):
    parts = split_case(with_measurement(case, solved_dict("case14"), "matpower"))
    assert all(np.isnan(part.measured.loads[part.bus[:, 6] != part.own_area]).all() for part in parts)
    assert list(map(case_text, parts)) == list(map(case_text, split_case(case)))
