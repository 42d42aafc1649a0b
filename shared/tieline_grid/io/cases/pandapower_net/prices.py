"""`poly_cost` and `pwl_cost` as rows of `gencost`.

pandapower prices each element by its own `p_mw`, which for loads and storage is what they take.
"""

import numpy as np

from tieline_core.arrays import ROUNDING, is_above
from tieline_core.text import quoted
from tieline_grid.costs import cost_fault
from tieline_grid.io.cases.pandapower_net.frames import Element, Net, as_number
from tieline_grid.io.cases.rows import piecewise_row, polynomial_row

_PRICED = ("ext_grid", "gen", "sgen", "load", "storage", "dcline")
_MOST_SEGMENTS = 200


def has_costs(net: Net) -> bool:
    return bool(net["poly_cost"] or net["pwl_cost"])


class Prices:
    def __init__(self, net: Net, default_price: float) -> None:
        self._rows: dict[tuple[str, float], Element] = {}
        self._used: set[tuple[str, float]] = set()
        self._default_price = default_price
        for row in [*net["poly_cost"], *(each for each in net["pwl_cost"] if each.text("power_type") != "q")]:
            table, index = row.text("et"), row.number("element")
            if table not in _PRICED:
                raise row.fault(f"a cost cannot be for {quoted(table)}", "et")
            if (earlier := self._rows.setdefault((table, index), row)) is not row:
                raise row.fault(f"{table} {index:g} already has a cost, in {earlier.name}")

    def cost(
        self, element: Element, must_be_usable: bool, slope: float = 1, offset: float = 0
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


def _points(row: Element) -> list[tuple[float, float]]:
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
