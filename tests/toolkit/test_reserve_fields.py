"""Reserve zones and terms in case files: read, checked, split and written."""

import io
import json
from dataclasses import replace
from math import inf

import numpy as np
import pytest
from scipy.io import savemat

from tests.harness.case_files import PLAIN, fields_of, read
from tests.harness.forecasts import BATTERIES, all_periods, with_table
from tests.harness.paths import MATPOWER
from tests.harness.refusals import refusal
from tieline import solve
from tieline.kits.making import write_kits
from tieline.launch.up import check_same_case
from tieline.partition import assign_areas
from tieline.partition.splitting import split_case
from tieline_grid.case import Contract, ReserveZone, Terms
from tieline_grid.io.cases import case_from_bytes, case_from_dict, read_case
from tieline_grid.io.writing import case_text
from tieline_grid.validation import as_area_case, problems_in

THEIRS = (MATPOWER.parent / "lib" / "t" / "t_case30_userfcns.m").read_text()
FEWER_UNITS = """
mpc.reserves.zones(:, [2 4]) = 0; mpc.reserves.cost = [1.9; 3; 5; 5.5]; mpc.reserves.qty = [25; 25; 25; 25];
mpc.gen(1, 18) = 12.3; mpc.gen(3, 18) = 40;
"""
ZONES = "mpc.reserves.zones = [1 0 1 0 0; 0 0 0 1 1]; mpc.reserves.req = [56 9]; mpc.reserves.cost = 1:4;\n"
TERMS = "mpc.terms.members = [1 150 Inf 0 0; 3 0 80 5 1];\nmpc.terms.contracts = [1 2 100; 2 1 -100];\n"
STATED = (
    Terms(1, 150, contracts=(Contract(2, 100),)),
    Terms(2, contracts=(Contract(1, -100),)),
    Terms(3, 0, 80, 5, True),
)
NORTH = case_text(split_case(read(PLAIN))[0])


# From MATPOWER 8's runopf_w_res under Octave, which gave the same cost for each conversion.
@pytest.mark.parametrize(
    ("change", "cost", "held"),
    [("", 745.897585, [25, 15, 0, 0, 16.9, 3.1]), (FEWER_UNITS, 781.617585, [12.3, 0, 25, 0, 16.9, 5.8])],
    ids=["as it is", "with fewer units and ramp_10"],
)
def test_matpowers_case_and_its_conversion_have_its_optimum(tieline, tmp_path, change, cost, held):
    (given := tmp_path / "given.m").write_text(THEIRS + change)
    tieline("convert", given, written := tmp_path / "written.m")
    assert "toggle_reserves" not in written.read_text()  # runopf_w_res refuses to switch them on twice.
    assert read_case(written).reserve_zones == read_case(given).reserve_zones
    result = solve(written, reserves=True, method="central")
    assert (result.objective, result.warnings) == (pytest.approx(cost, rel=1e-6), [])
    assert [unit.reserve_mw for unit in result.generators] == pytest.approx(held, abs=0.01)


