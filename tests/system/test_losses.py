"""Losses, against figures worked out by hand, and a conic model that shares no code with the product."""

from dataclasses import replace
from statistics import geometric_mean

import numpy as np
import pytest

import tieline
from tests.harness.cases import changed, whole_case
from tests.harness.networks import list_of, random_case, random_secure_case, with_random_periods
from tests.harness.period_oracle import Ahead
from tests.harness.references import references
from tieline.bench.reserves import with_seeded_reserves
from tieline.sources import load_case
from tieline_grid import columns as c
from tieline_grid.case import Terms

METHODS = ["admm", "newton", "central"]
every_method = pytest.mark.parametrize("method", METHODS)
ONCE = {"time": [1]}
NOT_BURNT_MW = 1e-2


def two_areas(load=95, units=((1, 10, 500), (2, 50, 500)), r=0.1, rating=0):
    """A unit is its bus, price and capacity. With 100 MW at the tie's middle, 105 go in and 95 come out."""
    return load_case(
        {
            "baseMVA": 100,
            "bus": [[n, 1, own, 0, 0, 0, n, 1, 0, 0, 1, 1.1, 0.9] for n, own in ((1, 0), (2, load))],
            "gen": [[bus, 0, 0, 0, 0, 1, 100, 1, most, 0] for bus, _, most in units],
            "gencost": [[2, 0, 0, 2, price, 0] for _, price, _ in units],
            "branch": [[1, 2, r, 0.3, 0, rating, 0, 0, 0, 0, 1, -360, 360]],
        }
    )


def column(rows, field):
    return [getattr(row, field) for row in rows]


def close(values, within=0.02):
    return pytest.approx(values, abs=within)


@pytest.mark.quick
@every_method
def test_one_tie_by_hand(method):
    result = tieline.solve(two_areas(), method=method, losses=True, savings=True)
    far = 10 * 1.1 / 0.9
    assert column(result.generators, "p_mw") == close([105, 0])
    assert (result.branches[0].flow_mw, result.branches[0].loss_mw, result.loss_mw) == close((100, 10, 10))
    assert column(result.areas, "loss_mw") == close([5, 5])
    assert column(result.areas, "net_export_mw") == close([100, -100])
    assert column(result.buses, "price") == close([10, far], 1e-3)
    assert column(result.buses, "loss_price") == close([(10 - far) / 2, (far - 10) / 2], 1e-3)
    assert column(result.buses, "congestion_price") == close([0, 0], 1e-3)
    assert column(result.areas, "settlement") == close([50 * (10 + far), -50 * (10 + far)], 0.2)
    assert sum(column(result.areas, "saving")) == close(95 * 50 - 1050, 0.2)


@pytest.mark.quick
@every_method
def test_limits_and_terms_apply_at_the_middle_of_a_line(method):
    limited = replace(two_areas(), terms=(Terms(2, max_import_mw=50),))
    for case in (two_areas(rating=50), limited):
        result = tieline.solve(case, method=method, losses=True)
        assert column(result.generators, "p_mw") == close([51.25, 95 - 48.75])
        assert column(result.buses, "price") == close([10, 50], 1e-3)
        assert column(result.buses, "loss_price") == close([-1.5, 1.5], 1e-3)


@pytest.mark.quick
@every_method
def test_a_negative_resistance_loses_nothing(method):
    result = tieline.solve(two_areas(r=-0.1), method=method, losses=True)
    assert (result.objective, result.loss_mw) == close((950, 0), 0.1)


@pytest.mark.quick
@every_method
def test_the_price_rule_takes_the_next_unit_with_its_losses(method):
    case = two_areas(units=((1, 10, 105), (1, 20, 100), (2, 50, 100)))
    result = tieline.solve(case, method=method, losses=True)
    assert column(result.buses, "price") == close([20, 20 * 1.1 / 0.9], 0.01)
    assert column(result.buses, "congestion_price") == close([0, 0], 0.01)
    assert result.price_rule_applied


@pytest.mark.quick
@every_method
def test_losses_can_make_a_case_infeasible_or_feasible(method):
    short = two_areas(units=((1, 10, 100),))
    assert tieline.solve(short, method=method).status == "optimal"
    result = tieline.solve(short, method=method, losses=True)
    sent = (np.sqrt(1.2) - 1) * 1000
    assert result.status == "infeasible"
    assert sum(column(result.infeasibility.areas, "shortfall_mw")) == close(95 - sent + sent**2 / 2000, 0.05)
    must_run = changed(two_areas(), "gen", 0, c.PMIN, 102)
    assert tieline.solve(must_run, method=method).status == "infeasible"
    assert tieline.solve(must_run, method=method, losses=True).objective == close(1050, 0.1)


@pytest.mark.quick
def test_the_baselines_refuse_losses():
    with pytest.raises(tieline.InputError, match="take no losses"):
        tieline.solve(method="paper", losses=True)


def test_an_area_alone_has_its_losses_and_the_accounts_add_up():
    case = load_case("case73_ieee_rts")
    result = tieline.solve(case, losses=True, savings=True)
    for area in result.areas:
        own = case.bus[:, c.BUS_AREA] == area.area
        alone = Ahead(changed(case, "bus", ~own, c.BUS_TYPE, c.ISOLATED), ONCE, losses=True)
        assert area.standalone_cost == pytest.approx(alone.total_cost(), rel=1e-6)
        made = sum(unit.p_mw for unit in result.generators if unit.area == area.area)
        assert made - case.bus[own, c.PD].sum() - area.loss_mw == close(area.net_export_mw)
    assert sum(column(result.areas, "settlement")) == close(0, 1e-6)
    assert sum(column(result.branches, "loss_mw")) == close(result.loss_mw)
    # Marginal prices collect twice what the losses cost.
    price = {bus.id: bus for bus in result.buses}
    ends = [(line, price[line.from_bus], price[line.to_bus]) for line in result.branches]
    collected = sum(line.flow_mw * (end.loss_price - start.loss_price) for line, start, end in ends)
    cost = sum(line.loss_mw * (start.price + end.price) / 2 for line, start, end in ends)
    assert collected == pytest.approx(2 * cost, rel=1e-4)


