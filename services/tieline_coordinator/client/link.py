"""The one interface through which the coordinator reaches an area."""

from typing import Protocol

from tieline_core.errors import TielineError
from tieline_protocol import Profile, Reply, Request
from tieline_protocol.status import Heartbeat, HeartbeatReply, Receipt, StatusUpdate


class Unreachable(TielineError):
    """The area did not answer. It may or may not have seen the request, and sending it again is safe."""


class AreaLink(Protocol):
    """The way to one area. Calls raise `Unreachable`, `Refusal`, or `RunFailed` if no retry can help."""

    area: int
    name: str
    """As enrolled."""
    wire_bytes: int
    """Bodies sent and received so far."""

    async def profile(self) -> Profile: ...

    async def send(self, request: Request) -> Reply: ...


class MemberLink(AreaLink, Protocol):
    """To an area that the coordinator service also keeps in touch with between runs."""

    instance: str | None
    """The coordinator's, for every request to name."""

    async def heartbeat(self, heartbeat: Heartbeat) -> HeartbeatReply | None:
        """None from an area that lacks the capability."""

    async def send_status(self, update: StatusUpdate) -> Receipt | None:
        """None from an area that takes no status updates."""
