"""A pandapower network's buses and branches. Each bus keeps its index as its number."""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tieline_core.arrays import Ints, is_above
from tieline_core.phrases import counted
from tieline_grid import columns as c
from tieline_grid.case import LONGEST_NAME
from tieline_grid.io.cases.pandapower_net.frames import Net, NetElement, as_number
from tieline_grid.io.cases.rows import STAR, CaseRows
from tieline_protocol.base import MAX_AREAS

SIDES = ("hv", "mv", "lv")
BASE_MVA = 100.0
_STUB_REACTANCE = 0.01
"""Any value would do: nothing but the bus's own power crosses a stub."""
_SWITCH_R_TO_X = 0.5
"""As `rundcopp` takes it."""
_SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_LARGEST_NUMBER = 10**9
_NO_ZONE = "No zone"


@dataclass(frozen=True)
class TwoWindings:
    """A two-winding transformer, or one leg of a three-winding one, at its tap position."""

    mva: float
    impedance: complex
    """Per unit of its own rating, like the admittance."""
    magnetising: complex
    hv_kv: float
    lv_kv: float
    shift: float
    hv_share: tuple[float, float] = (0.5, 0.5)
    """Of the resistance and the reactance."""

    def tapped(self, side: str, ratio: float, angle: float) -> "TwoWindings":
        if side == "hv":
            return replace(self, hv_kv=self.hv_kv * ratio, shift=self.shift + angle)
        return replace(self, lv_kv=self.lv_kv * ratio, shift=self.shift - angle)

    def branch(self, hv_bus_kv: float, lv_bus_kv: float, base_mva: float) -> tuple[complex, float]:
        """The series impedance of its pi equivalent, and its ratio."""
        first = complex(self.impedance.real * self.hv_share[0], self.impedance.imag * self.hv_share[1])
        series = self.impedance + first * (self.impedance - first) * self.magnetising
        lv_ratio = self.lv_kv / lv_bus_kv
        return series * (lv_ratio**2 * base_mva / self.mva), self.hv_kv / hv_bus_kv / lv_ratio


def _two_windings(trafo: NetElement, step: NetElement | None) -> TwoWindings:
    mva = trafo.positive("sn_mva")
    model = TwoWindings(
        mva * trafo.positive("parallel", 1),
        _impedance(trafo, step, ""),
        _magnetising(trafo, mva),
        trafo.positive("vn_hv_kv"),
        trafo.positive("vn_lv_kv"),
        trafo.number("shift_degree", 0),
        (trafo.number("leakage_resistance_ratio_hv", 0.5), trafo.number("leakage_reactance_ratio_hv", 0.5)),
    )
    for changer, row in (("tap", step), ("tap2", None)):
        if (side := trafo.text(f"{changer}_side")) in ("hv", "lv"):
            model = model.tapped(side, *_setting(trafo, changer, row))
    return model


def _three_windings(trafo: NetElement, step: NetElement | None) -> Iterator[TwoWindings]:
    """From the high voltage to the star, which has that voltage too, and from there to the two others."""
    ratings = [trafo.positive(f"sn_{side}_mva") for side in SIDES]
    # Each is between its side and the next, and per unit of the smaller of the two.
    between = [
        _impedance(trafo, step, f"_{side}") / float(min(ratings[at], ratings[at - 2]))
        for at, side in enumerate(SIDES)
    ]
    for at, side in enumerate(SIDES):
        has_losses = side == (trafo.text("loss_side") or "hv")
        model = TwoWindings(
            ratings[at],
            (between[at] + between[at - 1] - between[at - 2]) / 2 * ratings[at],
            _magnetising(trafo, ratings[at]) if has_losses else 0,
            trafo.positive("vn_hv_kv"),
            trafo.positive(f"vn_{side}_kv"),
            trafo.number(f"shift_{side}_degree", 0) if at else 0,
        )
        if trafo.text("tap_side") == side:
            ratio, angle = _setting(trafo, "tap", step)
            outer, inner = ("lv", "hv") if at else ("hv", "lv")
            at_star = trafo.flag("tap_at_star_point", False)
            yield model.tapped(inner, 1 / ratio, -angle) if at_star else model.tapped(outer, ratio, angle)
        else:
            yield model


def _impedance(trafo: NetElement, step: NetElement | None, side: str) -> complex:
    whole, real = ((step or trafo).number(f"{part}{side}_percent") / 100 for part in ("vk", "vkr"))
    if is_above(abs(real), abs(whole)):
        raise (step or trafo).fault(f"cannot be above vk{side}_percent", f"vkr{side}_percent")
    return complex(real, np.sign(whole) * np.sqrt(max(whole**2 - real**2, 0)))


