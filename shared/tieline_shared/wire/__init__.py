"""The pydantic messages: all that crosses an area's border."""

from tieline_shared.wire.base import PROTOCOL, DcModel, Method, Reply, Request, Status, TieId
from tieline_shared.wire.refusal import Refusal
from tieline_shared.wire.session import Close, Done, Open, Opened, Profile, Tie

EXCHANGES: dict[str, tuple[type[Request], type[Reply]]] = {
    "open": (Open, Opened),
    "close": (Close, Done),
}
"""Each exchange by its name, which is also the last part of its route."""

EXCHANGE_NAMES = {request: name for name, (request, _) in EXCHANGES.items()}

__all__ = [
    "EXCHANGES",
    "EXCHANGE_NAMES",
    "PROTOCOL",
    "DcModel",
    "Method",
    "Profile",
    "Refusal",
    "Reply",
    "Request",
    "Status",
    "Tie",
    "TieId",
]
