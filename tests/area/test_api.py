import asyncio
import csv
import io
import json

import pytest

from tests.harness.cases import area_cases, central_optimum, changed
from tests.harness.listeners import running_area, running_areas, set_area_settings
from tests.harness.paths import CASES
from tieline import solve
from tieline.kits.making import write_kits
from tieline.sources import load_case
from tieline_coordinator.client.http import connect
from tieline_coordinator.options import RunOptions
from tieline_coordinator.stages.coordinate import coordinate
from tieline_core.errors import InputError
from tieline_grid import columns as c
from tieline_grid.io.writing import case_text

TIE_ROW, TIE = 50, "110-202"


def optimum_after(source="example", **edits):
    """The whole case's optimum, after edits given as table=[(1-based row, column, value), ...]."""
    case = load_case(source)
    for table, cells in edits.items():
        for row, column, value in cells:
            case = changed(case, table, row - 1, column, value)
    return central_optimum(case)


def change(area, **changes):
    response = area.operator.patch("/v1/data", json=changes)
    assert response.status_code == 200, response.text
    return response.json()


def load_at(area, bus):
    return next(row["load_mw"] for row in area.operator.get("/v1/data").json()["buses"] if row["id"] == bus)


def test_results_match_the_central_solution_as_json_and_csv(areas):
    assert areas[2].operator.get("/v1/results/latest").status_code == 404
    outcome = areas.run("first")
    result = areas[2].operator.get("/v1/results/latest").json()
    assert result == areas[2].operator.get("/v1/results/first").json()
    assert result["cost"] == pytest.approx(outcome.areas[1].cost)
    prices = {bus.id: bus.price for bus in solve("example", method="central").buses if bus.area == 2}
    assert {bus["id"]: bus["price"] for bus in result["buses"]} == pytest.approx(prices, abs=0.02)
    for table, column in (("generators", "p_mw"), ("buses", "price"), ("branches", "flow_mw")):
        rows = csv.DictReader(io.StringIO(areas[2].operator.get(f"/v1/results/first/{table}.csv").text))
        assert [float(row[column]) for row in rows] == [row[column] for row in result[table]]


def test_the_latest_results_outlast_a_restart(kits):
    set_area_settings(kits / "area-1", results_kept=2)
    with running_areas(kits) as areas:
        for run_id in "abc":
            areas.run(run_id)
        before = areas[1].operator.get("/v1/results/b").json()
    with running_area(kits / "area-1") as area:
        assert [summary["run_id"] for summary in area.operator.get("/v1/results").json()] == ["c", "b"]
        assert area.operator.get("/v1/results/b").json() == before
        assert area.operator.get("/v1/results/a").status_code == 404


def test_changes_give_the_optimum_of_the_changed_case_even_after_a_restart(kits):
    points = [{"mw": 0, "cost": 0}, {"mw": 260, "cost": 260 * 15}, {"mw": 500, "cost": 260 * 15 + 240 * 99}]
    with running_area(kits / "area-1") as area:
        accepted = change(
            area,
            loads=[{"bus": 104, "load_mw": 95}],
            generators=[
                {"row": 1, "max_mw": 380, "cost": {"kind": "polynomial", "quadratic": 0.01, "linear": 11}},
                {"row": 2, "cost": {"kind": "piecewise", "points": points}},
                {"row": 5, "in_service": False},
            ],
            branches=[{"row": 2, "in_service": False}, {"row": 10, "limit_mw": 140}],
        )
        assert area.operator.get("/v1/data").json()["generators"][1]["cost"]["points"] == points
    expected = optimum_after(
        bus=[(4, c.PD, 95)],
        gen=[(1, c.PMAX, 380), (5, c.GEN_STATUS, 0)],
        gencost=[(1, 4, 0.01), (1, 5, 11), (1, 6, 0), (2, 4, 0), (2, 5, 15), (2, 6, 0)],
        branch=[(2, c.BR_STATUS, 0), (10, c.RATE_A, 140)],
    )
    with running_areas(kits) as areas:
        assert areas[1].operator.get("/v1/area").json()["data_version"] == accepted["data_version"]
        assert areas.run().objective == expected != central_optimum()


def test_a_tie_is_taken_out_or_derated_from_one_end(areas):
    (notice,) = change(areas[2], branches=[{"row": TIE_ROW, "in_service": False}])["notices"]
    assert f"Tie {TIE} is out of service for both" in notice
    assert areas.run("out").objective == optimum_after(branch=[(TIE_ROW, c.BR_STATUS, 0)])
    change(areas[2], branches=[{"row": TIE_ROW, "in_service": True}])
    notice = change(areas[2], branches=[{"row": TIE_ROW, "limit_mw": 100}])["notices"][-1]
    assert "The tighter of its owners' limits holds, and Highmoor Hydro is told" in notice
    assert areas.run("derated").objective == optimum_after(branch=[(TIE_ROW, c.RATE_A, 100)])


def test_a_dc_line_can_be_limited_and_taken_out(tmp_path):
    source = CASES / "dc_tie.m"
    write_kits(area_cases(source), tmp_path)
    with running_areas(tmp_path) as areas:
        assert areas[3].operator.get("/v1/data").json()["dc_lines"][0]["tie"] == "dc:1-8"
        for owner in (1, 3):
            change(areas[owner], dc_lines=[{"row": 1, "max_mw": 20}])
        assert areas.run("limited").objective == optimum_after(source, dcline=[(1, c.DC_PMAX, 20)])
        change(areas[3], dc_lines=[{"row": 1, "in_service": False}])
        assert areas.run("out").objective == optimum_after(source, dcline=[(1, c.DC_STATUS, 0)])


