"""Periods, against answers worked out by hand and against an independent model."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import tieline
from tests.harness.cases import example, near, whole_case
from tests.harness.period_oracle import Ahead
from tieline.bench.suite import seeded
from tieline.sources import load_case

pytestmark = pytest.mark.parametrize("method", ["admm", "newton", "central"])


def two_buses(ramps=(0, 0), prices=(10, 50), store=None, current=(0, 0)):
    """Area 1 has a cheap unit, and area 2 a dear one and the load. Each unit has 100 MW."""
    bus, gen, costs = np.zeros((2, 13)), np.zeros((2, 10)), np.zeros((2, 6))
    bus[:, 0] = bus[:, 6] = gen[:, 0] = 1, 2
    bus[:, 1], bus[1, 2], gen[:, 1], gen[:, 7], gen[:, 8] = 1, 50, current, 1, 100
    costs[:, 0], costs[:, 3], costs[:, 4] = 2, 2, prices
    branch = np.array([[1, 2, 0, 0.1, 0, 0, 0, 0, 0, 0, 1, -360, 360]])
    case = load_case({"baseMVA": 100.0, "bus": bus, "gen": gen, "branch": branch, "gencost": costs})
    storage = np.zeros((1 if store else 0, 17))
    storage[:, [0, 16]], storage[:, 3:9] = (2, 1), store or 0
    return replace(case, ramps=np.array(ramps) / 60, storage=storage)


def solve(case, loads, method, more=None, **options):
    columns = {"time": list(range(1, len(loads) + 1)), "load:2": loads, **(more or {})}
    return tieline.solve(case, periods=columns, method=method, **options)


def outputs(result, unit=0):
    return pytest.approx([period.generators[unit].p_mw for period in result.periods], abs=0.02)


def test_a_ramp_brings_in_the_dear_unit_and_prices_the_period_before(method):
    result = solve(two_buses(ramps=(20, 0)), [30, 80], method)
    assert ([30, 50], result.total_cost) == (outputs(result), near(300 + 500 + 1500))
    # One more MW in the first hour costs 10, and saves 40 in the second.
    assert [period.buses[1].price for period in result.periods] == pytest.approx([-30, 50], abs=0.01)


def test_minutes_scale_ramps_and_totals(method):
    result = solve(two_buses(ramps=(120, 0)), [30, 80], method, period_minutes=5)
    assert ([30, 40], result.objective) == (outputs(result), near((300 + 400 + 2000) / 2))
    assert result.total_cost == near(2700 / 12)
    assert result.totals.areas[0].net_export_mwh == pytest.approx(70 / 12, abs=0.01)


def test_the_first_period_ramps_from_the_present_only_if_asked(method):
    case = two_buses(ramps=(20, 0), current=(5, 0))
    assert outputs(solve(case, [80, 80], method)) == [80, 80]
    assert outputs(solve(case, [80, 80], method, from_current=True)) == [25, 45]


def test_no_ramp_applies_where_a_status_changes(method):
    result = solve(two_buses(ramps=(5, 0)), [80, 80, 60, 80], method, {"status:1": [1, 0, 1, 1]})
    assert outputs(result) == [80, 0, 60, 65]


def test_a_battery_moves_cheap_energy_and_ends_as_full_as_it_began(method):
    result = solve(two_buses(store=(10, 28, 50, 50, 0.9, 0.8)), [50, 150], method)
    states = [(period.storage[0].p_mw, period.storage[0].energy_mwh) for period in result.periods]
    assert np.array(states) == pytest.approx(np.array([(-20, 28), (14.4, 10)]), abs=0.02)
    assert (result.total_cost, result.storage, result.warnings) == (
        near(700 + 1000 + 50 * 35.6),
        result.periods[0].storage,
        [],
    )


@pytest.mark.parametrize(("price", "warned"), [(-10, True), (0, False)])
def test_charging_while_discharging_is_warned_of_only_where_it_pays(method, price, warned):
    result = solve(two_buses(prices=(price, 50), store=(20, 20, 30, 30, 0.8, 0.8)), [20, 20], method)
    assert any("storage row 1 charges and discharges at once" in each for each in result.warnings) == warned
    overlap = max(
        min(period.storage[0].charge_mw, period.storage[0].discharge_mw) for period in result.periods
    )
    assert (overlap > 0.01) == warned


def test_infeasibility_names_the_period_the_area_and_the_ramp(method):
    result = solve(two_buses(ramps=(10, 15)), [40, 40, 95], method)
    assert (result.status, result.total_cost, result.periods) == ("infeasible", None, [])
    (lack,) = [area for area in result.infeasibility.areas if area.shortfall_mw or area.surplus_mw]
    assert (lack.time, lack.area, lack.shortfall_mw) == (3, 2, pytest.approx(30, abs=0.05))
    assert (
        "In the period numbered 3, Area 2 lacks 30.0 MW and is limited by the ramp rate of 1 unit"
        in result.message
    )
    assert (result.trouble.limiting_ramps, result.trouble.shortfalls[0].time) == ([1, 2], 3)


def test_a_lack_of_capacity_is_not_blamed_on_ramps(method):
    result = solve(two_buses(ramps=(90, 90)), [190, 230], method)
    assert "In the period numbered 2, Area 2 lacks 30.0 MW." in result.message
    assert ("amp" in result.message, result.trouble.limiting_ramps) == (False, [])


def test_a_unit_that_cannot_reach_its_own_limits_is_named(method):
    case = two_buses(ramps=(10, 0), current=(0, 0))
    result = solve(case, [80, 80], method, {"min:1": [0, 60]}, from_current=True)
    assert (result.status, result.trouble.limiting_ramps) == ("infeasible", [1])
    assert "In the period numbered 2, Area 1 is limited by the ramp rate of 1 unit" in result.message


@pytest.mark.parametrize("contingencies", [None, "all"])
def test_one_period_without_ramps_gives_the_plain_result(method, contingencies):
    case = example(ramps=None, storage=np.zeros((0, 17)))
    plain = tieline.solve(case, method=method, contingencies=contingencies)
    columns = {"time": [1], "load:all": [case.bus[:, 2].sum()]}
    one = tieline.solve(case, method=method, contingencies=contingencies, periods=columns)
    assert (one.objective, one.total_cost) == (near(plain.objective), near(plain.objective))
    assert [unit.p_mw for unit in one.generators] == pytest.approx(
        [u.p_mw for u in plain.generators], abs=0.05
    )
    assert [bus.price for bus in one.buses] == pytest.approx([bus.price for bus in plain.buses], abs=0.05)


@cache
def reference(name, count, minutes, secure):
    case, columns = seeded(whole_case(name), count, minutes)
    model = Ahead(case, columns, minutes, "powermodels")
    return case, columns, model, model.total_cost(contingency_cost=2000 if secure else None)


@pytest.mark.parametrize(
    ("name", "count", "minutes", "secure"),
    [("case73_ieee_rts", 24, 60, False), ("case300_ieee", 12, 5, False), ("case118_ieee", 6, 5, True)],
)
def test_pglib_cases_with_ramps_that_bind(method, name, count, minutes, secure):
    case, columns, model, cost = reference(name, count, minutes, secure)
    result = tieline.solve(
        case, periods=columns, method=method, dc_model="powermodels", contingencies=secure or None
    )
    assert (result.status, result.total_cost) == ("optimal", near(cost))
    assert model.violation(result) < 0.02
    assert model.binding_ramps(result) > 0
    assert result.rounds <= 200
    if secure:
        assert (result.security.secure, len(result.totals.insecure_periods)) == (False, count)
        assert "NOT SECURE" in result.message
