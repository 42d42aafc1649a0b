"""A PSS/E RAW file as MATPOWER's tables, with the rows and loads of MATPOWER's own `psse2mpc`."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from tieline_core.errors import Problem
from tieline_core.phrases import listed
from tieline_grid import columns as c
from tieline_grid.case import LONGEST_NAME
from tieline_grid.equipment import circuit_name, identity, unit_name
from tieline_grid.io.cases.fields import StoredCase
from tieline_grid.io.cases.psse.library import parsed_by_library, require_library
from tieline_grid.io.cases.psse.lines import DataLine
from tieline_grid.io.cases.psse.raw_file import UNKNOWN_SECTION, RawFile, RawRecord, read_raw_file
from tieline_grid.io.cases.rows import STAR, CaseRows

STAR_BUS_STEP = 1_000_000
"""PSS/E's own bus numbers stay below this."""
DC_RANGE = (0.85, 1.15)
"""Of a DC line's schedule, since the file has no rating for it."""
NEGLIGIBLE_CORRECTION = 0.005
_BUS_TYPES = {"PQ": 1, "PV": 2, "REF": 3, "ISOLATED": c.ISOLATED}
_OPEN_WINDINGS = {0: (1, 2, 3), 1: (), 2: (2,), 3: (3,), 4: (1,)}
_QD = 3
_UNREAD_SECTIONS = {
    "vsc dc line": "VSC DC lines are left out, and carry nothing",
    "multi-terminal dc": "multi-terminal DC lines are left out, and carry nothing",
    "multi-section line": "multi-section lines are not grouped: each section is a line of its own",
    "inter-area transfer": "transfers between areas are not held: the optimum sets them",
    "facts device": "FACTS devices are left out, and a series one carries nothing",
    "gne device": "GNE devices are left out",
    "induction machine": "induction machines are left out, with the power that they take or give",
    "substation": "the nodes and switches inside substations are left out: each bus is one node",
    UNKNOWN_SECTION: "data past the last known section is left out",
}
_FLOW_CONTROLS = (3, 5)
_NO_LIMIT_MW = 9999


def read_raw(text: str, source: str) -> tuple[StoredCase, list[Problem], dict[float, float]]:
    """The case, warnings, and the owner of each bus."""
    require_library(source)
    file = read_raw_file(text, source)
    network, doubts = parsed_by_library(file)
    tables = RawConverter(file, network)
    warnings = [*omissions(file, tables.uncorrected), *(Problem(doubt, source) for doubt in doubts)]
    return tables.rows.stored(), warnings, {bus["I"]: bus["OWNER"] for bus in file.records["bus"]}


