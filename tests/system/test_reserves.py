"""Reserves by every method, against MATPOWER's `runopf_w_res`, an independent optimum and worked sums."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import tieline
from tests.harness.cases import changed, example, whole_case
from tests.harness.commands import prepare
from tests.harness.networks import random_case, with_random_periods
from tests.harness.paths import MATPOWER
from tests.harness.period_oracle import Ahead
from tieline.bench import suite
from tieline.bench.audit import beyond_reserves
from tieline.bench.reserves import with_seeded_reserves
from tieline.sources import load_case
from tieline_grid.case import ReserveZone, Terms

METHODS = ["central", "admm", "newton"]
MOST_GAP, MOST_VIOLATION_MW, MOST_MEAN_ROUNDS = 2e-5, 0.02, 70
CHANGES_TO_CASE39 = """
mpc.gencost(:, 6) = [10; 30; 14; 25; 20; 12; 28; 16; 22; 18];
mpc.gen(5, 8) = 0; mpc.gen(2, 18) = 120; mpc.gen(7, 18) = 90; mpc.bus(:, 3) = 0.85 * mpc.bus(:, 3);
mpc.reserves.zones = [1 1 1 1 1 1 1 1 1 1; 1 0 1 1 1 0 0 1 0 0; 0 0 1 0 0 1 1 0 1 0];
mpc.reserves.req = [1050; 450; 400];
mpc.reserves.cost = [3; 1; 4; 1.5; 0.5; 9; 2; 6; 5; 3.5];
mpc.reserves.qty = [200; 300; 250; 150; 200; 200; 300; 200; 180; 260];
"""
# From MATPOWER 8's DC runopf_w_res under Octave: the cost, each unit's reserve, and each zone's price.
FROM_MATPOWER = {
    "case30": (
        MATPOWER.parent / "lib" / "t" / "t_case30_userfcns.m",
        "mpc.if.lims = [1 -1000 1000; 2 -1000 1000];",  # runopf_w_res does not enforce them.
        (743.660503, [25, 15, 0, 0, 20, 0], [2, 3.3300653]),
    ),
    "case39": (
        MATPOWER / "case39.m",
        CHANGES_TO_CASE39,
        (
            135992.776637,
            [200, 120, 130, 60.215283, 0, 0, 90, 59.784717, 180, 210],
            [3.5, 2.5, 13.679233],
        ),
    ),
}


def checked(case, methods=METHODS, columns=None, dc_model="matpower", **options):
    """The results, once each is known to have the independent optimum and to break nothing."""
    minutes, from_current = options.get("period_minutes", 60), options.get("from_current", False)
    zones = tuple(each._replace(batteries=()) for each in case.reserve_zones)
    alone = case if columns else replace(case, storage=case.storage[:0], reserve_zones=zones)
    model = Ahead(alone, columns or {"time": [1]}, minutes, dc_model, from_current, reserves=True)
    cost = model.total_cost(options.get("shed_cost"), 2000 if "contingencies" in options else None)
    results = []
    for method in methods:
        result = tieline.solve(
            case, method=method, reserves=True, periods=columns, dc_model=dc_model, **options
        )
        assert result.status == "optimal", method
        assert (result.total_cost if columns else result.objective) == pytest.approx(cost, rel=MOST_GAP), (
            method
        )
        assert model.violation(result) < MOST_VIOLATION_MW, (method, model.broken(result))
        missing = sum(zone.shortfall_mw for each in result.periods or [result] for zone in each.reserve_zones)
        assert missing == pytest.approx(model.missing_mw, abs=MOST_VIOLATION_MW), method
        results.append(result)
    return results


def zone(number, need_mw, units, price=0.0, most_mw=np.inf, batteries=()):
    prices, most = (tuple(np.full(len(units), each, float).tolist()) for each in (price, most_mw))
    return ReserveZone(number, f"zone {number}", need_mw, tuple(units), prices, most, batteries)


def two_areas(*zones, terms=()):
    """Each has 100 MW of load. The first has 300 MW at 10 $/MWh, and the second 300 MW at 30 $/MWh."""
    tables = {
        "baseMVA": 100,
        "bus": [[number, 5 - 2 * number, 100, 0, 0, 0, number, 1, 0, 230, 1, 1.1, 0.9] for number in (1, 2)],
        "gen": [[number, 0, 0, 0, 0, 1, 100, 1, 300, 0] for number in (1, 2)],
        "branch": [[1, 2, 0, 0.1, 0, 0, 0, 0, 0, 0, 1, -360, 360]],
        "gencost": [[2, 0, 0, 2, price, 0] for price in (10, 30)],
    }
    return replace(load_case(tables), reserve_zones=zones, terms=terms)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", FROM_MATPOWER)
def test_the_cost_the_reserves_and_their_prices_are_matpowers(tmp_path, name, method):
    source, changes, (cost, held, prices) = FROM_MATPOWER[name]
    (path := tmp_path / "case.m").write_text(source.read_text() + changes)
    result = tieline.solve(path, method=method, reserves=True)
    assert len(result.areas) == 3
    assert result.objective == pytest.approx(cost, rel=MOST_GAP)
    assert [unit.reserve_mw for unit in result.generators] == pytest.approx(held, abs=MOST_VIOLATION_MW)
    assert [each.shadow_price for each in result.reserve_zones] == pytest.approx(prices, abs=0.005)


@pytest.mark.parametrize("method", METHODS)
def test_a_member_pays_for_the_reserve_that_another_holds_for_it(method):
    """The first unit has 100 MW to spare at 2 $/MW, and the second holds the other 50 at 5 $/MW.

    Each area's share is 75 MW, so the second pays for 25 MW at 5 $/MW. A MW of load moves a MW of reserve.
    """
    result = tieline.solve(two_areas(zone(1, 150, [0, 1], [2, 5])), method=method, reserves=True)
    assert result.objective == pytest.approx(200 * 10 + 100 * 2 + 50 * 5, rel=MOST_GAP)
    assert [bus.price for bus in result.buses] == pytest.approx([10 + 5 - 2] * 2, abs=0.005)
    assert [each.contribution_mw for each in result.shared_zones] == pytest.approx([25, -25], abs=0.02)
    (payment,) = result.other_payments["reserves"]
    assert (payment.payer, payment.payee, payment.amount) == (2, 1, pytest.approx(125, abs=0.2))


@pytest.mark.parametrize("method", METHODS)
def test_a_need_that_cannot_be_met_gives_way_at_its_price(method):
    (result,) = checked(two_areas(zone(1, 450, [0, 1], 1)), [method])
    (row,) = result.reserve_zones
    assert (row.reserve_mw, row.shortfall_mw, row.shadow_price) == pytest.approx((400, 50, 2500), abs=0.05)
    assert len(result.alerts) == 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("need", "cost", "price"), [(40, 2000, 0), (160, 1400 + 1800, 20)])
def test_a_member_keeps_its_own_reserve_and_no_more(method, need, cost, price):
    result = tieline.solve(two_areas(terms=(Terms(1, reserve_mw=need),)), method=method)
    assert result.objective == pytest.approx(cost, rel=MOST_GAP)
    assert [unit.reserve_mw or 0 for unit in result.generators] == pytest.approx([need, 0], abs=0.02)
    (row,) = result.reserve_zones
    assert (row.area, row.binding, row.shadow_price) == (1, price > 0, pytest.approx(price, abs=0.005))


def spanning_example():
    """With a zone of everything, its battery too, a zone of every other unit, and a member's own reserve."""
    case = example()
    units, spare = range(len(case.gen)), case.gen[:, 8].sum() - case.bus[:, 2].sum()
    offers = 1.0 + np.arange(len(units)) % 4
    zones = (
        zone(1, 0.7 * spare, units, offers, 200, (0,)),
        zone(2, 0.45 * spare, units[::2], offers[::2], 200),
    )
    return replace(case, reserve_zones=zones, terms=(Terms(2, reserve_mw=150),))


