"""A huge limit is no limit, however the case arrives."""

from dataclasses import replace

import numpy as np
import pytest

from tests.harness.case_files import DC_TIE, PLAIN, fields_of, read
from tests.harness.cases import central_cost, central_optimum, changed
from tieline.partition.splitting import split_case
from tieline.sources import load_case
from tieline_grid import columns as c
from tieline_grid.case import Interface
from tieline_grid.io.writing import case_text

CASE = read(DC_TIE)
TIE = 9


@pytest.mark.parametrize("size", [999_999_999, 1e15])
@pytest.mark.parametrize(
    ("table", "row", "column", "sign"),
    [
        ("branch", 0, c.RATE_A, 1),
        ("branch", TIE, c.RATE_A, 1),
        ("gen", 0, c.PMAX, 1),
        ("gen", 1, c.PMIN, -1),
        ("dcline", 0, c.DC_PMAX, 1),
        ("dcline", 0, c.DC_PMIN, -1),
    ],
)
def test_a_huge_limit_costs_what_an_infinite_one_does(table, row, column, sign, size):
    huge = changed(CASE, table, row, column, sign * size)
    expected = central_optimum(changed(CASE, table, row, column, sign * np.inf))
    assert central_cost(huge, savings=True) == central_cost(fields_of(huge)) == expected


def test_emergency_ratings_ramps_and_interfaces():
    case = changed(CASE, "branch", 0, [c.RATE_B, c.RATE_C], 1e10)
    case = load_case(
        replace(case, ramps=np.full(5, 1e12), interfaces=(Interface(1, (0,), (1,), -1e10, 1e10),))
    )
    assert case.branch[0, c.RATE_A : c.RATE_C + 1].tolist() == [200, np.inf, np.inf]
    assert (case.interfaces[0].min_mw, case.interfaces[0].max_mw, case.ramps.max()) == (-np.inf, np.inf, 0)


def test_a_forecast_s_limit():
    costs = [central_cost(CASE, periods={"period": [1, 2], "max:1": [size, 100]}) for size in (1e15, np.inf)]
    assert costs[0] == pytest.approx(costs[1])


def test_limits_that_may_bind_are_kept():
    in_watts = read(f"{PLAIN}mpc.bus(:, 3) = 1e6 * mpc.bus(:, 3); mpc.gen(:, 9) = 1e7 * mpc.gen(:, 9);")
    assert in_watts.gen[0, c.PMAX] == 3.2e9


def test_an_area_file_keeps_the_rating_that_its_neighbour_has_too():
    part = split_case(changed(CASE, "branch", [0, TIE], c.RATE_A, 1e10))[0]
    assert read(case_text(part)).branch[[0, 3], c.RATE_A].tolist() == [np.inf, 1e10]
