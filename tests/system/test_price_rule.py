"""Where the optimum leaves prices open, they are those that hold once every load grows by a hair."""

from dataclasses import replace

import numpy as np
import pytest

import tieline
from tests.harness.cases import changed, whole_case
from tests.harness.degenerate import Grown, degenerate_case
from tests.harness.frozen import frozen
from tests.harness.links import Group, give, links_for, run
from tests.harness.paths import CASES
from tieline.sources import load_case
from tieline_grid import columns as col
from tieline_protocol.price_rule import rule
from tieline_protocol.pricing import Propose, Proposed, SparseMatrix, Survey

METHODS = ["central", "admm", "newton"]
BREAKPOINT = CASES / "price_at_breakpoint.m"
AGREED = 0.01


def small_case(loads, areas, units, lines):
    """Buses count from 1. A unit has a bus, a size and a price; a line has its ends and a rating."""
    bus, gen, branch = np.zeros((len(loads), 13)), np.zeros((len(units), 10)), np.zeros((len(lines), 13))
    bus[:, 0], bus[:, 1], bus[:, 2], bus[:, 6] = np.arange(len(loads)) + 1, 1, loads, areas
    gen[:, [0, 8]], gen[:, 7] = np.array(units)[:, :2], 1
    branch[:, [0, 1, 5]], branch[:, 3], branch[:, 10:] = lines, 0.1, (1, -360, 360)
    gencost = np.array([[2, 0, 0, 2, price, 0] for *_, price in units], float)
    return load_case({"baseMVA": 100.0, "bus": bus, "gen": gen, "branch": branch, "gencost": gencost})


def prices_of(result):
    return np.array([[bus.price for bus in each.buses] for each in result.periods or [result]], float)


def near(expected):
    return pytest.approx(np.array(expected, float), abs=AGREED, nan_ok=True)


@pytest.mark.parametrize("method", METHODS)
def test_at_a_breakpoint_the_next_unit_sets_the_price(method):
    result = tieline.solve(BREAKPOINT, method=method)
    assert prices_of(result) == near([[50] * 4])
    assert [unit.p_mw for unit in result.generators] == pytest.approx([100, 50, 0, 0], abs=1e-4)
    assert result.objective == pytest.approx(1600, abs=0.01)
    assert result.payments[0].amount == pytest.approx(120 * 50, abs=0.1)
    assert result.price_rule_applied is True
    assert "leaves the payments on 1 tie open" in result.message


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("load", "price"), [(119.99, 12), (120.01, 50)])
def test_just_off_a_breakpoint_the_rule_has_nothing_to_decide(method, load, price):
    result = tieline.solve(changed(load_case(BREAKPOINT), "bus", 3, col.PD, load), method=method)
    assert prices_of(result) == near([[price] * 4])
    assert result.price_rule_applied is False
    assert "price rule" not in result.message


@pytest.mark.parametrize("method", METHODS)
def test_an_island_without_load_has_its_idle_units_price(method):
    result = tieline.solve(CASES / "idle_island_price.m", method=method)
    assert prices_of(result)[0, 4:] == near([25, 25])
    assert [bus.price_rule_applied for bus in result.buses] == [False] * 4 + [True] * 2
    assert result.price_rule_applied is False


