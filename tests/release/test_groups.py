"""Owners upgrade when they like, so the versions work together, and today's serve the release's routes."""

import pytest

from tests.release.compare import broken
from tests.release.grid import TOO_MUCH, central
from tests.release.schemas import routes
from tests.release.sites import Sites
from tests.release.versions import TODAY, only

# The coordinator's version, and then each area's.
GROUPS = {
    "new coordinator": "today release release release",
    "new areas": "release today today today",
    "mixed areas": "today today release today",
}
# The paper's two methods stop at its own, looser, tolerance.
COST_GAP = {"admm": 1e-5, "newton": 1e-6, "paper": 3e-3, "angle": 3e-3}


@pytest.fixture(scope="module")
def sites(split_kits, tmp_path_factory):
    with Sites(split_kits, tmp_path_factory.mktemp("groups")) as sites:
        yield sites


@pytest.fixture(params=GROUPS)
def group(request, sites, release):
    coordinator, *areas = (release if name == "release" else TODAY for name in GROUPS[request.param].split())
    return sites.group(coordinator, areas)


def outcome_at(optimum, run):
    assert run["status"] == "optimal", run["error"]
    assert run["objective"] == pytest.approx(optimum.objective, rel=COST_GAP[run["options"]["method"]])
    return run["outcome"]


@pytest.mark.parametrize("method", COST_GAP)
def test_each_method_finds_the_optimum(group, method):
    assert outcome_at(central(), group.solve(method=method, warm_start=False))["method"] == method


def test_each_area_gets_its_dispatch_and_prices(group):
    run_id, optimum = group.solve(method="newton")["id"], central()
    results = [area.call("GET", f"/v1/results/{run_id}") for area in group.areas.values()]
    dispatch = {each["row"]: each["p_mw"] for result in results for each in result["generators"]}
    prices = {each["id"]: each["price"] for result in results for each in result["buses"]}
    assert dispatch == pytest.approx({each.row: each.p_mw for each in optimum.generators}, abs=0.01)
    assert prices == pytest.approx({each.id: each.price for each in optimum.buses}, abs=0.01)


def test_admm_starts_warm_after_a_change_of_load(group):
    cold = outcome_at(central(), group.solve(warm_start=False))
    with group.with_loads({22: 121}):
        warm = outcome_at(central({22: 121}), group.solve())
    assert (cold["warm_start"], warm["warm_start"], warm["sensitivity"]) == (False, True, "reused")
    assert warm["rounds"] < cold["rounds"]


# Each opens a tie that no other test does, so that the coordinator has no sensitivities to reuse.
@pytest.mark.parametrize(("sensitivity", "tie"), [("admm", "22-33"), ("direct", "23-31")])
def test_each_sensitivity_with_an_open_tie(group, sensitivity, tie):
    run = group.solve(sensitivity=sensitivity, open_ties=[tie])
    assert outcome_at(central(open_ties=[tie]), run)["sensitivity"] == sensitivity


def test_savings(group):
    optimum = central(savings=True)
    savings = [area["saving"] for area in outcome_at(optimum, group.solve(savings=True))["areas"]]
    assert savings == pytest.approx([area.saving for area in optimum.areas], abs=1)


def test_shedding(group):
    optimum = central(TOO_MUCH, shed_cost=500)
    with group.with_loads(TOO_MUCH):
        outcome = outcome_at(optimum, group.solve(shed_cost=500))
    shed = [area["shed_mw"] for area in outcome["areas"]]
    assert shed == pytest.approx([area.shed_mw for area in optimum.areas], abs=0.1)


@pytest.mark.parametrize("method", ["admm", "newton"])
def test_an_infeasible_run_is_diagnosed(group, method):
    (lack,) = central(TOO_MUCH).infeasibility.areas
    with group.with_loads(TOO_MUCH):
        run = group.solve(method=method)
    assert run["status"] == "infeasible", run["error"]
    lacks = {area["area"]: area["shortfall_mw"] for area in run["outcome"]["infeasibility"]["areas"]}
    assert lacks == pytest.approx({lack.area: lack.shortfall_mw}, abs=0.1)
    assert "12-21" in run["outcome"]["infeasibility"]["limiting_ties"]
    assert group.areas[lack.area].call("GET", f"/v1/results/{run['id']}")["trouble"]["shortfalls"]


@pytest.mark.parametrize(
    ("listener", "route"),
    [("coordinator", "POST /v1/runs"), ("operator", "PATCH /v1/data"), ("rounds", "POST /v1/rounds/solve")],
)
def test_every_route_keeps_its_fields_and_requires_nothing_new(sites, release, listener, route):
    def document(version, other):
        if listener == "coordinator":
            return sites.group(version, [other] * 3).call("GET", "/openapi.json")
        area = sites.group(other, [version] * 3).areas[1]
        return area.call("GET", "/openapi.json") if listener == "operator" else sites.rounds_openapi(area, 1)

    old, new = routes(document(release, TODAY)), routes(document(TODAY, release))
    assert old[route]["body"]["application/json"]["object"]
    assert broken(old, new) == []


def error_naming_the_released_area(sites, release, **options):
    """Of a run that fails at its start, and leaves the group able to solve without those options."""
    group = sites.group(TODAY, [TODAY, release, TODAY])
    run, names = group.solve(**options), [area["name"] for area in group.read("/v1/areas")["areas"]]
    assert (run["status"], run["rounds"], run["sensitivity_rounds"]) == ("failed", 0, 0)
    assert run["error"].startswith(names[1])
    outcome_at(central(), group.solve())
    return run["error"]


@only("first")
def test_a_run_that_needs_more_than_an_area_has_fails_at_its_start(sites, release):
    error = error_naming_the_released_area(sites, release, contingencies=True)
    assert "does not support contingencies" in error


def test_an_area_that_lacks_losses_is_named(sites, release):
    error = error_naming_the_released_area(sites, release, losses=True)
    assert "does not support losses, and must be upgraded" in error


@only("first")
def test_released_areas_refuse_periods_by_name(sites, release):
    run = sites.group(TODAY, [release] * 3).solve(periods=2)
    assert (run["status"], run["rounds"]) == ("failed", 0)
    assert "refused the run: its release of Tieline does not support periods" in run["error"]


@only("second")
@pytest.mark.parametrize("method", ["admm", "newton"])
def test_contingencies(group, method):
    outcome_at(central(contingencies="all"), group.solve(method=method, contingencies=True))
