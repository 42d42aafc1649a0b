"""Contingencies on the dashboard and an area's page, in real Chromium."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect

from tests.harness.browser import assert_fits_a_phone, figure, press
from tests.harness.cases import AWKWARD_NAMES, area_cases, central_optimum, near
from tests.harness.listeners import running_areas
from tests.harness.pages import dashboard_of, run_to, visit
from tests.harness.paths import CASES
from tests.harness.reports import CHEAP_OVERLOADS, ONE_OVERLOAD
from tieline.kits.together import write_kits

pytestmark = pytest.mark.browser

LIST = "/v1/data/contingencies"


def solve(areas, *run_id, **options):
    """On another thread, since Playwright holds this one's event loop."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(areas.run, *run_id, **options).result()


def page_of(tabs, area, tab=None):
    page = visit(tabs, f"{area.operator.url}/#token={area.operator.token}")
    if tab:
        page.get_by_role("tab", name=tab).click()
    return page


def names_in(area):
    return [each["name"] for each in area.operator.read(LIST)["contingencies"]]


def submit(page, verb, fields=()):
    dialog = page.get_by_role("dialog")
    for label, text in dict(fields).items():
        dialog.get_by_label(label, exact=True).fill(text)
    press(dialog, verb)
    return dialog


def test_the_dashboard_tells_the_three_states_apart(tabs, api):
    page = dashboard_of(tabs, api)
    constraints = page.get_by_role("table", name="Constraints")
    run_to(page, "Optimal.*Contingencies not checked")
    expect(constraints).to_be_hidden()

    page.get_by_label("Contingencies", exact=True).check()
    run_to(page, "Optimal and secure")
    assert figure(page, "#total-cost") == central_optimum(contingencies="all")
    expect(constraints).to_contain_text("Tie 207-311")

    page.get_by_label("Overload at").fill(str(CHEAP_OVERLOADS))
    run_to(page, "Optimal but NOT secure")
    outcome = api.run(api.read("/v1/runs")["runs"][0]["id"])["outcome"]
    cost = figure(page, "#total-cost")
    assert cost == near(sum(area["cost"] for area in outcome["areas"]))
    assert figure(page, "#penalty") == pytest.approx(outcome["security"]["penalty"], abs=0.01)
    expect(page.locator("#run-heading .good")).to_have_count(0)
    expect(page.locator("#run-notice")).to_contain_text("not secure")
    with page.expect_download() as download:
        press(page, "Download constraints as CSV")
    assert download.value.path().read_text().startswith("branch,contingency,flow_mw")

    runs = page.get_by_role("table", name="Runs").locator("tbody tr")
    expect(runs).to_contain_text(["NOT secure", "and secure", "not checked"])
    expect(runs.first).to_contain_text(f"{cost:,.2f}")
    for number in (1, 3):
        page.get_by_label(f"Compare run {number}").check()
    expect(page.locator("#comparison .notice")).to_contain_text(
        re.compile("Run 1 did not.*Run 3 is not secure")
    )
    totals = page.get_by_role("table", name="Totals")
    expect(totals.get_by_role("row", name="Total cost")).to_contain_text(f"{cost:,.2f}")
    expect(totals.get_by_role("row", name="Overload penalty")).to_contain_text("Not checked")
    assert_fits_a_phone(page)


def test_a_baseline_is_not_offered_contingencies(tabs, api):
    page = dashboard_of(tabs, api)
    page.get_by_label("Contingencies", exact=True).check()
    page.get_by_label("Method").select_option("paper")
    expect(page.get_by_label("Contingencies", exact=True)).to_be_disabled()
    expect(page.get_by_label("Overload at")).to_be_disabled()
    page.get_by_label("Round limit").fill("3")
    run_to(page, "Not converged")


