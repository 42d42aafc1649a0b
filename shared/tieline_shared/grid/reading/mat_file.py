"""The fields of a case, from a MAT-file of versions 5 to 7.

scipy's reader trusts the sizes and type codes in a file, so one damaged byte can crash the process.
Here every size is checked against the bytes that are really there.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from tieline_shared.errors import InputError, Problem
from tieline_shared.grid.matlab.limits import Budget, Fault
from tieline_shared.grid.reading.fields import StoredCase, Unread, struct_among

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CELL, _STRUCT, _TEXT, _NUMBER_CLASSES, _OPAQUE = 1, 2, 4, range(6, 16), 17
_SAVE_AGAIN = "save it again with `save('case.mat', 'mpc', '-v7')`, or as a .m file"


class _Element(NamedTuple):
    type: int
    data: memoryview


def is_mat_file(raw: bytes, source: str) -> bool:
    has_header = raw[124:_HEADER] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")
    return has_header or source.lower().endswith(".mat")


def read_mat_file(raw: bytes, source: str, most_bytes: int) -> StoredCase:
    if raw[124:_HEADER] not in (b"\0\1IM", b"\1\0MI"):
        kind = (
            "a version 7.3 (HDF5) MAT-file"
            if raw.startswith(b"MATLAB 7.3")
            else "not a MAT-file of version 5 to 7"
        )
        raise InputError(Problem(f"this is {kind}; {_SAVE_AGAIN}", source))
    reader = _Reader("<" if raw[126:_HEADER] == b"IM" else ">", most_bytes)
    try:
        variables = dict(reader.variables(memoryview(raw)[_HEADER:]))
    except Fault as fault:
        raise InputError(Problem(fault.cause, source)) from None
    except (ValueError, struct.error, zlib.error):
        raise InputError(Problem("the MAT-file is damaged or cut short", source)) from None
    return StoredCase(struct_among(variables, source))


class _Reader:
    """Whatever does not add up raises ValueError."""

    def __init__(self, byte_order: str, most_bytes: int) -> None:
        self._order, self._most_bytes, self._inflated = byte_order, most_bytes, 0
        self._budget = Budget(most_bytes // 8)

    def variables(self, data: memoryview) -> Iterator[tuple[str, Any]]:
        for element in self._elements(data):
            inner = self._elements(self._inflate(element.data)) if element.type == _COMPRESSED else [element]
            yield from map(self._variable, inner)

    def _inflate(self, data: memoryview) -> memoryview:
        stream, room = zlib.decompressobj(), self._most_bytes - self._inflated
        inflated = stream.decompress(data, room + 1)
        if len(inflated) > room:
            raise Fault(f"once decompressed, the file is past the limit of {self._most_bytes // 2**20} MB")
        if not stream.eof:
            raise ValueError
        self._inflated += len(inflated)
        return memoryview(inflated)

    def _elements(self, data: memoryview) -> Iterator[_Element]:
        position = 0
        while position < len(data):
            self._budget.step()
            kind, size = struct.unpack_from(f"{self._order}II", data, position)
            if kind >> 16:  # Up to four bytes are packed into the tag itself.
                kind, size, start, position = kind & 0xFFFF, kind >> 16, position + 4, position + 8
            else:
                start = position + 8
                position = start + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > min(len(data), position):
                raise ValueError
            yield _Element(kind, data[start : start + size])

    def _numbers(self, element: _Element | None) -> np.ndarray:
        if element is None or element.type not in _NUMBER_TYPES:
            raise ValueError
        return np.frombuffer(element.data, self._order + _NUMBER_TYPES[element.type])

    def _integers(self, element: _Element | None) -> list[int]:
        values = self._numbers(element)
        if values.dtype.kind == "f" or not 0 < len(values) <= 32 or values.min() < 0:
            raise ValueError
        return values.tolist()

    def _variable(self, element: _Element) -> tuple[str, Any]:
        if element.type != _MATRIX:
            raise ValueError
        if not element.data:
            return "", np.empty((0, 0))
        parts = self._elements(element.data)
        kind = self._integers(next(parts, None))[0] & 0xFF
        if kind == _OPAQUE:
            return "", Unread()
        shape = self._integers(next(parts, None))
        name = self._numbers(next(parts, None)).tobytes().decode("latin-1")
        with self._budget.nested():
            return name, self._value(kind, shape, parts)

    def _value(self, kind: int, shape: list[int], parts: Iterator[_Element]) -> Any:
        if not (count := math.prod(shape)):
            return np.empty((0, 0))
        if kind in _NUMBER_CLASSES:
            self._budget.numbers(count)
            return self._numbers(next(parts, None)).reshape(shape, order="F")
        if kind == _TEXT and count == max(shape):
            return self._text(next(parts, None))
        if kind == _CELL and len(shape) == 2:
            if len(values := [self._variable(part)[1] for part in parts]) != count:
                raise ValueError
            return [values[row :: shape[0]] for row in range(shape[0])]
        if kind == _STRUCT and count == 1:
            return self._struct(parts)
        return Unread()

    def _text(self, element: _Element | None) -> str:
        if element is None:
            raise ValueError
        ending = "le" if self._order == "<" else "be"
        wide = {4: f"utf-16-{ending}", 17: f"utf-16-{ending}", 18: f"utf-32-{ending}"}
        return str(element.data, wide.get(element.type, "utf-8"), "replace")

    def _struct(self, parts: Iterator[_Element]) -> dict[str, Any]:
        length, packed = self._integers(next(parts, None))[0], self._numbers(next(parts, None)).tobytes()
        names = (packed[at : at + length].split(b"\0")[0] for at in range(0, len(packed), max(1, length)))
        return {
            name.decode("latin-1"): self._variable(part)[1] for name, part in zip(names, parts, strict=True)
        }
