"""Numbers that another tool worked out, and that are a rounding away from what they stand for."""

import json

import pytest

import tieline
from tests.harness.cases import near
from tests.harness.links import links_for, run
from tests.harness.paths import CASES
from tests.harness.refusals import refusal
from tieline.sources import load_case
from tieline_core.errors import RunFailed

METHODS = ["central", "admm", "newton"]
STAR = [CASES / "star_leg_rounding.raw", "--costs", CASES / "star_leg_rounding_costs.csv"]
# With no reactance to bus 2, the star is that bus. Line 1-2 and the first leg then fill alike.
STAR_FLOWS = [120, 60, 0, 60, -60, 0]
OVER_30 = (0.1 + 0.2) * 100
BUSES = "1 1 0 0 0 0 1; 2 1 120 0 0 0 2; 3 1 80 0 0 0 2; 4 3 0 0 0 0 1; 5 1 0 0 0 0 1"
RING = [(4, 1, 0.05, 400), (1, 2, 0.1, 60), (2, 3, 0.1, 200), (1, 5, 0.1, 300), (5, 3, 0.2, 300)]
RING_COST = 60 * 10 + 140 * 50


@pytest.fixture
def case_file(tmp_path):
    """Bus 4 makes power at 10 $/MWh and bus 3 at 50. A branch is its ends, x and rating."""

    def write(branches=RING, changes=""):
        buses = "; ".join(f"{bus} 1 0 230 1 1.1 0.9" for bus in BUSES.split(";"))
        rows = "\n".join(f"{a} {b} 0 {x!r} 0 {rating} 0 0 0 0 1 -360 360;" for a, b, x, rating in branches)
        (path := tmp_path / "case.m").write_text(
            f"function mpc = case\nmpc.version = '2';\nmpc.baseMVA = 100;\nmpc.bus = [{buses}];\n"
            "mpc.gen = [4 0 0 0 0 1 100 1 400 0; 3 0 0 0 0 1 100 1 400 0];\n"
            f"mpc.gencost = [2 0 0 3 0 10 0; 2 0 0 3 0 50 0];\nmpc.branch = [\n{rows}\n];\n{changes};\n"
        )
        return path

    return write


