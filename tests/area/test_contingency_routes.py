from dataclasses import replace

import pytest

from tests.harness.case_files import PLAIN, read
from tests.harness.listeners import running_area, set_area_settings
from tests.harness.paths import CASES
from tests.harness.refusals import error_of
from tieline.kits.making import write_kits
from tieline.partition.splitting import split_case
from tieline_grid.io.writing import case_text

LIST = "/v1/data/contingencies"
PARTS = split_case(read(PLAIN + "mpc.if.map = [5 -10; 5 1; 5 7]; mpc.if.lims = [5 -Inf 500];"))
OWN = [{"name": "=Tower", "branches": [3, 12]}, {"name": "Süd", "generators": [2]}]


@pytest.fixture
def kit(tmp_path):
    write_kits(PARTS, tmp_path)
    return tmp_path / "area-1"


@pytest.fixture
def operator(kit):
    with running_area(kit) as area:
        yield area.operator


def accepted(response):
    assert response.status_code == 200, response.text
    return response.json()


def equipment(operator):
    listed = operator.get(LIST).json()["contingencies"]
    return {each["name"]: (each["branches"], each["generators"]) for each in listed}


def test_the_default_is_every_line_and_tie_and_delete_returns_to_it(operator):
    default = operator.get(LIST).json()
    assert default["is_default"]
    assert [each["branches"] for each in default["contingencies"]] == [[1], [2], [3], [10], [12]]
    assert "empty" in accepted(operator.put(LIST, json=[]))["notices"][0]
    assert (operator.get(LIST).json()["is_default"], equipment(operator)) == (False, {})
    assert accepted(operator.delete(LIST))["data_version"] == default["data_version"]
    assert operator.get(LIST).json() == default


def test_a_list_outlasts_changes_and_a_restart(kit):
    with running_area(kit) as area:
        accepted(area.operator.put(LIST, json=OWN))
        accepted(area.operator.patch("/v1/data", json={"branches": [{"row": 3, "in_service": False}]}))
        before = area.operator.get(LIST).json()
    with running_area(kit) as area:
        assert area.operator.get(LIST).json() == before
        assert equipment(area.operator) == {"=Tower": ([3, 12], []), "Süd": ([], [2])}


def test_what_get_gives_put_takes_back(operator):
    changed = accepted(operator.put(LIST, json=OWN))
    table = operator.get(f"{LIST}.csv")
    assert "'=Tower,3" in table.text
    for body in (table.content, operator.get(LIST).content):
        assert accepted(operator.put(LIST, content=body)) == changed


@pytest.mark.parametrize(
    ("body", "name"),
    [
        ((CASES / "phase_shift.con").read_bytes(), "TIE 2-5"),
        ("Name;Branch\r\nx;2-5\r\n".encode("utf-16"), "x"),
        (b"define_constants;\nchgtab = [8 0 CT_TBRCH 10 BR_STATUS CT_REP 0];", "8"),
        (b'[{"name": "x", "branch": 10, "generator": null}]', "x"),
    ],
    ids=["con", "table", "changes", "rows"],
)
def test_any_format_whatever_the_content_type(operator, body, name):
    for kind in ("application/json", "application/x-www-form-urlencoded"):
        accepted(operator.put(LIST, content=body, headers={"content-type": kind}))
        assert equipment(operator)[name] == ([10], [])


def test_a_refused_list_changes_nothing(operator):
    stale = operator.get(LIST).json()
    accepted(operator.put(LIST, json=OWN))
    before = operator.get(LIST).json()
    response = operator.put(LIST, content="name,branch\nfine,1\ntheirs,4\n")
    assert error_of(response) == (422, "invalid")
    assert [(each["line"], each["field"]) for each in response.json()["error"]["problems"]] == [(3, "branch")]
    path = str(CASES / "phase_shift.con")
    for body in ("", "null", path, f'{{"contingencies": "{path}"}}', '[{"name": "\\ud800", "branch": 1}]'):
        assert error_of(operator.put(LIST, content=body)) == (422, "invalid")
    version = {"data_version": stale["data_version"]}
    for response in (
        operator.put(LIST, json=stale),
        operator.put(LIST, json=[], params=version),
        operator.delete(LIST, params=version),
    ):
        assert error_of(response) == (409, "conflict")
    assert operator.get(LIST).json() == before


def test_an_id_can_be_looked_up(operator):
    listed = operator.get(LIST).json()["contingencies"]
    assert operator.get(f"{LIST}/{listed[1]['id']}").json() == listed[1]
    assert operator.get(f"{LIST}/2-5").json() == listed[3]
    assert error_of(operator.get(f"{LIST}/0123456789ab")) == (404, "not_found")


def test_a_file_without_a_list_keeps_the_present_one_and_a_reset_says_that_it_goes(operator):
    accepted(operator.put(LIST, json=[*OWN, {"name": "Gone", "branches": [1, 2]}]))
    text = case_text(replace(PARTS[0], whole_rows={}, interfaces=())) + "mpc.branch(1, :) = [];"
    renumbered, kept, lost, interface = accepted(operator.put("/v1/data/file", content=text))["notices"]
    assert "rows of mpc.branch are renumbered" in renumbered
    assert "is kept" in kept and "'Gone'" in lost
    assert interface == "Interface 5 was removed. Area 3 must remove it too."
    assert equipment(operator) == {"=Tower": ([2, 4], []), "Süd": ([], [2])}
    assert "replaced by the default" in accepted(operator.post("/v1/data/reset"))["notices"][1]
    assert operator.get(LIST).json()["is_default"]


def test_a_file_with_a_list_brings_it(operator):
    accepted(operator.put(LIST, json=OWN))
    file = operator.get("/v1/data/file").content
    accepted(operator.put(LIST, json=OWN[:1]))
    (notice,) = accepted(operator.put("/v1/data/file", content=file))["notices"]
    assert "replaced by the file's" in notice
    assert list(equipment(operator)) == ["=Tower", "Süd"]


def test_emergency_ratings_and_interfaces_in_the_data(operator):
    def change(**fields):
        notices = accepted(operator.patch("/v1/data", json={"branches": [{"row": 1, **fields}]}))["notices"]
        return operator.get("/v1/data").json()["branches"][0]["emergency_mw"], notices

    assert change(emergency_mw=250) == (250, [])
    rating, (notice,) = change(limit_mw=100)
    assert rating == 250 and "branch 1 (250 MW) is unchanged" in notice
    assert change(limit_mw=90, emergency_mw=0) == (None, [])
    assert operator.get("/v1/data").json()["interfaces"] == [
        {"id": 5, "branches": [-10, 1], "min_mw": None, "max_mw": 500, "owners": [1, 3]}
    ]


@pytest.mark.parametrize("settings", [{}, {"allow_screening": False}])
def test_the_screening_setting_is_shown_and_applied(kit, settings):
    set_area_settings(kit, **settings)
    with running_area(kit) as area:
        shown = area.operator.get("/v1/area").json()["settings"]["allow_screening"]
        assert shown == area.service.participant.policy.allow_screening == (not settings)
