"""An area's file holds its own data, and nothing of another area's interior."""

from dataclasses import replace

import numpy as np
import pytest

from tests.harness.case_files import DC_TIE, PLAIN, STORED, assert_same, edited, problems, read
from tests.harness.paths import CASES
from tests.harness.refusals import refusal
from tieline.partition import assign_areas
from tieline.partition.splitting import split_case
from tieline.sources import load_case
from tieline_grid import columns as c
from tieline_grid.costs import polynomial
from tieline_grid.io.cases import read_case
from tieline_grid.io.writing import case_text
from tieline_grid.lookup import in_service
from tieline_grid.validation import as_area_case

BY_HAND = """
mpc.baseMVA = 100;
mpc.own_area = 2;
mpc.bus = [4 1 50 0 0 0 2; 9 1 0 0 0 0 3];
mpc.gen = [4 0 0 0 0 1 100 1 80 0];
mpc.gencost = [2 0 0 2 30 0];
mpc.branch = [4 9 0 0.1 0 70 0 0 0 0 1];
"""
UNNAMED = edited(BY_HAND, "mpc.own_area = 2;", "")


@pytest.mark.parametrize("path", sorted(CASES.glob("*.m")), ids=lambda path: path.stem)
@pytest.mark.parametrize("areas", [None, 1, 9])
def test_area_files_round_trip_and_together_hold_every_row(path, areas):
    case = read_case(path)
    whole = assign_areas(case, areas and min(areas, len(case.bus)))
    seen = {"gen": set(), "branch": set(), "dcline": set()}
    for part in split_case(whole):
        again = read(case_text(part))
        assert_same(again, part)
        assert (again.own_area, again.interfaces) == (part.own_area, part.interfaces)
        for table, rows in seen.items():
            rows.update(at := again.rows(table))
            np.testing.assert_array_equal(in_service(again, table), in_service(whole, table)[at - 1])
        np.testing.assert_array_equal(again.gen, whole.gen[again.rows("gen") - 1])
    assert seen == {table: set(whole.rows(table)) for table in seen}


def test_an_area_file_does_not_depend_on_any_other_interior():
    rng, whole = np.random.default_rng(0), load_case("case73_ieee_rts")
    own = whole.bus[whole.bus[:, c.BUS_AREA] == 1, c.BUS_I]
    bus, gen, gencost, branch = (
        table.copy() for table in (whole.bus, whole.gen, whole.gencost, whole.branch)
    )
    for table, foreign, columns in (
        (bus, ~np.isin(bus[:, 0], own), [2, 3, 4, 5, *range(7, 13)]),
        (gen, ~np.isin(gen[:, 0], own), range(1, 10)),
        (gencost, ~np.isin(gen[:, 0], own), range(4, 7)),
        (branch, ~np.isin(branch[:, :2], own).any(axis=1), range(2, 13)),
    ):
        table[np.ix_(foreign, columns)] += rng.random()
    changed = replace(whole, bus=bus, gen=gen, gencost=gencost, branch=branch)
    before, after = ([case_text(part) for part in split_case(case)] for case in (whole, changed))
    assert before[0] == after[0]
    assert before[1] != after[1]


def test_only_neighbours_are_named_and_names_stay_text():
    name = "O'Neil % ]; system('x') ... \u7535"
    whole = assign_areas(read(PLAIN), partition={name: [1], "B": [2, 3], "Far": [4, 5, 6, 7, 8, 9]})
    (part,) = (part for part in split_case(whole) if part.area_name(part.own_area) == name)
    assert set(read(case_text(part)).area_names.values()) == {name, "B"}


def test_names_survive_a_split_and_a_far_end_has_none():
    counts = {"bus": 9, "gen": 5, "branch": len(read(DC_TIE).branch), "dcline": 1}
    fields = "".join(
        f"mpc.{table}_name = {{{'; '.join(repr(f'{table} {n + 1}') for n in range(count))}}};"
        for table, count in counts.items()
    )
    first = read(case_text(split_case(read(DC_TIE + fields))[0]))
    assert first.equipment_names == {
        "bus": ("bus 1", "bus 2", "bus 3", "", "", ""),
        **{table: tuple(f"{table} {n}" for n in first.rows(table)) for table in ("gen", "branch", "dcline")},
    }


def test_only_the_from_end_learns_a_dc_tie_s_cost():
    first, _, third = split_case(read(f"{DC_TIE}mpc.dclinecost = [2 0 0 2 7 1];"))
    assert (polynomial(first.dclinecost[0]), polynomial(third.dclinecost[0])) == ((0, 7, 1), (0, 0, 0))


def test_a_tie_to_an_isolated_bus_is_out_of_service_for_both_owners():
    first, _, third = split_case(read(f"{DC_TIE}mpc.bus(8:9, BUS_TYPE) = 4;"))
    assert first.dcline[0, c.DC_STATUS] == third.dcline[0, c.DC_STATUS] == 0
    assert first.branch[:, c.BR_STATUS].tolist() == [1, 1, 1, 1, 0]


def test_the_own_area_is_stated_given_or_inferred():
    assert read(BY_HAND).own_area == as_area_case(read(UNNAMED), None).own_area == 2
    wires = f"{UNNAMED}mpc.gen = []; mpc.gencost = []; mpc.bus(1, PD) = 0;"
    assert "mpc.own_area = N" in str(refusal(as_area_case, read(wires), None))
    assert as_area_case(read(wires), 3).own_area == 3
    assert "tieline split" in str(refusal(as_area_case, read(PLAIN), None))
    assert "area 2, not 3" in str(refusal(as_area_case, read(BY_HAND), 3))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("mpc.bus(2, PD) = 1", "only its own loads"),
        ("mpc.gen(1, GEN_BUS) = 9", "only its own generators"),
        ("mpc.branch(1, F_BUS) = 9", "only its own lines and ties"),
        ("mpc.own_area = 7", "no bus is in area 7"),
        ("mpc.whole_gen_rows = [1 2]", "update this field or delete it"),
        ("mpc.area_names = {2, 'a\x1b[2J'}", "printable"),
        ("mpc.tieline_format = 6; mpc.bus = 1", "upgrade Tieline"),
    ],
)
def test_what_an_area_file_must_not_hold(change, cause):
    (problem,) = problems(f"{BY_HAND}{change};")
    assert cause in problem.cause


def test_an_area_file_is_not_a_whole_case():
    assert "not a whole network" in str(refusal(load_case, STORED))


def test_format_1_still_opens():
    case = read_case(STORED)
    assert (case.own_area, case.area_names) == (3, {1: "North", 2: "West", 3: "South"})
    assert [case.rows(table).tolist() for table in ("gen", "branch", "dcline")] == [
        [4, 5],
        [7, 8, 9, 11, 12],
        [1],
    ]
    assert case.bus[:, c.PD].tolist() == [0, 130, 90, 0, 0, 0]
