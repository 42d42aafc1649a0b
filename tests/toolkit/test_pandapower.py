"""A pandapower network, its JSON and the dict of its `to_ppc` give pandapower's own optimum."""

import copy
import json
import pickle
import random
import sys

import numpy as np
import pytest

import tieline
from tests.harness.pandapower_nets import mixed_network, quiet_pandapower, ring, solved
from tests.harness.refusals import refusal
from tieline.sources import load_case
from tieline_core.errors import InputError
from tieline_grid.io.cases import case_from_bytes


@pytest.fixture(autouse=True)
def pp():
    with quiet_pandapower() as pandapower:
        yield pandapower


def small_network(pp):
    """An external grid, a transformer, a congested line, a flexible load and a piecewise-linear cost."""
    net = pp.create_empty_network()
    top, a, b, c = (pp.create_bus(net, kv, min_vm_pu=0.9, max_vm_pu=1.1) for kv in (220, 110, 110, 110))
    reactive = {"min_q_mvar": -50, "max_q_mvar": 50}
    grid = pp.create_ext_grid(net, top, min_p_mw=0, max_p_mw=500, **reactive)
    pp.create_transformer(net, top, a, "100 MVA 220/110 kV", max_loading_percent=100)
    for ends, loading in (((a, b), 100), ((b, c), 100), ((a, c), 40)):
        pp.create_line(net, *ends, 20, "149-AL1/24-ST1A 110.0", max_loading_percent=loading)
    pp.create_load(net, c, 80, controllable=False)
    flexible = pp.create_load(net, b, 10, min_p_mw=0, max_p_mw=20, controllable=True, **reactive)
    gen = pp.create_gen(net, c, 0, min_p_mw=0, max_p_mw=60, controllable=True, **reactive)
    pp.create_poly_cost(net, grid, "ext_grid", 20)
    pp.create_poly_cost(net, flexible, "load", -70)
    pp.create_pwl_cost(net, gen, "gen", [[0, 20, 35], [20, 60, 50]])
    return net


def cost_of(net, **options):
    return tieline.solve(net, method="central", **options).objective


@pytest.mark.parametrize("name", ["case9", "case30", "case39", "case118", "small"])
def test_the_optimum_is_that_of_rundcopp(pp, name):
    net = small_network(pp) if name == "small" else getattr(pp.networks, name)()
    expected = pytest.approx(solved(pp, net).res_cost, rel=1e-5)
    assert cost_of(net) == expected
    result = tieline.solve(pp.converter.pypower.to_ppc(net, mode="opf", init="flat"))
    assert (result.status, result.objective) == ("optimal", expected)
    assert min(bus.id for bus in result.buses) == 0


@pytest.mark.parametrize("seed", [1, 4, 5])
def test_every_element_has_pandapowers_result_under_its_index(pp, seed):
    net = mixed_network(pp, seed)
    result, theirs = tieline.solve(net, method="central" if seed > 1 else "admm"), solved(pp, net)
    assert result.objective == pytest.approx(theirs.res_cost, rel=1e-5)
    assert {area.name for area in result.areas} == {"North", "South"}
    for table in (
        "ext_grid",
        "gen",
        "sgen",
        "load",
        "storage",
        "line",
        "trafo",
        "trafo3w",
        "impedance",
        "dcline",
    ):
        ours = result.frame(f"res_{table}")
        assert list(ours.index) == list(
            net[table].index[net.load.controllable] if table == "load" else net[table].index
        )
        expected = theirs[f"res_{table}"].loc[ours.index, ours.columns].fillna(0)
        assert ours.to_numpy() == pytest.approx(expected.to_numpy(), abs=0.05), table
    prices = result.frame("res_bus").lam_p
    assert list(prices.index) == list(net.bus.index)
    assert prices.dropna().to_numpy() == pytest.approx(
        theirs.res_bus.lam_p[prices.notna()].to_numpy(), abs=0.02
    )
    assert any(
        "no branch joins to a slack" in each and str(net.bus.index[-1]) in each for each in result.warnings
    )


@pytest.mark.parametrize("table", ["load", "storage"])
@pytest.mark.parametrize(
    ("bid", "cost"),
    [
        ({}, 1000),
        ({"cp2_eur_per_mw2": 0.5}, 1600),
        ({"cp0_eur": 9}, 1009),
        ([[0, 20, -50], [20, 40, -20]], 1400),
    ],
)
def test_flexible_demand_is_priced_by_what_it_takes(pp, table, bid, cost):
    net = ring(pp)
    flexible = getattr(pp, f"create_{table}")(net, 1, 0, 0, min_p_mw=0, max_p_mw=40, controllable=True)
    if isinstance(bid, list):
        pp.create_pwl_cost(net, flexible, table, bid)
    else:
        pp.create_poly_cost(net, flexible, table, -50, **bid)
    assert cost_of(net) == pytest.approx(cost)


