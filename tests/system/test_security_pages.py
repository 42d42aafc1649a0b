"""Contingencies on the dashboard and an area's page, in real Chromium."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect

from tests.harness.browser import assert_fits_a_phone, figure, press
from tests.harness.cases import AWKWARD_NAMES, area_cases, central_optimum, near
from tests.harness.group import running_group
from tests.harness.listeners import running_areas
from tests.harness.pages import assert_nothing_is_green, fill_in, open_tabs, page_of, run_to, submit, wake
from tests.harness.paths import CASES
from tests.harness.reports import CHEAP_OVERLOADS, ONE_OVERLOAD
from tieline.kits.making import write_kits

pytestmark = pytest.mark.browser

LIST = "/v1/data/contingencies"


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    with running_group(tmp_path_factory.mktemp("kits"), area_cases()) as running:
        yield running


@pytest.fixture
def group(sites):
    yield sites
    for area in (1, 2):
        sites[area].call("POST", "/v1/data/reset")


def solve(group, *pages, **options):
    run = group.hub.solve(method="newton", **options)
    wake(*pages)
    return run


def names_in(area):
    return [each["name"] for each in area.read(LIST)["contingencies"]]


def test_the_dashboard_tells_the_three_states_apart(tabs, group):
    page = page_of(tabs, group.hub)
    constraints = page.get_by_role("table", name="Constraints")
    plain = run_to(page, "Optimal.*Contingencies not checked", {"Method": ["newton"], "Contingencies": False})
    expect(constraints).to_be_hidden()

    run_to(page, "Optimal and secure", {"Method": ["newton"], "Contingencies": True, "Overload at": ""})
    assert figure(page, "#total-cost") == central_optimum(contingencies="all")
    expect(constraints).to_contain_text("Tie 207-311")

    cheap = {"Contingencies": True, "Overload at": CHEAP_OVERLOADS}
    insecure = run_to(page, "Optimal but NOT secure", cheap)
    outcome = group.hub.run(insecure["id"])["outcome"]
    cost = figure(page, "#total-cost")
    assert cost == near(sum(area["cost"] for area in outcome["areas"]))
    assert figure(page, "#penalty") == pytest.approx(outcome["security"]["penalty"], abs=0.01)
    assert_nothing_is_green(page)
    expect(page.locator("#run-notice")).to_contain_text("not secure")
    with page.expect_download() as download:
        press(page, "Download constraints as CSV")
    assert download.value.path().read_text().startswith("branch,contingency,flow_mw")

    runs = page.get_by_role("table", name="Runs").locator("tbody tr")
    expect(runs).to_contain_text(["NOT secure", "and secure", "not checked"])
    expect(runs.first).to_contain_text(f"{cost:,.2f}")
    for run in (plain, insecure):
        page.get_by_label(f"Compare run {run['number']}", exact=True).check()
    expect(page.locator("#comparison .notice")).to_contain_text(
        re.compile(f"Run {plain['number']} did not.*Run {insecure['number']} is not secure")
    )
    totals = page.get_by_role("table", name="Totals")
    expect(totals.get_by_role("row", name="Total cost")).to_contain_text(f"{cost:,.2f}")
    expect(totals.get_by_role("row", name="Overload penalty")).to_contain_text("Not checked")
    assert_fits_a_phone(page)

    open_tabs(page, "Dispatch")
    expect(page.locator("#security.bad")).to_contain_text("NOT secure")
    expect(page.locator("#binds li").first).to_contain_text("Over by")
    assert_nothing_is_green(page)

    # A dispatch by hand begins as secure as the one in force. A baseline cannot be.
    press(page, "Dispatch now…")
    expect(page.get_by_label("Contingencies", exact=True)).to_be_checked()
    fill_in(page, {"Method": ["paper"]})
    for label in ("Contingencies", "Overload at", "Hold absent areas"):
        expect(page.get_by_role("dialog").get_by_label(label)).to_be_disabled()


def test_an_area_is_told_whose_overload_it_is(tabs, group):
    solve(group)
    first, third = page_of(tabs, group[1], "Equipment", "Constraints"), page_of(tabs, group[3], "Equipment")
    expect(first.locator("#result-status")).to_contain_text("Contingencies not checked")
    expect(first.locator("#constraints")).to_contain_text("were not checked in this run")

    solve(group, first, contingencies=True)
    expect(first.locator("#result-status")).to_contain_text("Optimal and secure")
    expect(first.get_by_role("table", name="Constraints")).to_contain_text("Port Averly Power, contingency")

    solve(group, first, third, contingencies=True, contingency_cost=ONE_OVERLOAD)
    expect(first.locator("#notices")).to_contain_text("would overload 1 of this area's lines")
    penalty = group[1].read("/v1/dispatch")["security"]["penalty"]
    assert figure(first, "#penalty") == pytest.approx(penalty, abs=0.01)
    expect(third.locator("#notices")).to_contain_text("None of this area's lines or ties is overloaded")
    expect(third.locator("#result-choice option")).to_contain_text(
        ["NOT secure", "and secure", "not checked"]
    )
    for page, reason in ((first, "lines of this area"), (third, "This area has no overload")):
        open_tabs(page, "Dispatch")
        expect(page.locator("#security.bad")).to_contain_text(reason)
    assert_nothing_is_green(first, third)

    solve(group, contingencies=True, contingency_cost=1)
    open_tabs(third, "Equipment")
    expect(third.locator("#notices")).to_contain_text("The other owner is charged for tie 207-311")
    third.get_by_label("Only at their limit").check()
    expect(third.get_by_role("table", name="Lines")).to_contain_text("Over by")
    press(third, "See the constraints")
    expect(third.get_by_role("table", name="Constraints")).to_contain_text(
        re.compile("Tie 207-311.*311 → 207")
    )
    assert_fits_a_phone(third)


def test_an_operator_looks_up_what_a_neighbour_quotes(tabs, group):
    solve(group, contingencies=True)
    constraints = group[1].read("/v1/results/latest")["security"]["constraints"]
    (quoted,) = [each["contingency"] for each in constraints if each["contingency_area"] == 2]
    page = page_of(tabs, group[2], "Equipment", "Contingencies")

    def look_up(text):
        return submit(page, "Look up", {"The id that a neighbour quotes": text}).get_by_role("status")

    press(page, "Look up an id…")
    expect(look_up(quoted)).to_contain_text("Line 201-202 (row 17)Lines: 17")
    expect(look_up("../toString")).to_contain_text("No contingency here")
    group[2].call("PUT", LIST, [])
    expect(look_up(quoted)).to_contain_text(re.compile(r"\(row 17\).*left the list"))


def test_an_operator_keeps_the_list(tabs, group, tmp_path):
    area, default = group[1], names_in(group[1])
    page = page_of(tabs, area, "Equipment", "Contingencies")
    names = page.get_by_role("table", name="Contingencies").locator("tbody td:first-child")
    expect(names.first).to_have_text(default[0])

    press(page, "Add…")
    dialog = submit(page, "Add", {"Name": AWKWARD_NAMES[1], "Lines": "999"})
    expect(dialog.get_by_role("alert")).to_contain_text("999")
    submit(page, "Add", {"Lines": "4 5"})
    expect(names.first).to_have_text(AWKWARD_NAMES[1])
    expect(dialog).to_be_hidden()
    press(page, f"Remove {default[0]}")
    expect(submit(page, "Remove")).to_be_hidden()
    assert names_in(area) == [AWKWARD_NAMES[1], *default[1:]]

    solve(group, page, contingencies=True)
    open_tabs(page, "Constraints")
    expect(page.get_by_role("table", name="Skipped")).to_contain_text(AWKWARD_NAMES[1])
    assert page.locator("main img").count() == 0
    assert page.evaluate("window.ran") is None

    page.get_by_role("tab", name="Contingencies").click()
    (tmp_path / "list.csv").write_text("name,branch,generator\nTower,1,\nTower,2,\n=1+1,,2\n")
    press(page, "Upload…")
    dialog.get_by_label("List").set_input_files(tmp_path / "list.csv")
    expect(submit(page, "Replace")).to_be_hidden()
    expect(names).to_have_text(["Tower", "=1+1"])
    page.get_by_role("searchbox", name="Find a name").fill("tow")
    expect(names).to_have_text(["Tower"])
    with page.expect_download() as download:
        press(page, "Download contingencies as CSV")
    assert "'=1+1" in download.value.path().read_text()
    assert_fits_a_phone(page)

    press(page, "Back to default…")
    expect(submit(page, "Use the default")).to_be_hidden()
    assert names_in(area) == default


def test_an_operator_edits_an_emergency_rating(tabs, group):
    page = page_of(tabs, group[1], "Equipment")
    page.get_by_role("searchbox", name="Find a line or a bus").fill("101 103")
    for typed, stored, shown in (("333", 333, "333.0"), ("", None, "320.0")):
        press(page, "Edit line 1")
        expect(submit(page, "Save", {"Emergency rating (MW)": typed})).to_be_hidden()
        line = group[1].read("/v1/data")["branches"][0]
        assert (line["limit_mw"], line["emergency_mw"]) == (320, stored)
        expect(page.get_by_role("table", name="Lines").locator("td:nth-last-child(3)")).to_have_text(shown)


def test_a_result_that_no_coordinator_confirms_is_shown_as_such_with_its_interfaces(tabs, tmp_path):
    write_kits(area_cases(CASES / "interface_limit.m"), tmp_path / "kits")
    with running_areas(tmp_path / "kits") as areas:
        with ThreadPoolExecutor(1) as pool:  # Playwright holds this thread's event loop
            pool.submit(areas.run).result()
        store = areas[1].service.results
        as_a_released_coordinator_leaves_it = {"kind": None, "number": None}
        store.add(store.get(None).model_copy(update=as_a_released_coordinator_leaves_it))
        page = page_of(tabs, areas[1].operator)
        expect(page.locator("#freshness")).to_contain_text("Not confirmed")
        expect(page.locator("#alerts")).to_contain_text("earlier release")
        expect(page.locator("#binds")).to_contain_text("Interface 1")
        assert_nothing_is_green(page)
        open_tabs(page, "Equipment", "Constraints")
        expect(page.get_by_role("table", name="Interfaces")).to_contain_text("At limit")
        with page.expect_download() as download:
            press(page, "Download interfaces as CSV")
        assert download.value.path().read_text().startswith("id,flow_mw")