class RawConverter:
    """Converts PSS/E's equipment to rows of MATPOWER's tables."""

    def __init__(self, file: RawFile, network: dict[str, Any]) -> None:
        self.rows = CaseRows(file.base_mva)
        self.uncorrected: dict[str, list[DataLine]] = defaultdict(list)
        self.branch_records: list[tuple[RawRecord, int | None]] = []
        """For each branch, its record, and which winding it is if there are three."""
        self._records, self._network = file.records, network
        self._buses: dict[float, list[float]] = {}
        self._stars: Counter[float] = Counter()
        transformers = defaultdict(list)
        for record in file.records["transformer"]:
            transformers[len(record.buses)].append(record)
        self._add_buses()
        self._add_loads()
        for record, unit in self._paired(file.records["generator"], "generators"):
            self._add_unit(record, unit)
        for record, branch in self._paired([*file.records["branch"], *transformers[2]], "branches"):
            self._add_branch(record, branch)
        for record, transformer in self._paired(transformers[3], "transformers_3w"):
            # One with a winding out of service comes wrapped.
            self._add_star(record, transformer.get("value", transformer))
        for record in file.records["system switching device"]:
            self._add_switch(record)
        for record in file.records["two-terminal dc"]:
            self._add_dc_line(record)
        self._name_areas()

    def _paired(self, records: Sequence[RawRecord], table: str) -> list[tuple[RawRecord, Any]]:
        return list(zip(records, self._network[table], strict=True))

    def _add_buses(self) -> None:
        for record, bus in self._paired(self._records["bus"], "buses"):
            row = self._buses[bus["id"]] = self.rows.add_bus(
                bus["id"], record.texts["NAME"], bus["area"], bus["zone"], bus["base_kv"], record.line.number
            )
            row[c.BUS_TYPE], row[c.GS] = _BUS_TYPES[bus["kind"]], record.numbers.get("GL", 0)

    def _add_loads(self) -> None:
        voltages = {bus["id"]: bus["vm"] for bus in self._network["buses"]}
        for load in self._network["loads"]:
            if load["in_service"]:
                parts, voltage = load["voltage_model"] or {}, voltages[load["bus"]]
                current, impedance = (parts.get(f"p_constant_{kind}", 0) for kind in ("current", "impedance"))
                row = self._buses[load["bus"]]
                row[c.PD] += load["p"] + current * (voltage - 1) + impedance * (voltage * voltage - 1)
                row[_QD] += load["q"]
        for shunt in self._network["shunts"]:
            self._buses[shunt["bus"]][c.GS] += shunt["g"] * shunt["in_service"]

    def _add_unit(self, record: RawRecord, unit: dict[str, Any]) -> None:
        name = unit_name(unit["bus"], record.texts["ID"])
        limits = unit["pmin"], unit["pmax"]
        self.rows.add_unit(unit["bus"], name, unit["pg"], limits, unit["in_service"], record.line.number)

    def _add_branch(self, record: RawRecord, branch: dict[str, Any]) -> None:
        ends, impedance = (branch["from"], branch["to"]), complex(branch["r"], branch["x"])
        if record.kind == "branch":
            for bus, end in zip(ends, ("GI", "GJ"), strict=True):
                self._buses[bus][c.GS] += record[end] * record["STAT"] * self.rows.base_mva
        else:
            impedance *= self._correction(record, branch, branch["extras"].get("impedance_correction"))
        self._add_line(record, ends, impedance, branch, branch["in_service"])

    def _add_star(self, record: RawRecord, transformer: dict[str, Any]) -> None:
        """The star's number follows from its first bus, so that two owners' files agree on it."""
        first = record["I"]
        while (star := first + STAR_BUS_STEP * self._stars[first]) in self._buses:
            self._stars[first] += 1
        name = STAR + circuit_name(record.buses, record.texts["CKT"])
        row = self._buses[star] = self.rows.add_bus_beside(self._buses[first], star, name, record.line.number)
        open_windings = _OPEN_WINDINGS[int(record["STAT"])]
        live = [
            winding not in open_windings and self._buses[bus][c.BUS_TYPE] != c.ISOLATED
            for winding, bus in enumerate(record.buses, start=1)
        ]
        row[c.BUS_TYPE] = 1 if any(live) else c.ISOLATED
        between = [complex(each["r"], each["x"]) for each in transformer["z"]]
        tables = transformer["extras"].get("impedance_correction") or [None] * 3
        for at, winding in enumerate(transformer["windings"]):
            impedance = (between[at] + between[at - 1] - between[at - 2]) / 2
            impedance *= self._correction(record, winding, tables[at])
            self._add_line(record, (winding["bus"], star), impedance, winding, live[at], at + 1)

    def _correction(
        self, record: RawRecord, winding: dict[str, Any], table: dict[str, Any] | None
    ) -> complex:
        if not table or not table["points"]:
            return 1
        points = sorted((each["value"], each["factor_re"], each["factor_im"]) for each in table["points"])
        values, real, imaginary = np.array(points, dtype=float).T
        setting = winding["tap" if table["variable"] == "ratio" else "shift"]
        factor = complex(np.interp(setting, values, real), np.interp(setting, values, imaginary))
        if record["K"] and record.numbers.get("ZCOD"):
            cause = "impedance corrections between buses (ZCOD = 1) are left out"
        elif 0 < abs(factor - 1) < NEGLIGIBLE_CORRECTION:
            cause = f"impedance corrections of less than {NEGLIGIBLE_CORRECTION:.1%} are left out"
        else:
            return factor
        self.uncorrected[cause].append(record.line)
        return 1

    def _add_switch(self, record: RawRecord) -> None:
        values = {f"rate_{which}": record[f"RATE{which.upper()}"] for which in "abc"} | {"tap": 0, "shift": 0}
        self._add_line(record, record.buses, 1j * record["X"], values, bool(record["STAT"]))

    def _add_line(
        self,
        record: RawRecord,
        ends: Sequence[float],
        impedance: complex,
        values: dict[str, Any],
        in_service: bool,
        winding: int | None = None,
    ) -> None:
        name = circuit_name(record.buses, record.texts["CKT"], record.texts.get("NAME", ""), winding)
        self.branch_records.append((record, winding))
        ratings = [values[f"rate_{which}"] for which in "abc"]
        setting = {"tap": values["tap"], "shift": values["shift"]}
        self.rows.add_branch(ends, name, impedance, ratings, in_service, **setting, line=record.line.number)

    def _add_dc_line(self, record: RawRecord) -> None:
        # A line is blocked, or set in MW, or set in A at a voltage in kV.
        scheduled = abs(record["SETVL"]) * (0, 1, abs(record["VSCHD"]) / 1000)[int(record["MDC"])]
        ends = [converter["IP"] for converter in record.parts]
        limits = DC_RANGE[0] * scheduled, DC_RANGE[1] * scheduled
        name, line = record.texts["NAME"], record.line.number
        self.rows.add_dc_line(ends, name, scheduled, limits, bool(record["MDC"]), line=line)

    def _name_areas(self) -> None:
        used = {row[c.BUS_AREA] for row in self._buses.values()}
        for area in self._records["area"]:
            if area["AREA"] in used and area.texts["NAME"]:
                self.rows.area_names[int(area["AREA"])] = area.texts["NAME"][:LONGEST_NAME]