def _magnetising(trafo: NetElement, mva: float) -> complex:
    real, whole = trafo.number("pfe_kw", 0) / 1000 / mva, trafo.number("i0_percent", 0) / 100
    return complex(real, -np.sqrt(max(np.square(whole) - np.square(real), 0)))


def _setting(trafo: NetElement, changer: str, step: NetElement | None) -> tuple[float, float]:
    """The factor on its side's voltage, and its angle in degrees."""
    if step:
        return step.positive("voltage_ratio"), step.number("angle_deg", 0)
    kind = trafo.text(f"{changer}_changer_type")
    if f"{changer}_changer_type" not in trafo.cells:  # Before pandapower 3
        kind = "Ideal" if trafo.flag(f"{changer}_phase_shifter", False) else "Ratio"
    if not (trafo.has(f"{changer}_pos") and trafo.has(f"{changer}_neutral")):
        return 1, 0
    steps = trafo.number(f"{changer}_pos") - trafo.number(f"{changer}_neutral")
    size = trafo.number(f"{changer}_step_percent", 0) / 100
    degrees = trafo.number(f"{changer}_step_degree", 0)
    if kind == "Ideal":
        if size and degrees:
            raise trafo.fault("an ideal phase shifter has a step in percent or in degrees, not both")
        return 1, steps * degrees if degrees else 2 * np.degrees(np.arcsin(steps * size / 2))
    if kind not in ("Ratio", "Symmetrical"):
        return 1, 0
    voltage = 1 + steps * size * np.exp(1j * np.radians(degrees))
    return np.abs(voltage), np.degrees(cmath.phase(voltage))