def test_an_area_is_told_whose_overload_it_is(tabs, areas):
    solve(areas, "plain")
    first, third = page_of(tabs, areas[1], "Constraints"), page_of(tabs, areas[3])
    expect(first.locator("#result-status")).to_contain_text("Contingencies not checked")
    expect(first.locator("#constraints")).to_contain_text("were not checked in this run")

    solve(areas, "secure", contingencies=True)
    expect(first.locator("#result-status")).to_contain_text("Optimal and secure")
    expect(first.get_by_role("table", name="Constraints")).to_contain_text("Port Averly Power, contingency")

    solve(areas, "one", contingencies=True, contingency_cost=ONE_OVERLOAD)
    expect(first.locator("#notices")).to_contain_text("would overload 1 of this area's lines")
    penalty = areas[1].operator.read("/v1/results/one")["security"]["penalty"]
    assert figure(first, "#penalty") == pytest.approx(penalty, abs=0.01)
    expect(third.locator("#notices")).to_contain_text("None of this area's lines or ties is overloaded")
    expect(third.locator("#result-status .good")).to_have_count(0)
    expect(third.locator("#result-choice option")).to_contain_text(
        ["NOT secure", "and secure", "not checked"]
    )

    solve(areas, "ties", contingencies=True, contingency_cost=1)
    expect(third.locator("#notices")).to_contain_text("The other owner is charged for tie 207-311")
    expect(third.get_by_role("table", name="Lines").locator("tbody tr").first).to_contain_text("Over by")
    press(third, "See the constraints")
    expect(third.get_by_role("table", name="Constraints")).to_contain_text("Tie 311-207 (row 53)")
    assert_fits_a_phone(third)


def test_an_operator_looks_up_what_a_neighbour_quotes(tabs, areas):
    solve(areas, contingencies=True)
    constraints = areas[1].operator.read("/v1/results/latest")["security"]["constraints"]
    (quoted,) = [each["contingency"] for each in constraints if each["contingency_area"] == 2]
    page = page_of(tabs, areas[2], "Contingencies")

    def look_up(text):
        return submit(page, "Look up", {"The id that a neighbour quotes": text}).get_by_role("status")

    press(page, "Look up an id…")
    expect(look_up(quoted)).to_contain_text("Line 201-202 (row 17)Lines: 17")
    expect(look_up("../toString")).to_contain_text("No contingency here")
    areas[2].operator.call("PUT", LIST, [])
    expect(look_up(quoted)).to_contain_text(re.compile(r"\(row 17\).*left the list"))


def test_an_operator_keeps_the_list(tabs, areas, tmp_path):
    area, default = areas[1], names_in(areas[1])
    page = page_of(tabs, area, "Contingencies")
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

    solve(areas, contingencies=True)
    page.get_by_role("tab", name="Constraints").click()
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


def test_an_operator_edits_an_emergency_rating(tabs, areas):
    page = page_of(tabs, areas[1])
    page.get_by_role("searchbox", name="Find a line or a bus").fill("101 103")
    for typed, stored, shown in (("333", 333, "333.0"), ("", None, "320.0")):
        press(page, "Edit line 1")
        expect(submit(page, "Save", {"Emergency rating (MW)": typed})).to_be_hidden()
        line = areas[1].operator.read("/v1/data")["branches"][0]
        assert (line["limit_mw"], line["emergency_mw"]) == (320, stored)
        expect(page.get_by_role("table", name="Lines").locator("td:nth-last-child(3)")).to_have_text(shown)


def test_an_area_sees_its_interfaces_without_contingencies(tabs, tmp_path):
    write_kits(area_cases(CASES / "interface_limit.m"), tmp_path / "kits")
    with running_areas(tmp_path / "kits") as areas:
        solve(areas)
        page = page_of(tabs, areas[1], "Constraints")
        expect(page.get_by_role("table", name="Interfaces")).to_contain_text("At limit")
        with page.expect_download() as download:
            press(page, "Download interfaces as CSV")
        assert download.value.path().read_text().startswith("id,flow_mw")
