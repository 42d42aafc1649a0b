"""A run's exchanges with its areas: numbered, retried, and restored for an area that has lost the run."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from enum import Enum, auto
from functools import partial
from typing import NamedTuple, TypeVar, cast

import numpy as np

import tieline_protocol as protocol
from tieline_coordinator.client.journal import Journal, Recorder, label_of
from tieline_coordinator.client.link import AreaLink, Unreachable
from tieline_coordinator.client.reply_times import ReplyTimes
from tieline_core.arrays import Floats
from tieline_core.errors import RunFailed
from tieline_protocol import Open, Opened, Reply, Request
from tieline_protocol.base import AreasAtFault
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
    reply_times: ReplyTimes | None = None
    """If a slow area is to be held."""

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
        self.asked_at = self.answered_at = 0.0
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
        pause, self.asked_at = 0.0, time.monotonic()
        while True:
            try:
                if self.needs_restoring:
                    await self._restore()
                reply = await self._send(request)
            except Unreachable as error:
                self.trouble = str(error)
                if time.monotonic() - self.asked_at >= self._rules.while_down(self.link.area):
                    raise RunFailed(self.trouble) from None
            except protocol.Refusal as refusal:
                self.trouble = f"{self.link.name} refused the run: {refusal}"
                if refusal.code in ("unknown_run", "stale_round"):
                    self.needs_restoring = True
                    self._attempt += SET_BACK_CLOCK_MS if refusal.code == "stale_round" else 0
                elif refusal.code != "busy":
                    raise RunFailed(self.trouble) from None
            else:
                self.answered_at = time.monotonic()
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
            theirs = f"protocol version {reply.protocol}"
            raise RunFailed(f"{name} speaks {theirs}, and the coordinator {protocol.PROTOCOL}")
        if (reply.run_id, reply.attempt, reply.round) != (self._run_id, self._attempt, number):
            raise Unreachable(f"{name} answered another round than the one it was asked")
        if type(reply) is not protocol.reply_type(request):
            raise RunFailed(f"{name} sent a reply of the wrong kind")
        self._round = number
        return reply


SLOW_S = 2.0
FAREWELL_S, FAREWELL_SHARE = 1.0, 1 / 20
"""The share is of the time that a run has left, if a slow area could use that up."""
LOOK_EVERY_S, STALLED_S = 0.05, 0.5
"""A look later than the second shows that the coordinator stood still, which is no area's fault."""
LARGEST_VALUE = 1e100

R = TypeVar("R", bound=Reply)


