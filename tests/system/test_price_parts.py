"""Energy, congestion and shadow prices."""

from dataclasses import replace

import numpy as np
import pytest

import tieline
from tests.harness.cases import changed, whole_case
from tests.harness.degenerate import degenerate_case
from tests.harness.links import links_for, run
from tests.harness.oracle import Whole
from tests.harness.paths import CASES
from tieline.sources import load_case
from tieline_grid import columns as col

METHODS = ["central", "admm", "newton"]
FULL_TIE = CASES / "congested_tie_components.m"


def linear(case):
    return changed(case, "gencost", case.gencost[:, col.MODEL + 3] == 3, 4, 0)


@pytest.mark.parametrize("method", [*METHODS, "paper", "angle"])
def test_a_full_tie_shows_as_congestion(method):
    result = tieline.solve(FULL_TIE, method=method, tolerance_mw=1e-3)
    assert [bus.energy_price for bus in result.buses] == pytest.approx([25] * 4, abs=0.02)
    assert [bus.congestion_price for bus in result.buses] == pytest.approx([-15, -15, 15, 15], abs=0.02)
    assert [line.shadow_price for line in result.branches] == pytest.approx([0, 30, 0], abs=0.02)


@pytest.mark.parametrize("source", ["example", CASES / "idle_island_price.m", CASES / "dc_grid_link.m"])
def test_each_island_has_one_energy_price_by_every_method(source):
    case = whole_case(source)
    island, central = Whole(case).island, tieline.solve(case, method="central")
    for method in ("admm", "newton"):
        buses = tieline.solve(case, method=method).buses
        assert len({(label, bus.energy_price) for label, bus in zip(island, buses, strict=True)}) == len(
            set(island)
        )
        for bus, expected in zip(buses, central.buses, strict=True):
            assert bus.energy_price == pytest.approx(expected.energy_price, abs=0.01)
            assert bus.energy_price + bus.congestion_price == pytest.approx(bus.price)


@pytest.mark.parametrize("method", ["admm", "newton"])
def test_both_owners_and_the_coordinator_show_a_ties_whole_shadow_price(method):
    links = links_for(whole_case(FULL_TIE))
    (tie,) = run(links, {"method": method}).ties
    own = [b.shadow_price for link in links for b in link.participant.result("run").branches if b.is_tie]
    assert own == [tie.shadow_price] * 2
    assert tie.shadow_price == pytest.approx(30, abs=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("areas", [[1, 1, 2, 2], [1, 1, 1, 2]])
def test_parallel_lines_that_fill_up_together_have_equal_shadow_prices(method, areas):
    case = changed(load_case(FULL_TIE), "bus", slice(None), col.BUS_AREA, areas)
    twin = case.branch[1].copy()
    twin[[0, 1, col.BR_X, col.RATE_A]] = 3, 2, 0.2, 25
    result = tieline.solve(replace(case, branch=np.vstack([case.branch, twin])), method=method)
    assert [line.shadow_price for line in result.branches] == pytest.approx([0, 30, 0, 30], abs=0.01)


@pytest.mark.parametrize("source", ["example", CASES / "dc_tie.m"])
def test_a_shadow_price_is_what_one_more_megawatt_saves(source):
    case, step = linear(whole_case(source)), 0.01
    results, cost = [tieline.solve(case, method=method) for method in METHODS], Whole(case).optimum()
    raised = {
        ("branches", row): changed(case, "branch", row, col.RATE_A, line.max_mw + step)
        for row, line in enumerate(results[0].branches)
        if line.binding
    }
    for row, line in enumerate(case.dcline):
        limits = [col.DC_PMIN, col.DC_PMAX]
        raised["dc_lines", row] = changed(case, "dcline", row, limits, line[limits] + [-step, step])
    savings = {place: (cost - Whole(each).optimum()) / step for place, each in raised.items()}
    assert max(savings.values()) > 1
    for result in results:
        found = {(table, row): getattr(result, table)[row].shadow_price for table, row in savings}
        assert found == pytest.approx(savings, abs=0.01)


def times_limit(shadow_price, flow, low, high):
    return shadow_price and shadow_price * (high if abs(flow - high) < abs(flow - low) else -low)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("source", ["example", CASES / "interface_limit.m", 0, 1, 9])
def test_shadow_prices_times_limits_are_the_congestion_rent(source, method):
    case = degenerate_case(source) if isinstance(source, int) else whole_case(source)
    result = tieline.solve(case, method=method)
    price = {bus.id: bus.price or 0 for bus in result.buses}
    rent = sum(price[bus.id] * bus.load_mw for bus in result.buses)
    rent -= sum(price[unit.bus] * unit.p_mw for unit in result.generators)
    total = sum(
        times_limit(k.shadow_price, k.flow_mw, k.min_mw, k.max_mw)
        for k in result.branches + result.interfaces
    )
    for line, row in zip(result.dc_lines, case.dcline, strict=True):
        gains = price[line.to_bus] > price[line.from_bus]
        total += line.shadow_price * (row[col.DC_PMAX] if gains else -row[col.DC_PMIN])
    assert rent > 10
    assert total == pytest.approx(rent, abs=0.5)
