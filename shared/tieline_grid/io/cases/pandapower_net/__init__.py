"""A pandapower network, as its own `rundcopp` models it. pandapower itself is never imported."""

import math
import re
from collections.abc import Iterator

import numpy as np

from tieline_core.arrays import ROUNDING, is_above
from tieline_core.errors import InputError, Problem
from tieline_core.phrases import listed
from tieline_core.text import quoted
from tieline_grid import columns as c
from tieline_grid.costs import cost_fault, piecewise_row, polynomial_row
from tieline_grid.io.cases.fields import StoredCase
from tieline_grid.io.cases.pandapower_net.frames import Net, NetElement, as_number
from tieline_grid.io.cases.pandapower_net.grid import Grid

_PRICED = ("ext_grid", "gen", "sgen", "load", "storage", "dcline")
_MOST_SEGMENTS = 200
SIGNS = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}
"""Of an element's `p_mw`, as generation."""

_LEFT_OUT = {
    "asymmetric_load": "asymmetric loads",
    "asymmetric_sgen": "asymmetric generators",
    "tcsc": "series compensators",
    **dict.fromkeys(("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc"), "the converters of a DC grid"),
    "line_dc": "the lines of a DC grid",
    "controller": "controllers",
}


def has_costs(net: Net) -> bool:
    return bool(net["poly_cost"] or net["pwl_cost"])