def test_a_file_a_dict_and_a_mat_file_say_the_same():
    zones = (
        ReserveZone(1, "zone 1", 56, (0, 2), (1, 2), (inf, inf)),
        ReserveZone(2, "Süd's", 9, (3, 4), (3, 4), (inf, inf)),
    )
    reserves = {
        "zones": np.array([[1, 0, 1, 0, 0], [0, 0, 0, 1, 1]], bool),
        "req": [[56], [9]],
        "cost": [1, np.nan, 2, 3, 4],
        "names": np.array(["", "Süd's"], dtype=object),
    }
    terms = {"members": [[3, 0, 80, 5, 1], [1, 150, inf, 0, 0]], "contracts": [2, 1, -100]}
    by_area = {
        1: {"max_export_mw": 150, "max_import_mw": None, "contracts": [{"area": 2, "export_mw": 100}]},
        "3": {"max_export_mw": 0, "max_import_mw": 80, "reserve_mw": 5, "assistance": True},
    }
    fields = fields_of(read(PLAIN)) | {"reserves": reserves, "terms": terms}
    savemat(saved := io.BytesIO(), {"mpc": fields})
    written = read(f"{PLAIN}{ZONES}{TERMS}mpc.reserves.names = {{'', 'Süd''s'}};")
    for case in (
        written,
        read(case_text(written)),
        case_from_dict(fields),
        case_from_dict(fields | {"terms": by_area}),
        case_from_bytes(saved.getvalue(), "a.mat"),
    ):
        assert (case.reserve_zones, case.terms, case.warnings) == (zones, STATED, ())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("mpc.reserves = 3", "must be a struct"),
        ("mpc.reserves.zones = []", "reserves.zones: is missing"),
        ("mpc.reserves.zones(:, 5) = []", "is 2 by 4, but must have"),
        ("mpc.reserves.zones(2, 1) = 0.5", "reserves.zones row 2: must hold only 0 and 1, not 0.5"),
        ("mpc.reserves.req(2) = NaN", "reserves.req row 2: must be from 0"),
        ("mpc.reserves.req = ones(1001, 1)", "past the limit of 1,000"),
        ("mpc.reserves.cost = []", "reserves.cost: is missing"),
        ("mpc.reserves.cost = 1:3", "each generator (5), or for each that is in a zone (4)"),
        ("mpc.reserves.cost(2) = Inf", "generator 3: its offer must be a finite number"),
        ("mpc.reserves.qty = [1 1 1 -1]", "generator 5: its qty and its ramp_10 must be 0 or more"),
        ("mpc.reserves.qty = nope(3)", "'nope'"),
        ("mpc.reserves.names = {'a'}", "a name for each need"),
        ("mpc.reserves.names = {'a', 'A'}", "an earlier zone is also called 'A'"),
        ("mpc.reserves.names = {'a', 'Own Reserve'}", "choose another"),
        ("mpc.reserves.ids = [4 4]", "an earlier zone has this number"),
        ("mpc.reserves.storage = [1; 0]", "2 by 0"),
        ("mpc.reserves.shared = [1 0]", "only an area file"),
    ],
)
def test_faulty_zones_are_a_warning_until_they_are_asked_for(change, message):
    case = read(f"{PLAIN}{ZONES}{change};")
    (warning,) = case.warnings
    assert (message in warning, "solved without them" in warning, case.reserve_zones) == (True, True, ())
    assert message in str(refusal(solve, case, reserves=True))


def test_a_study_says_when_the_option_and_the_case_do_not_go_together():
    plain, unasked, faulty = (
        solve(read(PLAIN + more), method="central") for more in ("", ZONES, "mpc.reserves = 1")
    )
    assert plain.objective == unasked.objective == faulty.objective
    assert ["only with --reserves" in each for each in (*unasked.warnings, *faulty.warnings)] == [True, False]
    assert "has no reserve zones" in solve(read(PLAIN), method="central", reserves=True).warnings[0]
    assert "'qnty' is passed over" in read(f"{PLAIN}{ZONES}mpc.reserves.qnty = 1:4;").warnings[0]


