"""Cases that cannot be solved, and runs that are cut short."""

import pytest

import tieline
from tests.harness.cases import whole_case
from tests.harness.links import links_for, run
from tests.harness.oracle import Whole
from tests.harness.paths import CASES
from tieline.sources import load_case
from tieline_coordinator.stages.progress import StallDetector

METHODS = ["admm", "newton", "paper", "angle", "central"]


def tables(name):
    case = load_case(CASES / f"{name}.m")
    return {"baseMVA": 100, **{t: getattr(case, t).copy() for t in ("bus", "gen", "branch", "gencost")}}


@pytest.mark.parametrize("method", METHODS)
def test_an_area_short_of_imports(method):
    result = tieline.solve(CASES / "short_of_imports.m", method=method)
    # 490 MW of load, less 290 MW of its own units and ties of 80 and 75 MW.
    assert [(a.area, a.shortfall_mw) for a in result.infeasibility.areas] == [
        (3, pytest.approx(45, abs=0.01))
    ]
    assert set(result.infeasibility.limiting_ties) == {"6-8", "3-9"}
    assert result.trouble.limiting_branches == [11, 12]
    assert "Area 3 lacks 45.0 MW" in result.message


@pytest.mark.parametrize("method", METHODS)
def test_a_bus_that_is_cut_off(method):
    result = tieline.solve(CASES / "stranded_load.m", method=method)
    assert result.trouble.cut_off_buses == [9]
    assert [(gap.bus, gap.mw) for gap in result.trouble.shortfalls] == [(9, pytest.approx(90, abs=0.01))]


@pytest.mark.parametrize("method", METHODS)
def test_a_shortage_that_no_area_can_see_alone_is_proved_by_certificate(method):
    case = tables("plain")
    case["branch"][:, 5] = 0
    case["gen"][:, 8] *= 490 / case["gen"][:, 8].sum()
    result = tieline.solve(case, method=method)
    assert (result.status, result.infeasibility.proof) == ("infeasible", "certificate")
    assert sum(area.shortfall_mw for area in result.infeasibility.areas) == pytest.approx(10, abs=0.02)


@pytest.mark.parametrize("method", ["admm", "newton", "central"])
@pytest.mark.parametrize(("capacity", "status"), [(499.9, "infeasible"), (500.1, "optimal")])
def test_a_tenth_of_a_megawatt_decides(capacity, status, method):
    case = tables("plain")
    case["branch"][:, 5] = 0
    case["gen"][:, 8] *= capacity / case["gen"][:, 8].sum()
    assert tieline.solve(case, method=method).status == status


@pytest.mark.parametrize("method", ["admm", "newton", "central"])
def test_output_that_cannot_be_turned_down(method):
    case = tables("plain")
    case["gen"][0, 9] = 300
    result = tieline.solve(case, method=method)
    assert result.infeasibility.areas[0].surplus_mw == pytest.approx(300 - 100 - 70 - 75, abs=0.01)
    assert "cannot be delivered" in result.message


@pytest.mark.parametrize("method", ["admm", "newton", "paper"])
def test_suspicion_alone_never_makes_a_case_infeasible(method, monkeypatch):
    monkeypatch.setattr(StallDetector, "runaway", lambda watch, standing: watch.most_price > 1e3)
    result = tieline.solve(CASES / "plain.m", method=method, tolerance_mw=0.01)
    assert any(progress.stage == "diagnosis" for progress in result.history)
    assert result.objective == pytest.approx(11116.432885, rel=1e-4)


def test_the_coordinator_hears_of_no_interior_bus():
    case = tables("stranded_load")
    case["bus"][8, 0] = 98765
    for table, columns in {"gen": [0], "branch": [0, 1]}.items():
        case[table][:, columns] += (case[table][:, columns] == 9) * (98765 - 9)
    case["branch"] = case["branch"][:-1]
    links = links_for(whole_case(case))
    assert "98765" not in run(links).model_dump_json()
    assert links[2].participant.result("run").trouble.cut_off_buses == [98765]


@pytest.mark.parametrize("method", ["admm", "newton", "central"])
@pytest.mark.parametrize(("name", "shed"), [("short_of_imports", 45), ("stranded_load", 90), ("plain", 0)])
def test_shedding_is_reported_where_it_happens(name, shed, method):
    result = tieline.solve(CASES / f"{name}.m", method=method, shed_cost=1000)
    assert [area.shed_mw for area in result.areas] == pytest.approx([0, 0, shed], abs=0.01)
    assert sum(bus.shed_mw for bus in result.buses if bus.area == 3) == pytest.approx(shed, abs=0.01)
    assert result.objective == pytest.approx(
        sum(unit.cost for unit in result.generators) + 1000 * shed, rel=1e-4
    )
    assert Whole(load_case(CASES / f"{name}.m")).violation(result.model_dump()) <= 0.01


@pytest.mark.parametrize("method", METHODS[:-1])
@pytest.mark.parametrize("most", [1, 2, 3, 5])
def test_a_run_that_is_cut_short_says_so(method, most):
    result = tieline.solve(method=method, max_rounds=most)
    assert result.status == "not_converged"
    assert result.rounds <= most
    assert "--max-rounds" in result.message
    assert ("--method newton" in result.message) == (method != "newton")
    if most == 5:
        assert "still disagree by" in result.message
        found = Whole(whole_case()).violation(result.model_dump())
        assert result.audit.imbalance_mw + result.audit.overload_mw >= found - 1e-6
