"""An area that keeps its model in PSS/E."""

import json
from dataclasses import replace

import numpy as np
import pytest

from tests.harness.listeners import running_area
from tests.harness.raw_files import raw_case, raw_text, unit
from tieline.kits.making import write_kits
from tieline.partition.splitting import split_case
from tieline_grid.io.cases import case_from_bytes
from tieline_grid.io.writing import case_text
from tieline_service.kit import AREA_FILE

OWN = raw_text().replace("3,'1',1,2,8,150", "2,'1',1,1,7,25").replace(unit(33, 3, "1", 200) + "\n", "")


@pytest.fixture
def operator(tmp_path):
    write_kits(split_case(raw_case(raw_text())), tmp_path)
    with running_area(tmp_path / "area-1") as area:
        yield area.operator


def test_an_uploaded_raw_file_keeps_the_areas_costs_and_a_new_unit_needs_one(operator):
    assert operator.put("/v1/data/file", content=OWN.encode("cp1252")).is_success
    kept = case_from_bytes(operator.get("/v1/data/file").content, "area.m")
    assert (kept.bus[1, 2], kept.gencost[:, 5].tolist()) == (25, [10, 20])
    refused = operator.put("/v1/data/file", content=OWN.replace("'G1'", "'G9'").encode())
    assert refused.status_code == 422
    assert "have no cost: bus 1 unit G9" in refused.text


def test_a_list_follows_its_ids_into_a_new_raw_file(operator):
    listed = "CONTINGENCY X\nOPEN LINE FROM BUS 1 TO BUS 2 CKT B\nREMOVE UNIT G1 FROM BUS 1\nEND\n"
    assert operator.put("/v1/data/contingencies", content=listed).is_success
    # The same data under each other's ids, which neither the rows' order nor their data can show.
    text = OWN.replace("-2,'B'", "-2,'1'").replace("2,1,'1'", "2,1,'B'")
    text = text.replace("1,'1',0", "1,'X',0").replace("'G1'", "'1'").replace("'X'", "'G1'")
    assert operator.put("/v1/data/file", content=text.encode()).is_success
    (kept,) = operator.get("/v1/data/contingencies").json()["contingencies"]
    assert (kept["branches"], kept["generators"]) == ([2], [2])
    notices = operator.put("/v1/data/file", content=OWN.replace("'B'", "'C'").encode()).json()["notices"]
    assert any("Left off the list" in each for each in notices)


PERIODS = "/v1/data/periods"
FIRST, SECOND = unit(33, 1, "G1", 60), unit(33, 1, "1", 200)


def area_file(units, names=None):
    case = split_case(raw_case(raw_text().replace(f"{FIRST}\n{SECOND}", "\n".join(units))))[0]
    return case_text(replace(case, equipment_names={"gen": names}) if names else case)


def forecast_with(kit, text):
    """The columns and notices after a start with this area file."""
    (kit / AREA_FILE).write_text(text, encoding="utf-8")
    with running_area(kit) as area:
        return area.operator.get(PERIODS).json()["columns"], area.operator.get("/v1/area").json()["notices"]


def as_version_1(path):
    with np.load(path) as stored:
        arrays = dict(stored)
    header = json.loads(arrays["header"].tobytes())
    del header["names"]
    arrays["header"] = np.frombuffer(json.dumps({**header, "version": 1}).encode(), np.uint8)
    np.savez(path, **arrays)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("names", [None, ("Gas", "Steam")])
def test_a_forecast_follows_its_units_into_a_kits_new_file(tmp_path, names, version):
    write_kits(split_case(raw_case(raw_text())), tmp_path)
    kit, before = tmp_path / "area-1", area_file([FIRST, SECOND], names)
    (kit / AREA_FILE).write_text(before, encoding="utf-8")
    with running_area(kit) as area:
        assert area.operator.put(PERIODS, json={"time": [1], "max:1": [40]}).is_success
    if version == 1:
        as_version_1(kit / "state" / "forecast.npz")
        assert forecast_with(kit, before)[0] == {"time": [1], "max:1": [40]}
    after = area_file([SECOND, FIRST], names and names[::-1])
    assert forecast_with(kit, after)[0] == {"time": [1], "max:2": [40]}
    columns, notices = forecast_with(kit, after.replace("unit G1", "unit G9").replace("Gas", "Gas 1"))
    # Another name is the same unit, but another id is not.
    assert ("max:2" in columns, "Left out of the forecast" in str(notices)) == (bool(names), not names)


def test_a_forecast_follows_names_into_an_upload_whose_data_changed_too(operator):
    assert operator.put("/v1/data/file", content=area_file([FIRST, SECOND], ("Gas", "Steam"))).is_success
    assert operator.put(PERIODS, json={"time": [1], "max:1": [40]}).is_success
    moved = area_file([SECOND, unit(33, 1, "G1", 55)], ("Steam", "Gas"))
    assert operator.put("/v1/data/file", content=moved).is_success
    assert operator.get(PERIODS).json()["columns"] == {"time": [1], "max:2": [40]}
