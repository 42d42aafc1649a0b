"""What every message shares: strictness, the envelope, packed arrays and refusals."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pybase64 import b64decode, b64encode_as_string
from pydantic import BaseModel, ConfigDict, Field, GetPydanticSchema, WithJsonSchema
from pydantic_core import core_schema

from tieline_core.arrays import Floats
from tieline_core.errors import RunFailed, TielineError

PROTOCOL = 1
MAX_DIMENSION = 20_000
MAX_ENTRIES = 16_000_000
MAX_AREAS = 256
MAX_HEAD_BYTES = 64 << 10
MAX_MESSAGE_BYTES = 12 * MAX_ENTRIES
"""Room for the largest array as base64, and for the rest of its message."""

DcModel = Literal["matpower", "powermodels"]
Method = Literal["admm", "paper", "angle", "newton"]
RunKind = Literal["dispatch", "study"]
Status = Literal["optimal", "infeasible", "not_converged"]

RunId = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,64}$")]
Token = Annotated[str, Field(pattern=r"^[0-9a-f]{32}$")]
TieId = Annotated[str, Field(pattern=r"^(dc:)?[0-9]{1,16}-[0-9]{1,16}(:[0-9]{1,4})?$")]
Name = Annotated[str, Field(max_length=200)]
Number = Annotated[int, Field(ge=0, le=2**53)]
Index = Annotated[int, Field(ge=0, le=MAX_DIMENSION)]


def _decode(value: object, longest: int) -> Floats:
    if not isinstance(value, dict) or set(value) != {"shape", "data"}:
        raise ValueError("an array has the fields shape and data")
    shape, data = value["shape"], value["data"]
    if not (isinstance(shape, list) and 0 < len(shape) <= 2 and all(type(n) is int for n in shape)):
        raise ValueError("shape must be one or two whole numbers")
    if not all(0 <= n <= longest for n in shape) or math.prod(shape) > MAX_ENTRIES:
        raise ValueError(f"an array has at most {longest} rows or columns and {MAX_ENTRIES} entries")
    if not isinstance(data, str):
        raise ValueError("data must be base64 text")
    try:
        raw = b64decode(data, validate=True)
    except ValueError:
        raise ValueError("data must be base64 text") from None
    if len(raw) != 8 * math.prod(shape):
        raise ValueError("data does not have the length that shape gives")
    return np.frombuffer(raw, dtype="<f8").reshape(shape)


def _encode(array: Floats) -> dict[str, Any]:
    raw = array.astype("<f8", copy=False).tobytes()
    return {"shape": list(array.shape), "data": b64encode_as_string(raw)}


def _packed(dimensions: int, longest: int = MAX_DIMENSION) -> GetPydanticSchema:
    def check(value: object) -> Floats:
        array = value if isinstance(value, np.ndarray) else _decode(value, longest)
        if array.ndim != dimensions:
            raise ValueError(f"the array must have {dimensions} dimension(s)")
        if not np.isfinite(array).all():
            raise ValueError("the array holds NaN or infinity")
        return array

    serialization = core_schema.plain_serializer_function_ser_schema(_encode)
    schema = core_schema.no_info_plain_validator_function(check, serialization=serialization)
    return GetPydanticSchema(lambda _source, _handler: schema)


def _described(dimensions: int, longest: int = MAX_DIMENSION) -> WithJsonSchema:
    size = {"type": "integer", "minimum": 0, "maximum": longest}
    return WithJsonSchema(
        {
            "type": "object",
            "description": "Little-endian 64-bit floats, row by row, as base64.",
            "properties": {
                "shape": {"type": "array", "items": size, "minItems": dimensions, "maxItems": dimensions},
                "data": {"type": "string", "contentEncoding": "base64"},
            },
            "required": ["shape", "data"],
            "additionalProperties": False,
        }
    )


Vector = Annotated[Floats, _packed(1), _described(1)]
Matrix = Annotated[Floats, _packed(2), _described(2)]
Series = Annotated[Floats, _packed(1, MAX_ENTRIES), _described(1, MAX_ENTRIES)]
"""A vector for each period, end to end."""


def if_given(default: Any = None, **rules: Any) -> Any:
    """A field of a capability. It is sent only when it is set, since a site without that would refuse it."""
    return Field(
        default, exclude_if=lambda value: value is None or (isinstance(value, list) and not value), **rules
    )


class Message(BaseModel):
    """Anything that crosses an area's border. Unknown fields, NaN and infinity are refused."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True, hide_input_in_errors=True)


class Envelope(Message):
    """Says which exchange a message belongs to. A reply repeats its request's envelope."""

    protocol: Number = PROTOCOL
    run_id: RunId = "unsent"
    attempt: Number = 0
    """Rises when a coordinator resumes a run, so that messages from before its restart are refused."""
    round: Number = 0


class Request(Envelope):
    """From the coordinator to an area."""

    after: Number = 0
    """The round that the area must have answered last. If it has not, it has lost the run's state."""


class Reply(Envelope):
    """From an area to the coordinator."""


RefusalCode = Literal[
    "unknown_run",
    "stale_round",
    "bad_message",
    "protocol_mismatch",
    "data_changed",
    "method_refused",
    "busy",
    "area_fault",
]

HTTP_STATUS: dict[RefusalCode, int] = {
    "unknown_run": 409,
    "stale_round": 409,
    "bad_message": 422,
    "protocol_mismatch": 409,
    "data_changed": 409,
    "method_refused": 403,
    "busy": 429,
    "area_fault": 409,
}


class Refusal(TielineError):
    """An area's no. The codes are fixed, and the message never quotes the area's data."""

    def __init__(self, code: RefusalCode, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message


class AreasAtFault(RunFailed):
    """The run cannot go on with these areas. It might without them."""

    def __init__(self, message: str, causes: Mapping[int, str]) -> None:
        super().__init__(message)
        self.causes = causes

    @classmethod
    def of(cls, area: int, name: str, deed: str) -> Self:
        return cls(f"{name} {deed}", {area: f"{name} {deed}"})
