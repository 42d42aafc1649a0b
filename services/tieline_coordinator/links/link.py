"""The one interface through which the coordinator reaches an area."""

from typing import Protocol

from tieline_shared.errors import TielineError
from tieline_shared.wire import Profile, Reply, Request


class Unreachable(TielineError):
    """The area did not answer. It may or may not have seen the request, and sending it again is safe."""


class AreaLink(Protocol):
    """Both calls raise `Unreachable`, `Refusal`, or `RunFailed` when asking again cannot help."""

    name: str
    wire_bytes: int
    """Bodies sent and received so far."""

    async def profile(self) -> Profile: ...

    async def send(self, request: Request) -> Reply: ...
