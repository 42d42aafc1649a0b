"""Measuring memory and bytes, and adding delay."""

import asyncio
import contextlib
import gc
import re
from pathlib import Path

import psutil

from tieline_coordinator.client.link import AreaLink
from tieline_protocol import Profile, Reply, Request
from tieline_protocol.screening import Revealed


def reset_peak_memory() -> None:
    gc.collect()
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def peak_mb(pid: int | None = None) -> float:
    """Peak resident memory on Linux; elsewhere, the present figure."""
    with contextlib.suppress(OSError):
        if found := re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{pid or 'self'}/status").read_text()):
            return int(found[1]) * 1024 / 1e6
    return psutil.Process(pid).memory_info().rss / 1e6


class ObservedLink:
    """Adds a round-trip delay, and can count the bytes that its messages would take on the wire."""

    def __init__(self, link: AreaLink, latency_ms: float = 0.0, count_bytes: bool = False) -> None:
        self._link, self._delay, self._count_bytes = link, latency_ms / 1000, count_bytes
        self.area, self.name, self.wire_bytes = link.area, link.name, 0
        self.revealed: set[str] = set()

    async def profile(self) -> Profile:
        return await self._link.profile()

    async def send(self, request: Request) -> Reply:
        if self._delay:
            await asyncio.sleep(self._delay)
        reply = await self._link.send(request)
        if isinstance(reply, Revealed):
            self.revealed.update(effect.id for effect in reply.effects)
        if self._count_bytes:
            self.wire_bytes += len(request.model_dump_json()) + len(reply.model_dump_json())
        return reply