def test_a_split_shares_a_need_by_load_and_gives_each_area_its_own_terms():
    more = "mpc.reserves.zones(4, :) = 0; mpc.reserves.req(3:4) = [14 50];"
    more += "mpc.reserves.storage = [0 0; 0 0; 1 1; 0 0];"
    parts = split_case(read(PLAIN + BATTERIES + ZONES + TERMS + more))
    found = [
        [(z.id, round(z.need_mw, 9), z.units, z.prices, z.batteries, z.shared) for z in part.reserve_zones]
        for part in parts
    ]
    # The areas' loads are 100, 180 and 220 MW.
    assert found == [
        [(1, 20, (0,), (1,), (), True), (3, 5, (), (), (0,), True), (4, 10, (), (), (), True)],
        [(1, 36, (0,), (2,), (), True), (3, 9, (), (), (0,), True), (4, 18, (), (), (), True)],
        [(2, 9, (0, 1), (3, 4), (), False), (4, 22, (), (), (), True)],
    ]
    for part, terms in zip(parts, STATED, strict=True):
        again = read(text := case_text(part))
        assert (again.reserve_zones, again.terms) == (part.reserve_zones, (terms,))
        assert ("tieline_format = 5;" in text, "tieline_format = 1;" in NORTH) == (True, True)
    unloaded = split_case(read(f"{PLAIN}{ZONES}mpc.bus(1:6, 3) = 0;"))
    assert [part.reserve_zones[0].need_mw for part in unloaded[:2]] == [28, 28]


def test_an_area_shares_no_more_zones_than_a_message_holds():
    many = "mpc.reserves.zones = ones(257, 5); mpc.reserves.req = ones(257, 1); mpc.reserves.cost = 1:5;"
    assert "257 shared zones are past the limit of 256" in str(refusal(split_case, read(PLAIN + many)))


@pytest.mark.parametrize("own_area", ["mpc.own_area = 1;", ""])
def test_an_area_file_shares_the_zones_that_it_names(own_area):
    own = "mpc.reserves = struct('zones', [1 1; 0 0], 'req', [5 6], 'cost', [1 2]);"
    own += "mpc.reserves.names = {''; 'Pool'};"
    case = as_area_case(
        read(f"{NORTH.replace('mpc.own_area = 1;', own_area)}{own}mpc.terms.contracts = [2 1 7];")
    )
    assert [(zone.name, zone.shared) for zone in case.reserve_zones] == [("zone 1", False), ("Pool", True)]
    assert case.terms == (Terms(1, contracts=(Contract(2, -7),)),)


def test_an_area_may_have_a_share_without_units_and_a_contract_with_a_stranger():
    case = read(f"{NORTH}mpc.reserves.req = 4; mpc.reserves.names = 'Pool'; mpc.terms.contracts = [1 77 5];")
    assert case.reserve_zones == (ReserveZone(1, "Pool", 4, (), (), (), shared=True),)
    assert case.terms == (Terms(1, contracts=(Contract(77, 5),)),)


@pytest.mark.parametrize(
    ("text", "change", "message"),
    [
        (
            PLAIN,
            "members = [1 -5 0 0 0]",
            "terms.members row 1, max_export_mw: must be from 0 to 10,000,000 MW, or Inf",
        ),
        (PLAIN, "members = [1 5 NaN 0 0]", "max_import_mw: must be from 0"),
        (PLAIN, "members = [1 5 5 Inf 0]", "reserve_mw: must be from 0 to 10,000,000 MW, not Inf"),
        (PLAIN, "members = [1 5 5 0 2]", "assistance: must be 0 or 1"),
        (PLAIN, "members = [1 5 5]", "with 5 columns"),
        (PLAIN, "members = [1 5 5 0 0; 1 6 6 0 0]", "row 2, area: an earlier row"),
        (PLAIN, "members = [NaN 5 5 0 0]", "unknown area NaN"),
        (PLAIN, "member = [1 5 5 0 0]", "only the tables `members` and `contracts`"),
        (PLAIN, "contracts = [1 4 5]", "unknown area 4"),
        (PLAIN, "contracts = [1 1 5]", "a contract with itself"),
        (PLAIN, "contracts = [1 2 2e7]", "export_mw must be from -10,000,000"),
        (PLAIN, "contracts = [1 2 5; 1 2 5]", "row 2: there are two contracts with area 2"),
        (
            PLAIN,
            "contracts = [1 2 5; 2 1 5]",
            "row 2: an earlier row has the other side of this contract: give -5",
        ),
        (NORTH, "members = [2 5 5 0 0]", "holds only its own terms"),
        (NORTH, "contracts = [2 3 5]", "holds only its own terms"),
        (NORTH, "contracts = [1 2.5 5]", "must be a whole number"),
    ],
    ids=lambda value: value[:12],
)
def test_bad_terms_are_refused(text, change, message):
    assert message in str(refusal(read, f"{text}mpc.terms.{change};"))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({1: {"max_export": 5}}, "unknown term 'max_export'"),
        ({1: {"reserve_mw": "5"}}, "reserve_mw must be a number"),
        ({1: {"reserve_mw": -5}}, "reserve_mw: must be from 0"),
        ({1: {"contracts": [{"area": 2}]}}, "contracts must be a list, such as"),
        ({"North": {}}, "give each area by its number"),
        ({"max_export_mw": 5}, "or a dict by area number"),
    ],
)
def test_bad_terms_in_a_dict_are_refused(terms, message):
    assert message in str(refusal(case_from_dict, fields_of(read(PLAIN)) | {"terms": terms}))


