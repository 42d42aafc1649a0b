"""The in-service network of a case or an area under one DC model, in MW and radians."""

import copy
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tieline_core.arrays import Bools, Floats, Ints, Sparse
from tieline_grid import columns as col
from tieline_grid.case import Case, Contingency
from tieline_grid.lines import SMALLEST_SUSCEPTANCE, emergency_ratings, line_model, resistances
from tieline_grid.lookup import Wiring, in_service, storage_buses
from tieline_grid.ties import tie_rows
from tieline_protocol import DcModel

LEAST_LOAD_MW = 1e-9
"""Less is what rounding leaves where a load and a negative load cancel."""


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes are the own buses in file order, then the far ends of the AC ties by rising bus number."""

    case: Case
    dc_model: DcModel
    wiring: Wiring
    bus_rows: Ints
    """For each node, its position in the bus table."""
    node_of: Ints
    """For each row of the bus table, its node or -1."""
    own: int
    """How many nodes are the area's own."""
    load: Floats
    line_rows: Ints
    """For each line, its position in the branch table. The other line fields are those of `LineModel`."""
    start: Ints
    end: Ints
    susceptance: Floats
    shift: Floats
    gauge: Floats
    low: Floats
    high: Floats
    dc_live: Bools

    @property
    def size(self) -> int:
        return len(self.bus_rows)

    @cached_property
    def ids(self) -> Ints:
        """For each node, its bus number."""
        return self.wiring.ids[self.bus_rows]

    @cached_property
    def areas(self) -> Ints:
        return self.wiring.areas[self.bus_rows]

    @cached_property
    def ties(self) -> dict[str, tuple[str, int]]:
        """As `tie_rows` gives them, in the order of their ids."""
        return dict(sorted(tie_rows(self.case, self.wiring).items()))

    @cached_property
    def emergency(self) -> Floats:
        """For each line, its limit after a contingency."""
        return np.where(self.susceptance == 0, np.inf, emergency_ratings(self.case)[self.line_rows])

    @cached_property
    def resistance(self) -> Floats:
        """For each line, its loss in MW over the square of its flow."""
        return np.where(self.susceptance == 0, 0.0, resistances(self.case)[self.line_rows])

    @cached_property
    def tie_lines(self) -> dict[str, int]:
        """For each AC tie in service, its line."""
        line_of = {row: line for line, row in enumerate(self.line_rows.tolist())}
        return {tie: line_of[row] for row, tie in self.ac_ties.items() if row in line_of}

    @cached_property
    def ac_ties(self) -> dict[int, str]:
        """Their ids, by their positions in the branch table."""
        return {row: tie for tie, (table, row) in self.ties.items() if table == "branch"}

    @cached_property
    def monitors(self) -> Ints:
        """For each line, the area that answers for it: for a tie, as a rule, that of its from end."""
        monitors = self.areas[np.where(self.runs_along, self.start, self.end)]
        for line in self.tie_lines.values() if self.case.joint else ():
            if self.case.joint["branch", self.line_rows[line]].watches:
                monitors[line] = self.case.own_area or 0
        return monitors

    @cached_property
    def runs_along(self) -> Bools:
        """For each line, whether its row has the direction that the wire gives a tie."""
        order = self.wiring.order[self.bus_rows]
        return order[self.start] < order[self.end]

    @cached_property
    def is_tie(self) -> Bools:
        return (self.start >= self.own) | (self.end >= self.own)

    @cached_property
    def border(self) -> Ints:
        """The own nodes that end an AC tie, by rising bus number."""
        nodes = np.unique(np.minimum(self.start, self.end)[self.is_tie])
        return nodes[np.argsort(self.ids[nodes])]

    @cached_property
    def boundary(self) -> Ints:
        """Both ends of the ties: the border, then the far ends."""
        return np.concatenate([self.border, np.arange(self.own, self.size)])

    @cached_property
    def pieces(self) -> Ints:
        """Labels nodes that the area's own lines join."""
        return self.components(~self.is_tie)

    @cached_property
    def incidence(self) -> Sparse:
        """Lines by nodes: 1 at the start, -1 at the end."""
        count = len(self.start)
        ends = np.column_stack([self.start, self.end]).ravel()
        entries = np.tile([1.0, -1.0], count), ends, 2 * np.arange(count + 1)
        matrix = sparse.csr_array(entries, shape=(count, self.size))
        matrix.sum_duplicates()
        return matrix

    @cached_property
    def shift_injection(self) -> Floats:
        """Phase shifts as injections at the own nodes. A tie's far end is its other owner's to add."""
        injection = self.incidence.T @ (self.susceptance * self.shift)
        injection[self.own :] = 0.0
        return injection

    @cached_property
    def far_shift_injection(self) -> Floats:
        """What those other owners add at the far ends."""
        return (self.incidence.T @ (self.susceptance * self.shift))[self.own :]

    @cached_property
    def storage_nodes(self) -> Ints:
        """For each row of the storage table, its node, or -1 if it is out of service."""
        is_on = self.case.storage[:, col.STORE_STATUS] > 0
        return np.where(is_on, self.node_of[storage_buses(self.case)], -1)

    def in_period(self, case: Case) -> "Network":
        """The same lines, with that case's loads and units. What follows from the lines is shared."""
        rows, wiring = self.bus_rows[: self.own], copy.copy(self.wiring)
        wiring.gen_live = in_service(case, "gen")
        load = np.concatenate([case.bus[rows, col.PD] + case.bus[rows, col.GS], self.load[self.own :]])
        other = replace(self, case=case, wiring=wiring, load=load)
        for name, member in vars(Network).items():
            if isinstance(member, cached_property):
                vars(other)[name] = getattr(self, name)
        return other

    def tie_outages(self, contingencies: Sequence[Contingency]) -> dict[str, int]:
        """For each AC tie whose loss alone is on this list, its first place there."""
        places: dict[str, int] = {}
        for place, each in enumerate(contingencies):
            if len(each.branches) == 1 and each.branches[0] in self.ac_ties and not each.loses_supply:
                places.setdefault(self.ac_ties[each.branches[0]], place)
        return places

    def laplacian(self, weights: Floats) -> Sparse:
        rows = np.concatenate([self.start, self.end, self.start, self.end])
        columns = np.concatenate([self.start, self.end, self.end, self.start])
        values = np.concatenate([weights, weights, -weights, -weights])
        return sparse.csc_array((values, (rows, columns)), shape=(self.size, self.size))

    def components(self, lines: Bools, far_islands: Ints | None = None) -> Ints:
        """Labels nodes that are joined by these lines, or that are far ends in the same island."""
        lines = lines & (self.susceptance != 0)
        start, end = self.start[lines], self.end[lines]
        if far_islands is not None:
            _, first, island = np.unique(far_islands, return_index=True, return_inverse=True)
            start = np.concatenate([start, np.arange(self.own, self.size)])
            end = np.concatenate([end, self.own + first[island]])
        graph = sparse.coo_array((np.ones(len(start)), (start, end)), shape=(self.size, self.size))
        return connected_components(graph, directed=False)[1].astype(np.int64)

    @cached_property
    def _halves(self) -> Sparse:
        """Nodes by lines: a half at each own end."""
        is_own = sparse.diags_array(1.0 * (np.arange(self.size) < self.own))
        return (is_own @ abs(self.incidence.T) / 2).tocsr()

    @cached_property
    def _halves_back(self) -> Sparse:
        return self._halves.T.tocsr()

    def halved(self, on_lines: Floats) -> Floats:
        """Half of each line's amount at each of its ends. A tie's far half is its other owner's."""
        return self._halves @ on_lines

    def at_own_ends(self, on_nodes: Floats) -> Floats:
        """The transpose of `halved`."""
        return self._halves_back @ on_nodes

    def readings(self, angles: Floats) -> Floats:
        """What the limits apply to: each line's flow, or its gauged angle if it carries none."""
        return self.gauge * (angles[self.start] - angles[self.end] - self.shift)


