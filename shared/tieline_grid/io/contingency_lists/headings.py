"""The columns of a list, which are also the keys of its records."""

import re
from collections.abc import Sequence
from functools import lru_cache

from tieline_core.phrases import listed
from tieline_core.text import quoted
from tieline_grid.io.sheets import bare, column_named, plain_heading, readings

NAME = "name"
COLUMNS = {"branch": "branch", "gen": "generator", "dcline": "dc_line"}
"""For each table of a case, its column."""
_SPELLINGS = {
    NAME: "name names contingency contingencyname",
    "branch": "branch branches branchrow line lines",
    "gen": "generator generators generatorrow gen gens unit units",
    "dcline": "dcline dclines dclinerow",
}
# PSS/E's way: a circuit by its buses and id, and a unit by its bus and id.
_ID_SPELLINGS = {
    "branch": ("from frombus fbus frombusnumber", "to tobus tbus tobusnumber", "ckt circuit cktid circuitid"),
    "gen": ("bus busnumber genbus", "unit unitid machine machineid"),
}
_MEANINGS = {spelling: meaning for meaning, words in _SPELLINGS.items() for spelling in words.split()}


def meaning_of(heading: str) -> str | None:
    """`NAME`, a table of the case, or None for a column that is not used."""
    return _MEANINGS.get(plain_heading(heading[:100]))


@lru_cache(maxsize=64)
def id_columns(headings: tuple[str, ...]) -> dict[str, list[int]]:
    """For each table whose equipment is given by buses and id: the places of those columns, the id's last."""
    found = {}
    for table, spellings in _ID_SPELLINGS.items():
        places = [column_named(headings, words.split()) for words in spellings]
        # Beside a column of rows or names, buses only describe. A circuit's id may be left out.
        others = [at for at, each in enumerate(headings) if meaning_of(each) == table and at not in places]
        if None not in places[:2] and not others:
            found[table] = [at for at in places if at is not None]
    return found


def id_reference(table: str, cells: Sequence[str]) -> str:
    """What a single cell would say for these of `id_columns`. Empty if they name nothing."""
    if table == "gen":
        return (unit := _plain_id(cells[1])) and f"{_bus(cells[0])} unit {unit}"
    ids = "".join(f" ckt {each}" for each in map(_plain_id, cells[2:]) if each)
    return f"{_bus(cells[0])}-{_bus(cells[1])}{ids}" if any(cells) else ""


def _bus(cell: str) -> str:
    """In any format of numbers that has one meaning."""
    text = bare(cell).strip("' ")
    return str(min(numbers)) if len(numbers := readings(text)) == 1 else text or "?"


def _plain_id(cell: str) -> str:
    """PSS/E puts an id in quotation marks, and a spreadsheet may write 1 as 1.0, 1,0 or 1E+00."""
    text = bare(cell).strip("' ")
    is_formatted = re.search(r"[.,]|[eE][-+]", text)  # `1E` and `1D` are ids.
    return str(min(numbers)) if is_formatted and len(numbers := readings(text)) == 1 else text


def unused_columns(headings: Sequence[str]) -> list[str]:
    """A doubt, since a mistyped heading would otherwise drop equipment in silence."""
    of_ids = {at for places in id_columns(tuple(headings)).values() for at in places}
    unused = [
        quoted(each)
        for at, each in enumerate(headings)
        if not meaning_of(each) and at not in of_ids and each.casefold() not in ("", "id")
    ]
    return [f"nothing is read from {listed(unused)}"] if unused else []
