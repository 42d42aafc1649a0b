"""What a year's statement costs a running group: memory, time and missed intervals, on real processes."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import httpx
import psutil

from tieline.bench.filled_stores import OPTIONS
from tieline.launch.client import api_client, fetch
from tieline.launch.local import LocalSite, local_deployment
from tieline_coordinator.store.models import UNFINISHED, Run
from tieline_coordinator.store.schedule import ScheduleStatus
from tieline_core.errors import TielineError

STATEMENT, TABLE = "/v1/statement?from=1970-01", "/v1/statement.csv?from=1970-01"
SAMPLE_EVERY_S = 0.1
QUIET_INTERVALS = 10
RUNS_AN_INTERVAL = 2
"""An interval is the whole number of seconds that has room for this many warm runs."""
SLOW_BYTES_A_SECOND = 1e6
PATIENCE_S = 600


class Cost(NamedTuple):
    """Of one step, to the site that was asked."""

    step: str
    answer_mb: float
    seconds: float
    cpu_seconds: float
    """Of its reader processes. For a start, its own."""
    added_mb: float
    """The most that it and its readers held together, above what it held before."""
    dispatched: int = 0
    missed: int = 0


class _Site:
    """A process of the group, and a client of it."""

    def __init__(self, site: LocalSite, client: httpx.AsyncClient) -> None:
        self.process, self.client = psutil.Process(site.pid), client

    def megabytes(self) -> float:
        held = self.process.memory_info().rss
        for child in self.process.children():
            with suppress(psutil.Error):
                # Until it runs its own program, a child shows its parent's memory.
                held += child.memory_info().rss if child.cmdline() != self.process.cmdline() else 0
        return held / 1e6

    async def readers_cpu_seconds(self) -> float:
        """Once they have ended."""
        while self.process.children():  # noqa: ASYNC110
            await asyncio.sleep(SAMPLE_EVERY_S)
        return sum(self.process.cpu_times()[2:4])

    async def download(self, path: str, bytes_a_second: float = math.inf) -> int:
        async with self.client.stream("GET", path, timeout=PATIENCE_S) as response:
            async for chunk in response.raise_for_status().aiter_raw():
                await asyncio.sleep(len(chunk) / bytes_a_second)
        return response.num_bytes_downloaded

    async def download_in_a_crowd(self) -> int:
        """The slow client goes away when the others have finished."""
        slow = asyncio.create_task(self.download(STATEMENT, SLOW_BYTES_A_SECOND))
        try:
            return sum(await asyncio.gather(*map(self.download, 2 * [STATEMENT, TABLE])))
        finally:
            slow.cancel()
            with suppress(asyncio.CancelledError):
                await slow


async def measure_long_requests(kits: Path) -> tuple[list[Cost], int]:
    """On the kits' filled stores. Also gives the length of the schedule's intervals, in seconds."""
    async with AsyncExitStack() as stack:
        began = time.monotonic()
        group = await stack.enter_async_context(local_deployment([], kits))
        hub, area = [
            _Site(site, await stack.enter_async_context(api_client(site.url, site.token)))
            for site in (group.coordinator, group.areas[0])
        ]
        start = time.monotonic() - began, sum(hub.process.cpu_times()[:2])
        costs = [Cost("Coordinator: starting, after its areas", 0, *start, hub.megabytes())]
        for site in (hub, area):
            await site.readers_cpu_seconds()
        await _seconds_of_a_run(hub.client)
        every_s = math.ceil(RUNS_AN_INTERVAL * await _seconds_of_a_run(hub.client))
        await fetch(hub.client, ScheduleStatus, "/v1/schedule", put={"every_seconds": every_s})
        steps: dict[str, tuple[_Site, Callable[[], Awaitable[int]]]] = {
            "Coordinator: nothing": (hub, lambda: asyncio.sleep(QUIET_INTERVALS * every_s, 0)),
            "Coordinator: statement, JSON": (hub, partial(hub.download, STATEMENT)),
            "Coordinator: statement, CSV": (hub, partial(hub.download, TABLE)),
            "Coordinator: four at once, and a slow client": (hub, hub.download_in_a_crowd),
            "Area: statement, JSON": (area, partial(area.download, STATEMENT)),
            "Area: statement, CSV": (area, partial(area.download, TABLE)),
            "Area: every result": (area, partial(area.download, "/v1/results")),
        }
        before = await fetch(hub.client, ScheduleStatus, "/v1/schedule")
        for name, (site, step) in steps.items():
            cost = await _cost_of(name, site, step)
            await asyncio.sleep(every_s)  # so that the last interval that it touched is counted with it
            after = await fetch(hub.client, ScheduleStatus, "/v1/schedule")
            tallies = after.dispatched - before.dispatched, after.missed - before.missed
            costs.append(cost._replace(dispatched=tallies[0], missed=tallies[1]))
            before = after
        return costs, every_s


async def _cost_of(name: str, site: _Site, step: Callable[[], Awaitable[int]]) -> Cost:
    cpu_before, held = await site.readers_cpu_seconds(), [site.megabytes()]
    began, answer = time.monotonic(), asyncio.ensure_future(step())
    while not answer.done():
        await asyncio.wait([answer], timeout=SAMPLE_EVERY_S)
        held.append(site.megabytes())
    seconds = time.monotonic() - began
    cpu_seconds = await site.readers_cpu_seconds() - cpu_before
    return Cost(name, answer.result() / 1e6, seconds, cpu_seconds, max(held) - held[0])


async def _seconds_of_a_run(client: httpx.AsyncClient) -> float:
    began = time.monotonic()
    run = await fetch(client, Run, "/v1/runs", post=OPTIONS.model_dump(mode="json", exclude_unset=True))
    while run.status in UNFINISHED:
        await asyncio.sleep(SAMPLE_EVERY_S)
        run = await fetch(client, Run, f"/v1/runs/{run.id}")
    if run.status != "optimal":
        raise TielineError(f"the case has no dispatch to schedule: {run.error or run.status}")
    return time.monotonic() - began
