"""What can be dispatched, as bounded variables with separable convex costs.

A generator is one variable, or one for each segment of a piecewise-linear cost. A DC line is a variable
that withdraws at one end and injects at the other. Whatever cannot move is folded into `fixed`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from tieline_core.arrays import Bools, Floats, Ints, Sparse
from tieline_grid import columns as col
from tieline_grid.batteries import power_limits, standby_losses
from tieline_grid.costs import convex_points, polynomial
from tieline_grid.network import Network
from tieline_protocol.problem import Formulation

LARGEST_UNIT_MW = 1e6
"""What a diagnosis and its proof take an unlimited unit's limit to be."""
DEGRADATION_COST = 1e-4
"""Of the units' usual price. Discharging costs this much in the solvers, and in no result: where power is
free, a battery would otherwise be as glad to charge and discharge at once as to rest."""
CLIPPED_MARGIN = 1e-4
"""In the solvers, an offer that is clipped to the shed cost is this share less, so that it is taken first."""


class Kind(IntEnum):
    """What a variable stands for, as far as the results and the solvers need to know."""

    GENERATOR = 0
    DC_LINE = 1
    SHED = 2
    SHORTFALL = 3
    SURPLUS = 4
    OVERLOAD = 5
    """Of a line, after its worst contingency."""
    COUPLING = 6
    """A quantity that two areas must agree on."""
    CHARGE = 7
    DISCHARGE = 8
    ENERGY = 9
    """In store at the period's end, in MWh."""
    JUMP = 10
    """In a diagnosis: how far a limit gives way, such as a ramp that a unit's own limits contradict."""
    STANDBY_LOSS = 11
    """A battery's. It is fixed, so it has no variable."""
    OF_FAMILY = 12
    """Added by a family of constraints, which knows it by its position."""
    SPILL = 13
    """Output that is thrown away, at the shed cost."""
    RELAXATION = 14
    """How far a family's soft limit gives way."""
    MISSED_LOAD = 15
    """How much of a measured correction to a bus's load is left out."""


LAST_RESORTS = Kind.SPILL, Kind.RELAXATION, Kind.MISSED_LOAD


class _Device(NamedTuple):
    """Something whose output is `base` plus its variables."""

    kind: Kind
    row: int
    base: float = 0.0
    base_cost: float = 0.0
    cost_node: int = -1


class _Variable(NamedTuple):
    """A bounded variable with its cost."""

    device: int
    low: float
    high: float
    linear: float
    quadratic: float = 0.0
    penalty: float = 0.0


