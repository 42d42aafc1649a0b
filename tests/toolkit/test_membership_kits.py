"""Kits of utilities that wrote their files apart, and chose the same number or name."""

import json

import pytest

from tests.harness.commands import TIELINE
from tests.harness.processes import free_port, read_until, started
from tieline.sources import with_periods
from tieline_grid.columns import BUS_AREA
from tieline_grid.io.cases import read_case
from tieline_service import kit as kit_files

AREA_FILE = """\
function mpc = own
mpc.version = '2';
mpc.baseMVA = {base};
mpc.own_area = 1;
mpc.bus = [
    1 3 50 0 0 0 1 1 0 230 1 1.1 0.9;
    {far} 1 0 0 0 0 2 1 0 230 1 1.1 0.9;
];
mpc.gen = [1 0 0 0 0 1 100 1 200 0];
mpc.branch = [1 {far} 0 {x} 0 30 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 {price} 0];
mpc.branch_name = {{'River crossing'}};
"""


@pytest.fixture
def enrol(tmp_path, tieline):
    """The coordinator has North as area 1. This makes the kit of another area 1, and offers it."""
    (tmp_path / "north.m").write_text(AREA_FILE.format(base=100, far=2, x=0.1, price=10))
    (tmp_path / "south.m").write_text(AREA_FILE.format(base=1000, far=77, x=1, price=40))
    tieline("kit", "coordinator", tmp_path / "hub")

    def offer(site, *options, code=0):
        if not (tmp_path / site).exists():
            tieline("kit", "area", tmp_path / f"{site}.m", "--out", tmp_path / site, *options)
        return tieline(
            "kit", "enrol", tmp_path / site / "enrolment.json", "--kit", tmp_path / "hub", code=code
        )

    return offer


def test_a_number_that_is_taken_names_its_holder_and_can_be_changed(tmp_path, tieline, enrol):
    assert "takes the area up by itself" in enrol("north", "--name", "North")
    (tmp_path / "day.csv").write_text("time,load:all\n1,40\n2,60\n")
    refusal = enrol("south", "--name", "South", "--periods", tmp_path / "day.csv", code=2)
    assert "it is North" in refusal and "`tieline kit renumber 2`" in refusal and "--replace" not in refusal
    south = tmp_path / "south"
    assert "it called area 2 is now area 1" in tieline("kit", "renumber", 2, "--kit", south)
    enrol("south")
    tieline("kit", "join", tmp_path / "hub/enrolment-for-area-2.json", "--kit", south)
    members = kit_files.load_coordinator_kit(tmp_path / "hub").areas
    assert [(peer.area, peer.name, peer.url) for peer in members] == [
        (1, "North", "https://area-1:8443"),
        (2, "South", "https://area-2:8443"),
    ]
    case = with_periods(read_case(south / "area.m"), south / "forecast.csv")
    assert (case.own_area, case.bus[:, BUS_AREA].tolist(), case.area_name(2)) == (2, [2, 1], "South")
    assert (case.base_mva, case.equipment_names["branch"]) == (1000, ("River crossing",))
    assert ([each.heading for each in case.forecast.series], case.forecast.values.tolist()) == (
        ["load:area:2"],
        [[40], [60]],
    )
    assert "has joined a coordinator as area 2" in tieline("kit", "renumber", 3, "--kit", south, code=2)


@pytest.mark.parametrize(
    ("first", "second", "renumber", "rotation"),
    [
        (["--name=North"], ["--name= NORTH"], False, True),
        ([], [], True, True),
        (["--url=https://north.example"], ["--url=https://south.example"], True, False),
        (["--url=https://north.example"], ["--url=https://north.example", "--name=New"], True, True),
    ],
)
def test_a_rotation_is_told_from_another_utility(enrol, first, second, renumber, rotation):
    enrol("north", *first)
    refusal = enrol("south", *second, code=2)
    assert ("kit renumber" in refusal, "--replace" in refusal) == (renumber, rotation)


def test_a_second_area_with_an_enrolled_name_is_refused_until_it_has_another(tmp_path, tieline, enrol):
    enrol("north", "--name", "Saltgrass Electric")
    enrol("south", "--name", "saltgrass  electric", code=2)
    south = tmp_path / "south"
    tieline("kit", "renumber", 5, "--kit", south)
    assert "is that of area 1" in enrol("south", code=2)
    (south / "kit.json").write_text(
        json.dumps(json.loads((south / "kit.json").read_text()) | {"name": "South"})
    )
    tieline("kit", "enrolment", "--kit", south)
    assert "Enrolled area 5, South" in enrol("south")


def test_the_address_of_an_area_that_has_left_does_not_stop_the_coordinator(kits, tieline):
    tieline("kit", "remove", 3, "--kit", kits / "coordinator")
    command = (*TIELINE, "serve", "coordinator", "--kit", kits / "coordinator", "--port=0")
    urls = json.dumps({area: f"https://127.0.0.1:{free_port()}" for area in (1, 2, 3)})
    with started(*command, TIELINE_AREA_URLS=urls) as site:
        assert "names area 3, which is not in the kit" in read_until(site, "listening")


def test_a_kit_takes_its_costs_from_a_table(tmp_path, tieline):
    (tmp_path / "own.m").write_text(AREA_FILE.format(base=100, far=2, x=0.1, price=10))
    (tmp_path / "costs.csv").write_text("bus,unit,price\n1,1,27.5\n")
    tieline("kit", "area", tmp_path / "own.m", "--costs", tmp_path / "costs.csv", "--out", tmp_path / "kit")
    assert read_case(tmp_path / "kit/area.m").gencost[0, -2:].tolist() == [27.5, 0]


def test_a_number_out_of_range_changes_nothing(tmp_path, tieline, enrol):
    enrol("north")
    before = {path: path.read_bytes() for path in (tmp_path / "north").iterdir()}
    assert "area: " in tieline("kit", "renumber", 10**20, "--kit", tmp_path / "north", code=2)
    assert {path: path.read_bytes() for path in (tmp_path / "north").iterdir()} == before
