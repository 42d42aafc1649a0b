"""What takes and gives power in a pandapower network: units, loads, storage, shunts and DC lines."""

import math

import numpy as np

from tieline_core.arrays import is_above
from tieline_grid import columns as c
from tieline_grid.io.cases.pandapower_net.frames import Element
from tieline_grid.io.cases.pandapower_net.grid import Grid
from tieline_grid.io.cases.pandapower_net.prices import Prices
from tieline_grid.io.cases.rows import polynomial_row

SIGNS = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}
"""Of an element's `p_mw`, as generation."""


def add_units(grid: Grid, prices: Prices) -> None:
    """A fixed load counts in its bus's load. Every other element is a row of `gen`."""
    for table, sign in SIGNS.items():
        for element in grid.net[table]:
            bus, in_service = grid.bus_of(element), element.flag("in_service", True)
            is_free = table == "ext_grid" or element.flag("controllable", table == "gen")
            low, high = element.number("min_p_mw", -math.inf), element.number("max_p_mw", math.inf)
            given = element.number("p_mw", 0 if is_free or not in_service else None)
            output = (np.clip(given, low, high) if sign > 0 else given) * element.number("scaling", 1)
            if not is_free:
                # `rundcopp` neither scales nor limits a fixed gen.
                low = high = output = given if table == "gen" else output
            if in_service and (is_above(low, high) or not math.isfinite(output)):
                raise element.fault("p_mw must be finite, and min_p_mw cannot be above max_p_mw")
            if table == "load" and not is_free:
                grid.buses[bus][c.PD] += output if in_service else 0
                continue
            limits = (low, high) if sign > 0 else (-high, -low)
            grid.rows.add_unit(bus, element.name, sign * output, limits, in_service)
            is_priced = is_free or table == "gen"
            cost = prices.cost(element, in_service, sign) if is_priced else polynomial_row(0, 0, 0)
            grid.rows.costs["gencost"].append(cost)


def add_other_loads(grid: Grid) -> None:
    for table in ("motor", "ward", "xward", "shunt"):
        for element in grid.net[table]:
            bus = grid.bus_of(element)
            if element.flag("in_service", True):
                load, conductance = _taken_by(element, grid.kv(bus))
                grid.buses[bus][c.PD] += load
                grid.buses[bus][c.GS] += conductance


def _taken_by(element: Element, kv: float) -> tuple[float, float]:
    """The MW that are constant, and those of a conductance at nominal voltage."""
    if element.table == "motor":
        share = element.number("loading_percent", 100) / element.positive("efficiency_percent", 100)
        return element.number("pn_mech_mw") * share * element.number("scaling", 1), 0
    if element.table == "shunt":
        return 0, element.number("p_mw", 0) * element.number("step", 1) * (
            kv / element.positive("vn_kv", kv)
        ) ** 2
    return element.number("ps_mw", 0), element.number("pz_mw", 0)


def add_dc_lines(grid: Grid, prices: Prices) -> None:
    """As in `rundcopp`, a line runs only the way of its `p_mw`, and its percentage is of what arrives."""
    for line in grid.net["dcline"]:
        ends = grid.bus_of(line, "from_bus"), grid.bus_of(line, "to_bus")
        flow, most, in_service = (
            line.number("p_mw", 0),
            line.number("max_p_mw", math.inf),
            line.flag("in_service", True),
        )
        fixed, rise = line.number("loss_mw", 0), 1 + line.number("loss_percent", 0) / 100
        if in_service and not (most >= 0 and fixed >= 0 and rise >= 1):
            raise line.fault("max_p_mw, loss_mw and loss_percent cannot be negative")
        way = -1 if flow < 0 else 1
        losses = fixed / rise, 1 - 1 / rise
        name = line.name + (" reversed" if way < 0 else "")
        grid.rows.add_dc_line(
            ends[::way], name, abs(flow), (min(fixed, most), most), in_service, losses=losses
        )
        # The price is on what enters at `from_bus`, which in reverse is minus what arrives.
        at_from_bus = (1, 0) if way > 0 else (-1 / rise, losses[0])
        grid.rows.costs["dclinecost"].append(prices.cost(line, in_service, *at_from_bus))