@dataclass(frozen=True, eq=False)
class Supply:
    """One period's variables: their bounds, their costs, and what they inject."""

    low: Floats
    high: Floats
    linear: Floats
    quadratic: Floats
    penalty: Floats
    """The part of `linear` that only steers the dispatch, and is in nobody's cost."""
    injection: Sparse
    """Nodes by variables."""
    fixed: Floats
    """Each node's injection when all variables are zero, load included."""
    links: Sparse
    """The flow of each adjustable DC tie, and then each coupling variable, is `links @ x + link_base`."""
    link_base: Floats
    device: Ints
    """For each variable, its device, such as a unit or a DC line. The fields below are by device."""
    kinds: Ints
    rows: Ints
    """A position in the generator, DC line or storage table, or else a node."""
    base: Floats
    base_cost: Floats
    cost_nodes: Ints
    """The node whose area bears the cost, or -1 for a penalty, which steers the dispatch and nobody pays."""
    clipped_units: Ints
    """The positions of the generators with an offer beyond the cap or the floor."""
    missed_load: Floats | float = 0.0
    """At each node, the part of its load that a measurement adds."""

    def __len__(self) -> int:
        return len(self.low)

    @property
    def is_slack(self) -> Bools:
        """The variables that only a diagnosis has."""
        return np.isin(self.kinds[self.device], (Kind.SHORTFALL, Kind.SURPLUS, Kind.JUMP))

    def extended(
        self,
        kind: Kind,
        nodes: Ints,
        low: ArrayLike,
        high: ArrayLike,
        price: ArrayLike,
        injects: Floats | float = 0.0,
    ) -> "Supply":
        """With one more variable for each of `nodes`, which are as in `cost_nodes`."""
        count, size, shared = len(nodes), len(self) + len(nodes), len(nodes) * (kind == Kind.COUPLING)
        added = {"low": low, "high": high, "linear": price, "kinds": kind, "cost_nodes": nodes}
        added |= {"quadratic": 0.0, "penalty": 0.0, "rows": 0, "base": 0.0, "base_cost": 0.0}
        injection, links = self.injection.copy(), self.links.copy()
        injection.resize(injection.shape[0], size)
        links.resize(links.shape[0], size)
        if np.any(injects):
            at = nodes, np.arange(len(self), size)
            injection = injection + sparse.csr_array((np.full(count, injects), at), injection.shape)
        if shared:
            links = sparse.vstack([links, sparse.eye_array(shared, size, k=len(self))], format="csr")
        return replace(
            self,
            **{name: np.append(getattr(self, name), np.full(count, value)) for name, value in added.items()},
            injection=injection,
            links=links,
            link_base=np.append(self.link_base, np.zeros(shared)),
            device=np.append(self.device, len(self.kinds) + np.arange(count)),
        )

    def penalised(self, variables: Ints, price: ArrayLike) -> "Supply":
        more = np.zeros(len(self))
        more[variables] = price
        return replace(self, linear=self.linear + more, penalty=self.penalty + more)

    def of_kind(self, kind: Kind, nodes: Bools) -> Ints:
        """The variables of that kind whose cost these nodes bear."""
        chosen = (self.kinds == kind) & np.append(nodes, False)[self.cost_nodes]
        return np.flatnonzero(chosen[self.device])

    def cost(self, x: Floats) -> float:
        return float(self.base_cost.sum() + x @ (self.linear + self.quadratic * x))

    def running_cost(self, x: Floats, nodes: Bools | None = None) -> float:
        """What is really paid, without penalties or `DEGRADATION_COST`: at these nodes, or at all."""
        borne = self.cost_nodes >= 0 if nodes is None else np.append(nodes, False)[self.cost_nodes]
        return float(self._costs(x)[borne].sum())

    def family_injections(self, x: Floats) -> Floats:
        """At each node, by the variables that families of constraints have added."""
        return self.injection @ np.where(self.kinds[self.device] == Kind.OF_FAMILY, x, 0.0)

    def with_missed_load(self, loads: Floats, price: float) -> "Supply":
        """It gives way at this price, which nobody pays."""
        nodes = np.flatnonzero(loads)
        more = self.extended(Kind.MISSED_LOAD, nodes, 0.0, np.abs(loads[nodes]), price, np.sign(loads[nodes]))
        unpaid = np.append(self.cost_nodes, np.full(len(nodes), -1))
        return replace(more, fixed=self.fixed - loads, missed_load=loads, cost_nodes=unpaid)

    def missed_load_served(self, x: Floats) -> Floats:
        return self.missed_load - self.injection @ np.where(
            self.kinds[self.device] == Kind.MISSED_LOAD, x, 0.0
        )

    def outputs(self, x: Floats, kind: Kind, size: int) -> Floats:
        return self._by_row(self.base + np.bincount(self.device, x, len(self.kinds)), kind, size)

    def storage_injections(self, x: Floats, size: int) -> Floats:
        taken = self.outputs(x, Kind.CHARGE, size) + self.outputs(x, Kind.STANDBY_LOSS, size)
        return self.outputs(x, Kind.DISCHARGE, size) - taken

    def costs(self, x: Floats, kind: Kind, size: int) -> Floats:
        return self._by_row(self._costs(x), kind, size)

    def _costs(self, x: Floats) -> Floats:
        by_variable = x * (self.linear - self.penalty + self.quadratic * x)
        return self.base_cost + np.bincount(self.device, by_variable, len(self.kinds))

    def variables_of(self, kind: Kind, size: int) -> Sparse:
        """Rows of that kind's table by variables: each row's output is its base plus this."""
        chosen = np.flatnonzero(self.kinds[self.device] == kind)
        places = self.rows[self.device[chosen]], chosen
        return sparse.csr_array((np.ones(len(chosen)), places), (size, len(self)))

    def _by_row(self, values: Floats, kind: Kind, size: int) -> Floats:
        result = np.zeros(size)
        result[self.rows[self.kinds == kind]] = values[self.kinds == kind]
        return result


