"""An area's sufficiency, and what its operator sees of terms in a running group."""

import csv
import io
import json

import pytest

from tests.harness.cases import example
from tests.harness.group import running_group
from tests.harness.listeners import set_area_settings
from tests.harness.refusals import error_of
from tests.harness.schedules import HOUR, schedule
from tests.harness.waiting import wait_for
from tieline.kits.making import write_kits
from tieline.partition.splitting import split_case
from tieline.sources import with_example_day
from tieline_protocol.capabilities import THIS_RELEASE, Release
from tieline_protocol.status import GroupStatus, StatusUpdate

TERMS, PERIODS, SUFFICIENCY = "/v1/data/terms", "/v1/data/periods", "/v1/sufficiency"


def figures(operator, *names, **query):
    periods = operator.read(SUFFICIENCY, **query)["periods"]
    return [
        round(each[name], 1) if name.endswith("_mw") else each[name] for each in periods for name in names
    ]


def sold(area, mw):
    return {"contracts": [{"area": area, "export_mw": mw}]}


def test_the_check_counts_load_contracts_and_reserve(area):
    """Area 2 has 1,070 MW of load, and units of 200 to 1,520 MW."""
    operator, names = area.operator, ("headroom_mw", "shortfall_mw", "surplus_mw", "sufficient")
    assert figures(operator, "time", "load_mw", *names) == [None, 1070, 450, 0, 0, True]
    operator.call("PUT", TERMS, sold(1, 250) | {"reserve_mw": 230})
    assert figures(operator, "contracted_mw", "reserve_mw", *names) == [250, 230, 0, 30, 0, False]
    operator.call("PUT", TERMS, sold(1, -100))
    operator.call("PATCH", "/v1/data", {"storage": [{"row": 1, "in_service": False}]})
    times = [f"2001-01-01T0{hour}:00" for hour in range(3)]
    operator.call("PUT", PERIODS, {"time": times, "load:all": [400, 260, 300]})
    assert figures(operator, "time", "surplus_mw") == [times[0], 0, times[1], 40, times[2], 0]
    assert figures(operator, "load_mw", start=times[1], count=1) == [260]
    assert figures(operator, "time", "load_mw", count=0) == [None, 1070]
    for query in ({"count": 289}, {"count": -1}, {"start": "2002-01-01"}):
        assert error_of(operator.get(SUFFICIENCY, params=query)) == (422, "invalid")


def test_only_a_coordinator_that_knows_terms_is_sent_them(area):
    area.operator.call("PUT", TERMS, sold(1, 100) | {"max_export_mw": 123})
    update = StatusUpdate(standing=GroupStatus(), verdicts={}, after=0, bookings=[], booked_to=0)
    sent = {}
    for release in (THIS_RELEASE, Release(version="0.2.0", capabilities=["periods"])):
        area.service.coordinator = release
        sent[release.version] = json.loads(area.service.hear(update).model_dump_json()).get("terms", "none")
    assert sent == {THIS_RELEASE.version: {"contracts": {"1": 100}, "zones": []}, "0.2.0": "none"}
    assert "billed like any other trade" in area.operator.read(TERMS)["notices"][0]


@pytest.fixture
def group(clock, quick_heartbeats, tmp_path):
    write_kits(split_case(with_example_day(example())), tmp_path)
    set_area_settings(tmp_path / "area-2", audit_payloads=True)
    with running_group(tmp_path) as running:
        yield running


