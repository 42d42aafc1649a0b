"""How an area says no. The codes are fixed, and a message never quotes the area's data."""

from typing import Literal

from tieline_core.errors import TielineError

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


NEEDS_JOINT_INTERFACES = (
    "its data has joint interfaces, which the coordinator's release of Tieline does not support"
)


def lacking(features: list[str]) -> str:
    return f"its release of Tieline does not support {' or '.join(features)}, and must be upgraded first"


class Refusal(TielineError):
    def __init__(self, code: RefusalCode, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message
