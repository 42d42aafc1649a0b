"""The pages of a group on a schedule, whose clock these tests move by hand, in real Chromium."""

import csv
import re
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect

from tests.harness.browser import assert_fits_a_phone, press
from tests.harness.cases import example, whole_case
from tests.harness.driven_clock import DrivenClock
from tests.harness.group import running_group
from tests.harness.links import links_for
from tests.harness.listeners import running_coordinator
from tests.harness.pages import assert_nothing_is_green, cells, open_tabs, page_of, shown, submit, wake
from tests.harness.schedules import HOUR, schedule
from tieline.partition.splitting import split_case
from tieline.sources import with_example_day

pytestmark = pytest.mark.browser

DAY = 24 * HOUR
LAPTOP = {"width": 1366, "height": 768}


@pytest.fixture(scope="module")
def clock():
    driven = DrivenClock()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tieline_core.clock.now", driven.now)
        yield driven


@pytest.fixture(scope="module")
def sites(clock, tmp_path_factory):
    with running_group(tmp_path_factory.mktemp("kits"), split_case(with_example_day(example()))) as running:
        yield running


@pytest.fixture
def group(sites, clock):
    """Each test has a month of its own, and begins a second before its first day's noon."""
    month = datetime.fromtimestamp(clock.now(), UTC).replace(day=1) + timedelta(32)
    clock.set(datetime.fromisoformat(f"{month:%Y-%m}-01T11:59:59Z").timestamp())
    yield sites
    sites.hub.delete("/v1/schedule")


def pages_after(tabs, group, area=2):
    group.hub.read("/v1/ties")  # every area has heard the time
    return page_of(tabs, group.hub), page_of(tabs, group[area])


def test_only_a_fresh_secure_dispatch_is_green_and_its_age_is_the_services(tabs, clock, group):
    schedule(group.hub, 300, contingencies=True, method="newton")
    run = group.tick(clock, 1)
    clock.advance(125)
    tabs.clock.install(time="2001-01-01")
    pages = dashboard, area = pages_after(tabs, group)
    for page in pages:
        expect(page.locator("#freshness.good")).to_contain_text(re.compile(r"In force, 2\smin \d+\ss old"))
        expect(page.locator("#freshness")).to_contain_text(f"Run {run['number']}, for 12:00:00 UTC")
        expect(page.locator("#security.good")).to_contain_text("Secure")
        expect(page.locator("#next")).to_contain_text(re.compile(r"12:05:00\sUTC in 2\smin"))
    worst = run["outcome"]["security"]["constraints"][0]
    expect(dashboard.locator("#binds li", has_text=worst["contingency"])).to_contain_text(
        f"{shown(worst['shadow_price'])} $/MWh"
    )

    # With no answers, the age goes on, and the page no longer vouches for the dispatch.
    tabs.route("**/v1/**", lambda route: route.abort())
    wake(*pages)
    expect(area.get_by_text("Connection lost")).to_be_visible()
    tabs.clock.fast_forward(HOUR * 1000)
    for page in pages:
        expect(page.locator("#freshness")).to_contain_text(re.compile(r"No contact, 1\sh [23]\smin old"))
    assert_nothing_is_green(*pages)
    tabs.unroute("**/v1/**")

    group.hub.delete("/v1/schedule")
    clock.advance(HOUR)
    group.hub.read("/v1/ties")
    tabs.clock.fast_forward(20_000)
    for page in pages:
        expect(page.locator("#freshness")).to_contain_text("Stale, 1 h 2 min old")
        expect(page.locator("#alerts")).to_contain_text("Its interval is over")
        expect(page.locator("#security")).to_contain_text("Was secure")
    assert_nothing_is_green(*pages)


