"""From the fields of a MATPOWER struct, however it was stored, to a validated case."""

from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from tieline_core.arrays import Floats, Ints, is_identifier
from tieline_core.errors import InputError, Problem
from tieline_core.text import quoted
from tieline_grid import columns as c
from tieline_grid.area_files import FORMAT_VERSION
from tieline_grid.case import Case
from tieline_grid.costs import zero_costs
from tieline_grid.families import CASE_FAMILIES
from tieline_grid.findings import at_field, in_file_order, line_of
from tieline_grid.io.cases import optional_fields as optional
from tieline_grid.io.cases.dc_grid import DC_GRID_FIELDS, with_dc_grid
from tieline_grid.io.cases.regions import TIES, RegionJoiner, is_region, regions_among
from tieline_grid.lookup import BUS_COLUMNS, in_service
from tieline_grid.outages import LIST_FIELD
from tieline_grid.structs import is_empty
from tieline_grid.validation import problems_in, validated, warnings_in, without_huge_limits

_REQUIRED = ("baseMVA", "bus", "gen", "branch")
# The fewest columns that say all a DC model needs. Version 1 had no angle limits.
_LEAST_WIDTHS = {"bus": 7, "gen": 10, "branch": 11, "dcline": 17, "gencost": c.COST, "dclinecost": c.COST}
_DEFAULTS = {"bus": c.BARE_BUS, "branch": (0,) * c.ANGMIN + (-360, 360)}
_OF_AREA_FILES = ("tieline_format", "own_area", "area_names")
_WHOLE_ROWS = {table: f"whole_{table}_rows" for table in (*BUS_COLUMNS, "storage")}
NEEDED_FIELDS = frozenset(
    {*_LEAST_WIDTHS, "baseMVA", "version", LIST_FIELD, TIES, *DC_GRID_FIELDS}
    | {*_OF_AREA_FILES, *_WHOLE_ROWS.values()}
    | {family.struct for family in CASE_FAMILIES if not family.on_request}
)
"""Those that a case cannot be read without, if it has them."""

T = TypeVar("T")


class InvalidCase(InputError):
    """A case that could be read but not used. It keeps what was read, for those who check further."""

    def __init__(self, problems: Iterable[Problem], case: Case) -> None:
        super().__init__(problems)
        self.case = case

    def __reduce__(self) -> tuple[type[InputError], tuple[Any, ...]]:
        # Another process gets the problems, not the data.
        return InputError, (self.problems,)


@dataclass(frozen=True)
class StoredCase:
    """The fields of a case as a file or dict holds them, before any check."""

    fields: Mapping[str, Any]
    lines: Mapping[str, Ints] = field(default_factory=dict)
    """For each field, the line of each of its rows."""
    problems: Sequence[Problem] = ()
    unreadable: Set[str] = frozenset()
    """Fields that `problems` already accounts for."""
    name: str | None = None
    headings: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The names of a table's columns, where the file gives them."""


class Unread:
    """Stands for a value of a kind that no table can be, such as a function or a sparse matrix."""


def bare_buses(numbers: Floats, areas: Floats) -> Floats:
    """Bus rows that tell nothing but each bus's number and area."""
    rows = np.tile(c.BARE_BUS, (len(numbers), 1))
    rows[:, c.BUS_I], rows[:, c.BUS_AREA] = numbers, areas
    return rows


def struct_among(variables: Mapping[str, Any], source: str) -> Mapping[str, Any]:
    """The case among a file's variables: one struct, whatever its name, or the tables themselves."""
    if regions_among(variables):
        return variables
    structs = [name for name, value in variables.items() if isinstance(value, Mapping) and _is_case(value)]
    if "mpc" in structs:
        return variables["mpc"]
    if _is_case(variables) and ("branch" in variables or not structs):
        return variables
    if len(structs) == 1:
        return variables[structs[0]]
    if structs and all(map(is_region, structs)):
        cause = f"these are regions of one case, but `{TIES}` is missing"
        raise InputError(Problem(f"{cause}; if loadmat dropped that table, give the file's path", source))
    if structs:
        names = ", ".join(quoted(str(name)) for name in structs[:5])
        raise InputError(Problem(f"there are several cases here ({names}); keep one, or call it mpc", source))
    raise InputError(Problem("no MATPOWER case here: there are no bus, gen and branch tables", source))


