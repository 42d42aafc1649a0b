"""A kind of limit is stated once, as rows, and every solver holds it."""

import numpy as np
import pytest
from scipy import sparse

import tieline
from tests.harness.cases import example
from tests.harness.links import links_for, run
from tieline_area.model import model
from tieline_area.model.model import Limits, Rows

# Unit 1 and the flow on line 1, which starts at its bus, may add up to no more than this.
CAP_MW = 300.0


@pytest.fixture
def capped(monkeypatch):
    def limits(flow, variables, kinds):
        case = flow.network.case
        if case.rows("gen")[0] != 1:
            return Limits(flow, variables, kinds)
        on_lines, on_supply = sparse.eye_array(1, len(flow.low)), sparse.eye_array(1, variables)
        return Limits(flow, variables, [*kinds, Rows(on_lines, on_supply, [-np.inf], [CAP_MW])])

    monkeypatch.setattr(model, "Limits", limits)


def level(result):
    return result.generators[0].p_mw + result.branches[0].flow_mw


@pytest.mark.parametrize("method", ["admm", "newton"])
def test_every_solver_holds_a_new_kind_of_limit(method, request):
    free = tieline.solve(example(), method="central")
    request.getfixturevalue("capped")
    central, links = tieline.solve(example(), method="central"), links_for(example())
    outcome = run(links, {"method": method})
    assert level(free) > CAP_MW + 10
    assert level(central) == pytest.approx(CAP_MW, abs=1e-4)
    assert level(links[0].participant.result("run")) == pytest.approx(CAP_MW, abs=0.01)
    assert outcome.objective == pytest.approx(central.objective, rel=1e-6)
