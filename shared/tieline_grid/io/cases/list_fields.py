"""The list of contingencies that a case file carries.

Equipment is given by its buses and its order there, so rows that are added to the file do not shift it.
"""

from collections.abc import Mapping

from tieline_core.errors import InputError
from tieline_core.text import quoted
from tieline_grid.case import Case
from tieline_grid.contingencies import MAX_ELEMENTS_IN_A_LIST, TABLES, Contingency
from tieline_grid.equipment import NOUNS, Place, at_buses, places_in
from tieline_grid.findings import MOST_OF_A_KIND, at_field, at_row, number_text
from tieline_grid.io.cases.name_fields import column_of_text
from tieline_grid.io.cases.nested import inner_table
from tieline_grid.security_checks import LIST_FIELD

_LINE_COLUMNS = "contingency, fbus, tbus, circuit"
_COLUMNS = {"branch": _LINE_COLUMNS, "gen": "contingency, bus, unit", "dcline": _LINE_COLUMNS}


def read_list(case: Case, struct: object) -> tuple[Contingency, ...] | None:
    if struct is None:
        return None
    if not isinstance(struct, Mapping) or (names := column_of_text(struct.get("names"))) is None:
        raise InputError(at_field(case, LIST_FIELD, "must be a struct with a cell array of text, `names`"))
    tables = {table: inner_table(case, struct, f"{LIST_FIELD}.{table}", _COLUMNS[table]) for table in TABLES}
    if sum(map(len, tables.values())) > MAX_ELEMENTS_IN_A_LIST:
        cause = f"the list is past the limit of {MAX_ELEMENTS_IN_A_LIST:,} lines and units in all"
        raise InputError(at_field(case, LIST_FIELD, cause))
    parts = [_members(case, table, rows.tolist(), names) for table, rows in tables.items()]
    return tuple(
        Contingency(name, *map(tuple, members)) for name, *members in zip(names, *parts, strict=True)
    )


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
