"""Whether requests and storing slow down as the stores fill, and what a year's statement costs real sites.

The stores are filled by booking one real dispatch, and copying its rows for every five-minute interval.
"""

import asyncio
import math
import os
import sqlite3
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple
from unittest import mock

import httpx
import psutil

from tieline.bench.scheduled import ScheduledGroup
from tieline.kits.identity import new_token
from tieline.kits.making import write_kits
from tieline.launch.client import api_client, fetch, run_once
from tieline.launch.local import LocalSite, local_deployment
from tieline.partition.splitting import split_case
from tieline.study.hosting import DirectLink
from tieline_area.api.operator_routes import create_operator_app
from tieline_area.api.service import AreaService
from tieline_area.schemas.results import AreaResult
from tieline_area.session.participant import Participant
from tieline_area.store.result_store import ResultStore
from tieline_area.store.schema import FILE_NAME
from tieline_area.store.standing_store import BOOKED_TO
from tieline_coordinator.api.app import CoordinatorSettings, build_app
from tieline_coordinator.options import RunOptions
from tieline_coordinator.outcome import Progress
from tieline_coordinator.scheduling.status_publisher import Links, StatusPublisher
from tieline_coordinator.stages.coordinate import Completed
from tieline_coordinator.store.rows import insert_run
from tieline_coordinator.store.run_store import RunStore
from tieline_coordinator.store.schedule import Interval, Schedule, ScheduleStatus
from tieline_coordinator.store.settlement_intervals import settlement_interval_of
from tieline_core import clock
from tieline_core.clock import DAY_S
from tieline_core.errors import TielineError
from tieline_grid.case import Case
from tieline_protocol.settlement import SettlementInterval
from tieline_protocol.status import Receipt, StatusUpdate
from tieline_service.kit import COORDINATOR_SITE, AreaKit, area_site, load_area_kit
from tieline_service.store import ledger
from tieline_service.store.database import set_note

EVERY_S = 300
STATE = "state"
OPTIONS = RunOptions(savings=True, kind="dispatch")
TURNS = 9
MONTH_DAYS, USUALLY_KEPT_DAYS = 31, 35
TOKEN = new_token()
BOTH_PATHS = ("/v1/dispatch?periods=none", "/v1/ties", "/metrics")
COORDINATOR_PATHS = ("/v1/runs?limit=20", "/v1/schedule", "/v1/areas")
AREA_PATHS = ("/v1/area", "/v1/results?limit=20")
STATEMENT, TABLE = "/v1/statement?from=1970-01", "/v1/statement.csv?from=1970-01"
SAMPLE_EVERY_S = 0.1
QUIET_INTERVALS = 10
RUNS_AN_INTERVAL = 2
"""An interval is the whole number of seconds that has room for this many warm runs."""
SLOW_BYTES_A_SECOND = 1e6
PATIENCE_S = 600

Step = Callable[[], Awaitable[object]]


class SampleDispatch(NamedTuple):
    """A real dispatch, as the coordinator and the first area have it."""

    completed: Completed
    result: AreaResult

    @classmethod
    async def of(cls, case: Case) -> "SampleDispatch":
        group = ScheduledGroup(case, OPTIONS, "matpower")
        assignment = group.assignment(Interval(0, EVERY_S, 0))
        completed = await group.run(assignment)
        group.put_in_force(assignment, completed)
        return cls(completed, group.results[0])

    def booking(self) -> SettlementInterval:
        in_force = self.result.run_id, self.completed.outcome
        return settlement_interval_of(0, Interval(0, EVERY_S, 0), OPTIONS, in_force, missed=False)

    def store(self, runs: RunStore, start: int) -> AreaResult:
        """At the coordinator. Returns what the area has to store of it."""
        with runs.database.transaction(durable=True) as db:
            insert_run(db, OPTIONS, None, Interval(start, EVERY_S, 0))
        started, (outcome, holdings) = runs.start_next(scheduled=True), self.completed
        assert started is not None
        for index in range(1, outcome.rounds + 1):
            runs.record(started.run.number, index, Progress(stage="opf", round=index, mismatch=1.0))
        runs.finish(started.run.number, outcome, outcome.rounds, holdings)
        return self.result.model_copy(update={"run_id": started.run.id, "number": started.run.number})


