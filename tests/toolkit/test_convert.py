"""`tieline convert`. What MATPOWER needs of a file was found by running it under Octave."""

import numpy as np
import pytest

from tests.harness.case_files import DC_TIE, PLAIN, read
from tests.harness.cases import central_cost, central_optimum, near
from tests.harness.paths import CASES
from tests.harness.references import references
from tieline_grid import columns as c
from tieline_grid.io.cases import read_case
from tieline_grid.io.writing import matpower_text

AWKWARD = {"mixed_costs", "two_islands", "edit_of_another_case", "regions_and_ties", "dc_grid_link"}


def converted(text):
    written, warnings = matpower_text(read(text))
    return read(written), warnings


@pytest.mark.parametrize("reference", references("cases", only=AWKWARD))
def test_the_file_stands_alone_and_keeps_the_cost(tieline, tmp_path, reference):
    tieline("convert", reference.case, out := tmp_path / "new" / "grid.m")
    assert out.read_text().startswith("function mpc = grid\n")
    assert central_cost(read(out.read_text())) == near(reference.optimum)


@pytest.mark.parametrize(
    ("name", "switch"), [("dc_tie", "dcline"), ("interface_limit", "iflims"), ("plain", "")]
)
def test_matpower_is_asked_for_the_extensions_that_the_case_needs(name, switch):
    text, _ = matpower_text(read_case(CASES / f"{name}.m"))
    asked = [line for line in text.splitlines() if "toggle" in line]
    assert asked == [f"mpc = toggle_{switch}(mpc, 'on');"] * bool(switch)
    assert len(text.split("mpc.gen = [\n")[1].split(";")[0].split()) == 21


def test_each_island_has_one_reference_bus():
    types = {
        name: converted((CASES / f"{name}.m").read_text())[0].bus[:, c.BUS_TYPE].tolist()
        for name in ("two_reference_buses", "dc_grid_link")
    }
    assert types == {"two_reference_buses": [3, 1, 2, 1], "dc_grid_link": [3, 1, 3, 1, 3, 3]}


def test_what_only_tieline_accepts_is_made_plain():
    odd = (
        f"{DC_TIE}mpc.bus(:, 1) = mpc.bus(:, 1) - 1; mpc.gen(:, 1) = mpc.gen(:, 1) - 1;"
        "mpc.branch(:, 1:2) = mpc.branch(:, 1:2) - 1; mpc.dcline(:, 1:2) = mpc.dcline(:, 1:2) - 1;"
        "mpc.branch(1, [4 11]) = [0 2]; mpc.bus(:, 9) = NaN; mpc.gen(5, 8) = 0; mpc.gencost(5, :) = NaN;"
        "mpc.gencost(2, 1:10) = [1 0 0 3 0 0 0 0 60 1860]; mpc.gencost(1, 4:8) = [4 0 0.004 12 50];"
    )
    case, warnings = converted(odd)
    assert central_cost(case) == central_optimum(read(odd))
    assert (case.bus[0, c.BUS_I], case.branch[0, c.BR_X], case.branch[0, c.BR_STATUS]) == (1, 1e-6, 1)
    assert case.gencost[:, c.NCOST].tolist() == [3, 2, 3, 3, 3]
    assert np.isfinite(np.r_[case.bus.ravel(), case.gencost.ravel()]).all()
    assert ["one higher" in warnings[0], "x = 0" in warnings[1]] == [True, True]


def test_a_lossy_line_that_can_run_backwards_gets_a_warning():
    (warning,) = converted(f"{DC_TIE}mpc.dcline(1, [10 17]) = [-9 0.02];")[1]
    assert "at the to end" in warning


def test_names_are_kept():
    names = tuple(f"O'Hare {n} Süd" for n in range(9))
    cells = "; ".join(f'"{name}"' for name in names)
    assert converted(f"{PLAIN}mpc.bus_name = {{{cells}}};")[0].equipment_names == {"bus": names}


def test_targets_that_will_not_do(tieline, tmp_path):
    (case := tmp_path / "grid.m").write_text(PLAIN)
    assert "the case itself" in tieline("convert", tmp_path / "grid", case, code=2)
    assert "end in .m" in tieline("convert", case, tmp_path / "grid.raw", code=2)
    assert "cannot be written" in tieline("convert", case, case / "other.m", code=2)
    assert "MATLAB cannot load" in tieline("convert", case, tmp_path / "my-grid.m")
    assert case.read_text() == PLAIN


def test_a_psse_file_with_its_costs_and_names(tieline, tmp_path):
    tieline(
        "convert", CASES / "phase_shift.raw", out := tmp_path / "grid.m", "--costs", CASES / "phase_shift.rop"
    )
    assert central_cost(out) == near(11112.768023)
    assert read_case(out).equipment_names == read_case(CASES / "phase_shift.raw").equipment_names != {}


def test_an_interface_with_no_branch_in_service_is_left_out():
    change = "mpc.if.map = [1 3; 2 1]; mpc.if.lims = [1 -9 9; 2 -190 190]; mpc.branch(3, 11) = 0;"
    assert [each.id for each in converted(PLAIN + change)[0].interfaces] == [2]
