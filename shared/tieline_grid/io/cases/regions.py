"""DPLib's layout: a struct for each region, each with bus numbers of its own, and a list of ties."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tieline_core.arrays import Floats, Ints, is_identifier
from tieline_core.errors import InputError, Problem
from tieline_core.text import quoted
from tieline_grid import columns as c
from tieline_grid.findings import line_of, lines_of, number_text
from tieline_grid.io.cases.dc_grid import DC_GRID_FIELDS
from tieline_grid.io.cases.optional_fields import IGNORED, REFUSED, present, stacked
from tieline_grid.structs import is_empty, table_of_numbers

TIES = "interregional_tielines_total"
_REGION = re.compile(r"mpc_regionR([0-9]{1,6})")
_BUS_COLUMNS = {"bus": [c.BUS_I], "gen": [c.GEN_BUS], "branch": [c.F_BUS, c.T_BUS], "gencost": []}
_LEAST_WIDTHS = {"bus": 13, "gen": 10, "branch": 13, "gencost": c.COST}
_NOT_JOINED = {
    **IGNORED,
    **REFUSED,
    "dcline": "DC lines",
    "if": "interface limits",
    "reserves": "reserve requirements",
    "terms": "terms",
    **dict.fromkeys(DC_GRID_FIELDS, "DC grids"),
}


def is_region(name: object) -> bool:
    return bool(_REGION.fullmatch(str(name)))


def regions_among(variables: Mapping[str, Any]) -> dict[int, str]:
    """Each region's number and variable, rising, if the variables are in this layout."""
    found = {
        int(match[1]): name
        for name, value in variables.items()
        if (match := _REGION.fullmatch(str(name))) and isinstance(value, Mapping)
    }
    return dict(sorted(found.items())) if TIES in variables else {}