def usual_load(network: Network) -> float | None:
    """A size that the network's loads are of the order of, if it has any."""
    loads = np.abs(network.load[np.abs(network.load) > LEAST_LOAD_MW])
    return float(2 * loads.mean()) if len(loads) else None


def base_power(network: Network) -> float:
    return usual_load(network) or network.case.base_mva


def build_network(case: Case, dc_model: DcModel, open_ties: Collection[str] = ()) -> Network:
    wiring, model = Wiring(case), line_model(case, dc_model)
    live = {"branch": wiring.branch_live.copy(), "dcline": wiring.dc_live.copy()}
    if open_ties:
        for name, (table, row) in tie_rows(case, wiring).items():
            live[table][row] &= name not in open_ties
    line_rows = np.flatnonzero(live["branch"])
    ends = wiring.branch_ends[line_rows]
    own = np.flatnonzero(wiring.own & wiring.live)
    far = np.unique(ends[~wiring.own[ends]])
    bus_rows = np.concatenate([own, far[np.argsort(wiring.order[far])]])
    node_of = np.full(len(case.bus), -1)
    node_of[bus_rows] = np.arange(len(bus_rows))
    susceptance = model.susceptance[line_rows]
    # A tie keeps the value on which its owners agree.
    is_weak = (susceptance != 0) & (np.abs(susceptance) < SMALLEST_SUSCEPTANCE) & wiring.own[ends].all(axis=1)
    least = np.copysign(SMALLEST_SUSCEPTANCE, susceptance)
    return Network(
        case=case,
        dc_model=dc_model,
        wiring=wiring,
        bus_rows=bus_rows,
        node_of=node_of,
        own=len(own),
        load=np.concatenate([case.bus[own, col.PD] + case.bus[own, col.GS], np.zeros(len(far))]),
        line_rows=line_rows,
        start=node_of[ends[:, 0]],
        end=node_of[ends[:, 1]],
        susceptance=np.where(is_weak, least, susceptance),
        shift=model.shift[line_rows],
        gauge=np.where(is_weak, least, model.gauge[line_rows]),
        low=model.low[line_rows],
        high=model.high[line_rows],
        dc_live=live["dcline"],
    )
