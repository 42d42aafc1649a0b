"""A dispatch as tables, with one entry for each row of the case, in service or not."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tieline_area.model.model import Dispatch, Model
from tieline_area.results.losses import Losses
from tieline_area.schemas import results
from tieline_core.arrays import Floats, Ints, finite, is_binding, loading, sums
from tieline_grid import columns as col
from tieline_grid.costs import convex_points, polynomial
from tieline_grid.lines import line_model
from tieline_grid.supply import Kind
from tieline_protocol.closing import BoundaryPrices, TieLinePrice
from tieline_protocol.price_rule.active_set import dc_shadow_price, line_shadow_prices
from tieline_protocol.pricing import TiePrices

Told = Mapping[str, TieLinePrice]


class Tables:
    """Arrays here are by row of the case's tables."""

    def __init__(self, model: Model, dispatch: Dispatch) -> None:
        self._model, self._x = model, dispatch.x
        network, supply = model.network, model.supply
        self._case, self._wiring = network.case, network.wiring
        self._tie_at = {place: tie for tie, place in network.ties.items()}
        self.output = supply.outputs(dispatch.x, Kind.GENERATOR, len(self._case.gen))
        from_storage = supply.storage_injections(dispatch.x, len(self._case.storage))
        stores = np.flatnonzero(network.storage_nodes >= 0)
        at_nodes = sums(network.storage_nodes[stores], from_storage[stores], network.size)
        self.spill = self._on_buses(supply.outputs(dispatch.x, Kind.SPILL, network.size), 0.0)
        self._other_injections = (
            self._on_buses(at_nodes + supply.family_injections(dispatch.x), 0.0) - self.spill
        )
        self.shed = self._on_buses(supply.outputs(dispatch.x, Kind.SHED, network.size), 0.0)
        self.load, self.prices = self._on_buses(network.load, 0.0), self._on_buses(dispatch.lmp, np.nan)
        self._missed_load = self._on_buses(supply.missed_load_served(dispatch.x), 0.0)
        self.flows = np.zeros(len(self._case.branch))
        self.flows[network.line_rows] = np.where(network.susceptance == 0, 0.0, dispatch.readings)
        self.losses = Losses(model.losses.lossless, dispatch) if model.losses else None
        self._loss_loads = self._on_buses(self.losses.loads if self.losses else 0 * network.load, 0.0)
        self.sent = supply.outputs(dispatch.x, Kind.DC_LINE, len(self._case.dcline))
        losses = self._case.dcline[:, col.LOSS0] + self._case.dcline[:, col.LOSS1] * self.sent
        self.delivered = np.where(network.dc_live, self.sent - losses, 0.0)
        self._ends = np.concatenate([self._wiring.branch_ends, self._wiring.dc_ends])
        self._leaving = np.column_stack(
            [np.concatenate([self.flows, self.sent]), -np.concatenate([self.flows, self.delivered])]
        )
        self._shadows = ShadowPrices(model, dispatch, self.prices, self.sent)
        self._by_rule = np.full(len(self._case.bus), False)
        if dispatch.by_rule is not None:
            self._by_rule[network.bus_rows[: network.own]] = dispatch.by_rule
        self._is_tie = self._wiring.crosses_border(self._ends)
        own_ends = self._is_tie[:, None] & self._wiring.own[self._ends]
        self.exports = np.bincount(self._ends[own_ends], self._leaving[own_ends], len(self.load))

    def bus_imbalances(self) -> Floats:
        """What enters each own bus and does not leave it, by these tables and not by the solver's model."""
        wiring, count = self._wiring, len(self.load)
        entering = sums(wiring.gen_bus, self.output, count) + self._other_injections + self.shed
        leaving = self.load + self._missed_load + self._loss_loads
        leaving += sums(self._ends.ravel(), self._leaving.ravel(), count)
        return np.where(wiring.own, entering - leaving, 0.0)

    def details(self, from_coordinator: BoundaryPrices | None) -> results.Details:
        told = from_coordinator.ties if from_coordinator else {}
        ruled = from_coordinator.rule_applied if from_coordinator else None
        loss_prices = self._loss_prices(told)
        buses = self.buses(told, loss_prices)
        return results.Details(
            cost=self._model.supply.running_cost(self._x),
            net_export_mw=float(self.exports.sum()),
            loss_mw=float(self._loss_loads.sum()) if self.losses else None,
            generators=self.generators(),
            buses=buses,
            branches=self.branches(told),
            dc_lines=self.dc_lines(told),
            accounts=self.accounts(loss_prices),
            price_rule_applied=None if ruled is None else ruled or any(b.price_rule_applied for b in buses),
        )

    def totals(self, area: int) -> tuple[float, float]:
        """An area's cost and shed load."""
        cost = self._model.supply.running_cost(self._x, self._model.network.areas == area)
        return cost, float(self.shed[self._wiring.areas == area].sum())

    def tie_readings(self, area: int) -> tuple[Floats, Floats]:
        """For an area's ties in service: their flows as the wire orients them, and the prices at its ends."""
        rows, signs, buses = self._ties_of(area)
        return signs * self._leaving[rows, 0], np.nan_to_num(self.prices[buses])

    def tie_prices(self, area: int) -> TiePrices:
        rows, signs, buses = self._ties_of(area)
        at_start = self._ends[rows, 0] == buses
        return TiePrices(
            prices=np.nan_to_num(self.prices[buses]),
            worth=signs * self._shadows.by_end[rows, 1 - at_start],
            by_rule=self._by_rule[buses].tolist(),
            loss_prices=self.losses.at_boundary() if self.losses else None,
        )

    def tie_supplies(self, area: int) -> list[bool]:
        """Whether the area has anything to dispatch in the island of its end of each."""
        model = self._model
        supplied = np.isin(model.flow.island, model.flow.island[np.diff(model.supply.injection.indptr) > 0])
        return list(map(bool, self._on_buses(1.0 * supplied, 0.0)[self._ties_of(area)[2]]))

    def _ties_of(self, area: int) -> tuple[Ints, Floats, Ints]:
        """Their places among the branches and DC lines, their directions, and the area's ends."""
        network, wiring = self._model.network, self._wiring
        first_row = {"branch": 0, "dcline": len(self.flows)}
        rows = np.array([first_row[table] + row for table, row in network.ties.values()], np.int64)
        live = np.concatenate([np.isin(np.arange(len(self.flows)), network.line_rows), network.dc_live])
        rows = rows[live[rows] & (wiring.areas[self._ends[rows]] == area).any(axis=1)]
        start, end = self._ends[rows].T
        turned = (rows < len(self.flows)) & (wiring.order[start] > wiring.order[end])
        return rows, np.where(turned, -1.0, 1.0), np.where(wiring.areas[start] == area, start, end)

    def generators(self) -> list[results.GeneratorResult]:
        case, wiring = self._case, self._wiring
        rows = _records(
            row=case.rows("gen"),
            bus=wiring.ids[wiring.gen_bus],
            area=wiring.areas[wiring.gen_bus],
            in_service=wiring.gen_live,
            p_mw=self.output,
            min_mw=case.gen[:, col.PMIN],
            max_mw=case.gen[:, col.PMAX],
            cost=self._model.supply.costs(self._x, Kind.GENERATOR, len(case.gen)),
        )
        return [results.GeneratorResult(**row, name=case.name_of("gen", at)) for at, row in enumerate(rows)]

    def buses(self, told: Told, loss_prices: Floats) -> list[results.BusResult]:
        wiring, energy = self._wiring, self._energy_prices(told)
        prices = np.where(np.isnan(energy), np.nan, self.prices)
        rows = _records(
            id=wiring.ids,
            area=wiring.areas,
            load_mw=self.load,
            shed_mw=self.shed,
            spill_mw=self.spill,
            price=prices,
            energy_price=energy,
            congestion_price=prices - energy - loss_prices,
            loss_price=np.where(np.isnan(prices), np.nan, loss_prices),
            price_rule_applied=self._by_rule & ~np.isnan(prices),
        )
        own = np.flatnonzero(wiring.own).tolist()
        return [results.BusResult(**rows[at], name=self._case.name_of("bus", at)) for at in own]

    def branches(self, told: Told) -> list[results.BranchResult]:
        wiring, network = self._wiring, self._model.network
        lines = line_model(self._case, network.dc_model)
        rows = _records(
            row=self._case.rows("branch"),
            from_bus=wiring.ids[wiring.branch_ends[:, 0]],
            to_bus=wiring.ids[wiring.branch_ends[:, 1]],
            in_service=np.isin(np.arange(len(self.flows)), network.line_rows),
            is_tie=self._is_tie[: len(self.flows)],
            flow_mw=self.flows,
            min_mw=np.where(lines.susceptance == 0, np.nan, lines.low),
            max_mw=np.where(lines.susceptance == 0, np.nan, lines.high),
            shadow_price=self._shadow_prices("branch", self._shadows.of_branches(), told),
            loss_mw=sums(network.line_rows, self.losses.on_lines, len(self.flows))
            if self.losses
            else self.flows * np.nan,
        )
        for row in rows:
            window = row["flow_mw"], row["min_mw"], row["max_mw"]
            row.update(loading=loading(*window), binding=row["in_service"] and is_binding(*window))
        return [results.BranchResult(**row, **self._called("branch", at)) for at, row in enumerate(rows)]

    def dc_lines(self, told: Told) -> list[results.DcLineResult]:
        wiring = self._wiring
        rows = _records(
            row=self._case.rows("dcline"),
            from_bus=wiring.ids[wiring.dc_ends[:, 0]],
            to_bus=wiring.ids[wiring.dc_ends[:, 1]],
            in_service=self._model.network.dc_live,
            flow_mw=self.sent,
            delivered_mw=self.delivered,
            shadow_price=self._shadow_prices("dcline", self._shadows.of_dc_lines(), told),
        )
        return [results.DcLineResult(**row, **self._called("dcline", at)) for at, row in enumerate(rows)]

    def accounts(self, loss_prices: Floats) -> results.Accounts:
        prices = np.nan_to_num(self.prices)
        revenue = prices[self._wiring.gen_bus] @ self.output + prices @ self._other_injections
        for_losses = float(prices @ self._loss_loads)
        rent, loss_rent = (
            -float((each[self._ends] * self._leaving)[~self._is_tie].sum()) for each in (prices, loss_prices)
        )
        return results.Accounts(
            load_payments=float(prices @ (self.load + self._missed_load - self.shed)),
            generator_revenue=float(revenue),
            border_revenue=float(prices @ self.exports),
            congestion_rent=rent - for_losses,
            loss_surplus=None if self.losses is None else loss_rent - for_losses,
        )

    def _called(self, table: str, position: int) -> dict[str, Any]:
        return {"name": self._case.name_of(table, position), "tie": self._tie_at.get((table, position))}

    def _on_buses(self, on_nodes: Floats, otherwise: float) -> Floats:
        network = self._model.network
        values = np.full(len(self._case.bus), otherwise)
        values[network.bus_rows[: network.own]] = on_nodes[: network.own]
        return values

    def _shadow_prices(self, table: str, own: Floats, told: Told) -> Floats:
        """A tie's is the coordinator's: only it has both owners' parts."""
        for tie, (of, row) in self._model.network.ties.items():
            if of == table:
                price = told[tie].shadow_price if tie in told else None
                own[row] = np.nan if price is None else price
        return own

    def _energy_prices(self, told: Told) -> Floats:
        """An island with ties has the coordinator's. Any other has its load-weighted mean price."""
        network, island = self._model.network, self._model.flow.island
        energy, of_bus = self._island_means(self.prices), self._on_buses(island * 1.0, -1.0)
        for tie, line in network.tie_lines.items():
            if tie in told and network.susceptance[line]:
                price = told[tie].energy_price
                energy[of_bus == island[network.start[line]]] = np.nan if price is None else price
        return energy

    def _island_means(self, prices: Floats) -> Floats:
        group = np.unique(self._on_buses(self._model.flow.island * 1.0, -1.0), return_inverse=True)[1]
        weights = np.maximum(self.load, 0.0)
        weights = np.where(np.bincount(group, weights)[group] > 0, weights, 1.0)
        return (np.bincount(group, weights * prices) / np.bincount(group, weights))[group]

    def _loss_prices(self, told: Told) -> Floats:
        """Like the energy prices, they are counted from the coordinator's mean or from the island's own."""
        if self.losses is None:
            return np.zeros(len(self.load))
        prices, has_no_tie = (self._on_buses(each, 0.0) for each in self.losses.prices(told))
        return prices - has_no_tie * self._island_means(prices)


