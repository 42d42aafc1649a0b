"""What one more MW on a branch or a DC line would save. Arrays are by row of the case's tables."""

import numpy as np

from tieline_area.model.model import Model
from tieline_area.model.solution import Dispatch
from tieline_core.arrays import Floats, finite
from tieline_grid import columns as col
from tieline_grid.costs import convex_points, polynomial
from tieline_grid.supply import Kind
from tieline_protocol.price_rule.shadows import dc_shadow_price, line_shadow_prices


class LineWorth:
    def __init__(self, model: Model, dispatch: Dispatch, bus_prices: Floats, sent: Floats) -> None:
        self._model, self._sent, network = model, sent, model.network
        self._multipliers = dispatch.limit_prices[: model.limits.lines]
        on_branches = np.zeros((len(network.case.branch), 2))
        ends = np.column_stack([network.start, network.end])
        shares = (ends < network.own) / (ends < network.own).sum(axis=1, keepdims=True)
        on_branches[network.line_rows] = self._multipliers[:, None] * shares
        self._of_dc_lines = self._dc_worth(dispatch, np.nan_to_num(bus_prices))
        self.by_end: Floats = np.vstack([on_branches, self._of_dc_lines])
        """Branches and then DC lines, by from end and to end. A tie's worth is that of both its ends."""

    def of_branches(self) -> Floats:
        """Shadow prices. Those of an area's ties are only its own part."""
        network, flow = self._model.network, self._model.flow
        shadows, ends = np.zeros(len(network.case.branch)), np.column_stack([network.start, network.end])
        shadows[network.line_rows] = line_shadow_prices(
            self._multipliers, ends, network.susceptance, network.shift, (flow.low, flow.high)
        )
        return shadows

    def of_dc_lines(self) -> Floats:
        """Likewise."""
        limits = self._model.network.case.dcline[:, [col.DC_PMIN, col.DC_PMAX]]
        each = zip(self._of_dc_lines.sum(axis=1).tolist(), self._sent.tolist(), limits.tolist(), strict=True)
        return np.array([dc_shadow_price(worth, flow, *map(finite, window)) for worth, flow, window in each])

    def _dc_worth(self, dispatch: Dispatch, prices: Floats) -> Floats:
        model, network = self._model, self._model.network
        case, ends, supply = network.case, network.wiring.dc_ends, model.supply
        worth = np.zeros((len(ends), 2))
        if not network.dc_live.any():
            return worth
        # What its loss would do to other lines. The segments of a line's cost all have the same.
        exposure, of_line = np.zeros(len(ends)), supply.kinds[supply.unit] == Kind.DC_LINE
        charged = np.zeros(model.units) + model.limits.supply_prices(dispatch.limit_prices)
        exposure[supply.rows[supply.unit[of_line]]] = charged[of_line]
        for row in np.flatnonzero(network.dc_live).tolist():
            own, line = network.wiring.own[ends[row]], case.dcline[row]
            cost = _marginal_cost(case.dclinecost[row], self._sent[row], line[col.DC_PMIN], line[col.DC_PMAX])
            worth[row] = own * np.array(
                [-prices[ends[row, 0]] - cost, prices[ends[row, 1]] * (1 - line[col.LOSS1])]
            )
            worth[row, own.argmax()] -= exposure[row]
        return worth


def _marginal_cost(cost: Floats, flow: float, low: float, high: float) -> float:
    """At a limit, that of the segment within."""
    if cost[col.MODEL] != col.PIECEWISE:
        quadratic, linear, _ = polynomial(cost)
        return float(linear + 2 * quadratic * flow)
    points, values = convex_points(cost)
    kinks = points[1:-1]
    passed = (kinks <= low) | ((kinks < flow) & (kinks < high))
    return float((np.diff(values) / np.diff(points))[passed.sum()])