@pytest.mark.parametrize("secure", [{}, {"contingencies": "all"}], ids=["intact", "secure"])
@pytest.mark.parametrize("shares", [None, [0.3, 1.1, 0.8]], ids=["one period", "needs by period"])
def test_zones_span_areas_with_periods_and_contingencies(shares, secure):
    case = spanning_example()
    needs = [share * case.reserve_zones[0].need_mw for share in shares or ()]
    for result in checked(case, columns=shares and {"time": [1, 2, 3], "reserve:1": needs}, **secure):
        assert any(each.binding and not each.area for each in (result.periods or [result])[-1].reserve_zones)
        if shares:
            rows = [
                each for period in result.periods for each in period.reserve_zones if each.name == "zone 1"
            ]
            assert [each.need_mw for each in rows] == pytest.approx(needs)
            assert result.periods[1].storage[0].reserve_mw > 1


def test_zones_span_areas_over_http():
    checked(spanning_example(), ["admm"], transport="http")


def check_random_case(seed):
    """Costs of every kind, units out of service and DC lines; and for odd seeds ramps and batteries."""
    case, columns, options = random_case(seed, quadratic=seed % 3 == 0), None, {}
    if seed % 2:
        case, columns, options = with_random_periods(case, seed)
    case = with_seeded_reserves(case, seed)
    first, *others = case.reserve_zones
    zones = first._replace(batteries=tuple(range(len(case.storage)))), *others
    case = replace(case, reserve_zones=zones, terms=(Terms(1, reserve_mw=10 * (seed % 5)),))
    minutes, from_current = options.get("period_minutes", 60), options.get("from_current", False)
    if Ahead(case, columns or {"time": [1]}, minutes, from_current=from_current).total_cost(1e4) is None:
        result = tieline.solve(
            case, method="central", reserves=True, periods=columns, shed_cost=1e4, **options
        )
        assert result.status == "infeasible"
    else:
        checked(case, columns=columns, shed_cost=1e4, **options)