@pytest.mark.parametrize("scheduled", [0, 10])
def test_a_dc_line_brings_power_from_another_grid(pp, scheduled):
    net = ring(pp)
    far = pp.create_bus(net, 110)
    pp.create_poly_cost(net, pp.create_ext_grid(net, far), "ext_grid", 10)
    pp.create_dcline(net, far, 1, scheduled, 0, 0, 1, 1, max_p_mw=30)
    result = tieline.solve(net)
    assert result.objective == pytest.approx(1200, rel=1e-5)
    assert any("the other way" in each for each in result.warnings) == (not scheduled)


def test_a_dc_line_that_runs_backwards_loses_power(pp):
    net = ring(pp)
    far = pp.create_bus(net, 110)
    pp.create_poly_cost(net, pp.create_ext_grid(net, far), "ext_grid", 10)
    pp.create_dcline(net, 1, far, -5, 10, 2.5, 1, 1, max_p_mw=30)
    assert cost_of(net) == pytest.approx(30 * 10 + (60 - 25) * 30)


@pytest.mark.parametrize(
    ("zones", "areas", "names"),
    [
        ([7.0, 7.0, 2.0], [7, 7, 2], {}),
        (["West", "East", "West"], [1, 2, 1], {1: "West", 2: "East"}),
        ([3, None, "A"], [3, 4, 5], {4: "No zone", 5: "A"}),
    ],
)
def test_zones_are_the_areas(pp, zones, areas, names):
    net = ring(pp)
    net.bus["zone"] = zones
    case = load_case(net)
    assert (case.bus[:, 6].tolist(), case.area_names) == (areas, names)


def test_a_table_of_characteristics_sets_ratio_angle_and_impedance(pp):
    import pandas

    net = small_network(pp)
    pp.create_transformer(
        net, 0, 3, "100 MVA 220/110 kV", tap_pos=1, tap_dependency_table=True, id_characteristic_table=0
    )
    step = {"voltage_ratio": 1.04, "angle_deg": 2.0, "vk_percent": 20.0, "vkr_percent": 0.5}
    net["trafo_characteristic_table"] = pandas.DataFrame([{"id_characteristic": 0, "step": 1, **step}])
    flows = tieline.solve(net, method="central").frame("res_trafo").p_hv_mw
    assert flows.to_numpy() == pytest.approx(solved(pp, net).res_trafo.p_hv_mw.to_numpy(), abs=1e-3)


def test_what_is_left_out_is_named(pp):
    net = ring(pp)
    pp.create_asymmetric_load(net, 1, p_a_mw=3)
    pp.create_tcsc(net, 0, 1, 1, -10, 5, 140)
    pp.create_poly_cost(net, 0, "load", -5)
    pp.create_gen(net, 1, 5)
    warnings = "\n".join(load_case(net).warnings)
    assert all(name in warnings for name in ("asymmetric_load 0", "tcsc 0", "poly_cost 1", "power: gen 0"))


