"""A pandapower network's buses and branches. Each bus keeps its index as its number."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tieline_core.arrays import Ints
from tieline_grid import columns as c
from tieline_grid.io.cases.pandapower_net.frames import Element, Net
from tieline_grid.io.cases.pandapower_net.transformers import SIDES, Transformers
from tieline_grid.io.cases.pandapower_net.zones import areas_of
from tieline_grid.io.cases.rows import Rows

BASE_MVA = 100.0
_STUB_REACTANCE = 0.01
"""Any value would do: nothing but the bus's own power crosses a stub."""
_SWITCH_R_TO_X = 0.5
"""As `rundcopp` takes it."""
_SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}


class Grid:
    """Where closed switches join buses, their branches meet at the first, and the rest hang on it."""

    def __init__(self, net: Net) -> None:
        self.net, self.rows = net, Rows(BASE_MVA)
        self.buses: dict[float, list[float]] = {}
        self._kv = {bus.index: bus.positive("vn_kv") for bus in net["bus"]}
        self._open: set[tuple[str, int, float]] = set()
        areas, self.rows.area_names, self.doubts = areas_of(net)
        for bus, area in zip(net["bus"], areas, strict=True):
            row = self.rows.add_bus(bus.index, bus.text("name"), area, area, self._kv[bus.index])
            row[c.BUS_TYPE] = 1 if bus.flag("in_service", True) else c.ISOLATED
            self.buses[bus.index] = row
        joints, couplers = self._read_switches()
        self._node = self._first_of_each_group(joints)
        self._add_lines()
        self._add_transformers()
        self._add_impedances(couplers)
        for number, node in self._node.items():
            if number != node:
                name = f"switches to bus {int(number)}"
                self.rows.add_branch((node, number), name, 1j * _STUB_REACTANCE, (0, 0, 0), True)

    def bus_of(self, element: Element, column: str = "bus") -> int:
        if (number := element.number(column)) not in self._kv:
            raise element.fault(f"unknown bus {number:g}: it is not in net.bus", column)
        return int(number)

    def kv(self, bus: int) -> float:
        return self._kv[bus]

    def is_live(self, bus: float) -> bool:
        return self.buses[bus][c.BUS_TYPE] != c.ISOLATED

    def isolate_all_but(self, slacks: Sequence[float]) -> list[float]:
        """pandapower leaves out what no branch joins to a slack. Returns those buses."""
        links = [
            row[:2]
            for row in self.rows.tables["branch"]
            if row[c.BR_STATUS] and all(map(self.is_live, row[:2]))
        ]
        island = dict(zip(self.buses, self._components(links).tolist(), strict=True))
        first_slacks = {island[bus]: bus for bus in reversed(slacks) if self.is_live(bus)}
        for bus in first_slacks.values():
            self.buses[bus][c.BUS_TYPE] = 3
        unsupplied = [bus for bus in self.buses if self.is_live(bus) and island[bus] not in first_slacks]
        for bus in unsupplied:
            self.buses[bus][c.BUS_TYPE] = c.ISOLATED
        return [bus for bus in unsupplied if bus in self._kv]

    def _components(self, links: Sequence[Sequence[float]]) -> Ints:
        place = {bus: at for at, bus in enumerate(self.buses)}
        ends = np.array([[place[bus] for bus in link] for link in links], dtype=int).reshape(-1, 2)
        graph = sparse.coo_array((np.ones(len(ends)), ends.T), shape=(len(place), len(place)))
        return connected_components(graph, directed=False)[1]

    def _first_of_each_group(self, joints: Sequence[Sequence[float]]) -> dict[float, float]:
        first: dict[int, float] = {}
        groups = zip(self.buses, self._components(joints).tolist(), strict=True)
        return {bus: first.setdefault(group, bus) for bus, group in groups}

    def _read_switches(self) -> tuple[list[tuple[int, int]], list[Element]]:
        """Notes branches' open ends. Returns the closed bus switches without an impedance, and with one."""
        joints, couplers = [], []
        for switch in self.net["switch"]:
            if (table := _SWITCHED_TABLES.get(switch.text("et"))) is None:
                raise switch.fault("must be b, l, t or t3", "et")
            bus, other = self.bus_of(switch), switch.number("element")
            if other not in self.net.by_index(table):
                raise switch.fault(f"unknown {table} {other:g}", "element")
            if not switch.flag("closed", True):
                self._open.add((table, int(other), bus))
            elif table == "bus" and switch.number("z_ohm", 0) > 0:
                couplers.append(switch)
            elif table == "bus" and self.is_live(bus) and self.is_live(other):
                joints.append((bus, int(other)))
        return joints, couplers

    def _add(
        self,
        element: Element,
        ends: Sequence[float],
        impedance: complex,
        rating: float,
        tap: float = 0,
        shift: float = 0,
        side: str = "",
    ) -> None:
        is_open = any((element.table, element.index, bus) in self._open for bus in ends)
        nodes = [self._node.get(bus, bus) for bus in ends]
        in_service = element.flag("in_service", True) and not is_open and nodes[0] != nodes[1]
        if in_service and not np.isfinite([impedance, tap, shift]).all():
            raise element.fault("its values give no finite impedance, ratio and angle")
        name, ratings = f"{element.name} {side}".strip(), (rating if np.isfinite(rating) else 0, 0, 0)
        self.rows.add_branch(nodes, name, impedance, ratings, in_service, tap=tap, shift=shift)

    def _add_lines(self) -> None:
        for line in self.net["line"]:
            ends = self.bus_of(line, "from_bus"), self.bus_of(line, "to_bus")
            kv, parallel = self._kv[ends[0]], line.positive("parallel", 1)
            per_km = complex(line.number("r_ohm_per_km", 0), line.number("x_ohm_per_km"))
            impedance = per_km * (line.number("length_km") / parallel * BASE_MVA / kv**2)
            self._add(
                line,
                ends,
                impedance,
                _allowed(line) * line.number("max_i_ka", 0) * parallel * kv * math.sqrt(3),
            )

    def _add_transformers(self) -> None:
        models = Transformers(self.net)
        for trafo in self.net["trafo"]:
            high, low = self.bus_of(trafo, "hv_bus"), self.bus_of(trafo, "lv_bus")
            model = models.two_windings(trafo)
            impedance, ratio = model.branch(self._kv[high], self._kv[low], BASE_MVA)
            self._add(trafo, (high, low), impedance, _allowed(trafo) * model.mva, ratio, model.shift)
        for star, trafo in enumerate(self.net["trafo3w"], start=max(self._kv, default=0) + 1):
            buses = [self.bus_of(trafo, f"{side}_bus") for side in SIDES]
            self.buses[star] = self.rows.add_bus_beside(self.buses[buses[0]], star, f"Star of {trafo.name}")
            for side, bus, model in zip(SIDES, buses, models.three_windings(trafo), strict=True):
                impedance, ratio = model.branch(self._kv[buses[0]], self._kv[bus], BASE_MVA)
                ends = (bus, star) if side == "hv" else (star, bus)
                self._add(trafo, ends, impedance, _allowed(trafo) * model.mva, ratio, model.shift, side)

    def _add_impedances(self, couplers: Sequence[Element]) -> None:
        for each in self.net["impedance"]:
            ends, mva = (self.bus_of(each, "from_bus"), self.bus_of(each, "to_bus")), each.positive("sn_mva")
            self._add(
                each, ends, complex(each.number("rft_pu", 0), each.number("xft_pu")) * (BASE_MVA / mva), mva
            )
        direction = complex(_SWITCH_R_TO_X, 1) / math.hypot(_SWITCH_R_TO_X, 1)
        for each in couplers:
            ends = self.bus_of(each), self.bus_of(each, "element")
            self._add(each, ends, direction * (each.number("z_ohm") * BASE_MVA / self._kv[ends[0]] ** 2), 0)


def _allowed(branch: Element) -> float:
    """The share of its rating that it may carry. As in MATPOWER, 0 stands for no limit."""
    return branch.number("max_loading_percent", 0) / 100 * branch.number("df", 1)