def test_an_lmp_is_what_one_more_mw_costs():
    case = whole_case("case118_ieee", 3)
    result = tieline.solve(case, losses=True)
    for row in (5, 68, 102):
        moved = [changed(case, "bus", row, c.PD, case.bus[row, c.PD] + mw) for mw in (0.5, -0.5)]
        more, less = (Ahead(each, ONCE, losses=True).total_cost() for each in moved)
        assert result.buses[row].price == close(more - less, 0.01)


def check_pglib(reference):
    """Returns each method's rounds, and the MW that the relaxation burns."""
    case, rounds = whole_case(reference.case, reference.areas), {}
    model = Ahead(case, ONCE, dc_model=reference.dc_model, losses=True)
    least, results = model.total_cost(), {}
    for method in METHODS:
        result = results[method] = tieline.solve(
            case, method=method, dc_model=reference.dc_model, losses=True
        )
        assert result.status == "optimal" and model.violation(result) < 0.02, method
        assert result.objective > least * (1 - 2e-5)
        if min(bus.price for bus in result.buses if bus.price is not None) > 0:
            assert result.objective == pytest.approx(least, rel=2e-5)
        rounds[method] = result.rounds
    for result in results.values():
        assert result.objective == pytest.approx(results["central"].objective, rel=1e-5)
        for part in ("price", "energy_price", "loss_price", "congestion_price"):
            assert column(result.buses, part) == close(column(results["central"].buses, part), 0.1), part
    return rounds, model.burnt_mw


@pytest.mark.parametrize(
    "reference", references("paper", only={"case57_ieee", "case197_snem", "case1354_pegase"})
)
def test_the_optimum_where_prices_are_positive(reference):
    check_pglib(reference)


@pytest.mark.parametrize("reference", references("paper", only={"case793_goc"}))
def test_no_power_is_burnt_where_they_are_negative(reference):
    assert check_pglib(reference)[1] > 10


@pytest.mark.long
def test_all_of_the_papers_cases():
    found = [check_pglib(param.values[0])[0] for param in references("paper")]
    assert len(found) == 44
    for method, lossless in (("admm", 33.7), ("newton", 27.9)):
        assert geometric_mean(rounds[method] for rounds in found) < 1.2 * lossless


def check_random(seed, method, secure=False, ahead=False):
    """With reserves if it looks ahead. Returns the status."""
    case = (random_secure_case if secure else random_case)(seed, quadratic=seed % 3 == 0)
    columns, options, shed_cost = ONCE, {}, 500.0 if seed % 2 else None
    if ahead:
        case, columns, options = with_random_periods(with_seeded_reserves(case, seed), seed)
    timing = options.get("period_minutes", 60), "matpower", options.get("from_current", False)
    model = Ahead(case, columns, *timing, reserves=ahead, losses=True)
    least = model.total_cost(shed_cost, 2000 if secure else None, 400)
    options |= {"periods": columns, "reserves": True, "reserve_cost": 400} if ahead else {}
    listed = list_of(case) if secure else None
    result = tieline.solve(
        case, method=method, losses=True, shed_cost=shed_cost, contingencies=listed, **options
    )
    is_exact = least is None or model.burnt_mw < NOT_BURNT_MW
    assert result.status in (
        ["infeasible" if least is None else "optimal"] if is_exact else ["infeasible", "optimal"]
    )
    if result.status == "optimal":
        cost = result.total_cost if ahead else result.objective
        assert model.violation(result) < 0.02
        assert not is_exact or cost == pytest.approx(least, rel=1e-4 if secure else 2e-5, abs=1e-3)
    return result.status


@every_method
def test_random_networks(method):
    assert {check_random(seed, method) for seed in [*range(8), 212]} == {"optimal", "infeasible"}


@every_method
def test_with_periods_reserves_and_contingencies(method):
    statuses = [check_random(seed, method, secure, ahead) for seed, secure, ahead in MIXED]
    assert statuses.count("optimal") > 2


MIXED = [(1, True, False), (3, False, True), (4, False, True), (5, True, True)]


@every_method
def test_large_loads_and_a_tight_tolerance(method):
    case = two_areas(load=95e3, units=((1, 10, 5e5), (2, 50, 5e5)), r=1e-4)
    result = tieline.solve(
        changed(case, "branch", 0, c.BR_X, 3e-4), method=method, losses=True, tolerance_mw=1e-4
    )
    assert result.status == "optimal" and result.generators[0].p_mw == close(105e3, 1e-3)


@every_method
def test_a_line_whose_resistance_is_far_above_its_reactance_is_solved_and_named(method):
    case = two_areas(load=300, units=((1, 10, 900),), r=0)
    case = replace(case, branch=np.vstack([case.branch, case.branch]))
    result = tieline.solve(changed(case, "branch", 1, c.BR_R, 0.5), method=method, losses=True)
    flow = (2 - np.sqrt(4 - 3)) / 0.005
    assert (result.branches[1].flow_mw, result.loss_mw) == close((flow, 0.005 * flow**2), 0.05)
    assert "is lost on branch 2" in " ".join(result.warnings)
