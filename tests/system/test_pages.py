"""Runs by hand, and an area's equipment, in real Chromium."""

import re

import pytest
from playwright.sync_api import expect

from tests.harness.browser import assert_fits_a_phone, assert_names_are_text, figure, press
from tests.harness.cases import AWKWARD_NAMES, central_cost, central_optimum, changed, example
from tests.harness.group import running_group
from tests.harness.links import links_for
from tests.harness.listeners import TOKEN, running_coordinator
from tests.harness.pages import (
    assert_nothing_is_green,
    cells,
    choose_run,
    open_tabs,
    page_of,
    run_to,
    shown,
    submit,
    wake,
)
from tests.harness.paths import CASES
from tieline.partition.splitting import split_case
from tieline.sources import load_case
from tieline_grid.columns import BR_STATUS, GEN_STATUS, PD
from tieline_grid.io.writing import case_text

pytestmark = pytest.mark.browser

NEWTON = {"Method": ["newton"]}
FIRST_LINE, FIRST_UNIT = "<i>Dam</i> spur", "Upper dam"


def named_example():
    case = example(area_names=AWKWARD_NAMES)
    names = {
        "branch": (FIRST_LINE, *[""] * (len(case.branch) - 1)),
        "gen": (FIRST_UNIT, *[""] * (len(case.gen) - 1)),
    }
    return example(area_names=AWKWARD_NAMES, equipment_names=names)


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    with running_group(tmp_path_factory.mktemp("kits"), split_case(named_example())) as running:
        yield running


@pytest.fixture
def group(sites):
    yield sites
    sites[1].call("POST", "/v1/data/reset")


def assert_costs(page, case):
    run_to(page, "Optimal", NEWTON)
    assert figure(page, "#total-cost") == central_optimum(case)


def test_marking_a_line_out_is_asked_twice_and_changes_the_cost_to_the_central_optimum(tabs, group):
    dashboard = page_of(tabs, group.hub)
    assert "token" not in dashboard.url
    assert_costs(dashboard, example())
    expect(dashboard.locator("#outcome .scatterlayer .js-line").first).to_be_attached()
    mismatch = dashboard.locator("#outcome .plot").evaluate("plot => plot.data[0].y")
    assert mismatch[-1] < 0.01 < mismatch[0]

    area = page_of(tabs, group[1], "Equipment")
    lines = area.get_by_role("table", name="Lines")
    expect(lines.locator("tbody td").nth(1)).to_have_text(FIRST_LINE)
    order = lines.locator("tbody td:first-child").all_inner_texts()
    press(area, "Mark out line 1")
    expect(area.get_by_role("dialog")).to_contain_text(re.compile(f"{FIRST_LINE}.*operates no equipment"))
    assert group[1].read("/v1/data")["branches"][0]["in_service"]
    submit(area, "Mark out of service")
    expect(area.get_by_text("The data has changed since this run")).to_be_visible()
    expect(area.get_by_role("button", name="Mark in line 1", exact=True)).to_be_focused()
    tripped = changed(example(), "branch", 0, BR_STATUS, 0)
    assert central_cost(tripped) != pytest.approx(central_cost(), rel=1e-4)
    assert_costs(dashboard, tripped)
    wake(area)
    expect(area.get_by_text("The data has changed since this run")).to_be_hidden()
    expect(lines.locator("tbody td:first-child")).to_have_text(order)

    assert_names_are_text(dashboard)
    expect(area.get_by_role("heading", level=1)).to_contain_text(AWKWARD_NAMES[1])
    for page in (dashboard, area):
        assert_fits_a_phone(page)
    lines.locator("tbody td").first.scroll_into_view_if_needed()
    expect(lines.locator("tbody td").nth(2)).to_be_in_viewport(ratio=1)
    expect(area.get_by_role("button", name="Mark in line 1", exact=True)).not_to_be_in_viewport()
    open_tabs(area, "Dispatch")
    expect(area.locator("#changed li").first).to_contain_text(re.compile(f"{FIRST_LINE}.*Out of service"))