def test_terms_and_zones_that_were_set_in_python_are_checked():
    terms = (Terms(1, -1, contracts=(Contract(2, 1), Contract(2, inf))), Terms(2))
    case = replace(read(NORTH), terms=terms, reserve_zones=(ReserveZone(1, "a", 1, (9,), (0,), (0,)),))
    places = [problem.field or problem.table for problem in problems_in(case)]
    assert places == ["reserves.zones", "max_export_mw", "contracts", "contracts", "area"]
    assert read(f"{PLAIN}mpc.terms = 'Free to use';").terms == ()


def test_terms_follow_their_buses_or_are_refused():
    case = read(PLAIN + TERMS)
    turned = assign_areas(case, partition={bus: "CAB"[(bus - 1) // 3] for bus in range(1, 10)})
    assert turned.terms == (
        Terms(1, contracts=(Contract(3, -100),)),
        STATED[2]._replace(area=2),
        Terms(3, 150, contracts=(Contract(1, 100),)),
    )
    assert "keep the areas with --areas 3" in str(refusal(solve, case, areas=2))
    alone = read(f"{PLAIN}mpc.bus(:, 7) = 1; mpc.terms.members = [1 Inf Inf 20 0];")
    assert set(assign_areas(alone).bus[:, 6]) == {1}


def test_a_renumbered_kit_keeps_its_terms(tieline, tmp_path):
    (case := tmp_path / "north.m").write_text(f"{NORTH}mpc.terms.contracts = [1 3 5];")
    (table := tmp_path / "plan.csv").write_text("time,max_import,contract:2\n1,30,8\n")
    tieline("kit", "area", case, "--periods", table, "--out", kit := tmp_path / "kit")
    tieline("kit", "renumber", 2, "--kit", kit)
    renumbered = with_table((kit / "forecast.csv").read_bytes(), read_case(kit / "area.m"))
    assert all_periods(renumbered).cases[0].terms == (
        Terms(2, inf, 30, contracts=(Contract(3, 5), Contract(1, 8))),
    )


def test_check_counts_them(tieline, tmp_path):
    (path := tmp_path / "grid.m").write_text(PLAIN + ZONES + TERMS)
    assert "2 reserve zones, 3 members with terms" in tieline("check", path)
    assert json.loads(tieline("check", path, "--json"))["contents"]["reserve_zones"] == 2
    assert "does not apply the members' terms" in tieline("convert", path, tmp_path / "out.m")


def test_kits_that_were_made_without_the_zones_still_start(tmp_path, capsys):
    write_kits(split_case(read(PLAIN)), tmp_path)
    check_same_case(tmp_path, split_case(read(PLAIN + ZONES)), None)
    assert "has no reserve zones" in capsys.readouterr().err
    assert "another case" in str(refusal(check_same_case, tmp_path, split_case(read(PLAIN + TERMS)), None))
