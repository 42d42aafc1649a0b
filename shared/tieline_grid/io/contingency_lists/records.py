"""A list as JSON, or as the same structures in Python: records, columns or a DataFrame."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from tieline_core.errors import InputError, Problem
from tieline_core.text import quoted
from tieline_grid.contingencies import MAX_ELEMENTS
from tieline_grid.io.contingency_lists.entries import Element, Entry, Found
from tieline_grid.io.contingency_lists.headings import (
    COLUMNS,
    NAME,
    id_columns,
    id_reference,
    meaning_of,
    unused_columns,
)

WRAPPER = "contingencies"
_FORMS = 'write [{"name": "North loop", "branches": [3], "generators": []}, ...]'
_SEVERAL = (list, tuple, set, frozenset, range)
_meaning_of = lru_cache(maxsize=64)(meaning_of)


def parsed_json(text: str, source: str) -> object:
    def once_each(pairs: list[tuple[str, object]]) -> dict[str, object]:
        fields: dict[str, object] = {}
        for key, value in pairs:
            if key in fields:
                raise InputError(Problem(f"an object has the key {quoted(key)} twice", source))
            fields[key] = value
        return fields

    try:
        return json.loads(text, object_pairs_hook=once_each, parse_int=str)
    except json.JSONDecodeError as error:
        raise InputError(Problem(f"not valid JSON: {error.msg}", source, error.lineno)) from None
    except RecursionError:
        raise InputError(Problem("the JSON is nested too deeply", source)) from None


def entries_of_records(value: object, source: str, doubts: list[str]) -> Iterator[Found]:
    keys: dict[str, None] = {}
    for row, record in enumerate(_records(value, source), start=1):
        if isinstance(record, Mapping):
            keys.update(dict.fromkeys(map(str, record)))
            yield _entry(record, source, row)
        else:
            yield Problem(f"this is not a contingency; {_FORMS}", source, None, WRAPPER, row)
    doubts += unused_columns(list(keys))


def _records(value: Any, source: str) -> Iterator[object]:
    if isinstance(value, Mapping) and WRAPPER in value:
        value = value[WRAPPER]
    if hasattr(value, "columns") and hasattr(value, "to_dict"):
        if len(set(value.columns)) < len(value.columns):
            raise InputError(Problem("two columns have the same heading; keep one", source))
        value = value.to_dict("list")
    if isinstance(value, list | tuple):
        return iter(value)
    if isinstance(value, Mapping) and any(_meaning_of(str(key)) == NAME for key in value):
        columns = list(map(_plain, value.values()))
        if all(isinstance(each, list | tuple | range) for each in columns):
            if len(set(map(len, columns))) > 1:
                raise InputError(Problem("the columns differ in length", source))
            return (dict(zip(value, cells, strict=True)) for cells in zip(*columns, strict=True))
    raise InputError(Problem(f"this is not a list of contingencies; {_FORMS}", source))


def _entry(record: Mapping[Any, Any], source: str, row: int) -> Found:
    def at(field: str, cause: str = "") -> Problem:
        return Problem(cause, source, None, WRAPPER, row, field)

    names, elements, is_whole = [], [], False
    keys, values = tuple(map(str, record)), list(record.values())
    by_id = id_columns(keys)
    for table, places in by_id.items():
        cells = [_text(_plain(values[place])) for place in places]
        where = at(COLUMNS[table])
        if None in cells:
            return replace(where, cause="a bus or an id must be one number or text")
        if reference := id_reference(table, [cell or "" for cell in cells]):
            elements.append(Element(table, reference, where))
    for key, given in record.items():
        if not (meaning := _meaning_of(str(key))) or meaning in by_id:
            continue
        field, given = quoted(str(key))[1:-1], _plain(given)
        several = meaning != NAME and isinstance(given, _SEVERAL)
        if several and len(given) > MAX_ELEMENTS:
            return at(field, f"this is past the limit of {MAX_ELEMENTS} lines and units")
        texts = [_text(_plain(each)) for each in (given if several else [given])]
        if None in texts or (several and "" in texts):
            return at(field, "must be text" if meaning == NAME else "must be a row number or a name")
        is_whole |= several
        if meaning == NAME:
            names += texts
        else:
            elements += [Element(meaning, text, at(field)) for text in texts if text]
    if len(names) > 1:
        return at(NAME, "two keys hold names; keep one")
    return Entry("".join(filter(None, names)), elements, at(NAME), is_whole)


def _plain(value: Any) -> Any:
    """numpy's and pandas' values as Python's."""
    return value.tolist() if hasattr(value, "tolist") else value


def _text(value: object) -> str | None:
    """Empty for a cell that is missing, and None for one that cannot be used."""
    if isinstance(value, str):
        return str(value).strip()
    if value is None or type(value).__name__ == "NAType":
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float) or not -1e30 < value < 1e30:
        return "" if isinstance(value, float) and np.isnan(value) else None
    # An exponent keeps 1.234 from being read as 1234.
    return str(int(value)) if value == int(value) else f"{value:e}"