def fill(
    coordinator: Path, area: Path, dispatch: SampleDispatch, end: int, days: int, days_of_runs: int
) -> None:
    """With the intervals of the days before `end`."""
    starts = range(end - days * DAY_S, end, EVERY_S)
    with closing(RunStore(coordinator)) as runs, closing(ResultStore(area / FILE_NAME, 1)) as results:
        with runs.database.transaction() as db:
            _book(db, dispatch.booking(), starts[:-1])
        _book_at_area(results, dispatch, dispatch.result.area, starts[:-1])
        results.add(dispatch.store(runs, starts[-1]))
        kept = starts[-days_of_runs * DAY_S // EVERY_S : -1]
        with runs.database.transaction() as db:
            changed = {"number": "n", "id": "printf('%016x', n)", "interval_start": "t", "kept_from": "t"}
            _copy(db, kept, {"runs": changed, "outcomes": {"run": "n"}, "history": {"run": "n"}})
        with results.database.transaction() as db:
            facts = {"position": "n", "number": "n", "shown": "1", "kept_from": "t"}
            _copy(db, kept, {"results": {"position": "n", "run_id": "printf('%016x', n)"}, "facts": facts})


def fill_kits(kits: Path, dispatch: SampleDispatch, end: int, days: int, days_of_runs: int) -> None:
    """The state of a whole group. The other areas get only their ledgers, so that none has to catch up."""
    first = dispatch.result.area
    states = {each.area: kits / area_site(each.area) / STATE for each in dispatch.completed.outcome.areas}
    fill(kits / COORDINATOR_SITE / STATE, states.pop(first), dispatch, end, days, days_of_runs)
    for area, state in states.items():
        with closing(ResultStore(state / FILE_NAME, 1)) as results:
            _book_at_area(results, dispatch, area, range(end - days * DAY_S, end - EVERY_S, EVERY_S))


def _book_at_area(results: ResultStore, dispatch: SampleDispatch, area: int, starts: range) -> None:
    whole = dispatch.booking()
    with results.database.transaction() as db:
        _book(db, whole.model_copy(update={"entries": [e for e in whole.entries if e.area == area]}), starts)
        set_note(db, BOOKED_TO, starts[-1])


def _book(db: sqlite3.Connection, booking: SettlementInterval, starts: range) -> None:
    ledger.book(db, booking.model_copy(update={"serial": starts[0], "interval_start": starts[0]}))
    changed = {"interval_start": "t", "serial": "t"}
    _copy(db, starts[1:], dict.fromkeys(("bookings", "entries", "dues"), changed))
    set_note(db, booking.status, len(starts))


def _copy(db: sqlite3.Connection, starts: Sequence[int], changes: Mapping[str, Mapping[str, str]]) -> None:
    """Each table's rows, for every start. A change may use the copy's number `n` and its start `t`."""
    db.execute("CREATE TEMP TABLE copies (n INTEGER PRIMARY KEY, t INTEGER)")
    db.executemany("INSERT INTO copies VALUES (?, ?)", enumerate(starts, start=2))
    for table, changed in changes.items():
        names = [name for _, name, *_ in db.execute(f"PRAGMA table_info({table})")]
        columns = [changed.get(name, f"{table}.{name}") for name in names]
        db.execute(f"INSERT INTO {table} SELECT {', '.join(columns)} FROM copies CROSS JOIN {table}")
    db.execute("DROP TABLE copies")


class StoreAge(NamedTuple):
    """How many days a group has dispatched, and for how many it keeps its runs."""

    days: int
    keep_days: int


class _AreaLink(DirectLink):
    """An area in memory that also stores what status updates tell it."""

    def __init__(self, service: AreaService) -> None:
        super().__init__(service.participant)
        self._service = service

    async def send_status(self, update: StatusUpdate) -> Receipt:
        return self._service.hear(update)


class _StoringSites:
    """The coordinator and the first area. The other areas keep nothing."""

    def __init__(self, directory: Path, age: StoreAge, kit: AreaKit, others: Sequence[Case]) -> None:
        self._state, self._age = directory / "coordinator", age
        with mock.patch.dict(os.environ, TIELINE_KEEP_DAYS=str(age.keep_days)):
            self.area = AreaService(kit, directory / "area")
        self._links = [_AreaLink(self.area), *(DirectLink(Participant(case)) for case in others)]

    async def writing(self, stack: AsyncExitStack, dispatch: SampleDispatch, start: int) -> dict[str, Step]:
        runs = stack.enter_context(closing(RunStore(self._state)))
        publisher, result = StatusPublisher(runs), dispatch.result
        stack.callback(asyncio.create_task(publisher.keep_in_touch(lambda: self._links)).cancel)
        await asyncio.sleep(0)

        async def at_coordinator() -> None:
            nonlocal result, start
            result, start = dispatch.store(runs, start), start + EVERY_S

        async def at_area() -> None:
            self.area.results.add(result)

        return {
            "Coordinator: storing a dispatch": at_coordinator,
            "Area: storing a dispatch": at_area,
            "Both: the bulletin that confirms and books it": publisher.refresh,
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
            await stack.enter_async_context(app.router.lifespan_context(app))
            client = api_client("http://localhost", TOKEN, httpx.ASGITransport(app))
            await stack.enter_async_context(client)
            paths = {path: path for path in (*own, *BOTH_PATHS)} | _statement_paths(end)
            steps |= {f"{site}: {name}": partial(_get, client, path) for name, path in paths.items()}
        return steps


async def measure_stores(case: Case, ages: Sequence[StoreAge], directory: Path) -> dict[str, list[float]]:
    """For each step and age, the median of its CPU time in ms."""
    parts, dispatch = split_case(case), await SampleDispatch.of(case)
    kit = load_area_kit(directory / write_kits(parts, directory)[0])
    end = int(clock.now()) // EVERY_S * EVERY_S
    filled_to, groups = end - TURNS * EVERY_S, []
    async with AsyncExitStack() as stack:
        for place, age in enumerate(ages):
            state = directory / f"state-{place}"
            fill(state / "coordinator", state / "area", dispatch, filled_to, age.days, min(age))
            groups.append(_StoringSites(state, age, kit, parts[1:]))
            stack.callback(groups[-1].area.close)
        async with AsyncExitStack() as stores:
            writes = await _in_rotation([await each.writing(stores, dispatch, filled_to) for each in groups])
        return await _in_rotation([await each.reading(stack, end) for each in groups]) | writes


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


async def _get(client: httpx.AsyncClient, path: str) -> None:
    (await client.get(path)).raise_for_status()


class RequestCost(NamedTuple):
    """What one long request costs the site that answers it."""

    step: str
    answer_mb: float
    seconds: float
    cpu_seconds: float
    """Of its reader processes. For a start, its own."""
    added_mb: float
    """The most that it and its readers used together, above what it used before."""
    dispatched: int = 0
    missed: int = 0


class _WatchedSite:
    """A process of the group, and a client of it."""

    def __init__(self, site: LocalSite, client: httpx.AsyncClient) -> None:
        self.process, self.client = psutil.Process(site.pid), client

    def megabytes(self) -> float:
        used = self.process.memory_info().rss
        for child in self.process.children():
            with suppress(psutil.Error):
                # Until it runs its own program, a child shows its parent's memory.
                used += child.memory_info().rss if child.cmdline() != self.process.cmdline() else 0
        return used / 1e6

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


async def measure_long_requests(case: Case, age: StoreAge, kits: Path) -> tuple[list[RequestCost], int]:
    """Also gives the length of the schedule's intervals, in seconds."""
    write_kits(split_case(case), kits)
    fill_kits(kits, await SampleDispatch.of(case), int(clock.now()) // EVERY_S * EVERY_S, age.days, min(age))
    async with AsyncExitStack() as stack:
        stack.enter_context(mock.patch.dict(os.environ, TIELINE_KEEP_DAYS=str(age.keep_days)))
        began = time.monotonic()
        group = await stack.enter_async_context(local_deployment([], kits))
        hub, area = [
            _WatchedSite(site, await stack.enter_async_context(site.client()))
            for site in (group.coordinator, group.areas[0])
        ]
        start = time.monotonic() - began, sum(hub.process.cpu_times()[:2])
        costs = [RequestCost("Coordinator: starting, after its areas", 0, *start, hub.megabytes())]
        for site in (hub, area):
            await site.readers_cpu_seconds()
        await _seconds_of_a_run(hub.client)
        every_s = math.ceil(RUNS_AN_INTERVAL * await _seconds_of_a_run(hub.client))
        await fetch(hub.client, ScheduleStatus, "/v1/schedule", put={"every_seconds": every_s})
        steps: dict[str, tuple[_WatchedSite, Callable[[], Awaitable[int]]]] = {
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


async def _cost_of(name: str, site: _WatchedSite, step: Callable[[], Awaitable[int]]) -> RequestCost:
    cpu_before, used = await site.readers_cpu_seconds(), [site.megabytes()]
    began, answer = time.monotonic(), asyncio.ensure_future(step())
    while not answer.done():
        await asyncio.wait([answer], timeout=SAMPLE_EVERY_S)
        used.append(site.megabytes())
    seconds = time.monotonic() - began
    cpu_seconds = await site.readers_cpu_seconds() - cpu_before
    return RequestCost(name, answer.result() / 1e6, seconds, cpu_seconds, max(used) - used[0])


async def _seconds_of_a_run(client: httpx.AsyncClient) -> float:
    began = time.monotonic()
    run = await run_once(client, OPTIONS.model_dump(mode="json", exclude_unset=True))
    if run.status != "optimal":
        raise TielineError(f"the case has no dispatch to schedule: {run.error or run.status}")
    return time.monotonic() - began
