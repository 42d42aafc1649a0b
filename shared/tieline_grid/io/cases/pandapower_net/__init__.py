"""A pandapower network, as its own `rundcopp` models it. pandapower itself is never imported."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from tieline_core.errors import InputError, Problem
from tieline_core.phrases import listed
from tieline_grid.io.cases.fields import StoredCase
from tieline_grid.io.cases.pandapower_net.frames import (
    Element,
    Net,
    is_network,
    looks_like_json,
    net_of,
    net_of_json,
)
from tieline_grid.io.cases.pandapower_net.grid import Grid
from tieline_grid.io.cases.pandapower_net.injections import add_dc_lines, add_other_loads, add_units
from tieline_grid.io.cases.pandapower_net.prices import Prices, has_costs

__all__ = ["Net", "has_costs", "is_network", "looks_like_json", "net_of", "net_of_json", "read_net"]

_LEFT_OUT = {
    "asymmetric_load": "asymmetric loads",
    "asymmetric_sgen": "asymmetric generators",
    "tcsc": "series compensators",
    **dict.fromkeys(("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc"), "the converters of a DC grid"),
    "line_dc": "the lines of a DC grid",
    "controller": "controllers",
}


def read_net(net: Net, has_other_costs: bool = False) -> tuple[StoredCase, list[Problem]]:
    """The case, and warnings."""
    if re.match(r"[01]\.", str(net.setting("format_version") or net.setting("version"))):
        cause = (
            "this is from pandapower 1, which counted in kW: open it in a later release, and save it again"
        )
        raise InputError(Problem(cause, net.source))
    if not net["bus"]:
        raise InputError(Problem("the network has no buses", net.source))
    # Without any cost, pandapower minimises generation.
    is_priced = has_costs(net) or has_other_costs
    with np.errstate(all="ignore"):
        grid, prices = Grid(net), Prices(net, default_price=0 if is_priced else 1)
        add_units(grid, prices)
        add_other_loads(grid)
        add_dc_lines(grid, prices)
    slacks = [grid.bus_of(each) for each in _live(net, "ext_grid")]
    slacks += [grid.bus_of(each) for each in _live(net, "gen") if each.flag("slack", False)]
    if not any(map(grid.is_live, slacks)):
        raise InputError(Problem("no ext_grid, and no gen with slack=True, is in service", net.source))
    doubts = [*grid.doubts, *_omissions(net)]
    if unsupplied := grid.isolate_all_but(slacks):
        buses = listed([f"{bus:.0f}" for bus in unsupplied])
        doubts.append(
            f"buses that no branch joins to a slack are left out, with their loads and units: {buses}"
        )
    if unused := prices.unused():
        doubts.append(
            f"costs of elements that are missing or not controllable are left out: {listed(unused)}"
        )
    if not is_priced:
        doubts.append("the network has no costs, so each unit that can be dispatched costs 1 for each MW")
    return grid.rows.stored(), [Problem(doubt, net.source) for doubt in doubts]


def _live(net: Net, table: str) -> list[Element]:
    return [each for each in net[table] if each.flag("in_service", True)]


def _omissions(net: Net) -> Iterator[str]:
    for table, what in _LEFT_OUT.items():
        yield from _naming(f"{what} are left out", _live(net, table))
    yield from _naming(
        "only the reactance from the first bus to the second (xft_pu) is used",
        [
            each
            for each in _live(net, "impedance")
            if each.has("xtf_pu") and each.number("xtf_pu") != each.number("xft_pu")
        ],
    )
    yield from _naming(
        "tables of a shunt's steps are left out",
        [each for each in _live(net, "shunt") if each.flag("step_dependency_table", False)],
    )
    yield from _naming(
        "with p_mw = 0 a DC line runs from from_bus to to_bus, though rundcopp runs it the other way",
        [each for each in _live(net, "dcline") if not each.number("p_mw", 0)],
    )
    units = [each for table in ("gen", "sgen") for each in _live(net, table)]
    yield from _naming(
        "without min_p_mw, a controllable unit may take in any amount of power",
        [
            each
            for each in units
            if each.flag("controllable", each.table == "gen") and not each.has("min_p_mw")
        ],
    )
    transformers = [*_live(net, "trafo"), *_live(net, "trafo3w")]
    yield from _naming(
        "splines of a transformer's impedance are left out",
        [each for each in transformers if each.flag("tap_dependent_impedance", False)],
    )
    yield from _naming(
        "storage is held only to its limits in MW, not to its energy",
        [each for each in _live(net, "storage") if each.flag("controllable", False)],
    )


def _naming(cause: str, elements: Sequence[Element]) -> list[str]:
    return [f"{cause}: {listed([each.name for each in elements])}"] if elements else []
