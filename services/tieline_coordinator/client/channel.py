"""One area within one run: numbering messages, retrying them, and restoring an area that has lost the run."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Collection
from enum import Enum, auto
from typing import NamedTuple

import tieline_protocol as protocol
from tieline_coordinator.client.link import AreaLink, Unreachable
from tieline_core.errors import RunFailed
from tieline_protocol.capabilities import CAPABILITIES

FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.02, 0.5
SET_BACK_CLOCK_MS = 1 << 32

Turn = Callable[[], Awaitable[object]]
"""Returns when no more urgent run needs the areas."""


class Keep(Enum):
    """What a request means for an area's state, and so whether restoring the area repeats it."""

    AFRESH = auto()
    """It starts a new problem."""
    ALWAYS = auto()
    LATEST = auto()
    """Until the next one of its sort."""
    NEVER = auto()


class Waiting(NamedTuple):
    """How long a run waits for its areas, and whom it tells."""

    patience_s: float = 60.0
    """For any one answer."""
    absence_s: float = math.inf
    """For an area that cannot even be reached, if the run can do without it."""
    on_waiting: Callable[[str, bool], None] | None = None
    turn: Turn | None = None
    dispensable: Collection[int] = ()

    def while_down(self, area: int) -> float:
        return self.absence_s if area in self.dispensable else math.inf


class Channel:
    """One area within one run: it numbers and retries the requests, and restores a run that was lost."""

    def __init__(self, link: AreaLink, run_id: str, waiting: Waiting) -> None:
        self.link, self._run_id, self._rules = link, run_id, waiting
        self._offers = list(CAPABILITIES)
        # From the clock, so that it is above any attempt made before a restart.
        self._attempt = time.time_ns() // 1_000_000
        self._opening: protocol.Open | None = None
        self._kept: list[protocol.Request] = []
        self._latest: protocol.Request | None = None
        self._round = 0
        self._waiting = False
        self.needs_restoring = False
        self.trouble = f"{link.name} did not answer"

    def remember(self, request: protocol.Request, reply: protocol.Reply, keep: Keep) -> None:
        if isinstance(request, protocol.Open) and isinstance(reply, protocol.Opened):
            pinned = {"data_version": reply.data_version, "dc_model": reply.profile.dc_model}
            self._opening = request.model_copy(update=pinned)
            # A run that began without membership stays so, even if the area is upgraded meanwhile.
            self._offers = self._offers if reply.labels else []
        elif keep is Keep.LATEST:
            self._latest = request
        elif keep is Keep.AFRESH:
            self._kept, self._latest = [request], None
        elif keep is Keep.ALWAYS:
            self._kept += [request] if self._latest is None else [self._latest, request]
            self._latest = None

    async def ask(self, request: protocol.Request) -> protocol.Reply:
        """Keeps trying; the caller sets the deadline."""
        pause, began = 0.0, time.monotonic()
        while True:
            try:
                if self.needs_restoring:
                    await self._restore()
                reply = await self._send(request)
            except Unreachable as error:
                self.trouble = str(error)
                if time.monotonic() - began >= self._rules.while_down(self.link.area):
                    raise RunFailed(self.trouble) from None
            except protocol.Refusal as refusal:
                self.trouble = f"{self.link.name} refused the run: {refusal}"
                if refusal.code in ("unknown_run", "stale_round"):
                    self.needs_restoring = True
                    self._attempt += SET_BACK_CLOCK_MS if refusal.code == "stale_round" else 0
                elif refusal.code != "busy":
                    raise RunFailed(self.trouble) from None
            else:
                self.mark_waiting(False)
                return reply
            self.mark_waiting(True)
            await asyncio.sleep(pause)
            pause = min(max(2 * pause, FIRST_PAUSE_S), LONGEST_PAUSE_S)

    async def abandon(self) -> None:
        await self._send(protocol.Close(status=None))

    def mark_waiting(self, waiting: bool) -> None:
        if waiting != self._waiting:
            self._waiting = waiting
            self.trouble = self.trouble if waiting else f"{self.link.name} did not answer"
            if self._rules.on_waiting:
                self._rules.on_waiting(self.link.name, waiting)

    async def _restore(self) -> None:
        self._attempt += 1
        for request in (self._opening, *self._kept, self._latest):
            if request is not None:
                await self._send(request)
        self.needs_restoring = False

    async def _send(self, request: protocol.Request) -> protocol.Reply:
        # The number moves on only with an answer, so a request that is sent again is the same request.
        number = self._round + 1
        stamp = {"run_id": self._run_id, "attempt": self._attempt, "round": number, "after": self._round}
        if isinstance(request, protocol.Open):
            stamp["offers"] = self._offers
        reply = await self.link.send(request.model_copy(update=stamp))
        name = self.link.name
        if reply.protocol != protocol.PROTOCOL:
            raise RunFailed(
                f"{name} speaks protocol version {reply.protocol}, and the coordinator {protocol.PROTOCOL}"
            )
        if (reply.run_id, reply.attempt, reply.round) != (self._run_id, self._attempt, number):
            raise Unreachable(f"{name} answered another round than the one it was asked")
        if type(reply) is not protocol.reply_type(request):
            raise RunFailed(f"{name} sent a reply of the wrong kind")
        self._round = number
        return reply
