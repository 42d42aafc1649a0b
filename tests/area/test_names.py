"""Equipment goes by its name or its tie's id wherever it goes by its row."""

from dataclasses import replace

import numpy as np
import pytest

from tests.harness.apart import written_apart
from tests.harness.cases import example
from tests.harness.group import running_group
from tieline_grid.io.writing import case_text


@pytest.fixture(scope="module")
def members(tmp_path_factory):
    def named(part):
        buses = tuple(f"Station {number:.0f}" for number in part.bus[:, 0])
        units = tuple(f"Unit <{number}>" for number in range(len(part.gen)))
        return replace(
            part, equipment_names={**part.equipment_names, "bus": buses, "gen": units}, whole_rows={}
        )

    with running_group(
        tmp_path_factory.mktemp("kits"), list(map(named, written_apart(example())))
    ) as running:
        running.hub.solve()
        yield running


@pytest.fixture
def operator(members):
    yield members[2]
    members[2].call("POST", "/v1/data/reset")
    members.hub.read("/v1/ties")


def refusal(operator, **changes):
    answer = operator.patch("/v1/data", json=changes)
    assert answer.status_code == 422
    return answer.json()["error"]["message"]


def test_data_and_results_show_the_same_names_and_ids_as_the_coordinator(members, operator):
    data, result = operator.read("/v1/data"), operator.read("/v1/dispatch")
    for table in ("buses", "generators", "branches"):
        assert [row["name"] for row in data[table]] == [row["name"] for row in result[table]]
        assert all(row["name"] for row in data[table])
    at_hub = {
        tie["name"]: tie["id"]
        for tie in members.hub.read("/v1/ties")["ties"]
        if 2 in (tie["from_area"], tie["to_area"])
    }
    for shown in (data, result):
        assert {line["name"]: line["tie"] for line in shown["branches"] if line["tie"]} == at_hub
    assert "Unit <1>" in operator.get("/v1/results/latest/generators.csv").text


@pytest.mark.parametrize(
    ("key", "field"), [("row", "name"), ("name", "name"), ("row", "tie"), ("tie", "tie")]
)
def test_a_tie_is_changed_by_name_or_id(operator, key, field):
    tie = next(line for line in operator.read("/v1/data")["branches"] if line["tie"])
    operator.call("PATCH", "/v1/data", {"branches": [{key: tie[field], "limit_mw": 33}]})
    assert [line["row"] for line in operator.read("/v1/data")["branches"] if line["limit_mw"] == 33] == [
        tie["row"]
    ]


def test_a_list_takes_the_coordinators_id_of_a_tie(operator):
    tie = next(line for line in operator.read("/v1/data")["branches"] if line["tie"])
    operator.call("PUT", "/v1/data/contingencies", [{"name": "Border", "branches": [tie["tie"]]}])
    assert operator.read(f"/v1/data/contingencies/{tie['tie']}")["branches"] == [tie["row"]]


def test_units_and_loads_are_changed_by_name_and_a_cost_needs_no_kind(operator):
    bus = operator.read("/v1/data")["buses"][2]
    points = [{"mw": 0, "cost": 0}, {"mw": 500, "cost": 9000}]
    changes = {
        "loads": [{"bus": bus["name"].upper(), "load_mw": 12}],
        "generators": [
            {"row": "unit <1>", "cost": {"linear": 17}},
            {"name": "Unit <0>", "cost": {"points": points}},
        ],
    }
    operator.call("PATCH", "/v1/data", changes)
    operator.call("PUT", "/v1/data/periods", {"time": [1], f"load:{bus['name']}": [5]})
    data = operator.read("/v1/data")
    assert data["buses"][2]["load_mw"] == 12
    assert (data["generators"][1]["cost"]["linear"], data["generators"][0]["cost"]["points"]) == (17, points)
    assert operator.read("/v1/data/periods")["columns"][f"load:{bus['id']}"] == [5]


def test_what_cannot_be_found_or_disagrees_is_refused(operator):
    assert (
        refusal(operator, generators=[{"name": "Unit 9"}])
        == "generators.0.name: this area has no row of that name"
    )
    assert "different rows: 1 and 2" in refusal(operator, generators=[{"row": 1, "name": "Unit <1>"}])
    assert "listed twice" in refusal(operator, generators=[{"row": 1}, {"row": "Unit <0>"}])
    assert refusal(operator, branches=[{"in_service": False}]) == "branches.0.row: give its row, or its name"
    assert (
        refusal(operator, branches=[{"row": 1.5}])
        == "branches.0.row: must be a whole number from 0, or a name"
    )
    assert "give `linear`" in refusal(operator, generators=[{"row": 1, "cost": {}}])


def test_a_new_line_at_the_top_gets_a_notice(members, operator):
    case = members.areas[2].service.participant.case
    inner = next(line["row"] for line in operator.read("/v1/data")["branches"] if not line["tie"]) - 1
    names = {**case.equipment_names, "branch": ("New", *case.equipment_names["branch"])}
    longer = replace(case, branch=np.vstack([case.branch[inner], case.branch]), equipment_names=names)
    usual = operator.put("/v1/data/file", content=case_text(case)).json()["notices"]
    assert not any("renumbered" in notice for notice in usual)
    notice = operator.put("/v1/data/file", content=case_text(longer)).json()["notices"][-1]
    assert notice.startswith("The rows of mpc.branch are renumbered: 1 is now 2, 2 is now 3")


def test_an_absurd_load_gets_a_notice(operator):
    bus = operator.read("/v1/data")["buses"][0]["id"]
    (notice,) = operator.call("PATCH", "/v1/data", {"loads": [{"bus": bus, "load_mw": 95_000_000}]})[
        "notices"
    ]
    assert "95,000,000 MW is implausible" in notice
    assert notice in operator.read("/v1/area")["notices"]