class Grid:
    """The bus-branch model. Of buses that closed switches join, the first gets all the branches."""

    def __init__(self, net: Net) -> None:
        self.net, self.rows = net, CaseRows(BASE_MVA)
        self.buses: dict[float, list[float]] = {}
        self.kv = {bus.index: bus.positive("vn_kv") for bus in net["bus"]}
        self._open: set[tuple[str, int, float]] = set()
        areas, self.rows.area_names, self.doubts = areas_of(net)
        for bus, area in zip(net["bus"], areas, strict=True):
            row = self.rows.add_bus(bus.index, bus.text("name"), area, area, self.kv[bus.index])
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

    def bus_of(self, element: NetElement, column: str = "bus") -> int:
        if (number := element.number(column)) not in self.kv:
            raise element.fault(f"unknown bus {number:g}: it is not in net.bus", column)
        return int(number)

    def is_live(self, bus: float) -> bool:
        return self.buses[bus][c.BUS_TYPE] != c.ISOLATED

    def isolate_all_but(self, slacks: Sequence[float]) -> list[float]:
        """pandapower leaves out what no branch joins to a slack. Returns those buses."""
        closed = (row[:2] for row in self.rows.tables["branch"] if row[c.BR_STATUS])
        links = [ends for ends in closed if all(map(self.is_live, ends))]
        island = dict(zip(self.buses, self._components(links).tolist(), strict=True))
        first_slacks = {island[bus]: bus for bus in reversed(slacks) if self.is_live(bus)}
        for bus in first_slacks.values():
            self.buses[bus][c.BUS_TYPE] = 3
        unsupplied = [bus for bus in self.buses if self.is_live(bus) and island[bus] not in first_slacks]
        for bus in unsupplied:
            self.buses[bus][c.BUS_TYPE] = c.ISOLATED
        return [bus for bus in unsupplied if bus in self.kv]

    def _components(self, links: Sequence[Sequence[float]]) -> Ints:
        place = {bus: at for at, bus in enumerate(self.buses)}
        ends = np.array([[place[bus] for bus in link] for link in links], dtype=int).reshape(-1, 2)
        graph = sparse.coo_array((np.ones(len(ends)), ends.T), shape=(len(place), len(place)))
        return connected_components(graph, directed=False)[1]

    def _first_of_each_group(self, joints: Sequence[Sequence[float]]) -> dict[float, float]:
        first: dict[int, float] = {}
        groups = zip(self.buses, self._components(joints).tolist(), strict=True)
        return {bus: first.setdefault(group, bus) for bus, group in groups}

    def _read_switches(self) -> tuple[list[tuple[int, int]], list[NetElement]]:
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
        element: NetElement,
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
            kv, parallel = self.kv[ends[0]], line.positive("parallel", 1)
            per_km = complex(line.number("r_ohm_per_km", 0), line.number("x_ohm_per_km"))
            impedance = per_km * (line.number("length_km") / parallel * BASE_MVA / kv**2)
            rating = _allowed(line) * line.number("max_i_ka", 0) * parallel * kv * math.sqrt(3)
            self._add(line, ends, impedance, rating)

    def _add_transformers(self) -> None:
        for trafo in self.net["trafo"]:
            high, low = self.bus_of(trafo, "hv_bus"), self.bus_of(trafo, "lv_bus")
            model = _two_windings(trafo, self._step(trafo))
            impedance, ratio = model.branch(self.kv[high], self.kv[low], BASE_MVA)
            self._add(trafo, (high, low), impedance, _allowed(trafo) * model.mva, ratio, model.shift)
        for star, trafo in enumerate(self.net["trafo3w"], start=max(self.kv, default=0) + 1):
            buses = [self.bus_of(trafo, f"{side}_bus") for side in SIDES]
            self.buses[star] = self.rows.add_bus_beside(self.buses[buses[0]], star, STAR + trafo.name)
            legs = _three_windings(trafo, self._step(trafo))
            for side, bus, model in zip(SIDES, buses, legs, strict=True):
                impedance, ratio = model.branch(self.kv[buses[0]], self.kv[bus], BASE_MVA)
                ends = (bus, star) if side == "hv" else (star, bus)
                self._add(trafo, ends, impedance, _allowed(trafo) * model.mva, ratio, model.shift, side)

    def _step(self, trafo: NetElement) -> NetElement | None:
        """Its row in the table of characteristics, if it uses one."""
        if not trafo.flag("tap_dependency_table", False):
            return None
        steps = self._steps
        if (row := steps.get((trafo.number("id_characteristic_table"), trafo.number("tap_pos")))) is None:
            raise trafo.fault("trafo_characteristic_table has no row for this position", "tap_pos")
        return row

    @cached_property
    def _steps(self) -> dict[tuple[float, float], NetElement]:
        rows = self.net["trafo_characteristic_table"]
        return {(row.number("id_characteristic"), row.number("step")): row for row in rows}

    def _add_impedances(self, couplers: Sequence[NetElement]) -> None:
        for each in self.net["impedance"]:
            ends, mva = (self.bus_of(each, "from_bus"), self.bus_of(each, "to_bus")), each.positive("sn_mva")
            impedance = complex(each.number("rft_pu", 0), each.number("xft_pu"))
            self._add(each, ends, impedance * (BASE_MVA / mva), mva)
        direction = complex(_SWITCH_R_TO_X, 1) / math.hypot(_SWITCH_R_TO_X, 1)
        for each in couplers:
            ends = self.bus_of(each), self.bus_of(each, "element")
            self._add(each, ends, direction * (each.number("z_ohm") * BASE_MVA / self.kv[ends[0]] ** 2), 0)


def _allowed(branch: NetElement) -> float:
    """The share of its rating that it may carry. As in MATPOWER, 0 stands for no limit."""
    return branch.number("max_loading_percent", 0) / 100 * branch.number("df", 1)


def areas_of(net: Net) -> tuple[list[int], dict[int, str], list[str]]:
    """From `net.bus.zone`: each bus's area, the areas' names, and warnings. Names are numbered from 1."""
    zones = list(map(_zone, net["bus"]))
    distinct, everywhere = list(dict.fromkeys(zones)), [1] * len(zones)
    if len(distinct) > MAX_AREAS:
        doubt = f"there are {len(distinct):,} zones, and at most {MAX_AREAS} areas: they are not used"
        return everywhere, {}, [doubt]
    if distinct == [""]:
        return everywhere, {}, []
    first = max((zone for zone in distinct if isinstance(zone, int)), default=0) + 1
    named = enumerate((zone for zone in distinct if isinstance(zone, str)), start=first)
    area_of = {zone: area for area, zone in named}
    areas = [zone if isinstance(zone, int) else area_of[zone] for zone in zones]
    names = {area: zone[:LONGEST_NAME] or _NO_ZONE for zone, area in area_of.items()}
    lacking = counted(zones.count(""), "bus", "buses")
    doubt = f"an area of its own, '{_NO_ZONE}', holds {lacking} without a zone"
    return areas, names, [doubt] if "" in distinct else []


def _zone(bus: NetElement) -> int | str:
    number = as_number(bus.cells.get("zone"))
    if number is not None and 0 <= number <= _LARGEST_NUMBER and number.is_integer():
        return int(number)
    return bus.text("zone")