def test_an_operator_edits_loads_and_generators_and_reads_the_consequences(tabs, group, tmp_path):
    area = page_of(tabs, group[1], "Equipment")

    def set_load(megawatts):
        open_tabs(area, "Loads and prices")
        press(area, "Edit load at bus 103")
        area.keyboard.type(f"{megawatts}\n")
        expect(area.get_by_role("dialog")).to_be_hidden()

    set_load(70.5)
    area.get_by_role("tab", name="Loads and prices").press("ArrowLeft")
    press(area, "Mark out generator 2")
    expect(submit(area, "Mark out of service")).to_be_hidden()
    edited = changed(changed(example(), "bus", 2, PD, 70.5), "gen", 1, GEN_STATUS, 0)
    assert group.hub.solve(method="newton")["objective"] == central_optimum(edited)

    wake(area)
    units = area.get_by_role("table", name="Generators")
    expect(units.locator("tbody tr").nth(1).locator("td").nth(7)).to_contain_text("Out of service")
    expect(units).to_contain_text(FIRST_UNIT)
    with area.expect_download() as download:
        press(area, "Download generators as CSV")
    assert "\n2,102,1,false," in download.value.path().read_text()

    press(area, "Edit generator 1")
    dialog = submit(area, "Save", {"Minimum (MW)": 99999})
    expect(dialog.get_by_role("alert")).to_contain_text(re.compile("min", re.I))
    expect(submit(area, "Save", {"Minimum (MW)": 0, "Maximum (MW)": 0})).to_be_hidden()
    group.hub.solve(method="newton")
    wake(area)
    expect(cells(units, FIRST_UNIT).nth(7)).to_have_text("Nothing available")

    open_tabs(area, "Disclosures")
    expect(area.get_by_role("table", name="Disclosures")).to_contain_text("Checked")

    (tmp_path / "area.m").write_text(case_text(split_case(named_example())[0]))
    open_tabs(area, "Area file")
    press(area, "Replace it…")
    area.get_by_role("dialog").get_by_label("Area file").set_input_files(tmp_path / "area.m")
    press(area, "Replace")
    expect(area.get_by_text("The area file is replaced")).to_be_visible()
    assert group.hub.solve(method="newton")["objective"] == central_optimum()


def test_a_study_is_marked_and_never_takes_the_place_of_the_dispatch(tabs, group):
    past, base = group.hub.solve(method="newton"), group.hub.solve(method="newton")
    page = page_of(tabs, group.hub)
    press(page, "Study…")
    page.get_by_label("What if a tie line is out").fill("=1+1 110")
    expect(page.get_by_role("group", name="Tie lines").get_by_role("checkbox")).to_have_count(1)
    page.keyboard.press("Escape")
    study = group.hub.run(run_to(page, "Study.*Optimal", {"Tie 110-202": True}, study=True)["id"])
    assert (study["kind"], study["options"]["open_ties"]) == ("study", ["110-202"])
    expect(page.locator("#run-notice")).to_contain_text("It is hypothetical")
    for run in (study, base):
        page.get_by_label(f"Compare run {run['number']}", exact=True).check()
    totals = page.get_by_role("table", name="Totals").get_by_role("row", name="Total cost")
    expect(totals).to_contain_text(f"{abs(study['objective'] - base['objective']):,.2f}")

    press(page.get_by_role("table", name="Runs"), f"Run {past['number']}")
    expect(page.locator("#run-notice")).to_contain_text("no longer in force")
    expect(page.locator("#total-cost")).to_have_text(f"{past['objective']:,.2f}")
    expect(page.locator(".tile", has_text="Traded")).to_contain_text("by the areas that export")
    ties = page.get_by_role("table", name="Tie lines", exact=True)
    along_the_flow = ["Tie 207-311", "60.0", AWKWARD_NAMES[3], AWKWARD_NAMES[2]]
    expect(cells(ties, "Tie 207-311")).to_contain_text(along_the_flow)
    assert_fits_a_phone(page)
    open_tabs(page, "Dispatch")
    expect(page.locator("#freshness")).to_contain_text(re.compile(f"In force.*Run {base['number']},"))
    expect(page.locator("#security")).to_contain_text("Not checked")

    area, own = page_of(tabs, group[3]), base["outcome"]["areas"][2]
    expect(area.locator("#position")).to_contain_text(f"Exports {shown(own['net_export_mw'], 1)}")
    expect(cells(area.get_by_role("table", name="Tie lines"), "Tie 207-311")).to_contain_text(along_the_flow)
    assert_nothing_is_green(page, area)
    open_tabs(area, "Equipment")
    expect(area.locator("#result-status")).to_contain_text("In force")
    choose_run(area, study)
    expect(area.locator("#notices")).to_contain_text("It is hypothetical")
    assert figure(area, "#area-cost") == pytest.approx(study["outcome"]["areas"][2]["cost"], abs=0.01)


