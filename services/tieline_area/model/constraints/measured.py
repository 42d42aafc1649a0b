"""What a measured state corrects: the load that the model misses, and each measured line's limits.

    -room - overload <= flow + bias <= room + overload

Whatever a correction tightens gives way at a price, so a measurement never makes a problem infeasible. These
limits are lazy, like those after contingencies.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from tieline_area.model.builder import ModelBuilder
from tieline_area.model.constraints.family import ConstraintFamily
from tieline_area.model.model import Dispatch, Model, Rows
from tieline_area.schemas.results import LEAST_SHORTFALL_MW, Details, MeasuredSummary
from tieline_core.arrays import Bools, Floats, finite, is_binding, loading, sums
from tieline_core.phrases import counted, listed, megawatts
from tieline_grid.network import base_power
from tieline_grid.supply import Kind
from tieline_protocol.constraint_report import DEFAULT_CONTINGENCY_COST
from tieline_protocol.price_rule.active_set import LEAST_PRICE

NEARLY_FULL, MOST_AT_FIRST = 0.8, 200
"""Lines that are loaded beyond this share get their rows at once, up to this many: `newton` must begin again
for any that it adds later."""
ROUNDING = 1e-6
"""Of a typical load."""
LEAST_MISSED_LOAD = 1e-5
"""Of a typical load. Less at a bus is not worth a variable."""
ABOVE_SHED_COST = 2.0
"""Missed load is real, so load that can be shed is shed first. Nor does a cheap overload make it cheap."""


class MeasuredLimits(ConstraintFamily):
    """One period's corrections. Its builder's own limits are the looser of the file's and the corrected."""

    name = "measured limit"

    def __init__(self, builder: ModelBuilder) -> None:
        assert builder.corrections is not None
        self._builder, self._lines, network = builder, builder.corrections, builder.flow.network
        formulation, lines, self._base_mw = builder.formulation, self._lines, base_power(network)
        modelled = network.resistance * lines.model_flows**2 * bool(formulation.losses)
        missed = network.halved(np.nan_to_num(lines.losses - modelled))
        missed[: network.own] += lines.stray_load
        self._missed = missed * (np.abs(missed) > LEAST_MISSED_LOAD * self._base_mw)
        above_shedding = ABOVE_SHED_COST * (formulation.shed_cost or 0.0)
        price = max(formulation.overload_cost, DEFAULT_CONTINGENCY_COST, above_shedding)
        builder.add_missed_load(self._missed, 0.0 if formulation.diagnose else price)
        self._limits = np.full((2, len(lines.low)), -1)
        """For each line's lower and upper limit, its place among the model's, once it has one."""
        self._is_tighter = np.array([lines.low > builder.flow.low, lines.high < builder.flow.high])
        self._is_tighter &= not formulation.diagnose
        fullness = self._fullness(lines.model_flows)
        least = np.sort(fullness, axis=None)[-MOST_AT_FIRST - 1 :].min(initial=np.inf)
        self._hold(fullness > max(least, NEARLY_FULL))

    def grow_for(self, readings: Floats) -> bool:
        """Adds the limits that these flows break, with those that they come near."""
        is_open = self._is_tighter & (self._limits < 0)
        if not (is_open & (self._excess(readings) > ROUNDING * self._base_mw)).any():
            return False
        self._hold(is_open & (self._fullness(readings) > NEARLY_FULL))
        return True

    def add_results(self, details: Details, model: Model, dispatch: Dispatch) -> None:
        lines, network = self._lines, model.network
        overloads = _significant(self._excess(dispatch.readings).max(axis=0)) * lines.is_measured
        # The model may have grown since the dispatch.
        places = np.where(self._limits < len(dispatch.limit_prices), self._limits, -1)
        prices = np.append(dispatch.limit_prices, 0.0)[places].sum(axis=0)
        for line in np.flatnonzero(lines.is_measured).tolist():
            row = details.branches[network.line_rows[line]]
            row.min_mw, row.max_mw = window = finite(lines.low[line]), finite(lines.high[line])
            row.loading, row.binding = loading(row.flow_mw, *window), is_binding(row.flow_mw, *window)
            row.bias_mw, row.overload_mw = float(lines.bias[line]), float(overloads[line])
            if row.binding and network.is_tie[line]:
                row.shadow_price = None  # Its other owner may hold a part, and does not tell.
            elif prices[line] > LEAST_PRICE:
                row.shadow_price = (row.shadow_price or 0.0) + float(prices[line])
        served = model.supply.missed_load_served(dispatch.x)
        at_buses = sums(network.bus_rows, served, len(network.case.bus))[network.wiring.own]
        for bus, load in zip(details.buses, at_buses.tolist(), strict=True):
            bus.missed_load_mw = load
        details.measured = MeasuredSummary(
            lines=int(lines.is_measured.sum()),
            missed_load_mw=float(self._missed.sum()),
            unmet_mw=float(_significant(np.abs(self._missed - served).sum())),
            overload_mw=float(overloads.sum()),
        )

    def _excess(self, flows: Floats) -> Floats:
        return np.array([self._lines.low - flows, flows - self._lines.high])

    def _fullness(self, flows: Floats) -> Floats:
        """Towards each limit that is tighter, as a share of the way from the middle between the two."""
        width = np.clip(
            self._lines.high - self._lines.low, self._base_mw * ROUNDING, self._base_mw / ROUNDING
        )
        return np.where(self._is_tighter, 1 + 2 * self._excess(flows) / width, 0.0)

    def _hold(self, chosen: Bools) -> None:
        builder, lines, network = self._builder, self._lines, self._builder.flow.network
        sides, places = np.nonzero(chosen)
        if not len(places):
            return
        # Both owners of a tie may hold its limit, so each charges half.
        prices = builder.formulation.overload_cost * network.at_own_ends(np.ones(network.size))[places]
        overloads = builder.add_penalised(Kind.OVERLOAD, len(places), prices)
        signs, each = 2.0 * sides - 1, np.arange(len(places))
        on_lines = sparse.csr_array((signs, (each, places)), (len(places), len(lines.low)))
        high = np.where(sides, lines.high[places], -lines.low[places])
        rows = Rows(on_lines, -builder.picking(overloads), np.full(len(places), -np.inf), high)
        self._limits[sides, places] = builder.add_rows(rows)


def _significant(amounts: Floats) -> Floats:
    return np.where(amounts > LEAST_SHORTFALL_MW, amounts, 0.0)


def correction_warnings(periods: list[Details]) -> Iterator[str]:
    """Each figure is of the worst period."""
    worst: dict[int, tuple[float, str]] = {}
    for row in (row for period in periods if period.measured for row in period.branches if row.overload_mw):
        named = f"branch {row.row} ({row.from_bus}-{row.to_bus}) by {megawatts(row.overload_mw or 0.0)}"
        worst[row.row] = max(worst.get(row.row, (0.0, "")), (row.overload_mw or 0.0, named))
    if worst:
        names = [name for _, name in sorted(worst.values(), reverse=True)]
        yield f"the measured limits of {counted(len(names), 'branch', 'branches')} give way: {listed(names)}"
    if unmet := max((period.measured.unmet_mw for period in periods if period.measured), default=0.0):
        yield f"{megawatts(unmet)} of the measured correction to the load cannot be met, and is left out"
