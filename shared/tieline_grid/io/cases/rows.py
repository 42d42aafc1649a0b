"""Gathering MATPOWER's tables row by row, for formats that are laid out otherwise."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from tieline_grid import columns as c
from tieline_grid.costs import cost_table
from tieline_grid.io.cases.fields import StoredCase

Pair = tuple[float, float]
STAR = "Star of "
"""How the name of a three-winding transformer's inner bus begins."""
_NO_REACTIVE_LIMITS = (9999, -9999)


class CaseRows:
    """The buses, generators, branches and costs of a case that is being converted."""

    def __init__(self, base_mva: float) -> None:
        self.base_mva = base_mva
        self.tables: dict[str, list[list[float]]] = {name: [] for name in c.WIDTHS}
        self.names: dict[str, list[str]] = {name: [] for name in c.WIDTHS}
        self.costs: dict[str, list[list[float]]] = {"gencost": [], "dclinecost": []}
        self.area_names: dict[int, str] = {}
        self._lines: dict[str, list[int]] = defaultdict(list)

    def add_bus(
        self, number: float, name: str, area: float, zone: float, base_kv: float, line: int | None = None
    ) -> list[float]:
        return self._add("bus", name, line, [number, 1, 0, 0, 0, 0, area, 1, 0, base_kv, zone, 1.1, 0.9])

    def add_bus_beside(
        self, bus: list[float], number: float, name: str, line: int | None = None
    ) -> list[float]:
        return self.add_bus(number, name, bus[c.BUS_AREA], bus[c.ZONE], bus[c.BASE_KV], line)

    def add_unit(
        self, bus: float, name: str, output: float, limits: Pair, in_service: bool, line: int | None = None
    ) -> list[float]:
        row = [bus, output, 0, *_NO_REACTIVE_LIMITS, 1, self.base_mva, in_service, limits[1], limits[0]]
        return self._add("gen", name, line, row)

    def add_branch(
        self,
        ends: Sequence[float],
        name: str,
        impedance: complex,
        ratings: Sequence[float],
        in_service: bool,
        *,
        tap: float = 0,
        shift: float = 0,
        line: int | None = None,
    ) -> None:
        row = [*ends, impedance.real, impedance.imag, 0, *ratings, tap, shift, in_service, -360, 360]
        self._add("branch", name, line, row)

    def add_dc_line(
        self,
        ends: Sequence[float],
        name: str,
        flow: float,
        limits: Pair,
        in_service: bool,
        *,
        losses: Pair = (0, 0),
        line: int | None = None,
    ) -> None:
        row = [*ends, in_service, flow, flow, 0, 0, 1, 1, *limits, 0, 0, 0, 0, *losses]
        self._add("dcline", name, line, row)

    def _add(self, table: str, name: str, line: int | None, row: list[float]) -> list[float]:
        self.tables[table].append(row)
        self.names[table].append(name)
        if line is not None:
            self._lines[table].append(line)
        return row

    def stored(self) -> StoredCase:
        fields: dict[str, Any] = {"version": "2", "baseMVA": self.base_mva, "area_names": self.area_names}
        fields |= {name: np.array(rows, dtype=float) for name, rows in self.tables.items()}
        fields |= {name: cost_table(rows) for name, rows in self.costs.items()}
        fields |= {f"{table}_name": names for table, names in self.names.items() if any(names)}
        return StoredCase(fields, {table: np.array(lines) for table, lines in self._lines.items()})
