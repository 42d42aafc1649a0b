"""Whether the pages' requests, statements and storing slow down as the stores fill."""

import asyncio
import os
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, closing
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple
from unittest import mock

import httpx

from tieline.bench.filled_stores import EVERY_S, OPTIONS, Dispatch, fill, fill_kits
from tieline.bench.long_requests import Cost, measure_long_requests
from tieline.kits.identity import new_token
from tieline.kits.together import write_kits
from tieline.partition.splitting import split_case
from tieline.study.direct_link import DirectLink
from tieline_area.api.operator_routes import create_operator_app
from tieline_area.api.service import AreaService
from tieline_area.session.participant import Participant
from tieline_coordinator.api.app import build_app
from tieline_coordinator.api.settings import CoordinatorSettings
from tieline_coordinator.scheduling.status_publisher import Links, StatusPublisher
from tieline_coordinator.store.run_store import RunStore
from tieline_coordinator.store.schedule import Schedule
from tieline_core import clock
from tieline_grid.case import Case
from tieline_protocol.status import Receipt, StatusUpdate
from tieline_service.app import Service
from tieline_service.kit import AreaKit, load_area_kit

TURNS = 9
MONTH_DAYS, USUALLY_KEPT_DAYS = 31, 35
TOKEN = new_token()
BOTH_PATHS = ("/v1/dispatch?periods=none", "/v1/ties", "/metrics")
COORDINATOR_PATHS = ("/v1/runs?limit=20", "/v1/schedule", "/v1/areas")
AREA_PATHS = ("/v1/area", "/v1/results?limit=20")

Step = Callable[[], Awaitable[object]]


class Age(NamedTuple):
    """Of a group's stores."""

    days: int
    keep_days: int


class _AreaLink(DirectLink):
    def __init__(self, service: AreaService) -> None:
        super().__init__(service.participant)
        self._service = service

    async def brief(self, bulletin: StatusUpdate) -> Receipt:
        return self._service.hear(bulletin)


class _Sites:
    """The coordinator and the first area. The other areas keep nothing."""

    def __init__(self, directory: Path, age: Age, kit: AreaKit, others: Sequence[Case]) -> None:
        self._state, self._age = directory / "coordinator", age
        with mock.patch.dict(os.environ, TIELINE_KEEP_DAYS=str(age.keep_days)):
            self.area = AreaService(kit, directory / "area")
        self._links = [_AreaLink(self.area), *(DirectLink(Participant(case)) for case in others)]

    async def writing(self, stack: AsyncExitStack, dispatch: Dispatch, start: int) -> dict[str, Step]:
        runs = stack.enter_context(closing(RunStore(self._state)))
        liaison, result = StatusPublisher(runs), dispatch.result
        stack.callback(asyncio.create_task(liaison.keep_in_touch(lambda: self._links)).cancel)
        await asyncio.sleep(0)

        async def at_coordinator() -> None:
            nonlocal result, start
            result, start = dispatch.store(runs, start), start + EVERY_S

        async def at_area() -> None:
            self.area.results.add(result)

        return {
            "Coordinator: storing a dispatch": at_coordinator,
            "Area: storing a dispatch": at_area,
            "Both: the bulletin that confirms and books it": liaison.refresh,
        }

    async def reading(self, stack: AsyncExitStack, end: int) -> dict[str, Step]:
        @asynccontextmanager
        async def connect() -> AsyncIterator[Links]:
            yield lambda: self._links

        schedule = Schedule(every_seconds=EVERY_S, options=OPTIONS)
        settings = CoordinatorSettings(keep_days=self._age.keep_days, schedule=schedule)
        sites = (
            ("Coordinator", build_app(connect, TOKEN, self._state, settings), COORDINATOR_PATHS),
            ("Area", create_operator_app(self.area, TOKEN), AREA_PATHS),
        )
        steps: dict[str, Step] = {}
        for site, app, own in sites:
            client = await _client_of(app, stack)
            paths = {path: path for path in (*own, *BOTH_PATHS)} | _statement_paths(end)
            steps |= {f"{site}: {name}": partial(_get, client, path) for name, path in paths.items()}
        return steps


async def measure_stores(case: Case, ages: Sequence[Age], directory: Path) -> dict[str, list[float]]:
    """For each step and age, the median of its CPU time in ms."""
    parts, dispatch = split_case(case), await Dispatch.of(case)
    kit = load_area_kit(directory / write_kits(parts, directory)[0])
    end = int(clock.now()) // EVERY_S * EVERY_S
    filled_to, groups = end - TURNS * EVERY_S, []
    async with AsyncExitStack() as stack:
        for place, age in enumerate(ages):
            state = directory / f"state-{place}"
            fill(state / "coordinator", state / "area", dispatch, filled_to, age.days, min(age))
            groups.append(_Sites(state, age, kit, parts[1:]))
            stack.callback(groups[-1].area.close)
        async with AsyncExitStack() as stores:
            writes = await _in_rotation([await each.writing(stores, dispatch, filled_to) for each in groups])
        return await _in_rotation([await each.reading(stack, end) for each in groups]) | writes


async def measure_running_group(case: Case, age: Age, directory: Path) -> tuple[list[Cost], int]:
    """As `measure_long_requests`, with stores of that age."""
    write_kits(split_case(case), directory)
    fill_kits(directory, await Dispatch.of(case), int(clock.now()) // EVERY_S * EVERY_S, age.days, min(age))
    with mock.patch.dict(os.environ, TIELINE_KEEP_DAYS=str(age.keep_days)):
        return await measure_long_requests(directory)


async def _in_rotation(groups: Sequence[dict[str, Step]]) -> dict[str, list[float]]:
    """So that all see the same machine."""
    samples: dict[str, list[list[float]]] = defaultdict(lambda: [[] for _ in groups])
    for _ in range(TURNS):
        for name in groups[0]:
            for steps, taken in zip(groups, samples[name], strict=True):
                began = time.process_time()
                await steps[name]()
                taken.append(1000 * (time.process_time() - began))
    return {name: list(map(median, by_group)) for name, by_group in samples.items()}


def _statement_paths(end: int) -> dict[str, str]:
    spans = {
        "3 hours by interval": (3, "interval"),
        "a day by hour": (24, "hour"),
        "a month by day": (24 * MONTH_DAYS, "day"),
        "a day by interval": (24, "interval"),
    }
    paths = {}
    for name, (hours, by) in spans.items():
        start = clock.as_time(end - 3600 * hours)
        paths[f"statement of {name}"] = f"/v1/statement?by={by}&from={start:%Y-%m-%dT%H:%M}"
    return paths


async def _client_of(app: Service, stack: AsyncExitStack) -> httpx.AsyncClient:
    await stack.enter_async_context(app.router.lifespan_context(app))
    client = httpx.AsyncClient(
        transport=httpx.ASGITransport(app),
        base_url="http://localhost",
        headers={"Authorization": f"Bearer {TOKEN}"},
    )
    return await stack.enter_async_context(client)


async def _get(client: httpx.AsyncClient, path: str) -> None:
    (await client.get(path)).raise_for_status()
