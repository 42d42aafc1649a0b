"""The audit fails when the flows that a result would report are wrong."""

import pytest

import tieline
from tests.harness.paths import CASES
from tieline_area.contingency.lodf import OutageFactors
from tieline_area.results.dispatch import Tables
from tieline_grid.network import Network
from tieline_grid.supply import Kind, Supply

BROKEN = "the audit failed: the flows break Kirchhoff's current law at"


def misread_a_line(monkeypatch, area=None, mw=0.5):
    """The area's least loaded internal line gets a wrong flow, which no limit notices."""
    readings = Network.readings

    def wrong(network, angles):
        found = readings(network, angles)
        if area in (None, network.case.own_area):
            found[((network.high - abs(found)).clip(max=1e6) * ~network.is_tie).argmax()] += mw
        return found

    monkeypatch.setattr(Network, "readings", wrong)


@pytest.mark.parametrize("method", ["central", "admm", "newton", "paper"])
def test_a_wrong_flow_gives_no_result(tieline, monkeypatch, tmp_path, method):
    misread_a_line(monkeypatch)
    printed = " ".join(tieline("solve", "example", "--method", method, "--out", tmp_path, code=1).split())
    assert f"{BROKEN} {'bus' if method == 'central' else 'one of its buses'}" in printed
    assert "passed" not in printed
    assert not list(tmp_path.iterdir())


def test_a_flow_that_is_no_number_fails(monkeypatch):
    misread_a_line(monkeypatch, mw=float("nan"))
    with pytest.raises(tieline.TielineError, match=BROKEN):
        tieline.solve("example", method="central")


def test_a_small_error_counts_against_the_runs_tolerance(monkeypatch):
    misread_a_line(monkeypatch, mw=0.005)
    result = tieline.solve(CASES / "plain.m", tolerance_mw=0.001, max_rounds=60)
    assert (result.status, result.audit.imbalance_mw) == ("not_converged", pytest.approx(0.005, abs=1e-4))
    assert "The audit found 0.005 MW of imbalance" in result.message


@pytest.mark.parametrize("method", ["central", "admm"])
@pytest.mark.parametrize("kind", [Kind.GENERATOR, Kind.SHED, Kind.DC_LINE])
def test_each_kind_of_injection_is_counted(monkeypatch, method, kind):
    outputs = Supply.outputs
    monkeypatch.setattr(Supply, "outputs", lambda own, x, of, size: outputs(own, x, of, size) + (of == kind))
    with pytest.raises(tieline.TielineError, match=BROKEN):
        tieline.solve(CASES / "dc_tie.m", method=method)


@pytest.mark.parametrize("method", ["central", "admm"])
def test_storage_is_counted_in_every_period(monkeypatch, method):
    options = {"periods": "example", "count": 3, "method": method}
    last = tieline.solve("example", **options).periods[-1]
    (bus,) = {store.bus for store in last.storage}
    load = sum(
        each.load_mw for each in last.buses if method == "central" or each.area == last.storage[0].area
    )
    build = Tables.__init__

    def wrong_in_the_last_period(tables, model, dispatch):
        if model.network.load.sum() == pytest.approx(load):
            more = model.supply.kinds[model.supply.device] == Kind.DISCHARGE
            dispatch = dispatch._replace(x=dispatch.x + more)
        build(tables, model, dispatch)

    monkeypatch.setattr(Tables, "__init__", wrong_in_the_last_period)
    where = f"bus {bus}, by 1 MW" if method == "central" else "one of its buses"
    with pytest.raises(tieline.TielineError, match=f"{BROKEN} {where}$"):
        tieline.solve("example", **options)


def in_force(group):
    return [
        group.hub.read("/v1/dispatch")["id"],
        *(group[n].read("/v1/dispatch")["run_id"] for n in (1, 2, 3)),
    ]


def test_wrong_flows_in_one_area_never_come_into_force(group, monkeypatch):
    before, name = group.hub.solve()["id"], group[2].read("/v1/area")["name"]
    misread_a_line(monkeypatch, area=2)
    run = group.hub.solve()
    assert (run["status"], run["error"]) == ("failed", f"{name} refused the run: {BROKEN} one of its buses")
    assert in_force(group) == [before] * 4
    held = group.hub.solve(hold_absent=True)
    assert (held["held"], in_force(group)) == ([name], [held["id"], held["id"], before, held["id"]])


@pytest.mark.parametrize("method", ["central", "admm"])
def test_outage_factors_that_are_no_numbers_are_not_secure(monkeypatch, method):
    factors = OutageFactors._factors
    monkeypatch.setattr(OutageFactors, "_factors", lambda own, block: factors(own, block) * float("nan"))
    with pytest.raises(tieline.TielineError, match="flows after a contingency could not be worked out"):
        tieline.solve(CASES / "plain.m", method=method, contingencies="all")


@pytest.mark.parametrize("method", ["central", "admm"])
def test_security_without_ratings_says_that_it_could_not_fail(tmp_path, method):
    (path := tmp_path / "unrated.m").write_text(
        f"{(CASES / 'plain.m').read_text()}mpc.branch(:, [RATE_A RATE_C]) = 0;"
    )
    unrated, rated = (
        tieline.solve(case, method=method, contingencies="all") for case in (path, CASES / "plain.m")
    )
    assert "has a rating, so no contingency can overload one" in unrated.warnings[0]
    assert not rated.warnings
