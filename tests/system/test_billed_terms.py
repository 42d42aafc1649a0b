"""Terms, reserves and alerts, from a schedule's runs to the coordinator's routes and every site's bill."""

import csv
import io

import pytest

from tests.harness.schedules import DAY, HOUR, assert_statements_agree, schedule
from tests.harness.waiting import wait_for

pytestmark = pytest.mark.usefixtures("clock", "quick_heartbeats")

PRICES = {"shed_cost": 10_000, "offer_cap": 2000, "offer_floor": -500}


def state_contract(site, other, mw, **more):
    site.call("PUT", "/v1/data/terms", {"contracts": [{"area": other, "export_mw": mw}], **more})


def rows(site, path, **asked):
    return list(csv.DictReader(io.StringIO(site.get(path, params=asked).raise_for_status().text)))


def test_only_its_parties_hear_of_a_difference_and_the_agreed_part_is_not_billed(clock, group):
    state_contract(group[1], 2, 100)
    state_contract(group[2], 1, -80)
    (finding,) = group.hub.read("/v1/ties")["findings"]
    assert (finding["areas"], finding["stops_runs"]) == ([1, 2], False)
    assert [group[area].read("/v1/ties")["findings"] for area in group.areas] == [[finding], [finding], []]

    schedule(group.hub, HOUR, periods=2, **PRICES)
    run = group.tick(clock, 1)
    assert group.hub.read("/v1/runs")["runs"][0]["alert_kinds"] == ["contract"]
    assert group.hub.read("/v1/dispatch")["outcome"] == run["outcome"]
    contracts = rows(group.hub, "/v1/runs/1/contracts.csv", periods="all")
    assert [(row["seller"], row["buyer"], row["mw"]) for row in contracts] == [("1", "2", "80.0")] * 2
    assert [(row["kind"], row["areas"]) for row in rows(group.hub, "/v1/runs/1/alerts.csv")] == [
        ("contract", "1 2")
    ]

    group.hub.read("/v1/ties")
    value = 80 * float(contracts[0]["price"])
    whole = group.hub.read("/v1/statement", **DAY)["areas"]
    for billed, rates, sign in zip(whole, run["outcome"]["areas"], (1, -1, 0), strict=True):
        assert (billed["contracted_mwh"], billed["contract_value"]) == (80 * sign, round(value * sign, 2))
        traded = rates["border_revenue"] + rates["rent_share"]
        assert billed["settlement"] == pytest.approx(traded - value * sign, abs=0.02)
    assert [group[area].read("/v1/statement", **DAY)["areas"][0] for area in (1, 2)] == whole[:2]
    assert "contracted_mwh" not in rows(group[3], "/v1/statement.csv", **DAY)[0]

    # A member that is down is still known to have stated its side.
    group.stop(2)
    group.stop("coordinator")
    group.start("coordinator")
    assert group.hub.read("/v1/ties")["findings"] == [finding]
    state_contract(group[1], 2, 80)
    wait_for(lambda: not group[1].read("/v1/ties")["findings"], "the difference to be gone")


def test_a_shortage_is_billed_within_the_cap_and_its_assistance_outlasts_a_missed_interval(clock, group):
    group[2].call("PUT", "/v1/data/terms", {"assistance": True})
    group[2].call("PATCH", "/v1/data", {"loads": [{"bus": 203, "load_mw": 1500}]})
    schedule(group.hub, HOUR, sufficiency=True, assistance_surcharge=300, **PRICES)
    first = group.tick(clock, 1)["outcome"]
    assert max(tie["to_price"] for tie in first["ties"]) > PRICES["offer_cap"]
    for site in (group.hub, group[1]):
        wait_for(lambda site=site: 'tieline_dispatch_alerts{kind="shed"} 1.0' in site.get("/metrics").text)
    paid = rows(group.hub, "/v1/runs/1/other_payments.csv")
    assert {(row["product"], row["payer_name"]) for row in paid} == {("assistance", "Port Averly Power")}

    group.tick(clock, 2 * HOUR)
    group.hub.read("/v1/ties")
    whole = group.hub.read("/v1/statement", **DAY)
    assert [line["status"] for line in whole["intervals"]] == ["dispatched", "missed", "dispatched"]
    imports = -first["areas"][1]["net_export_mw"]
    for line in whole["intervals"]:
        short = line["areas"][1]
        assert (short["assistance"], short["saving"]) == (pytest.approx(-300 * imports, rel=1e-3), None)
        assert sum(round(100 * area["total"]) for area in line["areas"]) == 0
        assert max(area["price"] for area in line["areas"]) <= PRICES["offer_cap"]
    for rates, dispatched, missed in zip(
        first["areas"], *(x["areas"] for x in whole["intervals"][:2]), strict=True
    ):
        assert missed == dispatched | {"saving": None, "intervals_without_saving": 1}
        if rates["can_stand_alone"]:
            saving = rates["standalone_cost"] - rates["cost"] + dispatched["total"]
            assert dispatched["saving"] == pytest.approx(saving, abs=0.05)
    assert_statements_agree(group)


def test_a_missed_interval_after_a_run_without_a_cap_is_billed_within_the_schedules(clock, group):
    state_contract(group[1], 2, 100)
    state_contract(group[2], 1, -100)
    ties = group.hub.solve()["outcome"]["ties"]
    schedule(group.hub, HOUR, offer_cap=5)
    assert min(tie[end] for tie in ties for end in ("from_price", "to_price")) > 5
    group.stop("coordinator")
    clock.advance(HOUR + 1)
    group.start("coordinator")
    lines = wait_for(lambda: group.hub.read("/v1/statement", **DAY)["intervals"], "the missed interval")
    assert lines[0]["status"] == "missed"
    for area, contracted in zip(lines[0]["areas"], (100, -100, 0), strict=True):
        assert (area["price"], area["contract_value"]) == (5, 5 * contracted)
        assert area["settlement"] == pytest.approx(5 * (area["net_export_mwh"] - contracted), abs=0.02)
