"""What takes and gives power in a pandapower network, and its cost: units, loads, storage and DC lines."""

import math

import numpy as np

from tieline_core.arrays import ROUNDING, is_above
from tieline_core.text import quoted
from tieline_grid import columns as c
from tieline_grid.costs import cost_fault
from tieline_grid.io.cases.pandapower_net.frames import Net, NetElement, as_number
from tieline_grid.io.cases.pandapower_net.grid import Grid
from tieline_grid.io.cases.rows import piecewise_row, polynomial_row

_PRICED = ("ext_grid", "gen", "sgen", "load", "storage", "dcline")
_MOST_SEGMENTS = 200
SIGNS = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}
"""Of an element's `p_mw`, as generation."""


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
            cost = polynomial_row(
                c2 * slope**2, slope * (c1 + 2 * c2 * offset), c0 + offset * (c1 + c2 * offset)
            )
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
    if (
        len(low) > _MOST_SEGMENTS
        or is_above(low, high).any()
        or not np.allclose(high[:-1], low[1:], rtol=ROUNDING, atol=ROUNDING)
    ):
        raise row.fault(
            f"needs up to {_MOST_SEGMENTS} rising segments, each from where the last ends", "points"
        )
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
                load, conductance = _taken_by(element, grid.kv(bus))
                grid.buses[bus][c.PD] += load
                grid.buses[bus][c.GS] += conductance


def _taken_by(element: NetElement, kv: float) -> tuple[float, float]:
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
