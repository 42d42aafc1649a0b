"""A pandapower network, as its own `rundcopp` models it. pandapower itself is never imported."""

import re
from collections.abc import Iterator

import numpy as np

from tieline_core.errors import InputError, Problem
from tieline_core.phrases import listed
from tieline_grid.io.cases.fields import StoredCase
from tieline_grid.io.cases.pandapower_net.frames import (
    Net,
    NetElement,
    is_network,
    looks_like_json,
    net_of,
    net_of_json,
)
from tieline_grid.io.cases.pandapower_net.grid import Grid
from tieline_grid.io.cases.pandapower_net.injections import (
    Prices,
    add_dc_lines,
    add_other_loads,
    add_units,
    has_costs,
)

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


def _live(net: Net, table: str) -> list[NetElement]:
    return [each for each in net[table] if each.flag("in_service", True)]


def _omissions(net: Net) -> Iterator[str]:
    def flagged(column: str, *tables: str) -> list[NetElement]:
        return [each for table in tables for each in _live(net, table) if each.flag(column, False)]

    impedances = [each for each in _live(net, "impedance") if each.has("xtf_pu")]
    units = [each for each in _live(net, "gen") if each.flag("controllable", True)] + flagged(
        "controllable", "sgen"
    )
    for cause, elements in (
        *((f"{what} are left out", _live(net, table)) for table, what in _LEFT_OUT.items()),
        (
            "only the reactance from the first bus to the second (xft_pu) is used",
            [each for each in impedances if each.number("xtf_pu") != each.number("xft_pu")],
        ),
        ("tables of a shunt's steps are left out", flagged("step_dependency_table", "shunt")),
        (
            "with p_mw = 0 a DC line runs from from_bus to to_bus, though rundcopp runs it the other way",
            [each for each in _live(net, "dcline") if not each.number("p_mw", 0)],
        ),
        (
            "without min_p_mw, a controllable unit may take in any amount of power",
            [each for each in units if not each.has("min_p_mw")],
        ),
        (
            "splines of a transformer's impedance are left out",
            flagged("tap_dependent_impedance", "trafo", "trafo3w"),
        ),
        ("storage is held only to its limits in MW, not to its energy", flagged("controllable", "storage")),
    ):
        if elements:
            yield f"{cause}: {listed([each.name for each in elements])}"