def test_an_infeasible_dispatch_leaves_the_last_flows_and_says_why(tabs, group):
    good = group.hub.solve(method="newton")
    group[1].call("PATCH", "/v1/data", {"loads": [{"bus": 103, "load_mw": 5000}]})
    bad = group.hub.solve(method="newton")
    dashboard, area = page_of(tabs, group.hub), page_of(tabs, group[1])
    exports = f"Exports {shown(good['outcome']['areas'][0]['net_export_mw'], 1)}"
    for page, cause in ((dashboard, re.escape(AWKWARD_NAMES[1])), (area, "103")):
        expect(page.locator("#freshness")).to_contain_text(re.compile(f"Stale.*Run {good['number']},"))
        expect(page.locator("#overview")).to_contain_text(exports)
        expect(page.locator("#alerts")).to_contain_text("ended as infeasible")
        assert page.title().startswith("Stale")
        press(page, f"See run {bad['number']}")
        notices = page.locator("#run-notice, #notices")
        expect(notices).to_contain_text(re.compile(f"The case is infeasible.*{cause}", re.S))
        expect(notices).not_to_contain_text("--")


def test_both_owners_see_a_mismatch_and_a_full_disk_is_told(tabs, group, monkeypatch):
    row = next(each["row"] for each in group[1].read("/v1/data")["branches"] if each["tie"] == "110-202")
    group[1].call("PATCH", "/v1/data", {"branches": [{"row": row, "limit_mw": 40}]})
    monkeypatch.setattr(group.areas[2].service.results.database, "fault", lambda: "The disk is full.")
    (finding,) = group.hub.read("/v1/ties")["findings"]
    dashboard, area = page_of(tabs, group.hub), page_of(tabs, group[2])
    for page, disk in ((dashboard, "cannot store results"), (area, "The disk is full.")):
        page.locator("summary", has_text="Please note").click()
        for text in (finding["message"], disk):
            expect(page.locator("#alerts li", has_text=text)).to_be_visible()
    open_tabs(dashboard, "Members")
    for page in (dashboard, area):
        expect(cells(page, "Tie 110-202")).to_contain_text(["40.0", "Differ"])


def test_a_loading_is_never_rounded_to_its_limit_and_signing_in_and_out(tabs, group):
    page = tabs.new_page()
    page.goto(group.hub.url)
    for token, outcome in (("wrong", "That token does not open this page."), (TOKEN, "What binds")):
        page.get_by_label("Access token").fill(token)
        page.keyboard.press("Enter")
        expect(page.get_by_text(outcome)).to_be_visible()
    written = page.evaluate(
        "async all => all.map((await import('./static/shared/format.js')).percent)", [0.994, 0.997, 1, 1.002]
    )
    assert [text.split()[0] for text in written] == ["99", "99.7", "99.9", "100.2"]
    page.reload()
    press(page, "Sign out")
    expect(page.get_by_label("Access token")).to_be_visible()


def test_a_run_that_goes_on_waits_or_fails_leaves_the_last_flows(tabs, tmp_path):
    links = links_for(load_case(CASES / "plain.m"))
    with running_coordinator(links, tmp_path, patience_s=600) as api:
        page = page_of(tabs, api)
        expect(page.locator("#freshness")).to_contain_text("None in force")
        run_to(page, "Not converged", {"Round limit": 3})
        expect(page.locator("#run-notice")).to_contain_text("not an optimum")
        flow = shown(abs(api.solve()["outcome"]["ties"][0]["flow_mw"]), 1)
        wake(page)
        expect(page.get_by_role("table", name="Runs")).to_contain_text("In force")

        links[0].hold(5)
        run_to(page, "Running", {"Contingencies": True})
        expect(page.locator("#live")).to_contain_text("Mismatch")
        links[1].down = True
        links[0].release()
        countdown = re.compile(r"waits for Area 2, and stops waiting in (9|10)\smin")
        expect(page.locator("#run-notice")).to_contain_text(countdown)
        open_tabs(page, "Dispatch")
        expect(page.locator("#freshness")).to_contain_text(countdown)
        expect(page.locator("#network .flow")).to_contain_text([flow])
        expect(page.locator("#alerts")).to_contain_text("Area 2 does not accept connections")
        expect(page.locator("#network").get_by_role("group", name="Area 2")).to_contain_text("Down")

        press(page, "Run 3")
        press(page, "Cancel run")
        expect(page.locator("#run-notice")).to_contain_text("Cancelled after")
        open_tabs(page, "Dispatch")
        expect(page.locator("#network .flow")).to_contain_text([flow])
    wake(page)
    expect(page.get_by_text("Connection lost")).to_be_visible()
    expect(page.locator("#freshness")).to_contain_text("No contact")
