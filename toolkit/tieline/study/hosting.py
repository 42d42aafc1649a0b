"""A case's areas, brought up for a study in memory or as real processes."""

import asyncio
import os
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import asynccontextmanager
from functools import cache
from typing import Literal, NamedTuple

from tieline_area.schemas.results import AreaResult
from tieline_area.session.participant import Participant, Policy
from tieline_coordinator.client.link import AreaLink
from tieline_core.errors import TielineError
from tieline_grid.case import Case
from tieline_protocol import DcModel, Profile, Reply, Request
from tieline_protocol.status import Heartbeat, HeartbeatReply, Receipt, StatusUpdate

Transport = Literal["memory", "http"]

THREADED_FROM_BUSES = 1200
"""In the average area. Below that a solve is mostly Python, and threads only get in each other's way."""


class HostedArea(NamedTuple):
    """An area of a study: the link to it, and the way to its private result."""

    link: AreaLink
    result: Callable[[str], Awaitable[AreaResult]]
    pid: int | None = None


@asynccontextmanager
async def hosted(
    cases: Sequence[Case], dc_model: DcModel, transport: Transport
) -> AsyncIterator[list[HostedArea]]:
    if transport == "http":
        from tieline.launch.local import area_processes

        async with area_processes(list(cases), dc_model) as areas:
            yield [HostedArea(link, site.result, site.pid) for link, site in areas]
        return
    large = len(cases) > 1 and sum(len(case.bus) for case in cases) >= THREADED_FROM_BUSES * len(cases)
    pool = _pool(os.getpid()) if large else None
    yield [_in_memory(Participant(case, Policy(dc_model)), pool) for case in cases]


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """It outlives a study, because a sparse factor is freed only by the thread that made it."""
    return ThreadPoolExecutor(os.cpu_count(), "tieline-area")


def _in_memory(participant: Participant, pool: ThreadPoolExecutor | None) -> HostedArea:
    async def result(run_id: str) -> AreaResult:
        if (found := participant.result(run_id)) is None:
            raise TielineError(f"the area has no result for the run {run_id}")
        return found

    return HostedArea(DirectLink(participant, pool), result)


class DirectLink:
    """The link to an area of a study, which lives in this process."""

    def __init__(self, participant: Participant, executor: Executor | None = None) -> None:
        """With an executor, large areas solve side by side."""
        self.participant, self._executor = participant, executor
        self.area = participant.case.own_area or 0
        self.name = participant.case.area_name(self.area)
        self.wire_bytes = 0
        self.instance: str | None = None

    async def profile(self) -> Profile:
        return self.participant.profile(with_capabilities=True)

    async def heartbeat(self, heartbeat: Heartbeat) -> HeartbeatReply | None:
        return None

    async def send_status(self, update: StatusUpdate) -> Receipt | None:
        """A study keeps nothing between runs."""
        return None

    async def send(self, request: Request) -> Reply:
        if self._executor is None:
            return self.participant.handle(request)
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._executor, self.participant.handle, request)
