"""The optional fields of a case: names, outages, ramps, storage, and those that are not modelled."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np

from tieline_core.arrays import Floats
from tieline_core.errors import InputError, Problem
from tieline_core.phrases import listed
from tieline_core.text import printable, quoted
from tieline_grid import columns as c
from tieline_grid.case import MAX_ELEMENTS_IN_A_LIST, TABLES, Case, Contingency
from tieline_grid.equipment import NAMED_TABLES, NOUNS, Place, at_buses, places_in
from tieline_grid.findings import MOST_OF_A_KIND, at_field, at_row, number_text, one_warning
from tieline_grid.io.matlab.values import MAX_TABLE_NUMBERS
from tieline_grid.outages import LIST_FIELD
from tieline_grid.structs import column_of_text, inner_table, is_empty, table_of_numbers
from tieline_grid.validation import without_huge_limits

# MATPOWER applies these whenever they are there, so an answer without them would be wrong.
REFUSED = {
    "A": "user constraints (A, l, u)",
    "N": "user costs (N, Cw)",
    "Cw": "user costs (N, Cw)",
    "H": "user costs (N, H)",
}
# These take effect only when an extension or another tool is asked for them.
IGNORED = {
    "softlims": "soft limits",
    "userfcn": "callbacks",
    "user_constraints": "user constraints",
    "storage": "storage units",
    "switch": "switches",
    "ne_branch": "candidate lines",
    "ne_storage": "candidate batteries",
    "pst": "controllable phase shifters",
    "sssc": "series compensators",
    "tcsc": "series compensators",
    "bus3p": "three-phase networks",
    "gendc": "the generators of a DC grid",
    "vsc": "the converters of a DC grid",
    "branch_dc": "the lines of a DC grid",
    **dict.fromkeys(("convdc_ne", "branchdc_ne"), "candidates for a DC grid"),
    "xgd": "commitment, reserve and ramping data",
    "iess": "the energy limits of storage units",
    "contingencies": "contingencies in this field",
}
_SOLVED_WITHOUT = "are not modelled: the case is solved without them"
_EXTENDED_TABLES = ("bus_", "gen_", "branch_", "dcline_", "storage_")
_LINE_COLUMNS = "contingency, fbus, tbus, circuit"
_LIST_COLUMNS = {"branch": _LINE_COLUMNS, "gen": "contingency, bus, unit", "dcline": _LINE_COLUMNS}
RampColumn: TypeAlias = Literal["ramp_agc", "ramp_10", "ramp_30"]

_RAMP_MINUTES: dict[RampColumn, int] = {"ramp_agc": 1, "ramp_10": 10, "ramp_30": 30}
_RAMP_ROUNDING = 0.01
"""Rates that are closer than this share of the larger one agree."""
_RAMPS_DISAGREE = "the ramp columns disagree"
# By width, where the columns go that earlier versions of PowerModels lack: ps, qs and q_loss.
_MISSING_STORAGE_COLUMNS = {14: [1, 1, 13], 16: [15]}


def ignoring(name: str) -> str:
    return f"{IGNORED[name]} {_SOLVED_WITHOUT}"


def added_column_warnings(
    case: Case, fields: Mapping[str, Any], headings: Mapping[str, Sequence[str]]
) -> list[Problem]:
    """For each field whose columns PowerModels adds to a table, such as a line's `c_rating_a`."""
    return [
        at_field(case, name, f"the added columns {listed(list(map(quoted, columns)))} {_SOLVED_WITHOUT}")
        for name, columns in headings.items()
        if name.startswith(_EXTENDED_TABLES) and not name.endswith(("_name", "_names"))
        if columns and name not in IGNORED and not is_empty(fields.get(name))
    ]


def without_storage_warning(warnings: Iterable[str]) -> tuple[str, ...]:
    """Periods do model storage."""
    return tuple(warning for warning in warnings if not warning.endswith(ignoring("storage")))


def present(fields: Mapping[str, Any], kinds: Mapping[str, str]) -> dict[str, str]:
    """Those of `kinds` that the case has and that are not empty."""
    return {name: what for name, what in kinds.items() if not is_empty(fields.get(name))}


def stacked(source: str, tables: list[Floats]) -> Floats:
    """One below the other, with zeros after the narrower."""
    width = max(table.shape[1] for table in tables)
    if width * sum(map(len, tables)) > MAX_TABLE_NUMBERS:
        raise InputError(Problem(f"a table is past the limit of {MAX_TABLE_NUMBERS:,} numbers", source))
    return np.vstack([np.pad(table, [(0, 0), (0, width - table.shape[1])]) for table in tables])


def read_names(case: Case, fields: Mapping[str, Any]) -> tuple[dict[str, tuple[str, ...]], list[Problem]]:
    """For each table that has them, its names. They change no result, so a bad field only gets a warning."""
    found, warnings = {}, []
    for table in NAMED_TABLES:
        if is_empty(value := fields.get(f"{table}_name")):
            continue
        names, count = column_of_text(value, len(getattr(case, table))), len(getattr(case, table))
        if names is not None and len(names) == count:
            found[table] = tuple(printable(name.strip()) for name in names)
        else:
            cause = f"is not one name for each of the {count} rows of {table}, so these names are not used"
            warnings.append(at_field(case, f"{table}_name", cause))
    return found, warnings