def test_the_schedule_is_set_changed_and_removed_and_a_replay_is_marked(tabs, clock, group):
    page = page_of(tabs, group.hub)
    press(page, "Schedule…")
    replay = {"Periods": 2, "Replay from": "noon", "Contingencies": True, "Method": ["newton"]}
    dialog = submit(page, "Save", {"Dispatch every": 40, "Unit": ["1"], **replay})
    expect(dialog.get_by_role("alert")).to_contain_text("start")
    expect(submit(page, "Save", {"Replay from": "2030-04-08 02:00"})).to_be_hidden()
    stored = group.hub.read("/v1/schedule")
    wanted = {"periods": 2, "start": "2030-04-08T02:00", "contingencies": True, "hold_absent": True}
    assert stored["every_seconds"] == 40
    assert wanted.items() <= stored["options"].items()

    assert group.tick(clock, 1)["secure"]
    area = page_of(tabs, group[2])
    wake(page)
    for each in (page, area):
        expect(each.locator("#freshness")).to_contain_text(re.compile("Replay, .*2030-04-08 02:00: not real"))
        expect(each.locator("#owed")).to_contain_text("in no bill")
        expect(each.get_by_role("figure", name="Boundary price")).to_contain_text("2030-04-08 02:00")
    assert_nothing_is_green(page, area)
    (battery,) = group[2].read("/v1/dispatch")["storage"]
    expect(area.get_by_role("figure", name="Stored energy")).to_contain_text(shown(battery["energy_mwh"], 1))

    schedule(group.hub, 4, tolerance_mw=0.02, contingencies=True, periods=2, method="newton")
    press(page, "Schedule…")
    changes = {"Dispatch every": 10, "Unit": ["60"], "Periods": "", "Contingencies": False}
    expect(submit(page, "Save", changes)).to_be_hidden()
    stored = group.hub.read("/v1/schedule")
    assert {"tolerance_mw": 0.02, "periods": None, "contingencies": False}.items() <= stored[
        "options"
    ].items()
    expect(page.locator("#next")).to_contain_text(re.compile(r"12:10:00\sUTC.*Every 10\smin"))

    press(page, "Schedule…")
    press(page, "Remove the schedule…")
    expect(submit(page, "Remove")).to_be_hidden()
    expect(page.locator("#next")).to_contain_text("No schedule")
    assert group.hub.get("/v1/schedule").status_code == 404
    wake(area)
    expect(area.locator("#next")).to_contain_text("No schedule")
    expect(area.locator("#freshness")).to_contain_text("Replay")


def test_what_changed_what_is_owed_and_the_statements(tabs, clock, group):
    schedule(group.hub, 12 * HOUR, method="newton")
    first = group.tick(clock, 1)
    group[2].call("PATCH", "/v1/data", {"loads": [{"bus": 202, "load_mw": 0}]})
    runs = [first, first, group.tick(clock, DAY)]  # the interval between them is missed
    group[2].call("POST", "/v1/data/reset")
    asked = []
    tabs.on("request", lambda request: asked.append(urlsplit(request.url)))
    dashboard, area = pages_after(tabs, group)
    before, now = (run["outcome"]["areas"][1] for run in runs[1:])
    owed = [now["settlement"], 12 * (before["settlement"] + now["settlement"])]
    owed.append(owed[1] + 12 * before["settlement"])
    for page, row in ((dashboard, now["name"]), (area, "Settlement")):
        expect(cells(page.get_by_role("table", name="Owed"), row)).to_have_text(
            [row, *(shown(amount, 0) for amount in owed)]
        )
        expect(page.locator("#next")).to_contain_text("Last missed: 00:00:00 UTC")
        expect(page.locator("#changed")).to_contain_text(f"since run {first['number']}")
        expect(page.locator("#changed")).to_contain_text(
            f"{shown(before['net_export_mw'], 1)} → {shown(now['net_export_mw'], 1)}"
        )
        for plot, value in (("Net export", shown(now["net_export_mw"], 1)), ("Saving", shown(now["saving"]))):
            expect(page.get_by_role("figure", name=plot)).to_contain_text(f"{now['name']}{value}")
    for row, field in (("Rent share", "rent_share"), ("Saving", "saving")):
        expect(cells(area.get_by_role("table", name="Owed"), row).nth(1)).to_have_text(shown(now[field], 0))
    payment = next(
        each for each in runs[2]["outcome"]["payments"] if (each["payer"], each["payee"]) == (2, 1)
    )
    expect(cells(area, "With Highmoor Hydro").nth(1)).to_have_text(shown(-payment["amount"], 0))

    for page, areas in ((dashboard, {"1", "2", "3"}), (area, {"2"})):
        press(page, "Hours")
        assert_fits_a_phone(page)
        open_tabs(page, "Statements")
        tally = page.locator(".tile", has_text="Intervals").last
        expect(tally).to_contain_text("2 dispatched1 missed")
        press(page, "Today")
        expect(tally).to_contain_text("1 dispatched1 missed")
        day = first["interval_start"][:10]
        page.get_by_label("Last day").fill(day)
        expect(page.get_by_text("The last day is before the first")).to_be_visible()
        page.get_by_label("First day").fill(day)
        expect(tally).to_contain_text("1 dispatched0 missed")
        with page.expect_download() as download:
            press(page, "Download CSV")
        rows = list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))
        assert {(row["run_id"], row["area"]) for row in rows} == {(first["id"], each) for each in areas}
        (own,) = (float(row["settlement"]) for row in rows if row["area"] == "2")
        assert own == pytest.approx(12 * before["settlement"], abs=0.02)
        expect(page.locator("#statements")).to_contain_text(shown(own))
    open_tabs(dashboard, "Runs")
    dashboard.get_by_label("Runs to list").select_option("Missed")
    expect(dashboard.get_by_role("table", name="Runs").locator("tbody tr")).to_contain_text(["Missed"])

    # However old the site, no request grows with it. A statement is by default of this month.
    for path, query in ((each.path, parse_qs(each.query)) for each in asked):
        assert path not in ("/v1/runs", "/v1/results") or int(query["limit"][0]) <= 30
        if "from" in query:
            start, end = (datetime.fromisoformat(query[name][0]) for name in ("from", "to"))
            assert end - start <= timedelta(31)