def test_a_run_in_progress_keeps_its_data(areas):
    def on_progress(progress):
        if (progress.stage, progress.round) == ("opf", 2):
            change(areas[1], loads=[{"bus": 104, "load_mw": 95}])

    async def run():
        async with connect(areas.kit) as links:
            return await coordinate(links, RunOptions(), run_id="during", on_progress=on_progress)

    assert asyncio.run(run()).objective == central_optimum()
    assert areas.run("after").objective == optimum_after(bus=[(4, c.PD, 95)])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"loads": [{"bus": 110, "load_mw": 1}]}, "loads.0.bus: this area has no such bus"),
        ({"loads": [{"bus": 203, "load_mw": 1}] * 2}, "loads.1.bus: this bus is listed twice"),
        (
            {"loads": [{"bus": 203, "load_mw": float("nan")}]},
            "loads.0.load_mw: Input should be a finite number",
        ),
        ({"loads": [{"bus": 203, "load_mw": True}]}, "loads.0.load_mw: Input should be a valid number"),
        ({"generators": [{"row": 1}]}, "generators.0.row: this area has no such row"),
        ({"generators": [{"row": 7, "min_mw": 9000}]}, "gen row 7: Pmin (9000) is above Pmax"),
        ({"generators": [{"row": 7, "cost": {"kind": "polynomial", "quadratic": -1}}]}, "gencost row 7"),
        ({"generators": [{"row": 7, "pmax": 1}]}, "generators.0.pmax: Extra inputs"),
    ],
)
def test_a_bad_change_is_explained_and_none_of_it_is_made(shared_areas, changes, cause):
    operator = shared_areas[2].operator
    before = operator.get("/v1/data").json()
    body = json.dumps({"branches": [{"row": TIE_ROW, "in_service": False}], **changes})
    response = operator.patch("/v1/data", content=body, headers={"content-type": "application/json"})
    assert response.status_code == 422
    assert cause in response.json()["error"]["message"]
    assert operator.get("/v1/data").json() == before


def test_a_change_to_data_that_has_moved_on_is_refused(area):
    version = area.operator.get("/v1/data").json()["data_version"]
    change(area, data_version=version, loads=[{"bus": 203, "load_mw": 1}])
    late = area.operator.patch(
        "/v1/data", json={"data_version": version, "loads": [{"bus": 203, "load_mw": 2}]}
    )
    assert (late.status_code, load_at(area, 203)) == (409, 1)


def test_a_change_that_cannot_be_stored_is_not_made(area, kits):
    before = load_at(area, 203)
    (kits / "area-2" / "state" / "data.json").mkdir()
    assert area.operator.patch("/v1/data", json={"loads": [{"bus": 203, "load_mw": 1}]}).status_code == 503
    assert load_at(area, 203) == before


def with_load(case, bus, load):
    return case_text(changed(case, "bus", case.bus[:, c.BUS_I] == bus, c.PD, load))


def test_a_whole_file_replaces_the_data_if_it_is_this_areas(area):
    first, second, _ = area_cases()
    for wrong, cause in ((case_text(first), "area 1, not 2"), (case_text(load_case()), "only its own")):
        assert cause in area.operator.put("/v1/data/file", content=wrong).json()["error"]["message"]
    text = with_load(second, 203, 77)
    assert area.operator.put("/v1/data/file", content=text.replace("\n", "\r\n").encode("utf-16")).is_success
    assert load_at(area, 203) == 77
    assert area.operator.get("/v1/data/file").text.partition("\n")[2] == text.partition("\n")[2]


def test_an_edit_of_the_kits_file_is_never_ignored_and_loses_nothing(kits):
    kit_file, case = kits / "area-2" / "area.m", area_cases()[1]
    with running_area(kits / "area-2") as area:
        change(area, loads=[{"bus": 203, "load_mw": 11.25}])
        assert area.operator.get("/v1/area").json()["notices"] == []
        kit_file.write_text(with_load(case, 203, 22))
        assert "has been edited" in area.operator.get("/v1/area").json()["notices"][0]
    with running_area(kits / "area-2") as area:
        assert load_at(area, 203) == 22
        assert "displaced" in area.operator.get("/v1/area").json()["notices"][0]
        assert "\t11.25\t" in area.operator.get("/v1/data/set-aside").text
        assert area.operator.delete("/v1/data/set-aside").status_code == 204
        change(area, loads=[{"bus": 203, "load_mw": 33}])
        kit_file.write_text(with_load(case, 203, 44))
        assert area.operator.post("/v1/data/reset").is_success
        assert (load_at(area, 203), area.operator.get("/v1/area").json()["notices"]) == (44, [])


def test_a_broken_edit_of_the_kits_file_stops_the_start_and_keeps_the_changes(kits):
    kit_file = kits / "area-2" / "area.m"
    original = kit_file.read_bytes()
    with running_area(kits / "area-2") as area:
        change(area, loads=[{"bus": 203, "load_mw": 11}])
    kit_file.write_bytes(original[:400])
    with pytest.raises(InputError, match=r"area\.m"), running_area(kits / "area-2"):
        pass
    kit_file.write_bytes(original)
    with running_area(kits / "area-2") as area:
        assert load_at(area, 203) == 11