def read_list(case: Case, struct: object) -> tuple[Contingency, ...] | None:
    """Equipment is given by its buses and its order there, so rows that are added do not shift the list."""
    if struct is None:
        return None
    if not isinstance(struct, Mapping) or (names := column_of_text(struct.get("names"))) is None:
        raise InputError(at_field(case, LIST_FIELD, "must be a struct with a cell array of text, `names`"))
    tables = {name: inner_table(case, struct, f"{LIST_FIELD}.{name}", _LIST_COLUMNS[name]) for name in TABLES}
    if sum(map(len, tables.values())) > MAX_ELEMENTS_IN_A_LIST:
        cause = f"the list is past the limit of {MAX_ELEMENTS_IN_A_LIST:,} lines and units in all"
        raise InputError(at_field(case, LIST_FIELD, cause))
    parts = [_members(case, table, rows.tolist(), names) for table, rows in tables.items()]
    entries = zip(names, *parts, strict=True)
    return tuple(Contingency(name, *map(tuple, members)) for name, *members in entries)


def _members(case: Case, table: str, rows: list[list[float]], names: list[str]) -> list[list[int]]:
    """For each name, the positions of its equipment in one table."""
    positions = {place: position for position, place in enumerate(places_in(case, table))}
    members: list[list[int]] = [[] for _ in names]
    faults = []
    for at, (number, *buses, order) in enumerate(rows):
        place = Place(tuple(sorted(buses)), order)
        if not (1 <= number <= len(names) and number.is_integer()):
            faults.append((at, f"there is no contingency {number_text(number)}: `names` has {len(names)}"))
        elif place not in positions:
            missing = f"{NOUNS[table]} {number_text(order)} {at_buses(place.buses)}"
            faults.append((at, f"contingency {quoted(names[int(number) - 1])}: the case has no {missing}"))
        else:
            members[int(number) - 1].append(positions[place])
    if faults:
        raise InputError(at_row(case, f"{LIST_FIELD}.{table}", *fault) for fault in faults[:MOST_OF_A_KIND])
    return members


def ramp_columns_of(gen: Floats) -> Floats:
    """Generators by the three ramp columns, in MW/min."""
    given = gen[:, c.RAMP_AGC : c.RAMP_30 + 1]
    return np.pad(given, [(0, 0), (0, len(_RAMP_MINUTES) - given.shape[1])]) / list(_RAMP_MINUTES.values())


def ramps_of(columns: Floats) -> Floats | None:
    """For each generator, the first of its rates that is not 0."""
    rates = columns[np.arange(len(columns)), (columns != 0).argmax(axis=1)]
    rates[rates == np.inf] = 0
    return rates if rates.any() else None


def with_ramp_column(case: Case, column: RampColumn | None) -> Case:
    """The case with this column's rates. A generator that has 0 there keeps the usual order."""
    if column is None:
        return case
    columns, at = case.ramp_columns, list(_RAMP_MINUTES).index(column)
    if columns is None or not columns[:, at].any():
        raise InputError(Problem(f"no generator has a rate in {column}", case.source, field="ramp_column"))
    ramps = ramps_of(np.column_stack([columns[:, at], columns]))
    return without_huge_limits(replace(case, ramps=ramps, warnings=without_ramp_warning(case.warnings)))


def ramp_warnings(case: Case) -> list[Problem]:
    if (columns := case.ramp_columns) is None:
        return []
    slowest = np.where(columns > 0, columns, np.inf).min(axis=1)
    if not (rows := np.flatnonzero(slowest < (1 - _RAMP_ROUNDING) * columns.max(axis=1)).tolist()):
        return []
    given = {name: rate for name, rate in zip(_RAMP_MINUTES, columns[rows[0]].tolist(), strict=True) if rate}
    rates = listed([f"{60 * rate:,.6g} MW an hour by {name}" for name, rate in given.items()])
    cause = (
        f"{_RAMPS_DISAGREE}: {rates}. Periods use {next(iter(given))}, unless you choose another with "
        "--ramp-column, or set those before it to 0"
    )
    return one_warning(case, "gen", rows, cause)


def without_ramp_warning(warnings: Iterable[str]) -> tuple[str, ...]:
    return tuple(warning for warning in warnings if f": {_RAMPS_DISAGREE}: " not in warning)


def storage_of(value: object) -> Floats:
    """Only periods use storage, so a table that is wrong becomes NaN, and is refused then."""
    if is_empty(value):
        return np.zeros((0, c.STORE_WIDTH))
    if (table := table_of_numbers(value)) is not None:
        if missing := _MISSING_STORAGE_COLUMNS.get(table.shape[1]):
            return np.insert(table, missing, 0.0, axis=1)
        if table.shape[1] >= c.STORE_WIDTH:
            return table[:, : c.STORE_WIDTH]
    return np.full((1, c.STORE_WIDTH), np.nan)


def period_length_warnings(case: Case, time_elapsed: object) -> list[Problem]:
    """PowerModels takes a period's hours from this field. One hour is also the default here."""
    hours = None if is_empty(time_elapsed) else table_of_numbers(time_elapsed)
    if hours is None or not len(case.storage) or (hours == 1).all():
        return []
    cause = (
        f"periods of {60 * hours.flat[0]:g} minutes are not taken from this field: their length comes from "
        "the forecast's times, or from --period-minutes"
    )
    return [at_field(case, "time_elapsed", cause)]
