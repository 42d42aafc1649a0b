"""The fields of a case, from a MAT-file of versions 5 to 7, or from what scipy's `loadmat` made of one.

scipy's reader trusts the sizes and type codes in a file, so one damaged byte can crash the process.
Here every size is checked against the bytes that are really there.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tieline_core.errors import InputError, Problem
from tieline_grid.io.cases.fields import StoredCase, Unread, struct_among
from tieline_grid.io.cases.regions import TIES
from tieline_grid.io.matlab.values import Fault, WorkBudget

_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CELL, _STRUCT, _OBJECT, _TEXT, _NUMBER_CLASSES, _OPAQUE = 1, 2, 3, 4, range(6, 16), 17
_ENDED_BY_PARTS = (_CELL, _STRUCT, _OBJECT, _TEXT)
_LOGICAL_FLAG = 0x200
_HEADER = 128
_SAVE_AGAIN = "save it again with `save('case.mat', 'mpc', '-v7')`, or as a .m file"
_INNER_HEADER, _NAMES_START, _FIRST_VALUE = 8, 40, 2
_OBJECT_WIDTH, _SAVED_LIST, _PLAIN_LIST = 6, 3, 4
_PROPERTY_WIDTH, _IN_A_CELL = 3, 1
_MOST_CELLS = 1_000_000


@dataclass(frozen=True)
class Opaque(Unread):
    """An object of a MATLAB class. `contents` refers to a part of the file that holds all of them."""

    class_name: str
    contents: Any


class MatReader:
    """Unpacks a MAT-file's variables. Whatever does not add up raises ValueError or struct.error.

    Octave overstates the size of a small text matrix, and so of all that holds one. Text, cells and structs
    therefore end where their parts end.
    """

    def __init__(self, byte_order: str, most_bytes: int) -> None:
        self.order, self._most_bytes, self._inflated = byte_order, most_bytes, 0
        self._budget = WorkBudget(most_bytes // 8)
        self._data, self._at = memoryview(b""), 0

    def variables(self, data: memoryview) -> Iterator[tuple[str, Any]]:
        at = 0
        while at < len(data):
            self._data, self._at = data, at
            if struct.unpack_from(f"{self.order}I", data, at)[0] == _COMPRESSED:
                (_, packed), at = self._element(), self._at
                self._data, self._at = self._inflate(packed), 0
                yield self._variable()
            else:
                variable, at = self._variable(), self._at
                yield variable

    def _inflate(self, data: memoryview) -> memoryview:
        stream, room = zlib.decompressobj(), self._most_bytes - self._inflated
        inflated = stream.decompress(data, room + 1)
        if len(inflated) > room:
            raise Fault(f"once decompressed, the file is past the limit of {self._most_bytes // 2**20} MB")
        if not stream.eof:
            raise ValueError
        self._inflated += len(inflated)
        return memoryview(inflated)

    def _tag(self) -> tuple[int, int]:
        self._budget.step()
        kind, size = struct.unpack_from(f"{self.order}II", self._data, self._at)
        self._at += 8
        return kind, size

    def _element(self) -> tuple[int, memoryview]:
        """A MAT-file's smallest piece: a type code and its bytes."""
        kind, size = self._tag()
        if kind >> 16:  # Up to four bytes are packed into the tag itself.
            kind, size, start = kind & 0xFFFF, kind >> 16, self._at - 4
        else:
            start = self._at
            self._at += size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(len(self._data), self._at):
            raise ValueError
        return kind, self._data[start : start + size]

    def _numbers(self) -> np.ndarray:
        code, data = self._element()
        if code not in _NUMBER_TYPES:
            raise ValueError
        return np.frombuffer(data, self.order + _NUMBER_TYPES[code])

    def _integers(self) -> list[int]:
        values = self._numbers()
        if values.dtype.kind == "f" or not 0 < len(values) <= 32 or values.min() < 0:
            raise ValueError
        return values.tolist()

    def _name(self) -> str:
        return str(self._element()[1], "utf-8", "replace")

    def _variable(self) -> tuple[str, Any]:
        kind, size = self._tag()
        if kind != _MATRIX:
            raise ValueError
        if not size:
            return "", np.empty((0, 0))
        end, flags = self._at + size, self._integers()[0]
        kind = flags & 0xFF
        shape = [1, 1] if kind == _OPAQUE else self._integers()
        name = self._name()
        with self._budget.nested():
            value = self._value(kind, shape) if kind != _TEXT or self._at < end else ""
        if self._at > end + -size % 8 or (kind not in _ENDED_BY_PARTS and end > len(self._data)):
            raise ValueError
        if kind not in _ENDED_BY_PARTS:
            self._at = end + -size % 8
        return name, value != 0 if kind in _NUMBER_CLASSES and flags & _LOGICAL_FLAG else value

    def _value(self, kind: int, shape: list[int]) -> Any:
        count = math.prod(shape)
        if kind in (_STRUCT, _OBJECT):
            return self._struct(kind, count)
        if kind == _OPAQUE:
            _, class_name = self._name(), self._name()
            return Opaque(class_name, self._variable()[1])
        if kind == _TEXT:
            return self._text(shape)
        if not count:
            return np.empty((0, 0))
        if kind in _NUMBER_CLASSES:
            self._budget.numbers(count)
            return self._numbers().reshape(shape, order="F")
        if kind == _CELL:
            values = [self._variable()[1] for _ in range(count)]
            return [values[row :: shape[0]] for row in range(shape[0])] if len(shape) == 2 else Unread()
        return Unread()

    def _text(self, shape: list[int]) -> Any:
        """One line of text, or a column of them."""
        (code, data), ending = self._element(), "le" if self.order == "<" else "be"
        wide = {4: f"utf-16-{ending}", 17: f"utf-16-{ending}", 18: f"utf-32-{ending}"}
        text = str(data, wide.get(code, "utf-8"), "replace")
        if not (count := math.prod(shape)) or count == max(shape):
            return text
        self._budget.step(rows := shape[0])
        if len(shape) == 2 and code not in wide and len(data) == count:
            # Octave counts bytes, and not characters.
            return [[bytes(data[row::rows]).decode("utf-8", "replace")] for row in range(rows)]
        is_column = len(shape) == 2 and len(text) == count
        return [[text[row::rows]] for row in range(rows)] if is_column else Unread()

    def _struct(self, kind: int, count: int) -> Any:
        if kind == _OBJECT:
            self._name()
        length, packed = self._integers()[0], bytes(self._element()[1])
        starts = range(0, len(packed), max(1, length))
        self._budget.step(len(starts))
        names = [packed[at : at + length].split(b"\0")[0].decode("utf-8", "replace") for at in starts]
        values = [self._variable()[1] for _ in range(count * len(names))]
        if kind == _STRUCT and count == 1:
            return dict(zip(names, values, strict=True))
        return Unread() if count else np.empty((0, 0))


