"""Problems name their file, line, row and cause, and all are found at once."""

import re

import numpy as np
import pytest

from tests.harness.case_files import DC_TIE, PLAIN, edited, line_with, problems, read
from tests.harness.paths import CASES
from tieline_grid.costs import convex_points, polynomial
from tieline_grid.io.cases import read_case


def with_cost(numbers):
    return f"{PLAIN}r = [{numbers}]; mpc.gencost(2, 1:numel(r)) = r;"


@pytest.mark.parametrize(
    ("change", "table", "row", "cause"),
    [
        ("mpc.bus(2, PD) = NaN", "bus", 2, "Pd: must be a finite number, not NaN"),
        ("mpc.bus(2, GS) = Inf", "bus", 2, "Gs: must be a finite number, not Inf"),
        ("mpc.bus(2, PD) = 1e300", "bus", 2, "out of all scale"),
        ("mpc.bus(3, BUS_TYPE) = 5", "bus", 3, "must be 1, 2, 3 or 4"),
        ("mpc.bus(3, BUS_AREA) = 1.5", "bus", 3, "whole number"),
        ("mpc.gen(4, GEN_BUS) = 70", "gen", 4, "unknown bus 70"),
        ("mpc.gen(3, PMIN) = 181", "gen", 3, "Pmin (181) is above Pmax (180)"),
        ("mpc.gen(3, PMAX) = NaN", "gen", 3, "Pmax: cannot be NaN"),
        ("mpc.gen(3, [PMIN PMAX]) = Inf", "gen", 3, "Pmin: cannot be Inf"),
        ("mpc.gen(3, GEN_STATUS) = NaN", "gen", 3, "status"),
        ("mpc.branch(5, T_BUS) = 6.5", "branch", 5, "tbus: unknown bus 6.5"),
        ("mpc.branch(5, BR_X) = NaN", "branch", 5, "x: must be a finite number"),
        ("mpc.branch(5, RATE_A) = -1", "branch", 5, "rateA"),
        ("mpc.branch(5, BR_STATUS) = -1", "branch", 5, "status"),
        ("mpc.branch(5, [ANGMIN ANGMAX]) = [5 -5]", "branch", 5, "angmin (5) is above angmax (-5)"),
        ("mpc.dcline(1, 10) = 61", "dcline", 1, "Pmin (61) is above Pmax (60)"),
        ("mpc.dcline(1, 17) = NaN", "dcline", 1, "loss1"),
        ("mpc.gencost(2, 5) = -0.1", "gencost", 2, "generator 2 at bus 3: the cost is non-convex"),
        ("mpc.gencost(5, :) = []", "gencost", None, "has 4 rows, but gen has 5"),
        ("mpc.gen(:, 10) = []", "gen", None, "at least 10 columns"),
    ],
)
def test_one_fault_gives_one_problem_at_its_row(change, table, row, cause):
    (problem,) = problems(f"{DC_TIE}{change};")
    assert (problem.table, problem.row) == (table, row)
    assert problem.line == line_with(DC_TIE, f"mpc.{table} =") + (row or 1)
    assert cause in str(problem)


def test_all_problems_come_at_once_in_the_order_of_the_file():
    text = edited(edited(PLAIN, "\t5\t1\t110", "\t5\t1\tNaN"), "\t180\t20", "\t10\t20")
    text += "mpc.bus(end + 1, :) = mpc.bus(2, :);\nmpc.baseMVA = 0;\nmpc.gencost = [];"
    found = problems(text)
    assert [(p.table, p.row) for p in found] == [
        ("bus", 5),
        ("gen", 3),
        ("bus", 10),
        ("baseMVA", None),
        ("gencost", None),
    ]
    assert "duplicate bus" in found[2].cause
    assert found[2].line == line_with(text, "mpc.bus(end")


@pytest.mark.parametrize(
    "change",
    [
        "mpc.gen(1, [PMIN PMAX]) = [-Inf Inf]; mpc.branch(1, RATE_A) = Inf",
        "mpc.bus(:, [QD BS VM VA BASE_KV]) = NaN; mpc.gen(:, 2:7) = NaN; mpc.gencost(:, 2:3) = NaN",
        "mpc.gen(2, [GEN_STATUS PMIN]) = [0 99]; mpc.gencost(2, :) = NaN",
        "mpc.bus(9, BUS_TYPE) = 4; mpc.gencost(5, 5) = -1",
        "mpc.bus(:, BUS_TYPE) = 1; mpc.bus(:, BUS_AREA) = 0; mpc.branch(1, BR_X) = -0.1",
    ],
)
def test_what_is_odd_but_legal(change):
    assert read(f"{PLAIN}{change};").warnings == ()


