"""Losses, from a run's figures to every site's bill and pages."""

import shutil

import pytest
from playwright.sync_api import expect

import tieline
from tests.harness.browser import assert_fits_a_phone, press
from tests.harness.pages import cells, open_tabs, page_of, run_to, shown, submit
from tests.harness.reports import report_of, rows_of, table
from tests.harness.schedules import DAY, HOUR, assert_statements_agree, schedule
from tests.harness.waiting import wait_for
from tieline_grid.io.cases import case_from_bytes

# Power at 10 $/MWh crosses one tie, of r = 0.05, to 100 MW of load.
PAIR = b"""mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 100 0 0 0 2 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 300 0; 2 0 0 0 0 1 100 1 300 0];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];
mpc.branch = [1 2 0.05 0.2 0 0 0 0 0 0 1 -360 360];
"""


@pytest.mark.parametrize("method", ["central", "newton"])
def test_a_tie_is_settled_at_its_middle(method):
    result, r = tieline.solve(case_from_bytes(PAIR, "pair.m"), method=method, losses=True), 0.05 / 100
    flow = (1 - (1 - 200 * r) ** 0.5) / r  # flow - r flow² / 2 = 100
    price, loss = 10 * (1 + r * flow) / (1 - r * flow), r * flow**2
    (tie,), (seller, buyer) = result.ties, result.areas
    found = tie.loss_mw, result.loss_mw, seller.loss_mw, seller.net_export_mw, buyer.net_export_mw
    assert found == pytest.approx((loss, loss, loss / 2, flow, -flow), abs=0.01)
    assert (tie.congestion_rent, tie.loss_rent) == pytest.approx([flow * (price - 10)] * 2, abs=0.1)
    assert seller.settlement == -buyer.settlement == pytest.approx(flow * (10 + price) / 2, abs=0.1)
    assert f"lose {loss:.2f} MW" in result.message


def test_what_is_for_losses_is_the_settlement_less_energy_and_congestion():
    result = tieline.solve(method="central", losses=True)
    without = {bus.id: bus.energy_price + bus.congestion_price for bus in result.buses}
    for area in result.areas:
        exports = ((tie, (tie.from_area == area.area) - (tie.to_area == area.area)) for tie in result.ties)
        rest = sum(sign * t.flow_mw * (without[t.from_bus] + without[t.to_bus]) / 2 for t, sign in exports)
        assert area.loss_settlement == pytest.approx(area.settlement - rest, abs=0.01)
        assert abs(area.loss_settlement) > 1


def test_a_capped_price_has_no_part_for_losses():
    result = tieline.solve(method="central", losses=True, offer_cap=45)
    capped = [max(tie.from_price, tie.to_price) > 45 for tie in result.ties]
    assert set(capped) == {True, False}
    assert [tie.loss_payment == tie.loss_rent == 0 for tie in result.ties] == capped


def test_a_study_shows_losses_only_if_it_has_them(tieline, tmp_path):
    day = "--method", "central", "--periods", "example", "--count", 2
    printed = tieline("solve", "example", *day, "--losses", "--out", tmp_path)
    by_period = [float(row["loss_mw"]) for row in table(tmp_path, "periods")]
    assert sum(float(row["loss_mw"]) for row in table(tmp_path, "branches")) == pytest.approx(sum(by_period))
    totals = [float(row["loss_mwh"]) for row in table(tmp_path, "totals")]
    assert sum(totals) == pytest.approx(sum(by_period))
    assert all(f"{mwh:.2f}" in printed for mwh in totals)

    assert "osses" not in tieline("solve", "example", *day, "--out", tmp_path).replace(str(tmp_path), "")
    for name in ("periods", "totals", "settlement", "branches"):
        assert not [column for column in table(tmp_path, name)[0] if "loss" in column or "bias" in column]


def test_each_site_bills_the_same_losses(clock, quick_heartbeats, group, tmp_path):
    schedule(group.hub, HOUR)
    group.tick(clock, 1)
    assert "loss_mwh" not in group.hub.read("/v1/statement", **DAY)["areas"][0]
    state, backup = group.directory / "coordinator" / "state", tmp_path / "backup"
    group.stop("coordinator")
    shutil.copytree(state, backup)
    group.start("coordinator")

    schedule(group.hub, HOUR, losses=True)
    first = group.tick(clock, HOUR)["outcome"]["areas"]
    assert group[2].read("/v1/dispatch")["loss_settlement"] == first[1]["loss_settlement"]
    second = group.tick(clock, 2 * HOUR)["outcome"]["areas"]  # and one is missed
    group.hub.read("/v1/ties")  # so that the areas have heard
    whole = group.hub.read("/v1/statement", **DAY)
    assert (whole["dispatched"], whole["missed"]) == (3, 1)
    for field in ("settlement", "loss_settlement"):
        assert sum(round(100 * area[field]) for area in whole["areas"]) == 0
    for billed, one, other in zip(whole["areas"], first, second, strict=True):
        assert billed["loss_mwh"] == pytest.approx(2 * one["loss_mw"] + other["loss_mw"], abs=1e-5)
        money = 2 * one["loss_settlement"] + other["loss_settlement"]
        assert billed["loss_settlement"] == pytest.approx(money, abs=0.04)
    assert_statements_agree(group)
    rows = rows_of(group[2].get("/v1/statement.csv", params=DAY))
    assert [row["area"] for row in rows] == ["2"] * 4
    assert [float(row["loss_mwh"]) for row in rows[:2]] == pytest.approx([0, first[1]["loss_mw"]], abs=1e-6)

    # A coordinator that is put back to before them gets them again from the areas.
    group.stop("coordinator")
    shutil.rmtree(state)
    shutil.copytree(backup, state)
    group.start("coordinator")
    wait_for(lambda: group.hub.read("/v1/statement", **DAY)["areas"] == whole["areas"], "the bill to be back")


