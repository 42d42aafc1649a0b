"""A list as a table or as records, and as Tieline writes it."""

import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

from tieline_core.csv_out import FORMULA_SIGNS, csv_text
from tieline_core.errors import InputError, Problem
from tieline_core.phrases import listed
from tieline_core.text import quoted
from tieline_grid.case import MAX_ELEMENTS, Case, Contingency
from tieline_grid.io.contingency_lists.entries import Found, ListedEquipment, ListEntry
from tieline_grid.io.tables import TextTable, columns_in
from tieline_grid.io.tables import cells as rules
from tieline_grid.io.tables.lines import HeadingRow, find_heading

NAME = "name"
COLUMNS = {"branch": "branch", "gen": "generator", "dcline": "dc_line"}
"""For each table of a case, its column."""
SPELLINGS = {
    NAME: "name names contingency contingencyname",
    "branch": "branch branches branchrow line lines",
    "gen": "generator generators generatorrow gen gens unit units",
    "dcline": "dcline dclines dclinerow",
}
# PSS/E's way: a circuit by its buses and id, and a unit by its bus and id.
ID_SPELLINGS = {
    "branch": ("from frombus fbus frombusnumber", "to tobus tbus tobusnumber", "ckt circuit cktid circuitid"),
    "gen": ("bus busnumber genbus", "unit unitid machine machineid"),
}
_MEANINGS = {spelling: meaning for meaning, words in SPELLINGS.items() for spelling in words.split()}
_TOP_CHARACTERS = 1 << 16
_WRAPPER = "contingencies"
_FORMS = 'write [{"name": "North loop", "branches": [3], "generators": []}, ...]'
_SEVERAL = (list, tuple, set, frozenset, range)


def heading_of(text: str, source: str) -> HeadingRow | None:
    """The first row that has `name` and a column of equipment."""
    return find_heading(text[:_TOP_CHARACTERS], source, lambda row: (_are_headings(row.cells),))


def entries_of_table(text: str, heading: HeadingRow, source: str, doubts: list[Problem]) -> Iterator[Found]:
    meanings, by_id = list(map(_meaning_of, heading.cells)), _id_columns(tuple(heading.cells))
    if meanings.count(NAME) > 1:
        raise InputError(Problem("two columns hold names; keep one", source, heading.line))
    equipment = [at for at, table in enumerate(meanings) if table in COLUMNS and table not in by_id]
    table = TextTable(text, heading, meanings.index(NAME), source, equipment)
    doubts += [*_unused_columns(heading.cells, source), *table.doubts]
    used = [*equipment, *(at for places in by_id.values() for at in places)]
    keys = (NAME, *(COLUMNS[meanings[at] or ""] if at in equipment else heading.cells[at] for at in used))
    for line, name, *cells in zip(table.lines, *table.take([table.key, *used], {}), strict=True):
        filled = ["" if rules.is_missing(cell) else unguarded(rules.bare(cell)) for cell in cells]
        yield _entry(keys, [unguarded(name), *filled], Problem("", source, line))


def entries_of_records(value: Any, source: str, doubts: list[Problem]) -> Iterator[Found]:
    """Unlike a row of a table, a record can hold several lines and units."""
    if isinstance(value, Mapping) and _WRAPPER in value:
        value = value[_WRAPPER]
    if hasattr(value, "columns") and len(set(value.columns)) < len(value.columns):
        raise InputError(Problem("two columns have the same heading; keep one", source))
    has_names = isinstance(value, Mapping) and NAME in map(_meaning_of, map(str, value))
    if hasattr(value, "columns") or has_names:
        columns = dict(columns_in(value, source, _are_headings))
        value = (dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True))
    elif not isinstance(value, list | tuple):
        raise InputError(Problem(f"this is not a list of contingencies; {_FORMS}", source))
    seen: dict[str, None] = {}
    for row, record in enumerate(value, start=1):
        where = Problem("", source, None, _WRAPPER, row)
        if isinstance(record, Mapping):
            seen |= dict.fromkeys(keys := tuple(map(str, record)))
            yield _entry(keys, list(record.values()), where)
        else:
            yield replace(where, cause=f"this is not a contingency; {_FORMS}")
    doubts += _unused_columns(list(seen), source)


