"""The variables in a MAT-file of versions 5 to 7.

scipy's reader trusts the sizes and type codes in a file, so one damaged byte can crash the process.
Here every size is checked against the bytes that are really there.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tieline_grid.io.cases.fields import Unread
from tieline_grid.io.matlab.limits import Budget, Fault

_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CELL, _STRUCT, _OBJECT, _TEXT, _NUMBER_CLASSES, _OPAQUE = 1, 2, 3, 4, range(6, 16), 17
_ENDED_BY_PARTS = (_CELL, _STRUCT, _OBJECT, _TEXT)
_LOGICAL_FLAG = 0x200


@dataclass(frozen=True)
class Opaque(Unread):
    """An object of a MATLAB class. `contents` refers to a part of the file that holds all of them."""

    class_name: str
    contents: Any


class _Element(NamedTuple):
    type: int
    data: memoryview


class MatReader:
    """Whatever does not add up raises ValueError or struct.error.

    Octave overstates the size of a small text matrix, and so of all that holds one. Text, cells and structs
    therefore end where their parts end.
    """

    def __init__(self, byte_order: str, most_bytes: int) -> None:
        self.order, self._most_bytes, self._inflated = byte_order, most_bytes, 0
        self._budget = Budget(most_bytes // 8)
        self._data, self._at = memoryview(b""), 0

    def variables(self, data: memoryview) -> Iterator[tuple[str, Any]]:
        at = 0
        while at < len(data):
            self._data, self._at = data, at
            if struct.unpack_from(f"{self.order}I", data, at)[0] == _COMPRESSED:
                packed, at = self._element().data, self._at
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

    def _element(self) -> _Element:
        kind, size = self._tag()
        if kind >> 16:  # Up to four bytes are packed into the tag itself.
            kind, size, start = kind & 0xFFFF, kind >> 16, self._at - 4
        else:
            start = self._at
            self._at += size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(len(self._data), self._at):
            raise ValueError
        return _Element(kind, self._data[start : start + size])

    def _numbers(self) -> np.ndarray:
        if (element := self._element()).type not in _NUMBER_TYPES:
            raise ValueError
        return np.frombuffer(element.data, self.order + _NUMBER_TYPES[element.type])

    def _integers(self) -> list[int]:
        values = self._numbers()
        if values.dtype.kind == "f" or not 0 < len(values) <= 32 or values.min() < 0:
            raise ValueError
        return values.tolist()

    def _name(self) -> str:
        return str(self._element().data, "utf-8", "replace")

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
        element, ending = self._element(), "le" if self.order == "<" else "be"
        wide = {4: f"utf-16-{ending}", 17: f"utf-16-{ending}", 18: f"utf-32-{ending}"}
        text = str(element.data, wide.get(element.type, "utf-8"), "replace")
        if not (count := math.prod(shape)) or count == max(shape):
            return text
        self._budget.step(rows := shape[0])
        if len(shape) == 2 and element.type not in wide and len(element.data) == count:
            # Octave counts bytes, and not characters.
            return [[bytes(element.data[row::rows]).decode("utf-8", "replace")] for row in range(rows)]
        return (
            [[text[row::rows]] for row in range(rows)] if len(shape) == 2 and len(text) == count else Unread()
        )

    def _struct(self, kind: int, count: int) -> Any:
        if kind == _OBJECT:
            self._name()
        length, packed = self._integers()[0], bytes(self._element().data)
        starts = range(0, len(packed), max(1, length))
        self._budget.step(len(starts))
        names = [packed[at : at + length].split(b"\0")[0].decode("utf-8", "replace") for at in starts]
        values = [self._variable()[1] for _ in range(count * len(names))]
        if kind == _STRUCT and count == 1:
            return dict(zip(names, values, strict=True))
        return Unread() if count else np.empty((0, 0))
