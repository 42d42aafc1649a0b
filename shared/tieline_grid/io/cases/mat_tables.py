"""The rows of a MATLAB `table` in a MAT-file.

Such a variable holds only an object's number. The objects of the whole file are in one variable without
a name, itself laid out like a file. In it is a column of cells: an index, an empty cell, and then the values
of all properties. The index has a version, a count, the offsets of its regions, and a list of names.
"""

from typing import Any

import numpy as np

from tieline_grid.io.cases.mat_values import MatReader, Opaque

_INNER_HEADER, _NAMES_START, _FIRST_VALUE = 8, 40, 2
_OBJECT_WIDTH, _SAVED_LIST, _PLAIN_LIST = 6, 3, 4
_PROPERTY_WIDTH, _IN_A_CELL = 3, 1
_MOST_CELLS = 1_000_000


def table_rows(table: Opaque, objects: Any, reader: MatReader) -> list[list[Any]] | None:
    """Like a cell array's, with a cell for each of the table's variables. None if it cannot be read."""
    try:
        inner = memoryview(objects.tobytes())[_INNER_HEADER:]
        cells = [row[0] for row in next(reader.variables(inner))[1]["MCOS"].contents]
        # After a mark and the shape come the object's number and its class.
        properties = _properties(cells, reader.order, int(table.contents.ravel()[-2]))
        if sum(map(len, properties["data"][0])) > _MOST_CELLS:
            return None
        columns = [[_cell(row) for row in column] for column in properties["data"][0]]
        return [list(row) for row in zip(*columns, strict=True)]
    except (AttributeError, LookupError, StopIteration, TypeError, ValueError, OverflowError):
        return None


def _cell(row: Any) -> Any:
    return row[0] if isinstance(row, list) and len(row) == 1 else row


def _properties(cells: list[Any], order: str, number: int) -> dict[str, Any]:
    index = cells[0].tobytes()
    offsets = np.frombuffer(index, f"{order}u4", count=8, offset=8).tolist()
    names = [name.decode("latin-1") for name in index[_NAMES_START : offsets[0]].split(b"\0") if name]
    saved, objects, plain = (
        np.frombuffer(index[offsets[n] : offsets[n + 1]], f"{order}u4") for n in (1, 2, 3)
    )
    entry = objects.reshape(-1, _OBJECT_WIDTH)[number].tolist()
    lists, position = (saved, entry[_SAVED_LIST]) if entry[_SAVED_LIST] else (plain, entry[_PLAIN_LIST])
    at = 0
    for _ in range(position):
        at += 1 + _PROPERTY_WIDTH * int(lists[at])
        at += at % 2
    found = lists[at + 1 : at + 1 + _PROPERTY_WIDTH * int(lists[at])].reshape(-1, _PROPERTY_WIDTH).tolist()
    return {names[name - 1]: cells[_FIRST_VALUE + value] for name, kind, value in found if kind == _IN_A_CELL}
