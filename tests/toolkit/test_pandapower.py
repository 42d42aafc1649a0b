"""A pandapower network comes in as the dict of its `to_ppc`, and gives pandapower's own optimum."""

import warnings

import pytest

import tieline
from tests.harness.refusals import refusal
from tieline.sources import load_case


@pytest.fixture(autouse=True)
def pp():
    with warnings.catch_warnings():
        # pandapower's own use of numpy, pandas and scipy raises warnings.
        warnings.filterwarnings("ignore", module=r"(pandapower|pandas|pandera|scipy)(\.|$)")
        import pandapower
        import pandapower.converter.pypower
        import pandapower.networks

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


@pytest.mark.parametrize("name", ["case9", "case30", "case39", "case118", "small"])
def test_the_optimum_is_that_of_rundcopp(pp, name):
    net = small_network(pp) if name == "small" else getattr(pp.networks, name)()
    result = tieline.solve(pp.converter.pypower.to_ppc(net, mode="opf", init="flat"))
    pp.rundcopp(net)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(net.res_cost, rel=1e-5)
    assert min(bus.id for bus in result.buses) == 0


def test_a_network_itself_is_refused_with_the_way_to_convert_it(pp):
    assert "to_ppc" in str(refusal(load_case, small_network(pp)))


def test_dc_lines_that_pandapower_does_not_export_are_not_dropped_silently(pp):
    net = pp.networks.case9()
    reactive = {f"{limit}_q_{end}_mvar": 0 for limit in ("min", "max") for end in ("from", "to")}
    pp.create_dcline(net, 1, 5, 10, 1, 0, 1, 1, max_p_mw=50, **reactive)
    ppc = pp.converter.pypower.to_ppc(net, mode="opf", init="flat")
    assert "put a MATPOWER dcline table here" in str(refusal(load_case, ppc))
