"""Prices, and the money that follows from them."""

from dataclasses import replace

import pytest

import tieline
from tests.harness.cases import central_optimum, whole_case
from tests.harness.links import links_for, run
from tests.harness.oracle import Whole
from tests.harness.paths import CASES
from tieline_area.session.participant import Policy


@pytest.mark.parametrize("method", ["admm", "newton"])
@pytest.mark.parametrize("name", ["case118_ieee", "case500_goc", "case2000_goc"])
def test_bus_prices_match_the_central_solution(name, method):
    case = whole_case(name)
    expected = [bus.price for bus in tieline.solve(case, method="central").buses]
    assert [bus.price for bus in tieline.solve(case, method=method).buses] == pytest.approx(
        expected, abs=0.02
    )


@pytest.mark.parametrize("method", ["central", "admm", "newton", "paper", "angle"])
def test_a_price_is_what_one_more_megawatt_costs(method):
    case = whole_case(CASES / "dc_tie.m")
    gencost = case.gencost.copy()
    gencost[:, 4] = 0
    case, expected = replace(case, gencost=gencost), []
    for position in range(len(case.bus)):
        bus = case.bus.copy()
        bus[position, 2] += 0.01
        expected.append((Whole(replace(case, bus=bus)).optimum() - Whole(case).optimum()) / 0.01)
    result = tieline.solve(case, method=method, tolerance_mw=1e-4)
    assert [bus.price for bus in result.buses] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    "source", ["example", CASES / "dc_tie.m", "case118_ieee", "case500_goc", "case2000_goc"]
)
def test_payments_revenues_and_rent_balance(source):
    links = links_for(whole_case(source))
    outcome = run(links)
    books = [link.participant.result("run").accounts for link in links]
    cent_of_a_percent = 1e-5 * sum(book.load_payments for book in books)
    assert sum(area.settlement for area in outcome.areas) == pytest.approx(0, abs=1e-6)
    for area, book in zip(outcome.areas, books, strict=True):
        received = sum(p.amount * ((p.payee == area.area) - (p.payer == area.area)) for p in outcome.payments)
        assert received == pytest.approx(area.settlement, abs=1e-6)
        assert book.border_revenue == pytest.approx(area.border_revenue, abs=cent_of_a_percent)
    surplus = sum(book.load_payments - book.generator_revenue for book in books)
    rent = outcome.congestion_rent + sum(book.congestion_rent for book in books)
    assert surplus == pytest.approx(rent, abs=cent_of_a_percent)


@pytest.mark.parametrize("method", ["admm", "central"])
def test_savings_are_measured_against_all_ties_open(method):
    case = whole_case()
    result = tieline.solve(case, method=method, savings=True)
    whole, branch = Whole(case), case.branch.copy()
    branch[case.bus[whole.at(branch[:, 0]), 6] != case.bus[whole.at(branch[:, 1]), 6], 10] = 0
    alone = tieline.solve(replace(case, branch=branch), method="central")
    assert [area.standalone_cost for area in result.areas] == pytest.approx(
        [area.cost for area in alone.areas]
    )
    assert sum(area.saving for area in result.areas) == pytest.approx(alone.objective - result.objective)


def test_an_area_may_be_unable_to_stand_alone():
    result = tieline.solve("case57_ieee", savings=True)
    without_units = {area.area for area in result.areas} - {unit.area for unit in result.generators}
    assert without_units
    for area in result.areas:
        if area.area in without_units:
            assert (area.can_stand_alone, area.saving) == (False, None)


@pytest.mark.parametrize("method", ["admm", "newton"])
def test_costs_can_be_withheld(method):
    links = links_for(whole_case(), Policy(share_cost=False))
    outcome = run(links, {"method": method, "savings": True})
    assert (outcome.status, outcome.objective) == ("optimal", None)
    assert all(area.cost is area.standalone_cost is None for area in outcome.areas)
    total = sum(link.participant.result("run").cost for link in links)
    assert total == central_optimum()
