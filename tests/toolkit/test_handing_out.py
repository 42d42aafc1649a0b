"""Lists and interfaces on their way from a whole case into kits."""

import json

import pytest

from tests.harness.case_files import DC_TIE, PLAIN, problems, read
from tests.harness.outage_lists import OUTAGES, in_rows, with_list
from tests.harness.paths import CASES
from tests.harness.refusals import refusal
from tieline.partition.splitting import split_case
from tieline_grid.io.cases import read_case
from tieline_grid.io.contingency_lists import with_contingencies
from tieline_grid.io.writing import case_text
from tieline_grid.outages import owner_of
from tieline_service.kit import read_area_kit_file

SPANNING = "name,branch\nfine,1\nStorm,1\nStorm,7\n"


def parts_with_interface(*rows):
    terms = "; ".join(f"5 {row}" for row in rows)
    return split_case(read(f"{PLAIN}mpc.if.map = [{terms}]; mpc.if.lims = [5 -9 70];"))


def test_each_contingency_goes_to_one_area_with_its_names():
    whole = with_contingencies(read(PLAIN + "mpc.gen_name = {'a'; 'b'; 'c'; 'd'; 'e'};"), OUTAGES)
    parts = [read(case_text(part)) for part in split_case(whole)]
    assert [list(in_rows(part)) for part in parts] == [["North loop", "Tie 2-5", "Unit 2"], ["One tower"], []]
    assert in_rows(parts[0]) | in_rows(parts[1]) == in_rows(whole)
    assert [part.equipment_names["gen"] for part in parts] == [("a", "b"), ("c",), ("d", "e")]
    assert [part.contingencies for part in split_case(read(PLAIN))] == [None] * 3


def test_an_areas_list_uses_the_rows_of_the_whole_case():
    part = split_case(read(PLAIN))[1]
    assert with_list("name,branch\nx,11", part).contingencies[0].branches == (4,)
    assert "this area has no such row" in str(refusal(with_list, "name,branch\nx,1", part))
    assert with_list("name,branch\n", part).contingencies == ()


@pytest.mark.parametrize(
    ("equipment", "owner"),
    [
        ({"branches": [11]}, 2),
        ({"branches": [11, 7]}, 3),
        ({"branches": [11, 12]}, 3),
        ({"branches": [10], "generators": [3]}, 2),
        ({"dc_lines": [1]}, 3),
        ({"dc_lines": [1], "branches": [12]}, 1),
        ({"branches": [10, 11, 12]}, None),
        ({"generators": [1, 3]}, None),
    ],
)
def test_whose_a_contingency_is(equipment, owner):
    case = with_contingencies(read(DC_TIE + "mpc.dcline(1, 1:2) = [8 1];"), [{"name": "x", **equipment}])
    assert owner_of(case, case.contingencies[0]) == owner


def test_one_that_spans_areas_is_refused_or_left_out():
    case = with_list(SPANNING)
    message = str(refusal(split_case, case))
    assert all(part in message for part in ("'Storm'", "areas 1 and 3", "partition", "--method central"))
    assert [list(in_rows(part)) for part in split_case(case, strict=False)] == [["fine"], [], []]


@pytest.mark.parametrize(
    ("rows", "shares"),
    [
        ([-11], {2: [-11]}),
        ([11, -12, 7], {3: [11, -12, 7]}),
        ([10, 11, -12], {1: [10, -12], 2: [11]}),
        ([4, -7, 10, 12], {2: [4, 10], 3: [-7, 12]}),
    ],
)
def test_an_interface_goes_to_few_areas(rows, shares):
    found = {}
    for part in parts_with_interface(*rows):
        assert repr(read(case_text(part)).interfaces) == repr(part.interfaces)
        for each in part.interfaces:
            found[part.own_area] = (part.rows("branch")[list(each.branches)] * each.signs).tolist()
            assert (each.id, each.min_mw, each.max_mw) == (5, -9, 70)
            assert each.owners == (tuple(shares) if len(shares) > 1 else ())
    assert found == shares


@pytest.mark.parametrize("owners", ["5 1", "5 2; 5 3", "5 1; 5 1"])
def test_a_joint_interface_needs_its_own_area_and_another(owners):
    (problem,) = problems(f"{case_text(parts_with_interface(1, 4)[0])}mpc.if.owners = [{owners}];")
    assert "must be area 1 and at least one other" in problem.cause


def test_split_puts_the_list_into_the_kits(tieline, tmp_path):
    printed = tieline("split", CASES / "plain.m", "--contingencies", OUTAGES, "--out", tmp_path)
    assert "3 contingencies" in printed
    assert in_rows(read_case(tmp_path / "area-2" / "area.m")) == {"One tower": ([4, 11], [], [])}
    kept = ("--state", tmp_path, "--port", 0, "--exit")
    assert "each area keeps its own list" in tieline("up", "--contingencies", OUTAGES, *kept, code=2)
    assert "another case" in tieline("up", CASES / "plain.m", "--contingencies", "all", *kept, code=2)


@pytest.mark.parametrize("command", ["split", "up", "check"])
def test_an_unknown_line_exits_2_and_writes_nothing(tieline, tmp_path, command):
    (file := tmp_path / "bad.csv").write_text("name,branch\nx,1\ny,99\n")
    out = {"split": ["--out", tmp_path / "out"], "up": ["--state", tmp_path / "out"], "check": []}[command]
    printed = tieline(command, CASES / "plain.m", "--contingencies", file, *out, code=2)
    assert "bad.csv, line 3, branch: unknown branch 99" in printed
    assert list(tmp_path.iterdir()) == [file]


def test_check_counts_the_list_and_warns_of_what_no_area_holds(tieline, tmp_path):
    (file := tmp_path / "list.csv").write_text(SPANNING)
    found = json.loads(tieline("check", CASES / "plain.m", "--contingencies", file, "--json"))
    assert found["contents"]["contingencies"] == 2
    assert ["'Storm'" in warning for warning in found["warnings"]] == [True]
    assert "1 interface," in tieline("check", CASES / "interface_limit.m")


@pytest.mark.parametrize(("option", "version"), [("--allow-screening", 1), ("--refuse-screening", 2)])
def test_only_a_kit_that_refuses_screening_has_version_2(tieline, tmp_path, option, version):
    (file := tmp_path / "own.m").write_text(case_text(split_case(read(PLAIN))[0]))
    kit, hub = tmp_path / "kit", tmp_path / "hub"
    tieline("kit", "area", file, "--out", kit, option, "--contingencies", CASES / "phase_shift.con")
    tieline("kit", "coordinator", hub)
    tieline("kit", "enrol", kit / "enrolment.json", "--kit", hub)
    tieline("kit", "join", hub / "enrolment-for-area-1.json", "--kit", kit)
    stored = json.loads((kit / "kit.json").read_text())
    assert (stored["version"], "allow_screening" in stored["settings"]) == (version, version == 2)
    assert read_area_kit_file(kit).settings.allow_screening == (version == 1)
    others = [kit / "enrolment.json", *hub.glob("*.json")]
    assert {json.loads(path.read_text())["version"] for path in others} == {1}
    assert len(read_case(kit / "area.m").contingencies) == 3