def is_mat_file(raw: bytes, source: str) -> bool:
    has_header = raw[124:_HEADER] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")
    return has_header or source.lower().endswith(".mat")


def read_mat_file(raw: bytes, source: str, most_bytes: int) -> StoredCase:
    if raw[124:_HEADER] not in (b"\0\1IM", b"\1\0MI"):
        is_hdf5 = raw.startswith(b"MATLAB 7.3")
        kind = "a version 7.3 (HDF5) MAT-file" if is_hdf5 else "not a MAT-file of version 5 to 7"
        raise InputError(Problem(f"this is {kind}; {_SAVE_AGAIN}", source))
    reader = MatReader("<" if raw[126:_HEADER] == b"IM" else ">", most_bytes)
    try:
        variables = dict(reader.variables(memoryview(raw)[_HEADER:]))
        if isinstance(ties := variables.get(TIES), Opaque) and ties.class_name == "table":
            rows = table_rows(ties, variables.get(""), reader)
            variables[TIES] = ties if rows is None else rows
    except Fault as fault:
        raise InputError(Problem(fault.cause, source)) from None
    except (ValueError, struct.error, zlib.error):
        raise InputError(Problem("the MAT-file is damaged or cut short", source)) from None
    return StoredCase(struct_among(variables, source))


def table_rows(table: Opaque, objects: Any, reader: MatReader) -> list[list[Any]] | None:
    """The rows of a MATLAB `table`, like those of a cell array. None if it cannot be read.

    Such a variable holds only an object's number. The objects of the whole file are in one variable without
    a name, itself laid out like a file. In it is a column of cells: an index, an empty cell, and then the
    values of all properties. The index has a version, a count, the offsets of its regions, and the names.
    """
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
    regions = (index[offsets[n] : offsets[n + 1]] for n in (1, 2, 3))
    saved, objects, plain = (np.frombuffer(region, f"{order}u4") for region in regions)
    entry = objects.reshape(-1, _OBJECT_WIDTH)[number].tolist()
    lists, position = (saved, entry[_SAVED_LIST]) if entry[_SAVED_LIST] else (plain, entry[_PLAIN_LIST])
    at = 0
    for _ in range(position):
        at += 1 + _PROPERTY_WIDTH * int(lists[at])
        at += at % 2
    found = lists[at + 1 : at + 1 + _PROPERTY_WIDTH * int(lists[at])].reshape(-1, _PROPERTY_WIDTH).tolist()
    return {names[name - 1]: cells[_FIRST_VALUE + value] for name, kind, value in found if kind == _IN_A_CELL}


def is_mat_struct(value: object) -> bool:
    is_record = isinstance(value, np.ndarray) and bool(value.dtype.names)
    return is_record or _unpacked(value) is not value


def saved_again(variables: Mapping[str, Any], source: str) -> bytes:
    """As a file, for the reader that knows every way in which MATLAB nests values."""
    from scipy.io import savemat

    file = io.BytesIO()
    try:
        named = {name: _unpacked(value) for name, value in variables.items() if name[:1] != "_"}
        savemat(file, named, long_field_names=True)
    except (TypeError, ValueError):
        cause = "it holds more than numbers, text and structs: give the file's path"
        raise InputError(Problem(cause, source)) from None
    return file.getvalue()


def _unpacked(value: Any) -> Any:
    """With `struct_as_record=False` a struct is an object, which may stand alone in an array."""
    inner = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    if not hasattr(inner, "_fieldnames"):
        return value
    return {name: _unpacked(getattr(inner, name)) for name in inner._fieldnames}