def _is_case(fields: Mapping[str, Any]) -> bool:
    return any(name in fields for name in _REQUIRED)


def case_from_stored(stored: StoredCase, source: str, name: str) -> Case:
    notes: list[Problem] = []
    if regions_among(stored.fields):
        fields, lines, notes = RegionJoiner(stored.fields, stored.lines, source).joined()
        stored = replace(stored, fields=fields, lines=lines)
    reader = _FieldReader(stored, source)
    reader.check_format()
    case = reader.case(name)
    for field_name, what in optional.present(stored.fields, optional.REFUSED).items():
        reader.report(field_name, f"{what} are not modelled and would change the optimum; remove the field")
    # A table that could not be read has been reported, and is empty here.
    problems = [*stored.problems, *reader.problems, *(p for p in problems_in(case) if not reader.explains(p))]
    names, odd_names = optional.read_names(case, stored.fields)
    case = replace(case, equipment_names=names)
    ignored = optional.present(stored.fields, optional.IGNORED)
    notes += [at_field(case, each, optional.ignoring(each)) for each in ignored if each not in NEEDED_FIELDS]
    notes += optional.added_column_warnings(case, stored.fields, stored.headings)
    notes += [*odd_names, *reader.version_warnings(case), *optional.ramp_warnings(case)]
    notes += optional.period_length_warnings(case, stored.fields.get("time_elapsed"))
    if not problems:
        notes += reader.doubts
        try:
            case, about_grid = with_dc_grid(case, stored.fields, stored.headings)
            case, notes = validated(case) if about_grid else without_huge_limits(case), notes + about_grid
        except InputError as error:
            problems += error.problems
    case = replace(case, warnings=tuple(map(str, [*notes, *warnings_in(case)])))
    if problems:
        raise InvalidCase(in_file_order(problems), case)
    return case


def is_version_1(version: object, gen: Floats | None, branch: Floats) -> bool:
    """Version 1 keeps solved flows in the columns where version 2 has angle limits."""
    if version is not None:
        return str(version).strip("[]'. 0") == "1"
    return branch.shape[1] in (15, 17) and gen is not None and gen.shape[1] < c.FULL_GEN_WIDTH


