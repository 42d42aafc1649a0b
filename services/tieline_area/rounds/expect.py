"""Refusing a request that does not fit the run."""

from typing import TypeVar

from tieline_shared.arrays import Floats
from tieline_shared.wire import Refusal

T = TypeVar("T")


def shaped(array: Floats, field: str, *shape: int) -> Floats:
    if array.shape != shape:
        raise Refusal("bad_message", f"`{field}` has the shape {array.shape}, not {shape}")
    return array


def given(value: T | None, what: str) -> T:
    if value is None:
        raise Refusal("bad_message", f"this message needs {what} first")
    return value