def build_supply(network: Network, formulation: Formulation) -> Supply:
    """In a diagnosis, the only cost is 1 for each MW of load left unserved or of output thrown away."""
    builder = _Builder(network, formulation)
    builder.add_generators()
    builder.add_dc_lines()
    if formulation.periods is not None:
        builder.add_storage()
    if formulation.shed_cost is not None:
        builder.add_at_nodes(Kind.SHED, network.load, formulation.shed_cost)
        if formulation.own_load_first:
            builder.add_at_nodes(Kind.SPILL, builder.forced()[1], formulation.shed_cost)
    if formulation.diagnose:
        builder.add_slack()
    return builder.finish()


class _Builder:
    """Gathers the variables of a network's equipment."""

    def __init__(self, network: Network, formulation: Formulation) -> None:
        self.network, self.formulation = network, formulation
        self.clipped_units: list[int] = []
        self.devices: list[_Device] = []
        self.variables: list[_Variable] = []
        self.terminals: list[tuple[int, int, float]] = []
        self.demand = network.load.copy()
        self.link_devices: list[int] = []

    def add_generators(self) -> None:
        case, wiring = self.network.case, self.network.wiring
        for row in np.flatnonzero(wiring.gen_live).tolist():
            low, high = case.gen[row, col.PMIN], case.gen[row, col.PMAX]
            node = self.network.node_of[wiring.gen_bus[row]]
            device = self._add_device(Kind.GENERATOR, row, low, high, case.gencost[row], node)
            self.terminals.append((node, device, 1.0))

    def add_dc_lines(self) -> None:
        case, wiring = self.network.case, self.network.wiring
        adjustable = {}
        for row in np.flatnonzero(self.network.dc_live).tolist():
            line, (start, end) = case.dcline[row], wiring.dc_ends[row]
            # Its cost falls on its from end.
            cost = (case.dclinecost[row], self.network.node_of[start]) if wiring.own[start] else (None, -1)
            device = self._add_device(Kind.DC_LINE, row, line[col.DC_PMIN], line[col.DC_PMAX], *cost)
            if wiring.own[start]:
                self.terminals.append((self.network.node_of[start], device, -1.0))
            if wiring.own[end]:
                self.terminals.append((self.network.node_of[end], device, 1.0 - line[col.LOSS1]))
                self.demand[self.network.node_of[end]] += line[col.LOSS0]
            if wiring.own[start] != wiring.own[end] and line[col.DC_PMIN] < line[col.DC_PMAX]:
                adjustable["dcline", row] = device
        if adjustable:
            self.link_devices = [adjustable[at] for at in self.network.ties.values() if at in adjustable]

    def add_storage(self) -> None:
        prices = [abs(variable.linear) for variable in self.variables if variable.linear]
        degradation = np.array([col.POLYNOMIAL, 0, 0, 2, DEGRADATION_COST * np.median(prices or [1.0]), 0])
        storage = self.network.case.storage
        (most_in, most_out), losses = power_limits(storage), standby_losses(storage)
        for row, node in enumerate(self.network.storage_nodes.tolist()):
            if node >= 0:
                store = storage[row]
                lossy = store[col.CHARGE_EFFICIENCY] * store[col.DISCHARGE_EFFICIENCY] < 1
                cost = degradation if lossy else None
                charge = self._add_device(Kind.CHARGE, row, 0.0, most_in[row], None)
                discharge = self._add_device(Kind.DISCHARGE, row, 0.0, most_out[row], cost)
                self._add_device(Kind.ENERGY, row, 0.0, store[col.ENERGY_RATING], None)
                standby = self._add_device(Kind.STANDBY_LOSS, row, losses[row], losses[row], None)
                self.terminals += [(node, charge, -1.0), (node, discharge, 1.0), (node, standby, -1.0)]

    def add_at_nodes(self, kind: Kind, most: Floats, price: float) -> None:
        for node in np.flatnonzero(most > 0).tolist():
            self.variables.append(_Variable(len(self.devices), 0.0, most[node], price))
            self.terminals.append(
                (node, len(self.devices), -1.0 if kind in (Kind.SURPLUS, Kind.SPILL) else 1.0)
            )
            self.devices.append(
                _Device(kind, node, cost_node=node if kind in (Kind.SHED, Kind.SPILL) else -1)
            )

    def add_slack(self) -> None:
        withdrawn, injected = self.forced()
        self.devices = [device._replace(base_cost=0.0) for device in self.devices]
        self.variables = [_Variable(each.device, each.low, each.high, 0.0) for each in self.variables]
        self.add_at_nodes(Kind.SHORTFALL, withdrawn, 1.0)
        self.add_at_nodes(Kind.SURPLUS, injected, 1.0)

    def forced(self) -> tuple[Floats, Floats]:
        """At each node, the most that may have to be withdrawn, and injected."""
        supply, case = self.finish(), self.network.case
        nearest_zero = np.clip(0.0, supply.low, supply.high)
        idle = supply.base + np.bincount(supply.device, nearest_zero, len(self.devices))
        forced = self._terminal_matrix() @ sparse.diags_array(idle)
        if self.formulation.periods is not None and case.ramps is not None:
            # A ramp can hold a unit anywhere between its limits.
            rows = np.flatnonzero(self.network.wiring.gen_live & (case.ramps > 0))
            ends = case.gen[rows][:, [col.PMIN, col.PMAX]].clip(-LARGEST_UNIT_MW, LARGEST_UNIT_MW).ravel()
            nodes = np.repeat(self.network.node_of[self.network.wiring.gen_bus[rows]], 2)
            shape = self.network.size, len(ends)
            forced = sparse.hstack([forced, sparse.csr_array((ends, (nodes, np.arange(len(ends)))), shape)])
        return (
            np.maximum(self.demand, 0) - forced.minimum(0).sum(axis=1),
            np.maximum(-self.demand, 0) + forced.maximum(0).sum(axis=1),
        )

    def finish(self) -> Supply:
        device, low, high, linear, quadratic, penalty = (
            np.array(self.variables, float).reshape(-1, 6).T.copy()
        )
        kinds, rows, base, base_cost, cost_nodes = np.array(self.devices, float).reshape(-1, 5).T.copy()
        devices = device.astype(np.int64)
        places = devices, np.arange(len(devices))
        summing = sparse.csr_array((np.ones(len(devices)), places), shape=(len(kinds), len(devices)))
        terminals = self._terminal_matrix()
        linked = np.array(self.link_devices, np.int64)
        return Supply(
            low=low,
            high=high,
            linear=linear,
            quadratic=quadratic,
            penalty=penalty,
            injection=terminals @ summing,
            fixed=terminals @ base - self.demand,
            links=summing[linked],
            link_base=base[linked],
            device=devices,
            kinds=kinds.astype(np.int64),
            rows=rows.astype(np.int64),
            base=base,
            base_cost=base_cost,
            cost_nodes=cost_nodes.astype(np.int64),
            clipped_units=np.array(self.clipped_units, np.int64),
        )

    def _terminal_matrix(self) -> Sparse:
        nodes, devices, gains = np.array(self.terminals, float).reshape(-1, 3).T
        shape = (self.network.size, len(self.devices))
        return sparse.csr_array((gains, (nodes.astype(np.int64), devices.astype(np.int64))), shape=shape)

    def _add_device(
        self, kind: Kind, row: int, low: float, high: float, cost: Floats | None, node: int = -1
    ) -> int:
        device, first, constant = len(self.devices), len(self.variables), 0.0
        if cost is not None and cost[col.MODEL] == col.PIECEWISE:
            points, values = convex_points(cost)
            slopes = np.diff(values) / np.diff(points)
            base = min(max(float(points[0]), low), high)
            base_cost = float(np.max(values[:-1] + slopes * (base - points[:-1])))
            self.variables.extend(_segments(device, points, slopes, base, low, high))
        else:
            quadratic, linear, constant = (0.0, 0.0, 0.0) if cost is None else polynomial(cost)
            base = 0.0 if low < high else high
            base_cost = constant + base * (linear + quadratic * base)
            if low < high:
                self.variables.append(_Variable(device, low, high, linear, quadratic))
        floor, cap = self.formulation.offer_range
        if any(_is_beyond(each, floor, cap) for each in self.variables[first:]):
            # An unlimited unit with a rising cost passes any cap, which is no news.
            stated = (
                each._replace(quadratic=0.0) if high == np.inf else each for each in self.variables[first:]
            )
            if kind == Kind.GENERATOR and any(_is_beyond(each, floor, cap) for each in stated):
                self.clipped_units.append(row)
            if len(self.variables) == first + 1 and self.variables[first].quadratic:
                base = min(max(0.0, low), high)
                base_cost = constant + base * (linear + quadratic * base)
                self.variables[first:] = _pieces(self.variables[first], base, floor, cap)
            self.variables[first:] = map(self._clipped, self.variables[first:])
            base_cost = constant + (base and base * min(max((base_cost - constant) / base, floor), cap))
        self.devices.append(_Device(kind, row, base, base_cost, node))
        return device

    def _clipped(self, variable: _Variable) -> _Variable:
        floor, cap = self.formulation.offer_range
        if variable.quadratic or floor < variable.linear < cap:
            return variable
        price = min(max(variable.linear, floor), cap)
        margin = -CLIPPED_MARGIN * price * (abs(price) == self.formulation.shed_cost)
        return variable._replace(linear=price + margin, penalty=margin)


