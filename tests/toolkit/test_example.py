"""The built-in example has what a demonstration needs."""

import numpy as np
import pytest

import tieline
from tests.harness.case_files import fields_of
from tests.harness.cases import central_cost, central_optimum, changed
from tieline.sources import load_case
from tieline_grid import columns as c
from tieline_grid.lookup import ends_of
from tieline_grid.outages import contingencies_of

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


def test_emergency_ratings_leave_the_plain_optimum_alone():
    without_ratings = changed(EXAMPLE, "branch", slice(None), c.RATE_C, 0)
    assert central_cost() == central_cost(without_ratings) == pytest.approx(49_511.0529, abs=1e-3)


@pytest.mark.parametrize("method", ["central", "admm", "newton"])
def test_security_has_a_price_and_reaches_across_a_border(method):
    result = tieline.solve("example", method=method, contingencies="all")
    security = result.security
    assert (security.secure, security.contingencies, security.overload_mw) == (True, len(EXAMPLE.branch), 0)
    assert result.objective == central_optimum(contingencies="all")
    assert result.objective > 1.01 * central_cost()

    rows = {each.name: each.branches[0] for each in contingencies_of(EXAMPLE)}
    pairs = [(each.branch - 1, rows[each.contingency]) for each in security.constraints if each.shadow_price]
    internal = [(line, lost) for line, lost in pairs if not TIES[line] and not TIES[lost]]
    assert any(END_AREAS[line, 0] != END_AREAS[lost, 0] for line, lost in internal)
    assert any(TIES[line] for line, _ in pairs)
