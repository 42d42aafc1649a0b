"""Refusing a request that does not fit the run."""

from collections.abc import Sequence
from typing import TypeVar

from tieline_core.arrays import Floats
from tieline_protocol import Refusal
from tieline_protocol.periods import M

T = TypeVar("T")


def shaped(array: Floats, field: str, *shape: int) -> Floats:
    if array.shape != shape:
        raise Refusal("bad_message", f"`{field}` has the shape {array.shape}, not {shape}")
    return array


def paired(periods: Sequence[T], message: M) -> list[tuple[T, M]]:
    """Each period with its part of the message."""
    if len(parts := message.by_period()) != len(periods):
        raise Refusal("bad_message", f"the message is for {len(parts)} periods, not {len(periods)}")
    return list(zip(periods, parts, strict=True))


def of_kind(part: object, kind: type[T]) -> T:
    if not isinstance(part, kind):
        raise Refusal("bad_message", f"this run takes a `{kind.__name__}` here")
    return part


def given(value: T | None, what: str) -> T:
    if value is None:
        raise Refusal("bad_message", f"this message needs {what} first")
    return value
