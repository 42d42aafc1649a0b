"""Works through the queue, one run at a time, on a thread with its own event loop.

The store is the queue. So a restart needs no step of its own: the oldest unfinished run is simply next.
"""

import asyncio
import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack, suppress
from dataclasses import dataclass
from typing import Protocol, TypeVar

from tieline_coordinator.engine.cache import Cache
from tieline_coordinator.engine.coordinate import coordinate
from tieline_coordinator.links.link import AreaLink
from tieline_coordinator.outcome import Outcome, Progress, Stage
from tieline_coordinator.runs.models import RunStatus, RunSummary
from tieline_coordinator.runs.store import RunStore
from tieline_shared.errors import TielineError

try:
    from uvloop import new_event_loop
except ImportError:  # Windows
    from asyncio import new_event_loop  # type: ignore[assignment]

Connect = Callable[[], AbstractAsyncContextManager[Sequence[AreaLink]]]
AnyRun = TypeVar("AnyRun", bound=RunSummary)

MAX_FRUITLESS_STARTS = 10
STOP_WAIT_S = 2.0
RETRY_PAUSE_S = 1.0

log = logging.getLogger(__name__)


class Tally(Protocol):
    def count_round(self, stage: Stage, seconds: float) -> None: ...
    def count_ending(self, status: RunStatus, outcome: Outcome | None = None) -> None: ...


@dataclass
class _Active:
    run: RunSummary
    task: asyncio.Task[Outcome] | None = None
    rounds_seen: int = 0
    waiting_for: frozenset[str] = frozenset()


class Runner:
    """The public methods may be called from any thread."""

    def __init__(self, store: RunStore, connect: Connect, metrics: Tally, patience_s: float) -> None:
        self._store = store
        self._connect = connect
        self._metrics = metrics
        self._patience_s = patience_s
        self._cache = Cache()
        self._links: Sequence[AreaLink] | None = None
        self._active: _Active | None = None
        self._stopping = False
        self._work_arrived = asyncio.Event()
        self._thread = threading.Thread(target=self._run_loop, name="runner", daemon=True)

    def start(self) -> None:
        self._loop = new_event_loop()
        self._thread.start()

    def stop(self) -> None:
        """Leaves the run in progress, and its journal, for the next start."""
        self._stopping = True
        if active := self._active:
            self._call(self._interrupt, active.run.id)
        self.wake()
        self._thread.join(STOP_WAIT_S)
        self._store.note_clean_stop()

    def wake(self) -> None:
        self._call(self._work_arrived.set)

    def cancel(self, run: RunSummary) -> None:
        if self._abandon(run, "cancelled"):
            self._call(self._interrupt, run.id)

    def with_waits(self, run: AnyRun) -> AnyRun:
        """Fills in the one thing that the store does not know."""
        active = self._active
        if active and active.run.id == run.id and run.status == "running":
            run.waiting_for = sorted(active.waiting_for)
        return run

    def _call(self, function: Callable[..., None], *arguments: object) -> None:
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(function, *arguments)

    def _interrupt(self, run_id: str) -> None:
        if self._active and self._active.run.id == run_id and self._active.task:
            self._active.task.cancel()

    def _run_loop(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._work())

    async def _work(self) -> None:
        async with AsyncExitStack() as self._connections:
            while not self._stopping:
                self._work_arrived.clear()
                try:
                    if next_up := self._store.start_next():
                        await self._see_through(*next_up)
                    else:
                        await self._work_arrived.wait()
                except Exception:
                    # Such as a full disk. The run stays unfinished, so it is taken up again.
                    if not self._stopping:
                        log.exception("cannot use the run store")
                        await asyncio.sleep(RETRY_PAUSE_S)

    async def _see_through(self, run: RunSummary, fruitless_starts: int) -> None:
        if fruitless_starts >= MAX_FRUITLESS_STARTS:
            cause = (
                f"The coordinator stopped {fruitless_starts} times without getting further in this run. "
                "Check its log, memory limit and disk space."
            )
            self._abandon(run, "failed", cause)
            return
        self._active = active = _Active(run)
        if self._stopping:
            return
        log.info("run resumed" if run.resumes else "run started", extra={"run_id": run.id})
        active.task = asyncio.create_task(self._coordinate(active))
        try:
            await asyncio.wait([active.task])
            if not active.task.cancelled():
                self._conclude(active, active.task)
        finally:
            self._active = None

    async def _coordinate(self, active: _Active) -> Outcome:
        run, last_round_at = active.run, time.monotonic()

        def on_progress(progress: Progress) -> None:
            nonlocal last_round_at
            active.rounds_seen += 1
            self._store.record(run.number, active.rounds_seen, progress)
            previous, last_round_at = last_round_at, time.monotonic()
            self._metrics.count_round(progress.stage, last_round_at - previous)

        def on_waiting(area: str, waiting: bool) -> None:
            if waiting != (area in active.waiting_for):
                active.waiting_for ^= {area}
                event = "waiting for an area" if waiting else "no longer waiting for an area"
                log.warning(event, extra={"run_id": run.id, "area": area})

        if self._links is None:
            self._links = await self._connections.enter_async_context(self._connect())
        return await coordinate(
            self._links,
            run.options,
            run_id=run.id,
            cache=self._cache,
            journal=self._store.journal(run.number),
            on_progress=on_progress,
            patience_s=self._patience_s,
            on_waiting=on_waiting,
        )

    def _conclude(self, active: _Active, task: asyncio.Task[Outcome]) -> None:
        run, error = active.run, task.exception()
        if isinstance(error, sqlite3.Error):
            raise error
        if isinstance(error, TielineError):
            self._abandon(run, "failed", str(error))
        elif error:
            log.error("run crashed", exc_info=error, extra={"run_id": run.id})
            self._cache = Cache()  # it may be half written
            self._abandon(
                run, "failed", f"Internal error ({type(error).__name__}); see the coordinator's log."
            )
        elif self._store.finish(run.number, outcome := task.result(), active.rounds_seen):
            self._metrics.count_ending(outcome.status, outcome)
            figures = outcome.model_dump(include={"status", "objective", "rounds", "sensitivity_rounds"})
            secure = outcome.security.secure if outcome.security else None
            log.info("run finished", extra={"run_id": run.id, "secure": secure, **figures})

    def _abandon(self, run: RunSummary, status: RunStatus, cause: str | None = None) -> bool:
        if not self._store.abandon(run.number, status, cause):
            return False
        self._metrics.count_ending(status)
        level = logging.ERROR if cause else logging.INFO
        log.log(level, "run finished", extra={"run_id": run.id, "status": status, "cause": cause})
        return True