def _entry(keys: tuple[str, ...], values: list[Any], where: Problem) -> Found:
    def at(field: str, cause: str = "") -> Problem:
        return Problem(cause, where.source, where.line, where.table, where.row, field)

    names, elements, is_whole, by_id = [], [], False, _id_columns(keys)
    for table, places in by_id.items():
        if None in (cells := [rules.cell_text(values[place]) for place in places]):
            return at(COLUMNS[table], "a bus or an id must be one number or text")
        if reference := id_reference(table, [cell or "" for cell in cells]):
            elements.append(ListedEquipment(table, reference, at(COLUMNS[table])))
    for key, given in zip(keys, values, strict=True):
        if not (meaning := _meaning_of(key)) or meaning in by_id:
            continue
        field, given = quoted(key)[1:-1], given.tolist() if hasattr(given, "tolist") else given
        several = meaning != NAME and isinstance(given, _SEVERAL)
        if several and len(given) > MAX_ELEMENTS:
            return at(field, f"this is past the limit of {MAX_ELEMENTS} lines and units")
        texts = list(map(rules.cell_text, given if several else [given]))
        if None in texts or (several and "" in texts):
            return at(field, "must be text" if meaning == NAME else "must be a row number or a name")
        is_whole |= several
        if meaning == NAME:
            names += texts
        else:
            elements += [ListedEquipment(meaning, text, at(field)) for text in texts if text]
    if len(names) > 1:
        return at(NAME, "two keys hold names; keep one")
    return ListEntry("".join(filter(None, names)), elements, at(NAME), is_whole)


def _are_headings(cells: list[str]) -> bool:
    meanings = set(map(_meaning_of, cells))
    return NAME in meanings and bool(meanings & COLUMNS.keys() or _id_columns(tuple(cells)))


@lru_cache(maxsize=64)
def _meaning_of(heading: str) -> str | None:
    """`NAME`, a table of the case, or None for a column that is not used."""
    return _MEANINGS.get(rules.plain_heading(heading[:100]))


@lru_cache(maxsize=64)
def _id_columns(headings: tuple[str, ...]) -> dict[str, list[int]]:
    """For each table whose equipment is given by buses and id: the places of those columns, the id's last."""
    found = {}
    for table, spellings in ID_SPELLINGS.items():
        places = [rules.column_named(headings, words.split()) for words in spellings]
        # Beside a column of rows or names, buses only describe. A circuit's id may be left out.
        others = [at for at, each in enumerate(headings) if _meaning_of(each) == table and at not in places]
        if None not in places[:2] and not others:
            found[table] = [at for at in places if at is not None]
    return found


def id_reference(table: str, cells: Sequence[str]) -> str:
    """What a single cell would say for these of `_id_columns`. Empty if they name nothing."""
    if table == "gen":
        return (unit := rules.plain_id(cells[1])) and f"{_bus(cells[0])} unit {unit}"
    ids = "".join(f" ckt {each}" for each in map(rules.plain_id, cells[2:]) if each)
    return f"{_bus(cells[0])}-{_bus(cells[1])}{ids}" if any(cells) else ""


def _bus(cell: str) -> str:
    """In any format of numbers that has one meaning."""
    text = rules.bare(cell).strip("' ")
    return str(min(numbers)) if len(numbers := rules.readings(text)) == 1 else text or "?"


def _unused_columns(headings: Sequence[str], source: str) -> list[Problem]:
    """A doubt, since a mistyped heading would otherwise drop equipment in silence."""
    of_ids = {at for places in _id_columns(tuple(headings)).values() for at in places}
    unused = [
        quoted(each)
        for at, each in enumerate(headings)
        if not _meaning_of(each) and at not in of_ids and each.casefold() not in ("", "id")
    ]
    return [Problem(f"nothing is read from {listed(unused)}", source)] if unused else []


def table_text(case: Case, contingencies: Iterable[Contingency]) -> str:
    """CSV that reads back as the same list."""
    numbers = {table: case.rows(table).tolist() for table in COLUMNS}
    rows = (
        {NAME: _escaped(each.name), COLUMNS[table]: numbers[table][position]}
        for each in contingencies
        for table, positions in each.by_table().items()
        for position in positions
    )
    return csv_text(rows, [NAME, *COLUMNS.values()])


def unguarded(cell: str) -> str:
    """Without the apostrophes with which `csv_text` keeps text from running as a formula."""
    if "'" not in cell:
        return cell
    return ";".join(part[1:] if _looks_guarded(part) else part for part in cell.split(";"))


def _escaped(name: str) -> str:
    """An apostrophe that belongs to the name is doubled where `unguarded` would take one away.

    One also keeps a contingency that is called `Total` from being taken for the table's.
    """
    if rules.is_total(name):
        return f"'{name}"
    return ";".join(f"'{part}" if _looks_guarded(part) else part for part in name.split(";"))


def _looks_guarded(part: str) -> bool:
    visible = unicodedata.normalize("NFKC", part.lstrip("'")).lstrip()
    return part.startswith("'") and (visible.startswith(FORMULA_SIGNS) or rules.is_total(visible))
