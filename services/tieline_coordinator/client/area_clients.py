"""Exchanges with all areas at once."""

import asyncio
from collections.abc import Sequence
from typing import TypeVar, cast

import numpy as np

from tieline_coordinator.client.channel import Channel, Keep, Waiting
from tieline_coordinator.client.journal import Journal, Recorder, label_of
from tieline_coordinator.client.link import AreaLink, AreasAtFault
from tieline_core.arrays import Floats
from tieline_core.errors import RunFailed
from tieline_protocol import Open, Opened, Reply, Request

SLOW_S = 2.0
FAREWELL_S = 1.0
LARGEST_VALUE = 1e100

R = TypeVar("R", bound=Reply)


class AreaClients:
    """The areas of one run. Each exchange goes to all of them at once, and is kept in the journal."""

    def __init__(
        self,
        links: Sequence[AreaLink],
        run_id: str,
        journal: Journal | None,
        waiting: Waiting,
    ) -> None:
        self._channels = [Channel(link, run_id, waiting) for link in links]
        self.recorder, self._waiting = None if journal is None else Recorder(journal), waiting
        self.exchanges, self._bytes_before = 0, sum(link.wire_bytes for link in links)
        self.opening_exchanges = 1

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

    def shaped(self, area: int, array: Floats, *shape: int) -> Floats:
        if array.shape != shape:
            raise self.fault_of(area, f"sent an array of the wrong shape: {array.shape}, not {shape}")
        # Also true of NaN.
        if not abs(array).max(initial=0.0) < LARGEST_VALUE:
            raise self.fault_of(area, "sent NaN, infinity or an absurdly large number")
        return array

    def fault_of(self, area: int, deed: str) -> AreasAtFault:
        link = self._channels[area].link
        return AreasAtFault(f"{link.name} {deed}", {link.area: f"{link.name} {deed}"})

    def joined(self, parts: Sequence[Floats], sizes: Sequence[int]) -> Floats:
        """One vector from each area, checked and put end to end."""
        if all(part.shape == (size,) for part, size in zip(parts, sizes, strict=True)):
            whole = np.concatenate(parts)
            if abs(whole).max(initial=0.0) < LARGEST_VALUE:
                return whole
        return np.concatenate([self.shaped(i, part, sizes[i]) for i, part in enumerate(parts)])

    async def abandon(self) -> None:
        """Frees the areas' state if they can be reached at once. Otherwise it expires."""
        tasks = [asyncio.ensure_future(channel.abandon()) for channel in self._channels]
        try:
            await asyncio.wait(tasks, timeout=FAREWELL_S)
        finally:
            await _wind_up(tasks)

    async def _ask_all(self, requests: Sequence[Request]) -> list[Reply]:
        loop = asyncio.get_running_loop()
        tasks = [
            loop.create_task(c.ask(request)) for c, request in zip(self._channels, requests, strict=True)
        ]

        def late() -> list[Channel]:
            return [channel for channel, task in zip(self._channels, tasks, strict=True) if not task.done()]

        def notice() -> None:
            for channel in late():
                channel.mark_waiting(True)

        slow = loop.call_later(SLOW_S, notice)
        try:
            done, pending = await asyncio.wait(
                tasks, timeout=self._waiting.patience_s, return_when=asyncio.FIRST_EXCEPTION
            )
            errors = {
                c.link.area: t.exception() for c, t in zip(self._channels, tasks, strict=True) if t in done
            }
            if causes := {area: str(error) for area, error in errors.items() if isinstance(error, RunFailed)}:
                raise AreasAtFault("; ".join(causes.values()), causes)
            replies = [task.result() for task in tasks if task in done]
            if pending:
                causes = {channel.link.area: channel.trouble for channel in late()}
                waited = f"gave up waiting after {self._waiting.patience_s:g} s"
                raise AreasAtFault(f"{waited}: {'; '.join(causes.values())}", causes)
        except BaseException:
            await _wind_up(tasks)
            raise
        finally:
            slow.cancel()
        return replies


async def _wind_up(tasks: Sequence[asyncio.Future[R] | asyncio.Future[None]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