def test_results_keep_their_indices_across_periods(pp):
    result = tieline.solve(ring(pp), method="central", periods={"time": [1, 2], "load:2": [60, 45]})
    assert result.frame("res_ext_grid").p_mw.to_dict() == pytest.approx({(1, 0): 60, (2, 0): 45})
    assert result.frame("res_dcline").empty
    assert "pandapower" in str(refusal(tieline.solve(method="central").frame, "res_gen"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_json_is_the_same_case_and_needs_no_pandapower(pp, monkeypatch, encoding):
    net = mixed_network(pp, 2)
    raw = pp.to_json(net).replace("\n", "\r\n").encode(encoding)
    expected = load_case(net)
    monkeypatch.setitem(sys.modules, "pandapower", None)
    case = case_from_bytes(raw, "the upload")
    assert case.equipment_names == expected.equipment_names
    for table in ("bus", "gen", "branch", "gencost", "dcline", "dclinecost"):
        np.testing.assert_allclose(getattr(case, table), getattr(expected, table), rtol=1e-9)


def test_a_file_makes_nothing_be_imported_or_unpickled(pp, tmp_path, monkeypatch):
    (tmp_path / "named_in_a_file.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    saved = json.loads(pp.to_json(ring(pp)))
    saved["_object"]["extra"] = {"_module": "named_in_a_file", "_class": "Thing", "_object": "{}"}
    saved["_object"]["bus"]["_module"] = "named_in_a_file"
    assert len(case_from_bytes(json.dumps(saved).encode(), "net.json").bus) == 3
    assert "named_in_a_file" not in sys.modules
    for name in ("net.p", "the upload"):
        assert "to_json" in str(refusal(case_from_bytes, pickle.dumps({"bus": []}), name))


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("line", "to_bus", 9, "line 0, to_bus: unknown bus 9"),
        ("load", "p_mw", np.nan, "load 0, p_mw: the value is missing"),
        ("ext_grid", "min_p_mw", 600, "ext_grid 0: p_mw must be finite, and min_p_mw cannot be above"),
        ("ext_grid", "in_service", False, "no ext_grid"),
        ("poly_cost", "cp2_eur_per_mw2", -1, "poly_cost 0: ext_grid 0: the cost is non-convex"),
    ],
)
def test_faults_name_the_element(pp, table, column, value, message):
    net = ring(pp)
    net[table].loc[0, column] = value
    assert message in str(refusal(load_case, net))


def damaged(saved, chance):
    """The parsed JSON of a network, with a few cells changed."""
    saved = copy.copy(saved["_object"])
    values = [None, "x", [], [[0, 1]], {}, True, 0, -1, 3, 1e308, -1e308, 1e-308, 10**400, float("inf")]
    for table in chance.sample([name for name, value in saved.items() if '"data":[[' in str(value)], 2):
        split = json.loads(saved[table]["_object"])
        row = chance.choice([*split["data"] * 9, split["index"], split["columns"]])
        row[chance.randrange(len(row))] = chance.choice(values)
        saved[table] = {"_object": json.dumps(split)}
    return json.dumps({"_class": "pandapowerNet", "_object": saved}).encode()


def test_damaged_json_is_read_or_refused(pp):
    saved, chance, refused = json.loads(pp.to_json(mixed_network(pp, 0))), random.Random(0), 0
    for _ in range(100):
        try:
            case_from_bytes(damaged(saved, chance), "net.json")
        except InputError:
            refused += 1
    assert 0 < refused < 100


def test_dc_lines_that_pandapower_does_not_export_are_not_dropped_silently(pp):
    net = pp.networks.case9()
    reactive = {f"{limit}_q_{end}_mvar": 0 for limit in ("min", "max") for end in ("from", "to")}
    pp.create_dcline(net, 1, 5, 10, 1, 0, 1, 1, max_p_mw=50, **reactive)
    ppc = pp.converter.pypower.to_ppc(net, mode="opf", init="flat")
    assert "pass the pandapower network itself" in str(refusal(load_case, ppc))


def test_a_star_leg_that_rounding_leaves_of_zero(pp, tmp_path):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110, zone=[1, 2, 2])
    for bus, price in ((0, 10), (2, 50)):
        unit = pp.create_gen(net, bus, 0, min_p_mw=0, max_p_mw=400, slack=not bus, controllable=True)
        pp.create_poly_cost(net, unit, "gen", price)
    pp.create_loads(net, [1, 2], [120, 80], controllable=False)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 30, 0, 0.4, 0, [0.3, 1], max_loading_percent=100)
    pp.create_transformer3w_from_parameters(net, 0, 1, 2, *[110] * 3, *[100] * 3, 5, 7, 12, *[0] * 5)
    pp.to_json(net, path := tmp_path / "net.json")
    assert 0 < abs(load_case(path).branch[3, 3]) < 1e-15
    net.trafo3w.vk_lv_percent -= 1e-5  # pandapower needs a leg
    theirs = solved(pp, net)
    for method in ("central", "admm", "newton"):
        result = tieline.solve(path, method=method)
        assert result.objective == pytest.approx(theirs.res_cost, rel=1e-5)
        for table, column in (("res_line", "p_from_mw"), ("res_trafo3w", "p_mv_mw")):
            np.testing.assert_allclose(result.frame(table)[column], theirs[table][column], atol=0.01)


def test_the_frames_have_the_losses_of_an_ac_power_flow(pp):
    net = ring(pp)
    top, low = pp.create_bus(net, 220), pp.create_bus(net, 20)
    pp.create_transformer3w_from_parameters(
        net, top, 0, low, 220, 110, 20, *[200] * 3, 5, 5, 5, 0.4, 0.4, 0.4, 0, 0
    )
    pp.create_load(net, low, 30)
    net.ext_grid.bus = top
    result = tieline.solve(net, method="central", losses=True)
    pp.runpp(net, numba=False)
    for table, ends in (("res_line", ["from", "to"]), ("res_trafo3w", ["hv", "mv", "lv"])):
        ours = result.frame(table)
        np.testing.assert_allclose(ours.pl_mw, net[table].pl_mw, rtol=0.03)
        np.testing.assert_allclose(ours[[f"p_{end}_mw" for end in ends]].sum(axis=1), ours.pl_mw)
    assert "pl_mw" not in tieline.solve(net, method="central").frame("res_line")


def test_limits_and_segments_that_meet_but_for_rounding(pp):
    net, over_30 = ring(pp), (0.1 + 0.2) * 100
    pp.create_poly_cost(net, pp.create_gen(net, 1, 30, min_p_mw=over_30, max_p_mw=30), "gen", 5)
    unit = pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=60)
    pp.create_pwl_cost(net, unit, "gen", [[0, over_30, 10], [30, 60, 50]])
    assert cost_of(net) == pytest.approx(30 * 5 + 30 * 10)
