"""From the fields of a MATPOWER struct, however it was stored, to a validated case."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tieline_shared.arrays import Floats, Ints
from tieline_shared.errors import InputError, Problem
from tieline_shared.grid import columns as c
from tieline_shared.grid.area_files import FORMAT_VERSION
from tieline_shared.grid.case import Case
from tieline_shared.grid.costs import zero_costs
from tieline_shared.grid.lookup import BUS_COLUMNS, in_service
from tieline_shared.grid.validation import is_identifier, problems_in, warnings_in

# The fewest columns that say all a DC model needs. Version 1 had no angle limits.
_LEAST_WIDTHS = {"bus": 7, "gen": 10, "branch": 11, "dcline": 17, "gencost": c.COST, "dclinecost": c.COST}
_BARE_BUS = (0, 1, 0, 0, 0, 0, 1, 1, 0, 0, 1, 1.1, 0.9)
_DEFAULTS = {"bus": _BARE_BUS, "branch": (0,) * c.ANGMIN + (-360, 360)}


class InvalidCase(InputError):
    """A case that could be read but not used. It keeps its warnings, for those who list everything."""

    def __init__(self, problems: Iterable[Problem], warnings: Iterable[str] = ()) -> None:
        super().__init__(problems)
        self.warnings = tuple(warnings)


def bare_buses(numbers: Floats, areas: Floats) -> Floats:
    """Bus rows that tell nothing but each bus's number and area."""
    rows = np.tile(_BARE_BUS, (len(numbers), 1))
    rows[:, c.BUS_I], rows[:, c.BUS_AREA] = numbers, areas
    return rows


def case_from_fields(fields: Mapping[str, Any], source: str, name: str, lines: Mapping[str, Ints]) -> Case:
    """`lines` gives, for each field, the line of each of its rows."""
    reader = _FieldReader(fields, source, lines)
    reader.check_format()
    case = reader.case(name)
    # A table that could not be read has been reported, and is empty here.
    problems = reader.problems + [p for p in problems_in(case) if not reader.explains(p)]
    warnings = tuple(map(str, warnings_in(case)))
    if problems:
        raise InvalidCase(sorted(problems, key=lambda problem: problem.line or 0), warnings)
    return replace(case, warnings=warnings)


class _FieldReader:
    """Converts fields one by one, and collects what is wrong with them."""

    def __init__(self, fields: Mapping[str, Any], source: str, lines: Mapping[str, Ints]) -> None:
        self.fields, self.source, self.lines = fields, source, lines
        self.problems: list[Problem] = []

    def report(self, name: str, cause: str) -> None:
        lines = self.lines.get(name, ())
        self.problems.append(Problem(cause, self.source, int(lines[0]) if len(lines) else None, name))

    def explains(self, problem: Problem) -> bool:
        failed = {found.table for found in self.problems}
        return problem.table in failed or (problem.table or "").removesuffix("cost") in failed

    def check_format(self) -> None:
        version = self.identifier("tieline_format")
        if version is not None and version > FORMAT_VERSION:
            cause = f"the file has format {version}, and this release reads up to {FORMAT_VERSION}: upgrade Tieline"
            self.report("tieline_format", cause)
            raise InputError(self.problems)

    def case(self, name: str) -> Case:
        for required in ("baseMVA", "bus", "gen", "branch"):
            if self.fields.get(required) is None:
                self.report(required, "the case does not have this field; is the file cut short?")
        base = self.scalar("baseMVA")
        tables = {table: self.table(table) for table in _LEAST_WIDTHS}
        case = Case(
            name=name,
            source=self.source,
            base_mva=100.0 if base is None else base,
            bus=tables["bus"],
            gen=tables["gen"],
            branch=tables["branch"],
            gencost=tables["gencost"],
            dcline=tables["dcline"],
            dclinecost=tables["dclinecost"],
            own_area=self.identifier("own_area"),
            area_names=self.area_names(),
            whole_rows=self.whole_rows(),
            file_lines=self.lines,
        )
        return _with_one_cost_for_each_row(case)

    def numbers(self, name: str) -> Floats | None:
        if (value := self.fields.get(name)) is None:
            return None
        try:
            array = np.asarray(value)
            if array.dtype.kind in "biufcO":
                return np.atleast_2d(
                    array.astype(complex).real if array.dtype.kind in "cO" else array
                ).astype(float)
        except (TypeError, ValueError, OverflowError):
            pass
        self.report(name, "must hold numbers only, in rows of equal length")
        return None

    def scalar(self, name: str) -> float | None:
        if (values := self.numbers(name)) is not None and values.size != 1:
            self.report(name, "must be one number")
            return None
        return None if values is None else values.item()

    def identifier(self, name: str) -> int | None:
        if (value := self.scalar(name)) is not None and not is_identifier(np.array(value)):
            self.report(name, f"must be a whole number, not {value:g}")
            return None
        return None if value is None else int(value)

    def table(self, name: str) -> Floats:
        rows, width = self.numbers(name), c.WIDTHS.get(name)
        if rows is not None and rows.size:
            if rows.ndim == 2 and rows.shape[1] >= _LEAST_WIDTHS[name]:
                missing = np.tile(_DEFAULTS.get(name, ())[rows.shape[1] :], (len(rows), 1))
                return np.hstack([rows[:, :width], missing])
            found = f"{rows.shape[1]} columns" if rows.ndim == 2 else f"{rows.ndim} dimensions"
            self.report(
                name, f"the table has {found}; it needs rows of at least {_LEAST_WIDTHS[name]} columns"
            )
        return zero_costs(0) if width is None else np.empty((0, width))

    def whole_rows(self) -> dict[str, Ints]:
        found = {}
        for table in BUS_COLUMNS:
            if (rows := self.numbers(name := f"whole_{table}_rows")) is None:
                continue
            if (is_identifier(rows) & (rows > 0)).all():
                found[table] = rows.ravel().astype(np.int64)
            else:
                self.report(name, "must hold row numbers, from 1")
        return found

    def area_names(self) -> dict[int, str]:
        value = self.fields.get("area_names", {})
        try:
            pairs = value.items() if isinstance(value, Mapping) else value
            names = {float(np.asarray(area).item()): name for area, name in pairs}
            if all(isinstance(name, str) and is_identifier(np.array(area)) for area, name in names.items()):
                return {int(area): name for area, name in names.items()}
        except (TypeError, ValueError, OverflowError):
            pass
        self.report("area_names", "must pair numbers with names, as in {1, 'North'; 2, 'South'}")
        return {}


def _with_one_cost_for_each_row(case: Case) -> Case:
    gencost, dclinecost = case.gencost, case.dclinecost
    if len(gencost) == 2 * len(case.gen):
        gencost = gencost[: len(case.gen)]  # The second block prices reactive power.
    if not len(gencost) and not in_service(case, "gen").any():
        gencost = zero_costs(len(case.gen))
    if not len(dclinecost):
        dclinecost = zero_costs(len(case.dcline))
    return replace(case, gencost=gencost, dclinecost=dclinecost)