class Prices:
    """The cost curves of `poly_cost` and `pwl_cost`. For a load or storage, they price what it takes."""

    def __init__(self, net: Net, default_price: float) -> None:
        self._rows: dict[tuple[str, float], NetElement] = {}
        self._used: set[tuple[str, float]] = set()
        self._default_price = default_price
        for row in [*net["poly_cost"], *(each for each in net["pwl_cost"] if each.text("power_type") != "q")]:
            table, index = row.text("et"), row.number("element")
            if table not in _PRICED:
                raise row.fault(f"a cost cannot be for {quoted(table)}", "et")
            if (earlier := self._rows.setdefault((table, index), row)) is not row:
                raise row.fault(f"{table} {index:g} already has a cost, in {earlier.name}")

    def cost(
        self, element: NetElement, must_be_usable: bool, slope: float = 1, offset: float = 0
    ) -> list[float]:
        """The element's own power is `slope` times that of its row, plus `offset`."""
        self._used.add(key := (element.table, element.index))
        if (row := self._rows.get(key)) is None:
            return polynomial_row(0, 0 if element.table == "dcline" else self._default_price, 0)
        if row.table == "poly_cost":
            c2, c1, c0 = [row.number(name, 0) for name in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur")]
            constant = c0 + offset * (c1 + c2 * offset)
            cost = polynomial_row(c2 * slope**2, slope * (c1 + 2 * c2 * offset), constant)
        else:
            cost = piecewise_row(sorted(((power - offset) / slope, total) for power, total in _points(row)))
        if must_be_usable and (fault := cost_fault(np.array(cost, dtype=float), False)):
            raise row.fault(f"{element.name}: {fault}")
        return cost

    def unused(self) -> list[str]:
        return [row.name for key, row in self._rows.items() if key not in self._used]


def _points(row: NetElement) -> list[tuple[float, float]]:
    """The first segment's line passes through zero."""
    try:
        segments = [[as_number(value) for value in each] for each in row.cells.get("points", ())]
        low, high, price = np.array(segments, dtype=float).T
    except (TypeError, ValueError):
        raise row.fault("must be a list of [from MW, to MW, price]", "points") from None
    is_joined = np.allclose(high[:-1], low[1:], rtol=ROUNDING, atol=ROUNDING)
    if len(low) > _MOST_SEGMENTS or is_above(low, high).any() or not is_joined:
        cause = f"needs up to {_MOST_SEGMENTS} rising segments, each from where the last ends"
        raise row.fault(cause, "points")
    totals = np.cumsum([low[0] * price[0], *((high - low) * price)])
    return list(zip([low[0], *high], totals, strict=True))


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
                load, conductance = _taken_by(element, grid.kv[bus])
                grid.buses[bus][c.PD] += load
                grid.buses[bus][c.GS] += conductance


def _taken_by(element: NetElement, kv: float) -> tuple[float, float]:
    """The MW that are constant, and those of a conductance at nominal voltage."""
    if element.table == "motor":
        share = element.number("loading_percent", 100) / element.positive("efficiency_percent", 100)
        return element.number("pn_mech_mw") * share * element.number("scaling", 1), 0
    if element.table == "shunt":
        rated = element.number("p_mw", 0) * element.number("step", 1)
        return 0, rated * (kv / element.positive("vn_kv", kv)) ** 2
    return element.number("ps_mw", 0), element.number("pz_mw", 0)


def add_dc_lines(grid: Grid, prices: Prices) -> None:
    """As in `rundcopp`, a line runs only the way of its `p_mw`, and its percentage is of what arrives."""
    for line in grid.net["dcline"]:
        ends = grid.bus_of(line, "from_bus"), grid.bus_of(line, "to_bus")
        flow = line.number("p_mw", 0)
        most = line.number("max_p_mw", math.inf)
        in_service = line.flag("in_service", True)
        fixed, rise = line.number("loss_mw", 0), 1 + line.number("loss_percent", 0) / 100
        if in_service and not (most >= 0 and fixed >= 0 and rise >= 1):
            raise line.fault("max_p_mw, loss_mw and loss_percent cannot be negative")
        way = -1 if flow < 0 else 1
        losses = fixed / rise, 1 - 1 / rise
        name = line.name + (" reversed" if way < 0 else "")
        limits = min(fixed, most), most
        grid.rows.add_dc_line(ends[::way], name, abs(flow), limits, in_service, losses=losses)
        # The price is on what enters at `from_bus`, which in reverse is minus what arrives.
        at_from_bus = (1, 0) if way > 0 else (-1 / rise, losses[0])
        grid.rows.costs["dclinecost"].append(prices.cost(line, in_service, *at_from_bus))


def read_net(net: Net, has_other_costs: bool = False) -> tuple[StoredCase, list[Problem]]:
    """The case, and warnings."""
    if re.match(r"[01]\.", str(net.contents.get("format_version") or net.contents.get("version"))):
        advice = "open it in a later release, and save it again"
        raise InputError(Problem(f"this is from pandapower 1, which counted in kW: {advice}", net.source))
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
        cause = "buses that no branch joins to a slack are left out, with their loads and units"
        doubts.append(f"{cause}: {buses}")
    if unused := listed(prices.unused()):
        doubts.append(f"costs of elements that are missing or not controllable are left out: {unused}")
    if not is_priced:
        doubts.append("the network has no costs, so each unit that can be dispatched costs 1 for each MW")
    return grid.rows.stored(), [Problem(doubt, net.source) for doubt in doubts]


def _live(net: Net, table: str) -> list[NetElement]:
    return [each for each in net[table] if each.flag("in_service", True)]


def _omissions(net: Net) -> Iterator[str]:
    def flagged(column: str, *tables: str) -> list[NetElement]:
        return [each for table in tables for each in _live(net, table) if each.flag(column, False)]

    impedances = [each for each in _live(net, "impedance") if each.has("xtf_pu")]
    units = [each for each in _live(net, "gen") if each.flag("controllable", True)]
    units += flagged("controllable", "sgen")
    left_out = [(f"{what} are left out", _live(net, table)) for table, what in _LEFT_OUT.items()]
    one_way = [each for each in impedances if each.number("xtf_pu") != each.number("xft_pu")]
    stepped = flagged("step_dependency_table", "shunt")
    idle = [each for each in _live(net, "dcline") if not each.number("p_mw", 0)]
    unbounded = [each for each in units if not each.has("min_p_mw")]
    splined = flagged("tap_dependent_impedance", "trafo", "trafo3w")
    for cause, elements in (
        *left_out,
        ("only the reactance from the first bus to the second (xft_pu) is used", one_way),
        ("tables of a shunt's steps are left out", stepped),
        ("with p_mw = 0 a DC line runs from from_bus to to_bus, though rundcopp runs it the other way", idle),
        ("without min_p_mw, a controllable unit may take in any amount of power", unbounded),
        ("splines of a transformer's impedance are left out", splined),
        ("storage is held only to its limits in MW, not to its energy", flagged("controllable", "storage")),
    ):
        if elements:
            yield f"{cause}: {listed([each.name for each in elements])}"