def test_both_owners_hear_between_runs_that_their_resistances_differ(quick_heartbeats, group):
    text = group[1].get("/v1/data/file").text
    (row,) = (line for line in text.splitlines() if line.split()[:3] == ["110", "202", "0.007"])
    group[1].put("/v1/data/file", content=text.replace(row, row.replace("0.007", "7", 1))).raise_for_status()
    (finding,) = group.hub.read("/v1/ties")["findings"]
    assert "Highmoor Hydro has r = 7 on a base of 100 MVA" in finding["message"]
    assert not finding["stops_runs"]
    assert [group[area].read("/v1/ties")["findings"] for area in group.areas] == [[finding], [finding], []]


@pytest.mark.browser
def test_the_pages_ask_for_losses_and_show_them(tabs, clock, group):
    dashboard = page_of(tabs, group.hub)
    run = group.hub.run(run_to(dashboard, "Optimal", {"Losses": True})["id"])
    outcome, own = run["outcome"], run["outcome"]["areas"][1]
    expect(dashboard.locator(".tile:visible", has_text="Losses")).to_contain_text(
        shown(outcome["loss_mw"], 1)
    )
    settlement = cells(dashboard.get_by_role("table", name="Settlement", exact=True), own["name"])
    expect(settlement).to_contain_text([shown(own["loss_mw"], 1), shown(own["loss_settlement"])])

    press(dashboard, "Schedule…")
    with dashboard.expect_response(lambda response: response.request.method == "PUT"):
        submit(dashboard, "Save", {"Dispatch every": 60, "Losses": True})
    assert group.tick(clock, 1)["options"]["losses"]
    group.hub.read("/v1/ties")  # so that the areas have heard
    billed = group.hub.read("/v1/statement", **DAY)["areas"][1]
    dashboard, area = page_of(tabs, group.hub, "Statements"), page_of(tabs, group[2])
    expect(cells(area.locator("#owed"), "For losses").last).to_have_text(shown(billed["loss_settlement"], 0))
    amounts = [shown(billed["loss_mwh"], 1), shown(billed["loss_settlement"])]
    expect(cells(dashboard.get_by_role("table", name="Statement by area"), own["name"])).to_contain_text(
        amounts
    )
    open_tabs(area, "Statements")
    expect(area.locator("#statements .tile .figure")).to_contain_text(amounts)
    open_tabs(area, "Equipment")
    expect(area.get_by_role("table", name="Lines", exact=True).get_by_role("columnheader")).to_contain_text(
        ["Loss"]
    )
    open_tabs(dashboard, "Runs")
    plain = run_to(dashboard, "Optimal", {"Losses": False}, study=True)
    for number in (run["number"], plain["number"]):
        dashboard.get_by_role("checkbox", name=f"Compare run {number}").check()
    expect(dashboard.get_by_text(f"Run {plain['number']} has no losses")).to_be_visible()
    for page in (dashboard, area):
        assert_fits_a_phone(page)


@pytest.fixture(scope="module")
def measured():
    """Every line loses a fifth more than in the model, and a tie's MVAr leave it 90 of its 150 MW."""
    rows = [
        {
            "branch": line.row,
            "pf": 0.6 * line.loss_mw + line.flow_mw,
            "pt": 0.6 * line.loss_mw - line.flow_mw,
            "qf": 120 * (line.tie == "110-202"),
        }
        for line in tieline.solve(method="central", losses=True).branches
    ]
    options = {"losses": True, "measured": rows, "contingency_cost": 30, "periods": "example", "count": 2}
    return [tieline.solve(method=method, **options) for method in ("central", "newton")]


def test_a_measured_tie_counts_once(measured):
    central, apart = measured
    assert central.measured.overload_mw > 10
    for ours, theirs in zip([apart, *apart.periods], [central, *central.periods], strict=True):
        assert ours.measured.lines == len(apart.branches)
        assert dict(ours.measured) == pytest.approx(dict(theirs.measured), abs=0.02)
    assert sum("110-202" in warning for warning in apart.warnings) == 1


@pytest.mark.browser
def test_the_report_shows_what_a_measurement_corrected(tabs, measured, tmp_path):
    result = measured[1]
    page = report_of(tabs, result, tmp_path)
    expect(page.locator(".tile", has_text="Total losses")).to_contain_text(shown(result.totals.loss_mwh, 1))
    overload = shown(result.measured.overload_mw, 1)
    expect(page.locator(".tile", has_text="Missed load")).to_contain_text(f"give way by {overload}")
    for label, columns in (("Buses", ["Missed load", "Losses"]), ("Lines", ["Loss", "Bias", "Overload"])):
        open_tabs(page, label)
        expect(page.get_by_role("table", name=label, exact=True).get_by_role("columnheader")).to_contain_text(
            columns
        )
    worst = max(result.branches, key=lambda line: line.overload_mw)
    lines = page.get_by_role("table", name="Lines", exact=True)
    expect(lines.get_by_role("row", name=worst.tie)).to_contain_text(f"{100 * worst.loading:.0f} %")
    assert_fits_a_phone(page)
