"""A family of constraints that is only listed works under every method, against an independent optimum."""

import numpy as np
import pytest
from scipy import sparse

import tieline
from tests.harness.cases import changed, example, near
from tests.harness.oracle import Whole
from tieline_area.model import constraints
from tieline_area.model.constraints.family import ConstraintFamily
from tieline_area.model.model import Rows
from tieline_grid.case import Interface
from tieline_grid.supply import Kind
from tieline_protocol.security import JointLimitPart

METHODS = ["central", "admm", "newton"]
AREAS = [1, 2, 3]
HEADROOM_PRICE, UNIT_HEADROOM_MW = 3.0, 150.0
NEED_MW = {1: 100.0, 2: 900.0, 3: 500.0}
PURCHASE_BUS, PURCHASE_MW, PURCHASE_PRICE = 203, 70.0, 20.0


class Headroom(ConstraintFamily):
    """All areas' units together keep so much spare, and each MW of it has a price."""

    name = "headroom"

    def __init__(self, builder):
        network, supply = builder.flow.network, builder.supply
        case, count = network.case, len(network.case.gen)
        outputs = supply.variables_of(Kind.GENERATOR, count)
        nodes = network.node_of[network.wiring.gen_bus]
        spare = builder.picking(builder.add_variables(nodes, 0.0, UNIT_HEADROOM_MW, HEADROOM_PRICE))
        lines = len(network.start)
        on_units = builder.widened(outputs) + spare
        builder.add_rows(
            Rows(sparse.csr_array((count, lines)), on_units, np.full(count, -np.inf), case.gen[:, 8])
        )
        total = sparse.csr_array(spare.sum(axis=0)[None, :])
        row = Rows(sparse.csr_array((1, lines)), total, np.zeros(1), np.full(1, np.inf))
        need, owners = (NEED_MW[case.own_area], AREAS) if case.own_area else (sum(NEED_MW.values()), [])
        builder.add_joint_limit(row, owners, count * UNIT_HEADROOM_MW + need, -need)

    @staticmethod
    def joint_limits(network):
        return [JointLimitPart(family="headroom", id=1, owners=AREAS, ties=[], min_mw=0.0, max_mw=None)]

    def add_results(self, details, model, dispatch):
        pass


class Purchase(ConstraintFamily):
    """Power that can be bought at one bus."""

    name = "purchase"

    def __init__(self, builder):
        network = builder.flow.network
        nodes = np.flatnonzero(network.ids[: network.own] == PURCHASE_BUS)
        builder.add_variables(nodes, 0.0, PURCHASE_MW, PURCHASE_PRICE, injects=1.0)

    def add_results(self, details, model, dispatch):
        pass


def linear_example(**changes):
    return changed(example(**changes), "gencost", slice(None), 4, 0.0)


def listed(monkeypatch, family):
    monkeypatch.setattr(constraints, "FAMILIES", [*constraints.FAMILIES, family])


def optimum_with_headroom(case):
    program, units = Whole(case).program(), len(case.gen)
    outputs = np.eye(units, len(program["c"]), len(case.bus))
    rows = [
        [program["A_ub"], np.zeros((len(program["A_ub"]), units))],
        [outputs, np.eye(units)],
        [np.zeros((1, len(program["c"]))), -np.ones((1, units))],
    ]
    return Whole.least_cost(
        c=np.r_[program["c"], np.full(units, HEADROOM_PRICE)],
        A_ub=np.block(rows),
        b_ub=np.r_[program["b_ub"], case.gen[:, 8], -sum(NEED_MW.values())],
        A_eq=np.pad(program["A_eq"], [(0, 0), (0, units)]),
        b_eq=program["b_eq"],
        bounds=[*program["bounds"], *[(0, UNIT_HEADROOM_MW)] * units],
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_limit_that_all_areas_share_is_kept_beside_a_joint_interface_of_the_same_id(monkeypatch, method):
    inner = [int(np.flatnonzero(example().branch[:, 0] == bus)[0]) for bus in (101, 301)]
    case = linear_example(interfaces=(Interface(1, tuple(inner), (1, 1), -1e4, 200.0),))
    expected = optimum_with_headroom(case)
    assert expected > Whole(case).optimum() + HEADROOM_PRICE * sum(NEED_MW.values()) + 100
    listed(monkeypatch, Headroom)
    result = tieline.solve(case, method=method)
    assert (result.status, result.objective) == ("optimal", near(expected))
    assert sum(area.cost for area in result.areas) == near(expected)
    assert result.interfaces[0].binding


@pytest.mark.parametrize("method", METHODS)
def test_a_shared_limit_that_cannot_be_met_is_proved_infeasible(monkeypatch, method):
    monkeypatch.setitem(NEED_MW, 2, 1700.0)
    assert optimum_with_headroom(linear_example()) is None
    listed(monkeypatch, Headroom)
    assert tieline.solve(linear_example(), method=method).status == "infeasible"


@pytest.mark.parametrize("options", [{}, {"periods": {"period": [1, 2], "load:area:1": [420, 380]}}])
@pytest.mark.parametrize("method", METHODS)
def test_a_variable_that_injects_and_costs_is_dispatched_like_a_unit(monkeypatch, method, options):
    case = example(ramps=None, ramp_columns=None)
    unit = np.zeros(case.gen.shape[1])
    unit[[0, 7, 8]] = PURCHASE_BUS, 1, PURCHASE_MW
    more = {
        "gen": np.vstack([case.gen, unit]),
        "gencost": np.vstack([case.gencost, [2, 0, 0, 3, 0, PURCHASE_PRICE, 0]]),
    }
    expected = tieline.solve(example(ramps=None, ramp_columns=None, **more), method="central", **options)
    assert expected.generators[-1].p_mw > 1
    listed(monkeypatch, Purchase)
    result = tieline.solve(case, method=method, **options)
    assert (result.status, result.objective) == ("optimal", near(expected.objective))
    assert [area.cost for area in result.areas] == pytest.approx(
        [area.cost for area in expected.areas], rel=1e-3
    )
    assert [bus.price for bus in result.buses] == pytest.approx(
        [bus.price for bus in expected.buses], abs=0.05
    )
