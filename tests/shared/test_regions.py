"""DPLib's layout is one case, with the regions as its areas."""

import io

import numpy as np
import pytest
import scipy.io

from tests.harness.case_files import assert_same, edited, line_with, problems, read
from tests.harness.cases import central_cost, central_optimum
from tests.harness.paths import CASES, DATA
from tieline.sources import load_case
from tieline_core.errors import InputError
from tieline_grid import columns as c
from tieline_grid.io.cases import case_from_bytes, read_case

TEXT = (CASES / "regions_and_ties.m").read_text()


def test_regions_become_areas_and_buses_are_told_apart():
    case = read(TEXT)
    assert case.bus[:, [c.BUS_I, c.BUS_AREA]].tolist() == [[11, 1], [12, 1], [21, 2], [22, 2]]
    assert case.branch[:, :2].tolist() == [[11, 12], [21, 22], [12, 22]]
    assert case.area_names == {1: "R1", 2: "R2"}
    (warning,) = case.warnings
    assert "bus 1 of R2 is bus 21" in warning


def test_a_mat_file_with_the_ties_in_a_matlab_table():
    """Written by the package mat-io, from the numbers of the `.m` file."""
    assert_same(read_case(DATA / "regions_with_a_table.mat"), read(TEXT))


def test_regions_whose_ties_loadmat_dropped_are_not_to_be_solved_one_by_one():
    with pytest.raises(InputError, match="regions of one case"):
        load_case(scipy.io.loadmat(DATA / "regions_with_a_table.mat"))


def test_a_real_network_cut_into_regions_keeps_its_cost():
    whole = load_case("case73_ieee_rts")
    variables, crossing = {}, whole.branch[:, 0] // 100 != whole.branch[:, 1] // 100
    for area in (1, 2, 3):
        own = whole.gen[:, 0] // 100 == area
        bus, gen = whole.bus[whole.bus[:, 0] // 100 == area], whole.gen[own]
        branch = whole.branch[~crossing & (whole.branch[:, 0] // 100 == area)]
        for numbers in (bus[:, :1], gen[:, :1], branch[:, :2]):
            numbers %= 100
        tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": whole.gencost[own]}
        variables[f"mpc_regionR{area}"] = {"baseMVA": 100, **tables}
    ties = np.empty((crossing.sum(), 3), object)
    for cells, row in zip(ties, whole.branch[crossing], strict=True):
        cells[:2] = [f"mpc_regionR{int(bus // 100)}" for bus in row[:2]]
        cells[2] = np.r_[row[:2] % 100, row[2:]]
    variables["interregional_tielines_total"] = ties
    scipy.io.savemat(file := io.BytesIO(), variables)
    for case in (case_from_bytes(file.getvalue(), "regions.mat"), load_case(variables)):
        np.testing.assert_array_equal(case.branch[-len(ties) :], whole.branch[crossing])
        assert central_cost(case) == central_optimum(whole)


def test_a_region_may_have_no_generator():
    assert len(read(f"{TEXT}mpc_regionR2.gen = []; mpc_regionR2.gencost = [];").gen) == 1


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("'mpc_regionR2', [2 2", "'mpc_regionR3', [2 2", "no region 'mpc_regionR3'"),
        ("[2 2 0 0.1", "[2 7 0 0.1", "mpc_regionR2 has no bus 7"),
        ("[2 2 0 0.1", "[2 2 0.1", "13 numbers"),
        ("[2 2 0 0.1", "[2 2 0 NaN", "finite"),
        ("R2.gen = [1", "R2.gen = [11", "11 is not the number of a bus in this region"),
        ("R2.baseMVA = 100", "R2.baseMVA = 10", "the same in every region"),
        ("R2.gencost = [2 0 0 2 40 0]", "R2.gencost = [2 0 0 2 nope 0]", "'nope'"),
    ],
)
def test_faults_are_named_with_their_line(old, new, cause):
    (problem,) = problems(edited(TEXT, old, new))
    assert (cause in problem.cause, problem.line) == (True, line_with(TEXT, old))