def _is_beyond(variable: _Variable, floor: float, cap: float) -> bool:
    _, low, high, linear, quadratic, _ = variable
    least, most = (linear + (quadratic and 2 * quadratic * end) for end in (low, high))
    return least < floor or most > cap


def _pieces(whole: _Variable, base: float, floor: float, cap: float) -> Iterator[_Variable]:
    """A quadratic cost, flat where its slope is beyond the floor or the cap. They begin at `base`."""
    device, low, high, linear, quadratic, _ = whole
    edges = np.clip(
        [-np.inf, (floor - linear) / (2 * quadratic), (cap - linear) / (2 * quadratic), np.inf], low, high
    )
    for left, right, flat in zip(edges[:-1], edges[1:], (floor, None, cap), strict=True):
        if left < right:
            nearest = min(max(base, left), right)
            cost = (linear + 2 * quadratic * nearest, quadratic) if flat is None else (flat, 0.0)
            yield _Variable(device, left - nearest, right - nearest, *cost)


def _segments(
    device: int, points: Floats, slopes: Floats, base: float, low: float, high: float
) -> Iterator[_Variable]:
    """Convexity fills the segments in order, outwards from `base`. The outer two run on to the limits."""
    edges = np.clip([-np.inf, *points[1:-1], np.inf], low, high)
    for left, right, slope in zip(edges[:-1], edges[1:], slopes, strict=True):
        if left < right:
            nearest = min(max(base, left), right)
            yield _Variable(device, left - nearest, right - nearest, slope)
