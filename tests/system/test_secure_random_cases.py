"""Random networks with contingencies and interfaces, against one power flow for each contingency."""

from collections import Counter

import numpy as np
import pytest

import tieline
from tests.harness.networks import list_of, random_case, random_secure_case, with_random_interfaces
from tests.harness.oracle import Whole
from tests.harness.outage_oracle import Outages, reported_overloads

METHODS = ["central", "admm", "newton"]


def assert_secure_optimum(case, method, price=2000.0, shed_cost=None):
    oracle, listed = Outages(case), list_of(case)
    options = {"contingencies": listed, "contingency_cost": price, "shed_cost": shed_cost}
    result, optimum = tieline.solve(case, method=method, **options), oracle.secure_optimum(price, shed_cost)
    assert result.status == ("infeasible" if optimum is None else "optimal")
    if optimum is None:
        assert result.security is None
        return result
    reported, security = result.model_dump(), result.security
    after = oracle.flows_after(reported)
    assert result.objective == pytest.approx(optimum, rel=1e-5)
    assert oracle.violation(reported) <= 0.01
    assert (security.contingencies, len(security.skipped)) == (len(after), len(oracle.listed) - len(after))
    assert reported_overloads(reported) == pytest.approx(oracle.overloads(after), abs=0.02)
    assert security.overload_mw == pytest.approx(reported_overloads(reported).sum())
    assert result.objective == pytest.approx(sum(area.cost for area in result.areas) + security.penalty)
    for each in security.constraints:
        name = each.contingency if case.contingencies else each.contingency.split("(")[1][:-1]
        assert each.flow_mw == pytest.approx(after[name][each.branch - 1], abs=0.02)
        assert each.limit_mw == oracle.emergency[each.branch - 1]
    return result


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "seed", [*range(14), *(pytest.param(n, marks=pytest.mark.long) for n in range(14, 24))]
)
def test_cost_overloads_and_report(seed, method):
    price, shed_cost = [2000.0, 40.0][seed % 2], [None, 900.0][seed % 4 > 0]
    assert_secure_optimum(random_secure_case(seed), method, price, shed_cost)


def test_those_cases_have_every_awkward_feature():
    seen = Counter()
    for seed in range(14):
        case = random_secure_case(seed)
        whole = Whole(case)
        areas = case.bus[:, 6][np.array([whole.at(case.branch[:, 0]), whole.at(case.branch[:, 1])])]
        ties = whole.on & (areas[0] != areas[1])
        seen["shifting tie"] += (case.branch[ties, 9] != 0).any()
        seen["parallel ties"] += len(np.unique(np.sort(case.branch[ties, :2]), axis=0)) < ties.sum()
        seen["islands"] += whole.island.max() > 0
        seen["DC line lost"] += any(each.dc_lines for each in case.contingencies or ())
        seen["line with unit"] += any(each.branches and each.generators for each in case.contingencies or ())
    assert min(seen.values()) > 0, seen


def interface_case(seed):
    case = random_case(seed)
    flows = [branch.flow_mw for branch in tieline.solve(case, method="central", shed_cost=900).branches]
    return with_random_interfaces(case, seed, flows or np.zeros(len(case.branch)))


def assert_interfaces_hold(case, method, shed_cost=None, **options):
    whole, result = Whole(case), tieline.solve(case, method=method, shed_cost=shed_cost, **options)
    optimum = whole.optimum(shed_cost)
    assert result.status == ("infeasible" if optimum is None else "optimal")
    if optimum is not None:
        assert result.objective == pytest.approx(optimum, rel=2e-5)
        flows = whole.flows(whole.injection(result.model_dump()))
        for given, found in zip(case.interfaces, result.interfaces, strict=True):
            assert found.flow_mw == pytest.approx(np.dot(given.signs, flows[list(given.branches)]), abs=0.02)
            assert abs(found.flow_mw) <= given.max_mw + 0.01


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(16))
def test_interfaces_over_several_owners(seed, method):
    assert_interfaces_hold(interface_case(seed), method, [None, 900.0][seed % 2])