def _records(**columns: Any) -> list[dict[str, Any]]:
    """Infinite limits and missing prices become None."""
    lists = [
        (column if (known := np.isfinite(column)).all() else np.where(known, column, np.array(None))).tolist()
        for column in columns.values()
    ]
    return [dict(zip(columns, values, strict=True)) for values in zip(*lists, strict=True)]


class ShadowPrices:
    """The shadow prices of branches and DC lines, and each end's part of them."""

    def __init__(self, model: Model, dispatch: Dispatch, bus_prices: Floats, sent: Floats) -> None:
        self._model, self._sent, network = model, sent, model.network
        self._multipliers = dispatch.limit_prices[: model.limits.lines]
        on_branches = np.zeros((len(network.case.branch), 2))
        ends = np.column_stack([network.start, network.end])
        shares = (ends < network.own) / (ends < network.own).sum(axis=1, keepdims=True)
        on_branches[network.line_rows] = self._multipliers[:, None] * shares
        self._of_dc_lines = self._dc_multipliers(dispatch, np.nan_to_num(bus_prices))
        self.by_end: Floats = np.vstack([on_branches, self._of_dc_lines])
        """Branches and then DC lines, by from end and to end. A tie's shadow price adds up both ends."""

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

    def _dc_multipliers(self, dispatch: Dispatch, prices: Floats) -> Floats:
        model, network = self._model, self._model.network
        case, ends, supply = network.case, network.wiring.dc_ends, model.supply
        worth = np.zeros((len(ends), 2))
        if not network.dc_live.any():
            return worth
        # What its loss would do to other lines. The segments of a line's cost all have the same.
        analysis, of_line = np.zeros(len(ends)), supply.kinds[supply.device] == Kind.DC_LINE
        charged = np.zeros(model.size) + model.limits.supply_prices(dispatch.limit_prices)
        analysis[supply.rows[supply.device[of_line]]] = charged[of_line]
        for row in np.flatnonzero(network.dc_live).tolist():
            own, line = network.wiring.own[ends[row]], case.dcline[row]
            cost = _marginal_cost(case.dclinecost[row], self._sent[row], line[col.DC_PMIN], line[col.DC_PMAX])
            at_start, at_end = prices[ends[row]]
            worth[row] = own * np.array([-at_start - cost, at_end * (1 - line[col.LOSS1])])
            worth[row, own.argmax()] -= analysis[row]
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
