"""The built-in example has what a demonstration needs."""

import numpy as np

import tieline
from tests.harness.case_files import fields_of
from tests.harness.cases import changed
from tieline.sources import load_case
from tieline_shared.grid import columns as c
from tieline_shared.grid.lookup import ends_of

EXAMPLE = load_case(None)
END_AREAS = np.sort(EXAMPLE.bus[ends_of(EXAMPLE, "branch"), c.BUS_AREA], axis=1)
TIES = END_AREAS[:, 0] != END_AREAS[:, 1]


def solved_without(rows):
    return tieline.solve(fields_of(changed(EXAMPLE, "branch", rows, c.BR_STATUS, 0)), method="central")


def test_three_named_utilities_form_a_loop():
    assert sorted(EXAMPLE.area_names) == [1, 2, 3]
    assert np.unique(END_AREAS[TIES], axis=0).tolist() == [[1, 2], [1, 3], [2, 3]]


def test_ties_are_congested_and_save_money():
    together, alone = solved_without([]), solved_without(TIES)
    flows = np.abs([branch.flow_mw for branch in together.branches])
    assert np.count_nonzero(TIES & (flows > EXAMPLE.branch[:, c.RATE_A] - 0.01)) == 2
    assert together.objective < 0.8 * alone.objective


def test_any_one_line_can_trip():
    assert {solved_without([row]).status for row in range(len(EXAMPLE.branch))} == {"optimal"}