class RegionJoiner:
    """Checks the regions and their tie lines, and renumbers the buses so that they do not clash."""

    def __init__(self, variables: Mapping[str, Any], lines: Mapping[str, Ints], source: str) -> None:
        self._variables, self._lines, self._source = variables, lines, source
        self._regions = regions_among(variables)
        self._tables = {name: self._tables_of(name) for name in self._regions.values()}
        self._buses = {name: set(tables["bus"][:, c.BUS_I].tolist()) for name, tables in self._tables.items()}

    def joined(self) -> tuple[dict[str, Any], dict[str, Ints], list[Problem]]:
        """One case's fields, each row's line in the file, and warnings.

        The regions are its areas, and the ties come after all other branches.
        """
        ties, step = self._ties(), self._step()
        offsets = {name: step * number for number, name in self._regions.items()}
        for number, name in self._regions.items():
            self._tables[name]["bus"][:, c.BUS_AREA] = number
            for table, columns in _BUS_COLUMNS.items():
                self._tables[name][table][:, columns] += offsets[name]
        tie_rows = [
            np.append(row[:2] + np.array([offsets[start], offsets[end]]), row[2:])[None]
            for start, end, row in ties
        ]
        fields: dict[str, Any] = {}
        lines = {}
        for table in _BUS_COLUMNS:
            parts = {f"{name}.{table}": each[table] for name, each in self._tables.items()}
            fields[table] = stacked(self._source, [*parts.values(), *tie_rows * (table == "branch")])
            lines[table] = np.concatenate([lines_of(self._lines, at, len(parts[at])) for at in parts])
        lines["branch"] = np.append(lines["branch"], lines_of(self._lines, TIES, len(ties)))
        # Each region may bring a reference bus of its own.
        references = np.flatnonzero(fields["bus"][:, c.BUS_TYPE] == c.REFERENCE)
        fields["bus"][references[1:], c.BUS_TYPE] = c.CONTROLLED
        names = {number: f"R{number}" for number in self._regions}
        fields |= {"version": "2", "baseMVA": self._base(), "area_names": names}
        return fields, lines, list(self._warnings(step))

    def _problem(self, name: str, cause: str, position: int | None = None) -> Problem:
        row = None if position is None else position + 1
        return Problem(cause, self._source, line_of(self._lines, name, position or 0), name, row)

    def _tables_of(self, region: str) -> dict[str, Floats]:
        tables = {}
        for name, width in _LEAST_WIDTHS.items():
            value = self._variables[region].get(name)
            table = np.empty((0, width)) if is_empty(value) else table_of_numbers(value)
            if table is None or table.shape[1] < width or (name == "bus" and not len(table)):
                cause = f"must be a table of numbers with at least {width} columns"
                raise InputError(self._problem(f"{region}.{name}", cause))
            tables[name] = table
        if (costs := len(tables["gencost"])) not in ((units := len(tables["gen"])), 2 * units):
            cause = f"has {costs} rows, but gen has {units}; each generator needs one"
            raise InputError(self._problem(f"{region}.gencost", cause))
        for name, columns in _BUS_COLUMNS.items():
            buses = tables[name][:, columns]
            known = np.isin(buses, tables["bus"][:, c.BUS_I]) & is_identifier(buses)
            for at, column in np.argwhere(~known)[:1].tolist():
                cause = f"{number_text(buses[at, column])} is not the number of a bus in this region"
                raise InputError(self._problem(f"{region}.{name}", cause, at))
        return tables | {"gencost": tables["gencost"][:units]}

    def _ties(self) -> list[tuple[str, str, Floats]]:
        rows = [] if is_empty(self._variables[TIES]) else self._variables[TIES]
        if not isinstance(rows, list | tuple | np.ndarray):
            cause = "cannot be read; save it as a cell array (`table2cell`), or give the .m file"
            raise InputError(self._problem(TIES, cause))
        return [self._tie(row, at) for at, row in enumerate(_three_cells_each(rows))]

    def _tie(self, cells: list[Any], position: int) -> tuple[str, str, Floats]:
        row = table_of_numbers(cells[2]) if len(cells) == 3 else None
        if row is None or row.size < c.WIDTHS["branch"] or 1 not in row.shape:
            cause = "a tie is the names of two regions, and a row of 13 numbers as in a branch table"
            raise InputError(self._problem(TIES, cause, position))
        for region, bus in zip(cells[:2], row.ravel().tolist(), strict=False):
            if not isinstance(region, str) or region not in self._tables:
                raise InputError(self._problem(TIES, f"there is no region {quoted(str(region))}", position))
            if bus not in self._buses[region]:
                raise InputError(self._problem(TIES, f"{region} has no bus {number_text(bus)}", position))
        return cells[0], cells[1], row.ravel()[: c.WIDTHS["branch"]]

    def _step(self) -> int:
        """How far apart the regions' bus numbers must be moved."""
        numbers = np.concatenate([np.unique(tables["bus"][:, c.BUS_I]) for tables in self._tables.values()])
        return 0 if len(np.unique(numbers)) == len(numbers) else 10 ** len(str(int(numbers.max())))

    def _base(self) -> float:
        bases = []
        for region in self._tables:
            base = table_of_numbers(self._variables[region].get("baseMVA"))
            bases.append(np.nan if base is None or base.size != 1 else base.item())
            if bases[0] != bases[-1]:
                rule = "must be one number, the same in every region"
                cause = f"{rule}, since the ties have no base of their own"
                raise InputError(self._problem(f"{region}.baseMVA", cause))
        return bases[0]

    def _warnings(self, step: int) -> Iterator[Problem]:
        for region in self._tables:
            for name, what in present(self._variables[region], _NOT_JOINED).items():
                cause = f"{what} in a region are not read: the case is solved without them"
                yield self._problem(f"{region}.{name}", cause)
        if step:
            last = max(self._regions)
            example = f"bus 1 of R{last} is bus {step * last + 1}"
            yield Problem(f"the regions' buses are numbered anew: {example}, and so on", self._source)


def _three_cells_each(rows: Any) -> Iterator[list[Any]]:
    """A row of the list is either a tie's three cells, or cells that each hold those three."""
    for row in rows:
        cells = list(row) if isinstance(row, list | tuple | np.ndarray) else [row]
        wrapped = (isinstance(cell, list) and len(cell) == 1 and isinstance(cell[0], list) for cell in cells)
        if cells and all(wrapped):
            yield from (cell[0] for cell in cells)
        else:
            yield cells
