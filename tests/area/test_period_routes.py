import json

import numpy as np
import pytest

from tests.harness.case_files import edited
from tests.harness.forecasts import with_table
from tests.harness.listeners import running_area
from tests.harness.refusals import error_of, refusal
from tests.harness.rest import client_for
from tieline.kits.making import write_kits
from tieline.partition.splitting import split_case

PERIODS = "/v1/data/periods"
OF_KIT = {"time": [1, 2], "load:area:1": [50, 60], "max:2": [7, 8]}
OWN = {"time": ["2030-01-31T08:00", "2030-01-31T08:05"], "load:3": [1.5, 2], "max:2": [30, "Inf"]}


@pytest.fixture
def kit(tmp_path):
    write_kits(split_case(with_table(json.dumps(OF_KIT))), tmp_path)
    return tmp_path / "area-1"


@pytest.fixture
def operator(kit):
    with running_area(kit) as area:
        yield area.operator


def accepted(response):
    assert response.status_code == 200, response.text
    return response.json()


def columns(operator, **query):
    return accepted(operator.get(PERIODS, params=query))["columns"]


def notices(operator):
    return " ".join(accepted(operator.get("/v1/area"))["notices"])


def after_restart(kit):
    with running_area(kit) as area:
        return columns(area.operator), notices(area.operator)


def test_what_get_gives_put_takes_back(operator):
    assert columns(operator) == OF_KIT
    changed = accepted(operator.put(PERIODS, json=OWN))
    assert (columns(operator), changed["notices"]) == (OWN, [])
    table = operator.get(PERIODS, headers={"accept": "text/csv"})
    assert table.text == "time,load:3,max:2\r\n2030-01-31T08:00,1.5,30\r\n2030-01-31T08:05,2,inf\r\n"
    for body in (table.content, operator.get(f"{PERIODS}.csv").content, operator.get(PERIODS).content):
        assert accepted(operator.put(PERIODS, content=body)) == changed
    assert columns(operator, start="31.1.2030 8:05", count=5)["load:3"] == [2]
    assert columns(operator, count=0)["time"] == []
    assert accepted(operator.get("/v1/area"))["forecast"] == {
        "periods": 2,
        "period_minutes": 5,
        "first": OWN["time"][0],
        "last": OWN["time"][1],
        "series": 2,
    }


def test_a_refused_forecast_changes_nothing(operator):
    before = operator.get(PERIODS).json()
    refused = operator.put(PERIODS, content="time,load:3\n1,5\n2,five")
    assert (refused.status_code, refused.json()["error"]["problems"][0]["line"]) == (422, 3)
    for neighbours in ("load:5", "load:area:2", "max:3"):
        assert error_of(operator.put(PERIODS, json={"time": [1], neighbours: [1]})) == (422, "invalid")
    assert error_of(operator.put(PERIODS, json=OWN | {"data_version": "old"})) == (409, "conflict")
    assert error_of(operator.delete(PERIODS, params={"data_version": "old"})) == (409, "conflict")
    with client_for(str(operator.base_url), "another") as stranger:
        assert {stranger.request(method, PERIODS).status_code for method in ("GET", "PUT", "DELETE")} == {401}
    assert operator.get(PERIODS).json() == before


def test_changes_outlast_a_restart_until_a_reset(kit):
    with running_area(kit) as area:
        accepted(area.operator.put(PERIODS, json=OWN))
        accepted(area.operator.patch("/v1/data", json={"loads": [{"bus": 2, "load_mw": 1}]}))
        before = area.operator.get(PERIODS).json()
    with running_area(kit) as area:
        assert area.operator.get(PERIODS).json() == before
        accepted(area.operator.delete(PERIODS))
    with running_area(kit) as area:
        assert (columns(area.operator), area.operator.get(f"{PERIODS}.csv").status_code) == ({}, 404)
        accepted(area.operator.post("/v1/data/reset"))
        assert columns(area.operator) == OF_KIT
    assert after_restart(kit) == (OF_KIT, "")


def test_an_edit_of_the_kits_table_wins_at_the_next_start(kit):
    with running_area(kit) as area:
        accepted(area.operator.put(PERIODS, json=OWN))
        (kit / "forecast.csv").write_text("time;max:Dam\n5;1,5", encoding="utf-8")
        assert "has been edited" in notices(area.operator)
    assert after_restart(kit) == ({"time": [5], "max:1": [1.5]}, "")
    assert "2030-01-31T08:05" in (kit / "state" / "forecast-set-aside.csv").read_text()