WORKED_OUT = {
    "where no load can grow, what one MW less saves": (
        ([0, 80], [1, 2], [(1, 200, 10), (2, 30, 40)], [(1, 2, 50)]),
        [10, 40],
    ),
    "the rest grows beside a place that cannot": (
        ([50, 80], [1, 2], [(1, 100, 10), (1, 100, 20), (2, 30, 40)], [(1, 2, 50)]),
        [20, 40],
    ),
    "nothing can grow at all": (([30, 70], [1, 2], [(1, 60, 10), (2, 40, 35)], [(1, 2, 0)]), [35, 35]),
    # One price could rise by as much as another falls.
    "the most level of equal sums": (
        ([0, 0, 90], [1, 2, 2], [(2, 200, 20), (3, 50, 70)], [(1, 2, 0), (2, 3, 0), (1, 3, 30)]),
        [20, 20, 20],
    ),
    "an island with nothing to dispatch": (
        ([10, 0, 0, 0], [1, 2, 1, 2], [(1, 20, 10)], [(1, 2, 0), (3, 4, 0)]),
        [10, 10, np.nan, np.nan],
    ),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", WORKED_OUT)
def test_what_the_hair_alone_does_not_decide(name, method):
    tables, expected = WORKED_OUT[name]
    assert prices_of(tieline.solve(small_case(*tables), method=method)) == near([expected])


KINDS = {
    "plain": ({}, range(6)),
    "shedding": ({"shed_cost": 500.0}, (8, 9)),
    "contingencies": ({"contingency_cost": 300.0}, (3, 17, 20)),
    "periods": ({}, (11, 12, 14)),
}


@pytest.mark.parametrize(("kind", "seed"), [(kind, seed) for kind in KINDS for seed in KINDS[kind][1]])
def test_degenerate_cases_against_a_program_with_more_load(kind, seed):
    costs, columns = KINDS[kind][0], {} if kind == "periods" else None
    case = degenerate_case(seed, columns, **costs)
    options = costs | {"periods": columns, "period_minutes": columns and 60}
    options["contingencies"] = "all" if kind == "contingencies" else None
    central, *others = (tieline.solve(case, method=method, **options) for method in METHODS)
    prices, grown = prices_of(central), Grown(case, columns, **costs)
    for other in others:
        assert prices_of(other) == near(prices)
        assert other.price_rule_applied is central.price_rule_applied is not None
        for tie, expected in zip(other.ties, central.ties, strict=True):
            assert [tie.from_price, tie.to_price] == near([expected.from_price, expected.to_price])
    growth = 1.0 * ~np.isnan(prices)
    if np.isfinite(slope := grown.slope(growth)):
        assert np.nansum(prices) == pytest.approx(slope, abs=AGREED)
    for place in np.argwhere(growth)[[seed % int(growth.sum())]]:
        least, most = grown.price_range(*place, growth * np.isfinite(slope))
        assert least - AGREED <= prices[tuple(place)] <= most + AGREED


@pytest.mark.parametrize("method", METHODS)
def test_a_problem_too_large_for_the_rule_keeps_its_optimum_and_says_so(method, monkeypatch):
    monkeypatch.setattr(rule, "MOST_OPEN", 0)
    result = tieline.solve(BREAKPOINT, method=method)
    assert (result.objective, result.price_rule_applied) == (pytest.approx(1600, abs=0.01), None)
    assert "not settled by the price rule" in result.message


def test_each_area_hears_whether_the_rule_decided():
    case = small_case([0, 50, 0], [1, 2, 3], [(1, 200, 10), (2, 30, 40), (3, 5, 60)], [(1, 2, 50), (1, 3, 0)])
    links = links_for(case)
    outcome = run(links)
    assert [(tie.price_rule_applied, round(tie.to_price)) for tie in outcome.ties] == [
        (True, 40),
        (False, 10),
    ]
    assert [link.participant.result("run").price_rule_applied for link in links] == [True, True, False]


def test_a_baseline_says_that_its_prices_are_not_settled():
    result = tieline.solve(BREAKPOINT, method="paper")
    assert (result.status, result.price_rule_applied) == ("optimal", None)
    assert "not settled by the price rule" in result.message


def test_too_few_rounds_for_the_rule_still_give_the_optimum():
    rounds = tieline.solve(BREAKPOINT).rounds
    result = tieline.solve(BREAKPOINT, max_rounds=rounds - 1)
    assert (result.status, result.price_rule_applied) == ("optimal", None)
    assert result.rounds < rounds


def test_if_the_areas_never_agree_all_keep_the_prices_of_the_audit():
    async def object_for_ever(link, request, _count):
        reply = link.participant.handle(request)
        if not isinstance(request, Propose):
            return reply
        rows = SparseMatrix(height=1, width=len(request.choice), places=np.zeros(1), values=np.ones(1))
        cut = reply.cut.model_copy(update={"rows": rows, "room": np.array([1e6])})
        return Proposed(**dict(reply) | {"cut": cut, "ties": []})

    links = links_for(whole_case(BREAKPOINT))
    links[1].meddle = object_for_ever
    outcome = run(links)
    results, (tie,) = [link.participant.result("run") for link in links], outcome.ties
    assert (outcome.status, outcome.price_rule_applied) == ("optimal", None)
    assert [result.price_rule_applied for result in results] == [None, None]
    assert [bus.price for result in results for bus in result.buses] == near([tie.from_price] * 4)
    assert tie.from_price < 49


@pytest.mark.parametrize("kind", [Survey, Propose])
def test_an_area_that_restarts_during_the_pricing_ends_with_the_same_prices(kind):
    async def restart_once(link, request, _count):
        reply = link.participant.handle(request)
        if isinstance(request, kind):
            link.meddle = None
            link.restart()
        return reply

    links = links_for(whole_case(BREAKPOINT))
    links[0].meddle = restart_once
    assert run(links).price_rule_applied is True
    assert links[0].meddle is None
    assert [bus.price for bus in links[0].participant.result("run").buses] == near([50, 50])


@pytest.mark.parametrize("method", ["admm", "newton"])
def test_a_held_area_gets_the_prices_of_its_frozen_grid(method):
    """It fills its tie exactly, and the other two are at a breakpoint."""
    units = [(1, 200, 10), (3, 40, 20), (3, 100, 45), (4, 100, 70)]
    case = small_case([0, 0, 60, 40], [1, 1, 2, 3], units, [(1, 2, 0), (2, 3, 50), (3, 4, 0)])
    group = Group(links_for(case))
    group.dispatch()
    held, group.links[0].down = group.result(0), True
    later = changed(case, "bus", 3, col.PD, 30)
    give(group.links, later)
    outcome = group.dispatch(hold_absent=True, method=method)
    central = tieline.solve(frozen(later, held), method="central")
    for each in (outcome, central):
        assert [x for tie in each.ties for x in (tie.from_price, tie.to_price, tie.shadow_price)] == near(
            [45, 45, 0] * 2
        )
    assert outcome.price_rule_applied is True


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_the_rule_holds_in_other_units(scale):
    case = load_case(BREAKPOINT)
    case = changed(case, "bus", slice(None), col.PD, scale * case.bus[:, col.PD])
    case = changed(case, "gen", slice(None), col.PMAX, scale * case.gen[:, col.PMAX])
    case = replace(case, gencost=case.gencost * np.where(np.arange(case.gencost.shape[1]) > 3, 1 / scale, 1))
    for method in METHODS:
        assert prices_of(tieline.solve(case, method=method)) * scale == near([[50] * 4])