def test_terms_come_through_a_schedule(clock, group):
    def told(area, path=TERMS):
        return " ".join(group[area].read(path)["notices"])

    group[1].call("PUT", TERMS, sold(2, 100))
    group[2].call("PUT", TERMS, sold(1, -80) | {"reserve_mw": 50})
    for area, units in ((1, [1, 2, 3, 4, 5]), (2, [])):
        zone = {
            "name": "North",
            "shared": True,
            "need_mw": 40,
            "units": [{"row": row, "price": 2} for row in units],
        }
        group[area].call("PUT", "/v1/data/reserves", {"zones": [zone]})
    wait_for(lambda: all("Only 80.0 MW counts" in told(area) for area in (1, 2)), "both parties to be told")
    assert "Only 80.0 MW counts" in told(2, "/v1/area")
    assert "contract" not in told(3) + told(3, "/v1/area")

    def stated():
        receipts = group[2].read("/v1/disclosures", payloads=True)["entries"]
        return next(each["payload"]["terms"] for each in receipts if each["type"] == "Receipt")

    wait_for(lambda: stated()["zones"], "the zone to be stated")
    assert stated() == {"contracts": {"1": -80}, "zones": ["North"]}

    clock.advance(3 * HOUR)
    schedule(group.hub, 300, periods=2, shed_cost=10_000, reserves=True)
    group.tick(clock, 1)
    wait_for(lambda: group[2].get("/v1/dispatch").is_success, "the dispatch")
    dispatch = group[2].read("/v1/dispatch")
    assert dispatch["trade_limits"][0]["contracted_mw"] == -80
    assert dispatch["contract_value"] < 0
    assert [(each["payer"], each["payee"]) for each in dispatch["other_payments"]["reserves"]] == [(2, 1)]
    assert dispatch["other_payments"]["reserves"][0]["amount"] == pytest.approx(2 * 40, abs=0.5)
    assert any("contract" in alert["message"] for alert in dispatch["alerts"])
    rows = csv.DictReader(io.StringIO(group[2].get("/v1/results/latest/reserve_zones.csv?periods=all").text))
    assert [(row["name"], float(row["need_mw"])) for row in rows] == 2 * [("North", 40), ("own reserve", 50)]
    # It has no unit in the zone, so by itself it lacks its whole share.
    metrics = dict(line.rsplit(" ", 1) for line in group[2].get("/metrics").text.splitlines())
    assert float(metrics["tieline_dispatch_shortfall_mw"]) == pytest.approx(40, abs=0.01)
    _, _, event = next(group[2].follow("/v1/dispatch/events"))
    for field in ("alerts", "reserve_zones", "trade_limits", "contract_value", "other_payments"):
        assert event[field] == dispatch[field] == group[2].read("/v1/results/latest")[field]
    outlook = group[2].read(SUFFICIENCY, count=2)
    assert [each["time"] for each in outlook["periods"]] == [each["time"] for each in dispatch["periods"]]
    assert (outlook["period_minutes"], figures(group[2], "shortfall_mw", count=1)) == (5, [40])

    # Its quick units are out, and the others can add only 25 MW in five minutes.
    group[2].call("PUT", TERMS, {})
    group[2].call("DELETE", "/v1/data/reserves")
    present = [{"row": row, "current_mw": 150} for row in (6, 7, 8)]
    out = [{"row": row, "in_service": False} for row in (9, 10)]
    group[2].call(
        "PATCH", "/v1/data", {"generators": present + out, "storage": [{"row": 1, "in_service": False}]}
    )
    group[2].call("PUT", PERIODS, {"time": ["2030-04-08T03:00Z"], "load:all": [1000]})
    imported = max(-dispatch["net_export_mw"], 0)
    assert figures(group[2], "shortfall_mw", count=1) == [pytest.approx(1000 - 475 - imported, abs=0.1)]
    clock.advance(HOUR)
    assert "does not cover 2030-04-08T04:00" in told(2, SUFFICIENCY)
    assert figures(group[2], "time") == [None]


def test_the_check_begins_where_the_groups_runs_do(clock, group):
    clock.advance(5.5 * HOUR)
    assert figures(group[1], "time", count=1) == ["2030-04-08T05:00"]
    schedule(group.hub, 300)
    wait_for(lambda: figures(group[1], "time") == [None], "the area to hear of the schedule")
    assert "does not look ahead" in group[1].read(SUFFICIENCY)["notices"][0]
    schedule(group.hub, 300, periods=1, start="2030-04-08T21:00")
    group.tick(clock, 1)
    wait_for(lambda: group[1].get("/v1/dispatch").is_success, "the dispatch")
    assert figures(group[1], "time") == ["2030-04-08T22:00", "2030-04-08T23:00"]