def test_a_held_area_is_named_and_the_dispatch_is_not_known_to_be_secure(tabs, clock, group):
    schedule(group.hub, 300, contingencies=True, method="newton")
    group.tick(clock, 1)
    group.stop(3)
    try:
        assert group.tick(clock, 300)["held"] == ["Saltgrass Electric"]
    finally:
        group.start(3)
    dashboard, area = pages_after(tabs, group)
    for page in (dashboard, area):
        expect(page.locator("#security")).to_contain_text(re.compile("Not known to be secure.*Saltgrass"))
        expect(page.locator("#alerts")).to_contain_text(re.compile("held at an earlier.*Saltgrass", re.I))
    expect(dashboard.locator("#network").get_by_role("group", name="Saltgrass")).to_contain_text("Held")
    held = page_of(tabs, group[3])
    expect(held.locator("#freshness")).to_contain_text("Stale")
    expect(held.locator("#alerts")).to_contain_text("This area is held")
    assert_nothing_is_green(dashboard, area, held)
    open_tabs(dashboard, "Runs")
    expect(dashboard.locator("#run-heading")).to_contain_text(
        re.compile("1 area held.*not known to be secure")
    )


def test_with_16_areas_the_age_security_and_worst_constraints_need_no_scrolling(tabs, tmp_path):
    links = links_for(whole_case("case57_ieee", 16))
    with running_coordinator(links, tmp_path, patience_s=1) as api:
        outcome = api.solve(method="newton", contingencies=True, contingency_cost=0.01)["outcome"]
        for link in links[:6]:
            link.down = True
        assert api.solve()["status"] == "failed"
        page = page_of(tabs, api)
        page.set_viewport_size(LAPTOP)
        expect(page.locator("#alerts")).to_contain_text(re.compile("stale.*6 areas are down", re.S))
        worst, items = outcome["security"]["constraints"][0], page.locator("#binds li")
        expect(items).to_have_count(5)
        expect(items.filter(has_text=f"Tie {worst['tie']}")).to_contain_text([shown(worst["overload_mw"], 1)])
        expect(page.locator("#security")).to_contain_text("NOT secure")
        for part in (page.locator("#freshness .age"), page.locator("#security"), *items.all()):
            expect(part).to_be_in_viewport(ratio=1)
        assert page.evaluate("scrollY") == 0
        assert page.evaluate("document.documentElement.scrollHeight") < 2 * LAPTOP["height"] + 200

        pairs = {frozenset((tie["from_area"], tie["to_area"])) for tie in outcome["ties"]}
        flows = page.locator("#network .flow").evaluate_all(
            "all => all.map(each => [getComputedStyle(each).opacity, each.innerText])"
        )
        assert [(opacity, bool(re.search(r"\d", text))) for opacity, text in flows] == [("1", True)] * len(
            pairs
        )
        colours = page.locator("#network .area").evaluate_all("all => all.map(each => each.style.background)")
        assert len(colours) == 16
        assert {re.search("cheap|dear", colour)[0] for colour in colours} == {"cheap", "dear"}
        page.locator("#network .flow").first.click()
        expect(page.get_by_role("dialog").get_by_role("table", name="Tie lines")).to_be_visible()
        assert_fits_a_phone(page)


def test_a_run_that_a_forecast_cut_short_is_listed_with_the_periods_it_had(tabs, clock, group):
    schedule(group.hub, 4, periods=6, start="2030-04-08T22:00", method="newton")
    run = group.tick(clock, 1)
    runs = page_of(tabs, group.hub, "Runs").get_by_role("table", name="Runs")
    expect(runs).to_contain_text(re.compile(f"{shown(run['total_cost'])}.*2 periods of 1 hour"))
