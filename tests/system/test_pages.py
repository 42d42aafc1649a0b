"""The dashboard and an area's page, in real Chromium."""

import re

import pytest
from playwright.sync_api import expect

from tests.harness.browser import assert_fits_a_phone, assert_names_are_text, figure, press
from tests.harness.cases import AWKWARD_NAMES, central_cost, central_optimum, changed, example
from tests.harness.links import links_for
from tests.harness.listeners import TOKEN, running_coordinator
from tests.harness.pages import dashboard_of, run_to, visit
from tests.harness.paths import CASES
from tests.harness.rest import client_for
from tests.harness.waiting import in_background
from tieline.launch.local import local_deployment
from tieline.partition.splitting import split_case
from tieline.sources import load_case
from tieline_shared.grid.columns import BR_STATUS, GEN_STATUS, PD
from tieline_shared.grid.writing import case_text

pytestmark = pytest.mark.browser


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    cases = split_case(example(area_names=AWKWARD_NAMES))
    with in_background(local_deployment(cases, tmp_path_factory.mktemp("kits"))) as running:
        yield running


@pytest.fixture
def sites(deployment):
    yield deployment
    with client_for(deployment.areas[0].url, deployment.areas[0].token) as area:
        area.post("/v1/data/reset").raise_for_status()


def assert_costs(page, case):
    run_to(page, "Optimal")
    assert figure(page, "#total-cost") == central_optimum(case)


def test_tripping_a_line_changes_the_cost_to_the_central_optimum(tabs, sites):
    dashboard = visit(tabs, sites.coordinator.link)
    assert "token" not in dashboard.url
    assert_costs(dashboard, example())
    expect(dashboard.locator("#outcome .scatterlayer .js-line").first).to_be_attached()
    mismatch = dashboard.locator("#outcome .plot").evaluate("plot => plot.data[0].y")
    assert mismatch[-1] < 0.01 < mismatch[0]

    area = visit(tabs, sites.areas[0].link)
    press(area, "Trip line 1")
    expect(area.get_by_text("The data has changed since this run")).to_be_visible()
    expect(area.get_by_role("button", name="Restore line 1", exact=True)).to_be_focused()
    tripped = changed(example(), "branch", 0, BR_STATUS, 0)
    assert central_cost(tripped) != pytest.approx(central_cost(), rel=1e-4)
    assert_costs(dashboard, tripped)
    expect(area.get_by_text("The data has changed since this run")).to_be_hidden()

    press(area, "Restore line 1")
    expect(area.get_by_text("Line 1 is back in service")).to_be_visible()
    assert_costs(dashboard, example())

    assert_names_are_text(dashboard)
    expect(area.get_by_role("heading", level=1)).to_contain_text(AWKWARD_NAMES[1])
    for page in (dashboard, area):
        assert_fits_a_phone(page)


def test_an_operator_edits_loads_and_generators_and_reads_the_consequences(tabs, sites, tmp_path):
    dashboard, area = visit(tabs, sites.coordinator.link), visit(tabs, sites.areas[0].link)

    def set_load(megawatts):
        area.get_by_role("tab", name="Loads and prices").click()
        press(area, "Edit load at bus 103")
        area.keyboard.type(f"{megawatts}\n")
        expect(area.get_by_role("dialog")).to_be_hidden()

    set_load(70.5)
    area.get_by_role("tab", name="Loads and prices").press("ArrowLeft")
    press(area, "Take out generator 2")
    expect(area.get_by_text("Generator 2 is out of service")).to_be_visible()
    assert_costs(dashboard, changed(changed(example(), "bus", 2, PD, 70.5), "gen", 1, GEN_STATUS, 0))

    expect(area.get_by_text("The data has changed since this run")).to_be_hidden()
    with area.expect_download() as download:
        press(area, "Download generators as CSV")
    assert "\n2,102,1,false," in download.value.path().read_text()

    press(area, "Edit generator 1")
    area.get_by_label("Minimum (MW)").fill("99999")
    press(area, "Save")
    expect(area.get_by_role("dialog").get_by_role("alert")).to_contain_text(re.compile("min", re.I))
    area.keyboard.press("Escape")

    set_load(5000)
    run_to(dashboard, "Infeasible")
    expect(dashboard.locator("#run-notice")).to_contain_text(AWKWARD_NAMES[1])
    expect(area.locator("#notices")).to_contain_text(re.compile("The case is infeasible.*103", re.S))

    area.get_by_role("tab", name="Disclosures").click()
    expect(area.get_by_role("table", name="Disclosures")).to_contain_text("Done")

    (tmp_path / "area.m").write_text(case_text(split_case(example(area_names=AWKWARD_NAMES))[0]))
    area.get_by_role("tab", name="Area file").click()
    press(area, "Replace it…")
    area.get_by_role("dialog").get_by_label("Area file").set_input_files(tmp_path / "area.m")
    press(area, "Replace")
    expect(area.get_by_text("The area file is replaced")).to_be_visible()
    assert_costs(dashboard, example())


def test_signing_in_and_out(tabs, api):
    page = tabs.new_page()
    page.goto(str(api.base_url))
    for token, outcome in (("wrong", "That token does not open this page."), (TOKEN, "No runs yet")):
        page.get_by_label("Access token").fill(token)
        page.keyboard.press("Enter")
        expect(page.get_by_text(outcome)).to_be_visible()
    page.reload()
    press(page, "Sign out")
    expect(page.get_by_label("Access token")).to_be_visible()


def test_a_live_run_is_drawn_and_can_be_cancelled(tabs, api, links):
    page = dashboard_of(tabs, api)
    links[0].hold(8)
    run_to(page, "Running")
    expect(page.locator("#outcome .scatterlayer .js-line").first).to_be_attached()
    press(page, "Cancel run")
    expect(page.locator("#run-notice")).to_contain_text("Cancelled after")


def test_a_what_if_run_is_compared_with_the_base_case(tabs, api):
    base = api.solve()
    tie = next(tie for tie in base["outcome"]["ties"] if tie["binding"])
    page = dashboard_of(tabs, api)
    page.get_by_label("What if a tie is out").select_option(tie["id"])
    run_to(page, "Optimal")
    what_if = api.read("/v1/runs")["runs"][0]
    assert what_if["options"]["open_ties"] == [tie["id"]]
    for number in (2, 1):
        page.get_by_label(f"Compare run {number}").check()
    totals = page.get_by_role("table", name="Totals").get_by_role("row", name="Total cost")
    expect(totals).to_contain_text(f"{abs(what_if['objective'] - base['objective']):,.2f}")

    press(page.get_by_role("table", name="Runs"), "Run 1")
    expect(page.locator("#total-cost")).to_have_text(f"{base['objective']:,.2f}")
    assert_fits_a_phone(page)


def test_trouble_is_told_plainly(tabs, tmp_path):
    links = links_for(load_case(CASES / "plain.m"))
    links[1].down = True
    with running_coordinator(links, tmp_path, patience_s=2.0) as api:
        page = dashboard_of(tabs, api)
        expect(page.locator("#areas-down")).to_contain_text("Area 2 does not accept connections")
        expect(page.get_by_role("group", name="Area 2")).to_contain_text("Down")
        run_to(page, "Failed")
        expect(page.locator("#run-notice")).to_contain_text("Area 2")

        links[1].down = False
        page.get_by_label("Round limit").fill("3")
        run_to(page, "Not converged")
        expect(page.locator("#run-notice")).to_contain_text("not an optimum")
    expect(page.get_by_text("Connection lost")).to_be_visible()
