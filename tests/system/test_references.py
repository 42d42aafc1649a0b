"""Every reference optimum, with the reported dispatch checked by an independent power flow."""

from statistics import geometric_mean

import pytest

import tieline
from tests.harness.cases import whole_case
from tests.harness.oracle import Whole
from tests.harness.references import references
from tieline.sources import load_case

TOLERANCES = {"admm": (1e-5, 0.01), "newton": (1e-7, 0.001), "central": (1e-7, 0.001)}

FOR_BASELINES = {
    *("angle_limits", "dc_tie", "flexible_load", "mixed_costs", "out_of_service", "phase_shift", "plain"),
    *("short_of_imports", "stranded_load", "two_islands"),
}
# These differ from `plain` only in how they are read, and the baselines take thousands of rounds on each.
READ_OTHERWISE = [
    pytest.param(*each.values, id=each.id, marks=pytest.mark.long)
    for each in references("cases", only={"loads_in_kw", "reactive_costs", "scattered_ids"})
]


def checked(reference, method, case=None, **options):
    case = case or load_case(reference.case)
    options = {"areas": reference.areas, "dc_model": reference.dc_model, **options}
    result = tieline.solve(case, method=method, **options)
    if reference.optimum is None:
        assert (result.status, result.objective) == ("infeasible", None)
        return result
    cost, megawatts = TOLERANCES[method]
    assert result.status == "optimal"
    assert result.objective == pytest.approx(reference.optimum, rel=cost)
    assert Whole(case, reference.dc_model).violation(result.model_dump()) <= megawatts
    return result


@pytest.mark.quick
@pytest.mark.parametrize("method", TOLERANCES)
@pytest.mark.parametrize("reference", references("cases", "matpower", "pglib"))
def test_reference_optimum(reference, method):
    checked(reference, method)


@pytest.mark.parametrize("method", ["paper", "angle"])
@pytest.mark.parametrize("reference", references("cases", only=FOR_BASELINES) + READ_OTHERWISE)
def test_baselines_reach_the_optimum_when_held_to_the_audit(reference, method):
    result = tieline.solve(reference.case, method=method, tolerance_mw=0.002)
    if reference.optimum is None:
        assert result.status == "infeasible"
    else:
        assert result.objective == pytest.approx(reference.optimum, rel=2e-5)
        assert Whole(load_case(reference.case)).violation(result.model_dump()) <= 0.002


@pytest.mark.parametrize("method", ["paper", "angle"])
def test_baselines_stop_at_the_papers_tolerance_and_report_the_audit(method):
    result = tieline.solve("case57_ieee", method=method, dc_model="powermodels")
    found = Whole(load_case("case57_ieee"), "powermodels").violation(result.model_dump())
    assert (result.status, result.audit.tolerance_mw) == ("optimal", None)
    assert result.objective == pytest.approx(34772.94789, rel=1e-3)
    assert max(result.audit.imbalance_mw, result.audit.overload_mw) == pytest.approx(found, abs=1e-6)


def test_all_of_the_papers_cases_with_their_prices():
    rounds = {"admm": [], "newton": []}
    for param in references("paper"):
        reference = param.values[0]
        case = whole_case(reference.case, reference.areas)  # cut once for all three methods
        prices = [bus.price for bus in checked(reference, "central", case).buses]
        for method, counts in rounds.items():
            result = checked(reference, method, case)
            assert [bus.price for bus in result.buses] == pytest.approx(prices, abs=0.05), (param.id, method)
            assert result.price_rule_applied is not None and result.sensitivity_rounds <= 100
            counts.append(result.rounds)
    for method, mean, most in (("admm", 38, 500), ("newton", 32, 100)):
        assert len(rounds[method]) == 44
        assert geometric_mean(rounds[method]) <= mean and max(rounds[method]) <= most


@pytest.mark.parametrize("method", ["admm", "newton"])
@pytest.mark.parametrize("areas", [1, 2, 20])
@pytest.mark.parametrize("reference", references("paper", only={"case118_ieee", "case793_goc"}))
def test_any_number_of_areas(reference, areas, method):
    assert len(checked(reference, method, areas=areas).areas) == areas


@pytest.mark.parametrize("areas", [16, 64])
@pytest.mark.parametrize("reference", references("large", only={"case9241_pegase"}))
def test_newton_on_a_large_case(reference, areas):
    checked(reference, "newton", areas=areas, sensitivity="direct")