class _FieldReader:
    """Converts fields one by one, and collects what is wrong with them."""

    def __init__(self, stored: StoredCase, source: str) -> None:
        self.fields, self.lines, self.source = stored.fields, stored.lines, source
        self.failed = set(stored.unreadable)
        self.problems: list[Problem] = []
        self.doubts: list[Problem] = []

    def report(self, name: str, cause: str) -> None:
        if name not in self.failed:
            self.failed.add(name)
            self.problems.append(Problem(cause, self.source, line_of(self.lines, name), name))

    def explains(self, problem: Problem) -> bool:
        table = problem.table or ""
        owner = table.removesuffix("cost").removeprefix("whole_").removesuffix("_rows")
        return bool({table, "bus" if owner == "own_area" else owner} & self.failed)

    def check_format(self) -> None:
        version = self.identifier("tieline_format")
        if version is not None and version > FORMAT_VERSION:
            cause = f"format {version} is newer than this release reads ({FORMAT_VERSION}): upgrade Tieline"
            self.report("tieline_format", cause)
            raise InputError(self.problems)

    def case(self, name: str) -> Case:
        if "bus_dc" in self.fields and getattr(self.fields.get("dcline"), "shape", ())[1:] == (2,):
            cause = "pandapower exports only a DC line's losses; pass the pandapower network itself instead"
            self.report("dcline", cause)
        for required in _REQUIRED:
            if self.fields.get(required) is None:
                self.report(required, "the case does not have this field; is the file cut short?")
        base = self.scalar("baseMVA")
        tables: dict[str, Any] = {table: self.table(table) for table in _LEAST_WIDTHS}
        gen = self.numbers("gen") if len(tables["gen"]) else None
        ramp_columns = None if gen is None else optional.ramp_columns_of(gen)
        case = Case(
            name=name,
            source=self.source,
            base_mva=100.0 if base is None else base,
            **tables,
            own_area=self.identifier("own_area"),
            area_names=self.area_names(),
            whole_rows=self.whole_rows(),
            file_lines=self.lines,
            ramps=None if ramp_columns is None else optional.ramps_of(ramp_columns),
            ramp_columns=ramp_columns,
            storage=optional.storage_of(self.fields.get("storage")),
        )
        for family in CASE_FAMILIES:
            if not is_empty(self.fields.get(family.struct)):
                case, doubts = self.struct(family.struct, family.read, case) or (case, [])
                self.doubts += doubts
        contingencies = self.struct(LIST_FIELD, optional.read_list, case)
        return replace(_with_one_cost_for_each_row(case), contingencies=contingencies)

    def version_warnings(self, case: Case) -> list[Problem]:
        gen, limits = self.numbers("gen"), case.branch[in_service(case, "branch"), c.ANGMIN :]
        is_old = self.fields.get("version") is None and gen is not None and gen.shape[1] < c.FULL_GEN_WIDTH
        if not (is_old and ((limits != 0) & (np.abs(limits) < 360)).any()):
            return []
        cause = (
            "the angle limits are kept, but MATPOWER drops them from a case with no `version` and under "
            "21 columns in `gen`; add `mpc.version = '2';` to make both agree"
        )
        return [at_field(case, "branch", cause)]

    def struct(self, name: str, read: Callable[[Case, object], T], case: Case) -> T | None:
        """A field that refers to the tables, and so can be judged only if they were read."""
        if not self.failed.isdisjoint({name, *BUS_COLUMNS}):
            return None
        try:
            return read(case, self.fields.get(name))
        except InputError as error:
            self.problems += error.problems
            return None

    def numbers(self, name: str) -> Floats | None:
        if (value := self.fields.get(name)) is None:
            return None
        with suppress(TypeError, ValueError, OverflowError):
            array = np.asarray(value)
            if array.dtype.kind in "biufcO":
                real = array.astype(complex).real if array.dtype.kind in "cO" else array
                return np.atleast_2d(real).astype(float)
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
            if name == "branch" and is_version_1(self.fields.get("version"), self.numbers("gen"), rows):
                rows = rows[:, : c.ANGMIN]
            if rows.ndim == 2 and rows.shape[1] >= _LEAST_WIDTHS[name]:
                missing = np.tile(_DEFAULTS.get(name, ())[rows.shape[1] :], (len(rows), 1))
                return np.hstack([rows[:, :width], missing])
            found = f"{rows.shape[1]} columns" if rows.ndim == 2 else f"{rows.ndim} dimensions"
            needed = f"it needs rows of at least {_LEAST_WIDTHS[name]} columns"
            self.report(name, f"the table has {found}; {needed}")
        return zero_costs(0) if width is None else np.empty((0, width))

    def whole_rows(self) -> dict[str, Ints]:
        found = {}
        for table, name in _WHOLE_ROWS.items():
            if (rows := self.numbers(name)) is None:
                continue
            if (is_identifier(rows) & (rows > 0)).all():
                found[table] = rows.ravel().astype(np.int64)
            else:
                self.report(name, "must hold row numbers, from 1")
        return found

    def area_names(self) -> dict[int, str]:
        value = self.fields.get("area_names", {})
        with suppress(TypeError, ValueError, OverflowError):
            pairs = value.items() if isinstance(value, Mapping) else value
            names = {float(np.asarray(area).item()): name for area, name in pairs}
            if all(isinstance(name, str) and is_identifier(np.array(area)) for area, name in names.items()):
                return {int(area): name for area, name in names.items()}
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