@pytest.mark.parametrize("seed", [0, 2, 3, *(pytest.param(n, marks=pytest.mark.long) for n in range(4, 31))])
def test_random_cases_have_the_independent_optimum(seed):
    check_random_case(seed)


@pytest.mark.parametrize(
    ("names", "seed"),
    [
        (["case73_ieee_rts", "case118_ieee", "case179_goc"], 0),
        *(pytest.param(["spread"], n, marks=pytest.mark.long) for n in (0, 1)),
    ],
)
def test_pglib_cases_have_the_independent_optimum_in_few_rounds(names, seed):
    cases = [with_seeded_reserves(entry.load(), seed) for entry in suite.entries(names, None)]
    rounds = [checked(case, ["admm", "newton"], dc_model="powermodels")[0].rounds for case in cases]
    assert np.mean(rounds) <= MOST_MEAN_ROUNDS


def test_seeded_zones_span_areas_and_raise_the_cost():
    case = whole_case("case118_ieee", 5)
    first, again, other = (with_seeded_reserves(case, seed) for seed in (0, 0, 1))
    assert first.reserve_zones == again.reserve_zones != other.reserve_zones
    plain, result = (tieline.solve(first, method="central", reserves=each) for each in (False, True))
    assert result.objective > 1.01 * plain.objective
    assert all(each.area is None for each in result.reserve_zones)


def test_the_benchmarks_audit_finds_each_broken_limit():
    case = two_areas(held := zone(1, 150, [0, 1], [2, 5]))
    result = tieline.solve(case, method="central", reserves=True)
    tighter = [
        changed(case, "gen", 0, 8, 297),
        replace(case, reserve_zones=(held._replace(most_mw=(100, 46)),)),
        replace(case, reserve_zones=(held._replace(need_mw=155),)),
    ]
    assert [beyond_reserves(each, result) for each in (case, *tighter)] == pytest.approx(
        [0, 3, 4, 5], abs=1e-4
    )


def test_the_benchmark_runs_with_reserves_and_safeguards(tmp_path):
    prepare("bench", "example", "--reserves", "--safeguards", "--shed-cost", "10000", "--out", tmp_path)
    with (tmp_path / "results.csv").open(newline="") as file:
        central, admm = csv.DictReader(file)
    assert float(central["objective"]) > 1.001 * tieline.solve(method="central").objective
    assert float(admm["cost_gap"]) < MOST_GAP
    assert float(admm["violation_mw"]) < MOST_VIOLATION_MW


@pytest.mark.parametrize(
    ("name", "areas", "method"),
    [("example", None, "newton"), ("case300_ieee", 5, "admm"), ("case793_goc", 5, "newton")],
)
def test_safeguards_that_nobody_needs_add_few_rounds(name, areas, method):
    options = {
        "areas": areas,
        "method": method,
        "shed_cost": 1e4,
        "dc_model": "powermodels",
        "max_rounds": 60,
    }
    plain, guarded = (tieline.solve(name, safeguards=each, **options) for each in (False, True))
    assert guarded.objective == pytest.approx(plain.objective, rel=MOST_GAP)
    assert guarded.rounds <= 1.5 * plain.rounds