def test_a_dc_line_without_a_cost_is_free():
    assert polynomial(read(DC_TIE).dclinecost[0]) == (0, 0, 0)
    assert "DC line 1" in problems(f"{DC_TIE}mpc.dclinecost = [2 0 0 3 -1 0 0];")[0].cause


def test_zero_reactances_share_one_warning():
    (warning,) = read(f"{PLAIN}mpc.branch([2 4], BR_X) = 0;").warnings
    assert "branch row 2: x = 0" in warning
    assert warning.endswith("likewise row 4")


@pytest.mark.parametrize("field", ["A", "N", "Cw"])
def test_user_constraints_and_costs_are_refused(field):
    (problem,) = problems(f"{PLAIN}mpc.{field} = [1 0 0];")
    assert (problem.table, "not modelled" in problem.cause) == (field, True)


@pytest.mark.parametrize("field", ["reserves.req", "softlims.idx", "convdc", "storage"])
def test_extensions_that_are_left_out_get_a_warning(field):
    (warning,) = read(f"{PLAIN}mpc.{field} = [1 2];").warnings
    assert "solved without them" in warning


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ("2 0 0 0 7 7 7", (0, 0, 0)),
        ("2 0 0 1 5 7 7", (0, 0, 5)),
        ("2 0 0 2 4 5 7", (0, 4, 5)),
        ("2 0 0 5 0 0 3 4 5", (3, 4, 5)),
    ],
)
def test_a_polynomial_is_read_from_the_left_as_far_as_n_says(numbers, expected):
    assert polynomial(read(with_cost(numbers)).gencost[1]) == expected


@pytest.mark.parametrize(
    ("numbers", "x", "y", "warned"),
    [
        ("1 0 0 3  0 0  10 100  20 300  NaN NaN", [0, 10, 20], [0, 100, 300], False),
        ("1 0 0 4  0 0  10 100  10 100  20 300", [0, 10, 20], [0, 100, 300], True),
        ("1 0 0 3  0 0  10 100.01  20 200", [0, 20], [0, 200], True),
        ("1 0 0 2  0 0  0 0", [0, 1], [0, 0], True),
    ],
)
def test_piecewise_costs_are_cleaned(numbers, x, y, warned):
    case = read(with_cost(numbers))
    np.testing.assert_array_equal(convex_points(case.gencost[1]), [x, y])
    assert bool(case.warnings) == warned


@pytest.mark.parametrize(
    ("numbers", "cause"),
    [
        ("2 0 0 4 1 2 3 4", "cubic"),
        ("2 0 0 9", "needs 9 numbers"),
        ("2 0 0 2.5", "n is 2.5"),
        ("2 0 0 2 NaN 1", "NaN"),
        ("3 0 0 2", "cost model is 3"),
        ("1 0 0 3  0 0  10 200  20 390", "non-convex: its slope falls near 10 MW"),
        ("1 0 0 4  0 0  10 300  20 400  1e4 1e6", "non-convex"),
        ("1 0 0 4  0 0  10 100  10 150  20 300", "jumps near 10 MW"),
        ("1 0 0 2  20 300  10 100", "must rise"),
        ("1 0 0 1  20 300", "two different points"),
    ],
)
def test_unusable_costs_name_their_generator(numbers, cause):
    (problem,) = problems(with_cost(numbers))
    assert problem.cause.startswith("generator 2 at bus 3")
    assert cause in problem.cause


def test_only_reference_buses_of_one_island_get_a_warning():
    (warning,) = read_case(CASES / "two_reference_buses.m").warnings
    assert re.search("bus row 3: a second reference bus.*MATPOWER", warning)
    assert read((CASES / "two_reference_buses.m").read_text() + "mpc.branch(2, 11) = 0;").warnings == ()


def test_angle_limits_that_matpower_would_drop_get_a_warning():
    unversioned = edited((CASES / "angle_limits.m").read_text(), "mpc.version = '2';", "")
    (warning,) = read(unversioned).warnings
    assert "MATPOWER drops them" in warning
    assert read(f"{unversioned}mpc.gen(1, 21) = 0;").warnings == ()
    assert read(edited(PLAIN, "mpc.version = '2';", "")).warnings == ()
