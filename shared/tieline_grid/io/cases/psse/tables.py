"""A RAW file as MATPOWER's tables. Rows and loads are those of MATPOWER's own `psse2mpc`."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from tieline_core.errors import Problem
from tieline_grid import columns as c
from tieline_grid.area_files import LONGEST_NAME
from tieline_grid.io.cases.equipment_ids import circuit_name, unit_name
from tieline_grid.io.cases.psse.raw_file import RawFile, Record
from tieline_grid.io.cases.rows import Rows

STAR_BUS_STEP = 1_000_000
"""PSS/E's own bus numbers stay below this."""
DC_RANGE = (0.85, 1.15)
"""Of a DC line's schedule, since the file has no rating for it."""
NEGLIGIBLE_CORRECTION = 0.005
_BUS_TYPES = {"PQ": 1, "PV": 2, "REF": 3, "ISOLATED": c.ISOLATED}
_OPEN_WINDINGS = {0: (1, 2, 3), 1: (), 2: (2,), 3: (3,), 4: (1,)}
_QD = 3


class Tables:
    def __init__(self, file: RawFile, network: dict[str, Any]) -> None:
        self.rows, self.uncorrected = Rows(file.base_mva), list[Problem]()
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

    def _paired(self, records: Sequence[Record], table: str) -> list[tuple[Record, Any]]:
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

    def _add_unit(self, record: Record, unit: dict[str, Any]) -> None:
        name = unit_name(unit["bus"], record.texts["ID"])
        limits = unit["pmin"], unit["pmax"]
        self.rows.add_unit(unit["bus"], name, unit["pg"], limits, unit["in_service"], record.line.number)

    def _add_branch(self, record: Record, branch: dict[str, Any]) -> None:
        ends, impedance = (branch["from"], branch["to"]), complex(branch["r"], branch["x"])
        if record.kind == "branch":
            for bus, end in zip(ends, ("GI", "GJ"), strict=True):
                self._buses[bus][c.GS] += record[end] * record["STAT"] * self.rows.base_mva
        else:
            impedance *= self._correction(record, branch, branch["extras"].get("impedance_correction"))
        self._add_line(record, ends, impedance, branch, branch["in_service"])

    def _add_star(self, record: Record, transformer: dict[str, Any]) -> None:
        """The star's number follows from its first bus, so that two owners' files agree on it."""
        first = record["I"]
        while (star := first + STAR_BUS_STEP * self._stars[first]) in self._buses:
            self._stars[first] += 1
        name = f"Star of {circuit_name(record.buses, record.texts['CKT'])}"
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

    def _correction(self, record: Record, winding: dict[str, Any], table: dict[str, Any] | None) -> complex:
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
        self.uncorrected.append(Problem(cause, record.line.source, record.line.number))
        return 1

    def _add_switch(self, record: Record) -> None:
        values = {f"rate_{which}": record[f"RATE{which.upper()}"] for which in "abc"} | {"tap": 0, "shift": 0}
        self._add_line(record, record.buses, 1j * record["X"], values, bool(record["STAT"]))

    def _add_line(
        self,
        record: Record,
        ends: Sequence[float],
        impedance: complex,
        values: dict[str, Any],
        in_service: bool,
        winding: int | None = None,
    ) -> None:
        self.rows.add_branch(
            ends,
            circuit_name(record.buses, record.texts["CKT"], record.texts.get("NAME", ""), winding),
            impedance,
            [values[f"rate_{which}"] for which in "abc"],
            in_service,
            tap=values["tap"],
            shift=values["shift"],
            line=record.line.number,
        )

    def _add_dc_line(self, record: Record) -> None:
        # A line is blocked, or set in MW, or set in A at a voltage in kV.
        scheduled = abs(record["SETVL"]) * (0, 1, abs(record["VSCHD"]) / 1000)[int(record["MDC"])]
        ends = [converter["IP"] for converter in record.parts]
        limits = DC_RANGE[0] * scheduled, DC_RANGE[1] * scheduled
        self.rows.add_dc_line(
            ends, record.texts["NAME"], scheduled, limits, bool(record["MDC"]), line=record.line.number
        )

    def _name_areas(self) -> None:
        used = {row[c.BUS_AREA] for row in self._buses.values()}
        for area in self._records["area"]:
            if area["AREA"] in used and area.texts["NAME"]:
                self.rows.area_names[int(area["AREA"])] = area.texts["NAME"][:LONGEST_NAME]