def omissions(file: RawFile, uncorrected: dict[str, list[DataLine]]) -> Iterator[Problem]:
    """What the file holds that could change the answer, and that the case does not."""
    for section, cause in _UNREAD_SECTIONS.items():
        yield from _once(cause, file.unread[section][:1])
    if file.ends_early:
        yield Problem("the file ends before its last sections, with no `Q`: is it cut short?", file.source)
    for cause, records in _odd_records(file):
        yield from _once(cause, [each.line for each in records])
    for cause, lines in uncorrected.items():
        yield from _once(cause, lines)


def _odd_records(file: RawFile) -> Iterator[tuple[str, Iterable[RawRecord]]]:
    """Each doubt, with the records that raise it."""

    def having(name: str, records: Iterable[RawRecord]) -> list[RawRecord]:
        return [each for each in records if each.numbers.get(name)]

    records = file.records
    span = f"{DC_RANGE[0]:.0%} to {DC_RANGE[1]:.0%} of its schedule"
    cause = f"the file gives no rating for a DC line, so it runs without loss at {span}"
    yield cause, having("MDC", records["two-terminal dc"])
    transformers = having("STAT", records["transformer"])
    shifters = (t for t in transformers if any(p.numbers.get("COD") in _FLOW_CONTROLS for p in t.parts))
    yield "phase shifters that control their flow are held at the file's angle", shifters
    yield "transformers' no-load losses (MAG1) are left out", having("MAG1", transformers)
    yield "areas' scheduled interchange is not held: the optimum sets it", having("PDES", records["area"])

    units = having("STAT", records["generator"])
    cause = f"a unit has PSS/E's default limit of {_NO_LIMIT_MW:,} MW (PT or PB)"
    unlimited = (each for each in units if _NO_LIMIT_MW in (each["PT"], -each["PB"]))
    yield f"{cause}, and may be dispatched that far", unlimited
    cause = "a unit's output (PG) is not 0, but its limits (PT and PB) are, so it gives nothing"
    yield cause, (each for each in units if each["PG"] and not (each["PT"] or each["PB"]))
    yield "a unit that is marked as base load (BASLOD) is dispatched like any other", having("BASLOD", units)

    rated = having("STAT", [*records["branch"], *records["system switching device"]])
    rated += [part for each in transformers for part in each.parts if "RATEA" in part.numbers]
    cause = (
        "a branch's first rating is 0, so it has no limit in the intact network, though it has other ratings"
    )
    yield cause, (each for each in rated if not each["RATEA"] and (each["RATEB"] or each["RATEC"]))
    cause = "a transformer names an impedance correction table that is not in the file, and is not corrected"
    yield cause, (each for each in having("TAB", rated) if each["TAB"] not in file.corrections)

    yield "an earlier record has the same buses and id, and both count", _repeated(file)
    load_buses = {each["I"] for each in records["bus"] if each["IDE"] == 1}
    if len(load_buses) < len(records["bus"]):
        cause = "a unit at a load bus (IDE = 1) is dispatched, though PSS/E would not run it"
        yield cause, (each for each in units if each["I"] in load_buses)


def _repeated(file: RawFile) -> Iterator[RawRecord]:
    for kinds in (["load"], ["generator"], ["branch", "transformer"]):
        seen = set()
        for record in (each for kind in kinds for each in file.records[kind]):
            if (key := identity(record.buses, record.texts.get("ID") or record.texts["CKT"])) in seen:
                yield record
            seen.add(key)


def _once(cause: str, lines: Sequence[DataLine]) -> list[Problem]:
    if others := list(dict.fromkeys(str(line.number) for line in lines))[1:]:
        cause += f"; likewise line{'s' * (len(others) > 1)} {listed(others)}"
    return [Problem(cause, line.source, line.number) for line in lines[:1]]
