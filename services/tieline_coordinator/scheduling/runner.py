"""Works through the schedule and the queue, on a thread with its own event loop.

The store is the queue. So a restart needs no step of its own: the oldest unfinished run is simply next.
While a scheduled run is going, no other starts, and one that has started waits between two exchanges.
"""

import asyncio
import logging
import math
import threading
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AbstractAsyncContextManager, suppress
from functools import partial
from typing import TypeVar

from tieline_coordinator.client.area_clients import Waiting
from tieline_coordinator.client.link import MemberLink
from tieline_coordinator.scheduling.execution import CLOCK_CHECK_S, DOUBT_PAUSE_S, RunExecutor
from tieline_coordinator.scheduling.metrics import Metrics
from tieline_coordinator.scheduling.status_publisher import WAIT_S, Links, StatusPublisher
from tieline_coordinator.store.models import UNFINISHED, RunSummary
from tieline_coordinator.store.run_store import RunStore
from tieline_coordinator.store.schedule import Interval
from tieline_core import clock
from tieline_protocol.freshness import is_from_the_future

try:
    from uvloop import new_event_loop
except ImportError:  # Windows
    from asyncio import new_event_loop  # type: ignore[assignment]

Connect = Callable[[], AbstractAsyncContextManager[Links]]
AnyRun = TypeVar("AnyRun", bound=RunSummary)

LONG_GAP_S, LONG_GAP_INTERVALS = 3600, 12
SETTLING_S = 10.0
"""Sites that share a source of time can all be wrong at once. So a long jump must last this long to count."""
SET_BACK_CHECK_S = 1.0
SET_BACK = "The clocks were set back to before the dispatch in force was made."
STOP_WAIT_S = 2.0
RETRY_PAUSE_S = 1.0
PRUNE_EVERY_S, PRUNE_PAUSE_S = 60.0, 0.2

log = logging.getLogger(__name__)


class Runner:
    """Starts the scheduled and the queued runs in turn. Any other thread may call its public methods."""

    def __init__(
        self, store: RunStore, connect: Connect, metrics: Metrics, waiting: Waiting, keep_days: float
    ) -> None:
        self._store, self._connect, self._metrics, self._keep_days = store, connect, metrics, keep_days
        self.publisher = StatusPublisher(store)
        self._executor = RunExecutor(store, self.publisher, metrics, waiting)
        self._timekeeper = Timekeeper(store, self.publisher)
        self._stop, self._work_arrived, self._off_the_clock = (asyncio.Event() for _ in range(3))
        self._thread = threading.Thread(target=self._run_loop, name="runner", daemon=True)

    def start(self) -> None:
        self._loop = new_event_loop()
        self._thread.start()

    def stop(self) -> None:
        """Leaves the runs in progress, and their journals, for the next start."""
        self._call(self._stop.set)
        self._thread.join(STOP_WAIT_S)
        self._store.note_clean_stop()

    def wake(self) -> None:
        self._call(self._work_arrived.set)

    def reschedule(self) -> None:
        self.publisher.heartbeats.read_schedule()
        self._call(self._timekeeper.schedule_changed.set)
        self.update_areas()

    def update_areas(self) -> None:
        """Brings the areas and `publisher` up to date, if that is quick."""
        done = threading.Event()

        def begin() -> None:
            self._loop.create_task(self.publisher.refresh()).add_done_callback(lambda _task: done.set())

        self._call(begin)
        done.wait(WAIT_S)

    def is_clock_agreed(self) -> bool:
        with suppress(TimeoutError):
            asked = asyncio.run_coroutine_threadsafe(self.publisher.agreed_time(), self._loop)
            return asked.result(2 * WAIT_S) is not None
        return False

    def cancel(self, run: RunSummary) -> None:
        if self._executor.abandon(run, "cancelled"):
            self._call(self._interrupt, run.id)

    def as_it_stands(self, run: AnyRun) -> AnyRun:
        """Fills in what the store does not know.

        A run's end is shown only once the areas have been told, so that whoever sees it finds it there too.
        """
        active = self._executor.active.get(run.id)
        if active and run.status == "running" and (waiting := active.waiting):
            run.waiting_for, run.waiting_until = sorted(waiting), clock.as_time(min(waiting.values()))
        elif active and run.status not in (*UNFINISHED, "cancelled"):
            active.announced.wait(WAIT_S)
        return run

    def _call(self, function: Callable[..., object], *arguments: object) -> None:
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(function, *arguments)

    def _interrupt(self, run_id: str) -> None:
        if (active := self._executor.active.get(run_id)) and active.task:
            active.task.cancel()

    def _run_loop(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._work())

    async def _work(self) -> None:
        async with self._connect() as for_runs, self._connect() as between_runs:
            self._links = partial(self._named, for_runs)
            steps = (self._keep_time, self._take_queued, self._timekeeper.follow_clock_back, self._prune)
            tasks = [asyncio.create_task(self.publisher.keep_in_touch(partial(self._named, between_runs)))]
            tasks += [asyncio.create_task(self._forever(step)) for step in steps]
            await self._stop.wait()
            for task in tasks:
                task.cancel()
            await asyncio.gather(*(asyncio.all_tasks() - {asyncio.current_task()}), return_exceptions=True)

    def _named(self, links: Links) -> Sequence[MemberLink]:
        for link in (members := links()):
            link.instance = self.publisher.heartbeats.instance
        return members

    async def _forever(self, step: Callable[[], Awaitable[None]]) -> None:
        while True:
            try:
                await step()
            except Exception:
                # Such as a full disk. A run stays unfinished, so it is taken up again.
                log.exception("cannot use the run store")
                await asyncio.sleep(RETRY_PAUSE_S)

    async def _take_queued(self) -> None:
        await self._until_followed()
        await self._off_the_clock.wait()
        self._work_arrived.clear()
        if started := self._store.start_next():
            await self._executor.carry_out(started, self._links, self._off_the_clock.wait)
        else:
            await self._work_arrived.wait()

    async def _until_followed(self) -> None:
        await self.publisher.has_called.wait()
        while self.publisher.is_catching_up() and not self.publisher.heartbeats.refusal():  # noqa: ASYNC110
            await asyncio.sleep(CLOCK_CHECK_S)

    async def _keep_time(self) -> None:
        await self._until_followed()
        self._off_the_clock.clear()
        try:
            while started := self._store.start_next(scheduled=True):
                await self._executor.carry_out(started, self._links)
        finally:
            self._off_the_clock.set()
        if missed := await self._timekeeper.take_next_interval():
            log.error("intervals were missed", extra={"count": missed})
            for _ in range(missed):
                self._metrics.count_ending("missed")
            await asyncio.sleep(0)

    async def _prune(self) -> None:
        keep_s, heartbeats = self._keep_days * clock.DAY_S, self.publisher.heartbeats
        clocks_agree = bool(heartbeats.heard) and not heartbeats.clock_fault()
        pruned = self._store.prune(keep_s, clocks_agree=clocks_agree)
        await asyncio.sleep(PRUNE_PAUSE_S if pruned else min(PRUNE_EVERY_S, keep_s))


