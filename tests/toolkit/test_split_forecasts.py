"""Each area gets its own part of a forecast, its ramps and its storage."""

import json

import pytest
from numpy.testing import assert_allclose

from tests.harness.case_files import read
from tests.harness.commands import run_tieline
from tests.harness.forecasts import CASE, EQUIPPED, loads, units, with_table
from tieline.partition import assign_areas
from tieline.partition.splitting import split_case
from tieline_grid.io.cases import read_case
from tieline_grid.io.forecasts import with_forecast
from tieline_grid.io.forecasts.table import kit_table
from tieline_grid.io.writing import case_text

TABLE = "time,load:area:1,load:area:2,load:5,max:3,status:Dam\n1,50,100,30,99,1\n2,200,90,20,88,0\n"
LOADS = [[0, 30, 20, 0, 30, 70, 0, 130, 90], [0, 120, 80, 0, 20, 70, 0, 130, 90]]
RECUT = {1: 1, 2: 1, 5: 1, 8: 1, 3: 2, 4: 2, 6: 2, 7: 2, 9: 2}


def loads_by_part(case):
    """Through the files that a kit holds."""
    found = {}
    for part in split_case(case):
        stored = with_table(kit_table(part.forecast), read(case_text(part)))
        own = stored.bus[:, 6] == stored.own_area
        found |= dict(zip(stored.bus[own, 0], loads(stored)[:, own].T, strict=True))
        assert units(stored, 8).tolist() == units(case, 8)[:, part.rows("gen") - 1].tolist()
    return list(zip(*(found[bus] for bus in sorted(found)), strict=True))


def test_a_part_holds_only_its_own():
    first, second, third = split_case(with_table(TABLE))
    assert [[each.heading for each in part.forecast.series] for part in (first, second, third)] == [
        ["load:area:1", "status:1"],
        ["load:area:2", "load:5", "max:3"],
        [],
    ]
    assert (first.ramps.tolist(), second.ramps.tolist(), third.ramps) == ([2, 0], [0.5], None)
    assert [read(case_text(part)).rows("storage").tolist() for part in (first, second, third)] == [
        [2],
        [1],
        [],
    ]
    assert_allclose(loads_by_part(with_table(TABLE)), LOADS)


def test_cutting_a_case_anew_does_not_move_its_load():
    case = with_table(TABLE, assign_areas(CASE, partition=RECUT))
    assert "area of the case's file" in case.warnings[0]
    assert_allclose(loads(case), LOADS)
    assert_allclose(loads_by_part(case), LOADS)


def test_areas_that_the_file_does_not_have_are_those_of_the_run():
    by_number = assign_areas(CASE, partition={bus: 7 * area for bus, area in RECUT.items()})
    by_name = assign_areas(CASE, partition={bus: "-AB"[area] for bus, area in RECUT.items()})
    for case in (
        with_table("time,load:area:7\n1,30", by_number),
        with_table("time,load:area:A\n1,30", by_name),
    ):
        assert_allclose(loads_by_part(case), [[0, 6, 40, 0, 11, 70, 0, 13, 90]])
        assert case.warnings == ()


def test_a_total_is_shared_with_an_area_whose_loads_cancel():
    case = with_table("time,load:all\n1,800", read(EQUIPPED + "mpc.bus(3, 3) = -60;"))
    assert_allclose(loads_by_part(case), [[0, 120, -120, 0, 220, 140, 0, 260, 180]])


@pytest.fixture
def files(tmp_path):
    (tmp_path / "case.m").write_text(EQUIPPED, encoding="utf-8")
    (tmp_path / "day.csv").write_text(TABLE)
    return tmp_path / "case.m", tmp_path / "day.csv"


def test_split_and_kit_area_write_the_forecast_into_the_kit(tieline, files, tmp_path):
    assert "2 periods" in tieline("split", files[0], "--periods", files[1], "--out", tmp_path / "out")
    kit = tmp_path / "out" / "area-2"
    assert (kit / "forecast.csv").read_text().splitlines()[1:] == [
        "time,load:area:2,load:5,max:3",
        "1,100,30,99",
        "2,90,20,88",
    ]
    assert "forecast.csv" in (tmp_path / "out" / "kubernetes" / "area-2.yaml").read_text()
    tieline("kit", "area", kit / "area.m", "--periods", kit / "forecast.csv", "--out", tmp_path / "own")
    assert (tmp_path / "own" / "forecast.csv").read_bytes() == (kit / "forecast.csv").read_bytes()


def test_the_examples_kits_have_its_day(tieline, tmp_path):
    assert "warning" not in tieline("kit", "example", tmp_path)
    for kit in tmp_path.glob("area-*"):
        assert len(loads(with_forecast(read_case(kit / "area.m"), kit / "forecast.csv"))) == 24


def test_check(tieline, files):
    found = json.loads(tieline("check", files[0], "--periods", files[1], "--json"))
    assert (found["contents"]["periods"], found["contents"]["storage"], found["warnings"]) == (2, 2, [])
    files[1].write_text(TABLE.replace("88", "8"))
    assert "day.csv, line 3, column 'max:3'" in tieline("check", files[0], "--periods", files[1], code=2)


def test_up_runs_the_periods_and_keeps_to_its_kits(tieline, files, tmp_path):
    up = ("up", files[0], "--periods", files[1], "--state", tmp_path / "state", "--port", 0, "--exit")
    assert "over 1 period," in run_tieline(*up, "--count", 1).stdout
    files[1].write_text(TABLE.replace("88", "89"))
    assert "another case, partition, forecast" in tieline(*up, code=2)