def flows_of(result):
    return pytest.approx([line.flow_mw for line in result.branches], abs=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_a_star_leg_of_a_raw_file(tieline, tmp_path, method):
    assert "x is all but 0" in tieline("solve", *STAR, "--method", method, "--out", tmp_path)
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["objective"] == pytest.approx(5200, rel=1e-6)
    assert [line["flow_mw"] for line in result["branches"]] == pytest.approx(STAR_FLOWS, abs=0.01)


def test_a_star_leg_is_converted_to_what_matpower_can_solve(tieline, tmp_path):
    assert "all but 0" in tieline("convert", *STAR, tmp_path / "star.m")
    assert load_case(tmp_path / "star.m").branch[4, 3] == 1e-6


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("star_area", [1, 2])
def test_any_tiny_reactance_within_an_area_or_as_a_tie(case_file, method, star_area):
    for x in (1e-20, -3e-17, 1e-14, -1e-11, 1e-8, -1e-7, 1e-6):
        path = case_file([*RING, (2, 5, x, 300)], f"mpc.bus(5, BUS_AREA) = {star_area}")
        result = tieline.solve(path, method=method)
        assert (result.objective, flows_of(result)) == (near(5200), [120, 60, 0, 60, 0, -60]), x


@pytest.mark.parametrize("method", METHODS)
def test_a_tiny_reactance_with_a_phase_shift_on_a_tie(case_file, method):
    exact, rounded = (
        tieline.solve(case_file([*RING, (2, 5, x, 300)], "mpc.branch(6, SHIFT) = 2"), method=each)
        for x, each in ((0, "central"), (3e-17, method))
    )
    assert flows_of(rounded) == [line.flow_mw for line in exact.branches]


@pytest.mark.parametrize(
    ("r", "x", "cost"), [(0, 3e-17, 5200), (3e-19, 0, 5200), (0.01, 3e-17, RING_COST), (0.01, 0, RING_COST)]
)
def test_rounding_under_the_powermodels_model(case_file, r, x, cost):
    path = case_file([*RING, (2, 5, x, 300)], f"mpc.branch(6, BR_R) = {r}")
    assert tieline.solve(path, dc_model="powermodels").objective == near(cost)


NO_UNIQUE_FLOW = {
    "parallel": ([(4, 1, 0.3, 0), (4, 1, -0.3, 0), *RING[1:]], "row 2: .* cancel"),
    "parallel, rounded": ([(4, 1, 0.1 + 0.2, 0), (4, 1, -0.3, 0), *RING[1:]], "row 2: .* cancel"),
    "around a loop": ([*RING[:4], (5, 3, -0.3, 300)], "row 5: .* cancel"),
    "tiny and unequal": ([*RING, (1, 5, 1e-9, 0), (1, 5, 2e-9, 0)], "row 6: .* how its flow divides"),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("branches", "cause"), NO_UNIQUE_FLOW.values(), ids=NO_UNIQUE_FLOW)
def test_flows_that_rounding_would_decide_are_refused(case_file, method, branches, cause):
    with pytest.raises(tieline.InputError, match=rf"case\.m, line \d+, branch {cause}"):
        tieline.solve(case_file(branches), method=method)


@pytest.mark.parametrize(
    "branches",
    [
        NO_UNIQUE_FLOW["parallel, rounded"][0],
        NO_UNIQUE_FLOW["tiny and unequal"][0],
        [*RING[1:3], (1, 4, 0.1 + 0.2, 0), (4, 5, -0.3, 0), RING[4]],
    ],
    ids=["parallel", "tiny and unequal", "in series from border to border"],
)
def test_an_area_refuses_them_without_naming_a_line(case_file, branches):
    with pytest.raises(
        RunFailed, match=r"^Area 1 refused the run: the network has no unique power flow: [^1-9]*$"
    ):
        run(links_for(load_case(case_file(branches))))


def test_equal_tiny_reactances_share_a_flow(case_file):
    result = tieline.solve(case_file([(4, 1, 1e-12, 0), (1, 4, 1e-12, 0), *RING[1:], (2, 5, 3e-17, 0)]))
    assert flows_of(result) == [60, -60, 60, 0, 60, 0, -60]


def piecewise(*points):
    numbers = " ".join(repr(value) for point in points for value in point)
    return f"mpc.gencost(1, 1:{4 + 2 * len(points)}) = [1 0 0 {len(points)} {numbers}]"


A_ROUNDING_AWAY = {
    "Pmin above Pmax": (f"mpc.gen(1, [PMIN PMAX]) = [{OVER_30!r} 30]", 30 * 10 + 170 * 50),
    "on a DC tie": (f"mpc.dcline = [4 3 1 0 0 0 0 1 1 {OVER_30!r} 30 0 0 0 0 0 0]", RING_COST - 30 * 40),
    "an area's only load": ("mpc.bus(5, [PD GS]) = [0.1 + 0.2, -0.3]", RING_COST),
    "a fitted line": ("mpc.gencost(1, 1:8) = [2 0 0 4 2e-19 -1e-17 10 0]", RING_COST),
    "a last point twice": (piecewise((0, 0), (30, 300), (OVER_30, 300 + 2e-13)), RING_COST),
    "points that fall": (piecewise((0, 0), (OVER_30, 300), (30, 300), (400, 4000)), RING_COST),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("change", "cost"), A_ROUNDING_AWAY.values(), ids=A_ROUNDING_AWAY)
def test_limits_loads_and_costs(case_file, method, change, cost):
    assert tieline.solve(case_file(changes=change), method=method).objective == near(cost)


def test_a_ratio_that_is_all_but_0_is_refused(case_file):
    (problem,) = refusal(tieline.solve, case_file(changes="mpc.branch(2, TAP) = 1e-17")).problems
    assert (problem.row, problem.field) == (2, "ratio")


def test_two_owners_whose_ties_differ_by_rounding(case_file):
    links, dc_tie = [], "mpc.dcline = [4 3 1 0 0 0 0 1 1 {0!r} {0!r} 0 0 0 0 0 {1}]"
    for place, (x, flow, loss) in enumerate([(0, 30, 0), (3e-17, OVER_30, 1e-17)]):
        case = load_case(case_file([*RING, (2, 5, x, 300)], dc_tie.format(flow, loss)))
        links.append(links_for(case)[place])
    # Each MW that the DC tie brings to bus 3 replaces one at 50 $/MWh.
    assert run(links).objective == near(5200 - 30 * 40)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("reactance", [1e8, 1e12])
def test_a_units_only_line_carries_its_power_whatever_its_reactance(case_file, method, reactance):
    result = tieline.solve(case_file([(4, 1, reactance, 400), *RING[1:]]), method=method)
    assert result.objective == near(tieline.solve(case_file(), method="central").objective)
    assert any("x is huge" in warning for warning in result.warnings)
