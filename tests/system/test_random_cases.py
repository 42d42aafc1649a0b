"""Random cases with every feature, against an independent linear program."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import tieline
from tests.harness.cases import central_cost
from tests.harness.networks import SEEDS, random_case, random_tables, seeded
from tests.harness.oracle import Whole

TOLERANCES = {"central": (1e-7, 0.001), "admm": (1e-5, 0.01), "newton": (1e-7, 0.001)}


def assert_matches_the_oracle(seed, method, dc_model="matpower", shed_cost=None):
    case = random_case(seed)
    whole = Whole(case, dc_model)
    result = tieline.solve(case, method=method, dc_model=dc_model, shed_cost=shed_cost)
    optimum, (cost, megawatts) = whole.optimum(shed_cost), TOLERANCES[method]
    assert result.status == ("infeasible" if optimum is None else "optimal")
    if optimum is not None:
        assert result.objective == pytest.approx(optimum, rel=cost)
        reported = result.model_dump()
        assert whole.violation(reported) <= megawatts
        flows = whole.flows(whole.injection(reported))
        assert [branch.flow_mw for branch in result.branches] == pytest.approx(flows, abs=2 * megawatts)


@pytest.mark.parametrize("method", TOLERANCES)
@seeded(50)
@given(SEEDS, st.sampled_from(["matpower", "powermodels"]), st.sampled_from([None, None, 1000.0]))
def test_status_cost_and_flows(method, seed, dc_model, shed_cost):
    assert_matches_the_oracle(seed, method, dc_model, shed_cost)


@pytest.mark.parametrize("method", TOLERANCES)
@pytest.mark.parametrize(
    ("seed", "shed_cost"),
    [(88, None), (179, None), (800, 1e6), (899, 1e6), (918, 1e6), (931, 1e6), (1017, 3e4)],
)
def test_prices_that_are_huge_or_unbounded(seed, shed_cost, method):
    assert_matches_the_oracle(seed, method, shed_cost=shed_cost)


def test_newton_follows_a_tiny_difference_of_cost_to_its_end():
    assert_matches_the_oracle(2374, "newton", "powermodels")


def test_a_series_capacitor_that_magnifies_the_imbalance_is_no_fault():
    case = random_case(4430)
    whole = Whole(case, "powermodels")
    result = tieline.solve(case, dc_model="powermodels", shed_cost=1000)
    assert (result.status, result.objective) == ("optimal", pytest.approx(whole.optimum(1000), rel=1e-5))
    assert whole.violation(result.model_dump()) <= 0.01


@pytest.mark.parametrize("method", ["admm", "newton"])
@pytest.mark.parametrize(("power", "money"), [(4.0**-5, 1), (1, 4.0**-7), (4.0**2, 4.0**5)])
def test_units_of_power_and_money_do_not_matter(power, money, method):
    plain, scaled = random_tables(1, quadratic=True), random_tables(1, quadratic=True)
    scaled["baseMVA"] *= power
    for table, columns in {"bus": [2], "gen": [8, 9], "branch": [5], "dcline": [9, 10, 15]}.items():
        scaled[table][:, columns] *= power
    for row in scaled["gencost"]:
        row[4:] *= (
            [power, power * money] * 3 if row[0] == 1 else [money / power, money, money * power, 0, 0, 0]
        )
    expected = central_cost(plain) * power * money
    result = tieline.solve(scaled, method=method)
    assert result.objective == pytest.approx(expected, rel=TOLERANCES[method][0])
    assert result.rounds <= tieline.solve(plain, method=method).rounds + 12