def test_an_unusable_file_is_a_notice_but_a_newer_one_stops_the_service(kit):
    (kit / "forecast.csv").write_text("time,load:77\n1,1")
    found, notice = after_restart(kit)
    assert (found, "unknown bus 77" in notice) == ({}, True)
    (kit / "state" / "forecast.npz").write_bytes(b"PK\3\4 cut short")
    assert "is damaged" in after_restart(kit)[1]
    np.savez(kit / "state" / "forecast.npz", header=np.frombuffer(b'{"version": 4, "more": 1}', np.uint8))
    assert "upgrade Tieline" in str(refusal(after_restart, kit))


def test_a_change_that_the_forecast_does_not_fit_is_flagged_until_it_is_undone(operator):
    def set_unit(**fields):
        return accepted(operator.patch("/v1/data", json={"generators": [{"row": 2, **fields}]}))["notices"]

    (notice,) = set_unit(min_mw=7.5)
    assert "column 'max:2', first at time 1: generator 2: min (7.5 in the case) is above max (7)" in notice
    assert notices(operator) == notice
    assert (set_unit(min_mw=0), notices(operator)) == ([], "")
    assert set_unit(max_mw=50) == ["In runs with periods, the forecast still sets 'max:2'."]


def test_a_column_follows_its_generator_into_a_new_file(kit):
    with running_area(kit) as area:
        text = area.operator.get("/v1/data/file").text
        swapped = text + "mpc.gen = mpc.gen([2 1], :); mpc.gencost = mpc.gencost([2 1], :);"
        assert accepted(area.operator.put("/v1/data/file", content=swapped))["notices"] == []
    assert after_restart(kit)[0] == {"time": [1, 2], "load:area:1": [50, 60], "max:1": [7, 8]}
    (kit / "area.m").write_text(
        edited(text, "whole_gen_rows = [1 2]", "whole_gen_rows = [8 9]"), encoding="utf-8"
    )
    assert after_restart(kit)[0]["max:9"] == [7, 8]
    with running_area(kit) as area:
        notices = accepted(area.operator.put("/v1/data/file", content=text + "mpc.gen(2, 1) = 2;"))["notices"]
        assert notices[-1].endswith("not found in the file: max:9.")


def test_ramps_storage_and_the_present_state_are_shown_and_set(kit):
    change = {
        "generators": [{"row": 2, "current_mw": 12, "ramp_mw_per_min": 0.1}],
        "storage": [{"row": 2, "energy_mwh": 7}],
    }
    with running_area(kit) as area:
        accepted(area.operator.patch("/v1/data", json=change))
        overfull = area.operator.patch("/v1/data", json={"storage": [{"row": 2, "energy_mwh": 9}]})
        assert overfull.json()["error"]["message"] == "storage row 2: energy (9) is above energy_rating (8)"
    with running_area(kit) as area:
        data = accepted(area.operator.get("/v1/data"))
    assert [(unit["current_mw"], unit["ramp_mw_per_min"]) for unit in data["generators"]] == [
        (0, 2),
        (12, 0.1),
    ]
    (battery,) = data["storage"]
    assert [battery[key] for key in ("row", "bus", "energy_mwh", "capacity_mwh")] == [2, 2, 7, 8]


def test_terms_and_needs_by_period_outlast_a_restart_in_the_oldest_format_that_holds_them(kit):
    def header():
        with np.load(kit / "state" / "forecast.npz") as stored:
            return json.loads(stored["header"].tobytes())

    text = (kit / "area.m").read_text("utf-8") + "mpc.reserves.req = [1 2];"
    (kit / "area.m").write_text(text + "mpc.reserves.names = {'Pool', 'Coast'};", encoding="utf-8")
    with running_area(kit) as area:
        accepted(area.operator.put(PERIODS, json=OWN))
        assert (header()["version"], "zones" in header()) == (2, False)
        accepted(area.operator.put(PERIODS, content="time,max_export,contract:9,reserve:Coast\n1,Inf,-5,7"))
        assert header()["version"] == 3
        assert area.operator.patch("/v1/data", json={"loads": [{"bus": 2, "load_mw": 50}]}).status_code == 200
    terms = {"time": [1], "max_export_mw:1": ["Inf"], "contract:1:9": [-5]}
    assert after_restart(kit)[0] == terms | {"reserve:2": [7]}
    (kit / "area.m").write_text(text + "mpc.reserves.names = {'Coast', 'Pool'};", encoding="utf-8")
    assert after_restart(kit)[0] == terms | {"reserve:1": [7]}