class AreaClients:
    """The areas of one run. Each exchange goes to all of them at once, and is kept in the journal."""

    def __init__(
        self, links: Sequence[AreaLink], run_id: str, journal: Journal | None, waiting: Waiting
    ) -> None:
        self._channels = [Channel(link, run_id, waiting) for link in links]
        self.recorder, self._waiting = None if journal is None else Recorder(journal), waiting
        self.exchanges, self._bytes_before = 0, sum(link.wire_bytes for link in links)
        self.opening_exchanges = 1
        if waiting.reply_times:
            waiting.reply_times.begin_with(links)

    @property
    def names(self) -> list[str]:
        return [channel.link.name for channel in self._channels]

    @property
    def wire_bytes(self) -> int:
        return sum(channel.link.wire_bytes for channel in self._channels) - self._bytes_before

    async def open(self, request: Open) -> list[Opened]:
        """From here on, the areas come in the order of their numbers."""
        opened = await self.exchange([request] * len(self._channels), Opened, Keep.NEVER)
        order = sorted(range(len(opened)), key=lambda i: opened[i].profile.area)
        self._channels = [self._channels[i] for i in order]
        return self.as_enrolled([opened[i] for i in order])

    def as_enrolled(self, opened: Sequence[Opened]) -> list[Opened]:
        """Whatever an area calls itself, its enrolled name holds."""
        return [
            reply.model_copy(update={"profile": reply.profile.model_copy(update={"name": name})})
            for reply, name in zip(opened, self.names, strict=True)
        ]

    async def exchange(self, requests: Sequence[Request], _expected: type[R], keep: Keep) -> list[R]:
        """One request to each area, and their replies."""
        recorder = self.recorder
        label = label_of(requests) if recorder else b""
        replies = recorder.recall_replies(label, requests) if recorder else None
        if replies is not None:
            for channel in self._channels:
                channel.needs_restoring = True
        else:
            if self._waiting.turn:
                await self._waiting.turn()
            replies = await self._ask_all(requests)
            if recorder:
                recorder.note_replies(label, replies)
        for channel, request, reply in zip(self._channels, requests, replies, strict=True):
            channel.remember(request, reply, keep)
        self.exchanges += 1
        return cast(list[R], replies)

    def shaped(self, area: int, array: Floats, *shape: int, most: float = LARGEST_VALUE) -> Floats:
        if array.shape != shape:
            raise self.fault_of(area, f"sent an array of the wrong shape: {array.shape}, not {shape}")
        # Also true of NaN.
        if not abs(array).max(initial=0.0) < most:
            raise self.fault_of(area, "sent NaN, infinity or an absurdly large number")
        return array

    def fault_of(self, area: int, deed: str) -> AreasAtFault:
        link = self._channels[area].link
        return AreasAtFault.of(link.area, link.name, deed)

    def joined(self, parts: Sequence[Floats], sizes: Sequence[int], most: float = LARGEST_VALUE) -> Floats:
        """One vector from each area, checked and put end to end."""
        if all(part.shape == (size,) for part, size in zip(parts, sizes, strict=True)):
            whole = np.concatenate(parts)
            if abs(whole).max(initial=0.0) < most:
                return whole
        return np.concatenate([self.shaped(i, part, sizes[i], most=most) for i, part in enumerate(parts)])

    async def abandon(self) -> None:
        """Frees the areas' state if they can be reached at once. Otherwise it expires."""
        tasks = [asyncio.ensure_future(channel.abandon()) for channel in self._channels]
        left = self._waiting.reply_times.seconds_left if self._waiting.reply_times else math.inf
        try:
            await asyncio.wait(tasks, timeout=min(FAREWELL_S, FAREWELL_SHARE * left))
        finally:
            await _wind_up(tasks)

    async def _ask_all(self, requests: Sequence[Request]) -> list[Reply]:
        loop = asyncio.get_running_loop()
        asked = zip(self._channels, requests, strict=True)
        tasks = {channel: loop.create_task(channel.ask(request)) for channel, request in asked}

        def late() -> list[Channel]:
            return [channel for channel, task in tasks.items() if not task.done()]

        def notice() -> None:
            for channel in late():
                channel.mark_waiting(True)

        slow = loop.call_later(SLOW_S, notice)
        try:
            await self._wait_for(tasks)
            errors = {channel.link.area: task.exception() for channel, task in tasks.items() if task.done()}
            if causes := {area: str(error) for area, error in errors.items() if isinstance(error, RunFailed)}:
                raise AreasAtFault("; ".join(causes.values()), causes)
            replies = [task.result() for task in tasks.values() if task.done()]
            if late():
                causes = {channel.link.area: channel.trouble for channel in late()}
                waited = f"gave up waiting after {self._waiting.patience_s:g} s"
                raise AreasAtFault(f"{waited}: {'; '.join(causes.values())}", causes)
        except BaseException:
            await _wind_up(tasks.values())
            raise
        finally:
            slow.cancel()
        return replies

    async def _wait_for(self, tasks: Mapping[Channel, asyncio.Task[Reply]]) -> None:
        """Until all have answered, one has failed, or patience runs out. Raises if one is too slow."""
        times, patience_s = self._waiting.reply_times, self._waiting.patience_s
        wait = partial(asyncio.wait, tasks.values(), return_when=asyncio.FIRST_EXCEPTION)
        if times is None:
            await wait(timeout=patience_s)
            return
        awaited, since = list(tasks), time.monotonic()
        while awaited and patience_s > 0:
            if causes := times.overdue(channel.link for channel in awaited):
                raise AreasAtFault("; ".join(causes.values()), causes)
            done, _ = await wait(timeout=LOOK_EVERY_S)
            if any(task.exception() for task in done):
                return
            now = time.monotonic()
            counted_s = now - since if now - since < STALLED_S else LOOK_EVERY_S
            for channel in awaited:
                end = channel.answered_at if tasks[channel].done() else now
                times.add(channel.link, min(end - max(since, channel.asked_at), counted_s))
            patience_s -= counted_s
            awaited, since = [channel for channel in awaited if not tasks[channel].done()], now


async def _wind_up(tasks: Collection[asyncio.Future[R] | asyncio.Future[None]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