class Timekeeper:
    """Queues the run of each settlement interval when it begins. It lives on the runner's loop."""

    def __init__(self, store: RunStore, publisher: StatusPublisher) -> None:
        self._store, self._publisher = store, publisher
        self.schedule_changed = asyncio.Event()
        self._settled_base = -math.inf

    async def take_next_interval(self) -> int:
        """Waits for it to begin, and queues its run. Returns how many were missed before it."""
        coming = await self._until_due()
        long_gap_from = coming.start + max(LONG_GAP_S, LONG_GAP_INTERVALS * coming.seconds)
        now = await self._publisher.agreed_time()
        # A long gap is booked in several calls.
        if now is not None and now > long_gap_from and abs(clock.base() - self._settled_base) > LONG_GAP_S:
            now = await self._once_settled(lambda at: at > long_gap_from)
        if now is None:
            await asyncio.sleep(DOUBT_PAUSE_S)
            return 0
        return self._store.schedule.take_due(now)

    async def follow_clock_back(self) -> None:
        """Once the clocks are put right, the schedule and the dispatch in force may lie in the future."""
        await asyncio.sleep(SET_BACK_CHECK_S)
        standing, schedule = self._store.status, self._store.schedule
        in_force, failure = standing.present()
        if in_force and not failure and is_from_the_future(in_force, schedule.summary()):
            now = await self._publisher.agreed_time()
            # Otherwise it would be fresh again when the clocks reach its date.
            if now is not None and now < in_force.since and standing.present() == (in_force, None):
                self._store.cast_doubt(SET_BACK)
        is_ahead = schedule.is_ahead_of(clock.now()) and await self._publisher.agreed_time() is not None
        if is_ahead and (now := await self._once_settled(schedule.is_ahead_of)) is not None:
            log.error("the schedule was ahead of the clocks, and is set back")
            schedule.set_back(now)
            self.schedule_changed.set()

    async def _once_settled(self, has_jumped: Callable[[float], bool]) -> float | None:
        """The agreed time, or None if the clocks came back meanwhile."""
        deadline = time.monotonic() + SETTLING_S
        while time.monotonic() < deadline:
            if not has_jumped(clock.now()):
                return None
            await asyncio.sleep(CLOCK_CHECK_S)
        now = await self._publisher.agreed_time()
        if now is None or not has_jumped(now):
            return None
        self._settled_base = clock.base()
        return now

    async def _until_due(self) -> Interval:
        coming: Interval | None = None
        self.schedule_changed.set()
        while coming is None or clock.now() < coming.start:
            if self.schedule_changed.is_set():
                self.schedule_changed.clear()
                coming = self._store.schedule.next_interval()
            elif coming is None:
                await self.schedule_changed.wait()
            else:
                await asyncio.sleep(CLOCK_CHECK_S)
        return coming
