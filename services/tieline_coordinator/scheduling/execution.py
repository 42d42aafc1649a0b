"""One run of the service, from its start until its end is stored and the areas have heard of it."""

import asyncio
import logging
import math
import sqlite3
import threading
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

from tieline_coordinator.algorithms.cache import Cache
from tieline_coordinator.client.channel import Waiting
from tieline_coordinator.outcome import Outcome, Progress, Stage
from tieline_coordinator.scheduling.causes import causes_of_failure, causes_of_outcome
from tieline_coordinator.scheduling.status_publisher import Links, StatusPublisher
from tieline_coordinator.stages.assignment import Assignment
from tieline_coordinator.stages.attendance import see_through
from tieline_coordinator.stages.coordinate import Completed
from tieline_coordinator.store.models import RunStatus, RunSummary
from tieline_coordinator.store.rolling import ANOTHER_TIME, formulation_for, is_for
from tieline_coordinator.store.run_store import RunStore, Started
from tieline_coordinator.store.schedule import Interval
from tieline_core import clock
from tieline_core.errors import RunFailed, TielineError
from tieline_protocol.periods import Timetable
from tieline_protocol.settlement import RunMetadata
from tieline_service.store.database import StoreDamaged

MAX_FRUITLESS_STARTS = 10
MOST_TRIES = 3
"""Of a dispatch started by hand, which begins again if a scheduled one overtakes it."""
ABSENT_SHARE, SILENT_SHARE = 1 / 4, 1 / 2
"""Of an interval: the longest wait for an area that is down or silent, if it can be held instead."""
CLOCK_CHECK_S = 0.05
"""The clock is read, not slept on, since it can be set, and a machine can be suspended."""
DOUBT_PAUSE_S = 0.25
TOO_LATE = "It did not finish within its interval, and was stopped."

log = logging.getLogger(__name__)


class Tally(Protocol):
    def count_round(self, stage: Stage, seconds: float) -> None: ...

    def count_ending(self, status: RunStatus, outcome: Outcome | None = None) -> None: ...


@dataclass
class Active:
    run: RunSummary
    interval: Interval | None
    task: asyncio.Task[Completed] | None = None
    rounds_seen: int = 0
    waiting: Mapping[str, float] = field(default_factory=dict)
    """For each area that it waits for, until when."""
    announced: threading.Event = field(default_factory=threading.Event)


class Executor:
    def __init__(self, store: RunStore, liaison: StatusPublisher, metrics: Tally, waiting: Waiting) -> None:
        self._store, self._liaison, self._metrics, self._waiting = store, liaison, metrics, waiting
        self._cache = Cache()
        self.active: dict[str, Active] = {}

    async def carry_out(
        self, started: Started, links: Links, turn: Callable[[], Awaitable[object]] | None = None
    ) -> None:
        """A run that is interrupted stays unfinished, and is taken up again."""
        active = self.active[started.run.id] = Active(started.run, started.interval)
        try:
            if started.fruitless_starts >= MAX_FRUITLESS_STARTS:
                cause = (
                    f"The coordinator stopped {started.fruitless_starts} times without getting further in "
                    "this run. Check its log, memory limit and disk space."
                )
                self._fail(active, "failed", cause)
            else:
                await self._run(active, links, turn)
            held = self._store.run(active.run.id, with_periods=False)
            await self._liaison.refresh(not_waiting_for=[*active.waiting, *(held.held if held else ())])
        finally:
            active.announced.set()
            del self.active[started.run.id]

    def abandon(
        self,
        run: RunSummary,
        status: RunStatus,
        error: str | None = None,
        causes: Mapping[int, str] | None = None,
    ) -> bool:
        if not self._store.abandon(run.number, status, error, causes):
            return False
        self._metrics.count_ending(status)
        level = logging.ERROR if error else logging.INFO
        log.log(level, "run finished", extra={"run_id": run.id, "status": status, "cause": error})
        return True

    async def _run(self, active: Active, links: Links, turn: Callable[[], Awaitable[object]] | None) -> None:
        async def in_time(*, to_conclude: bool = False) -> bool:
            """A clock that has jumped ends no interval, and dates no dispatch."""
            if active.interval is None or (not to_conclude and clock.now() < active.interval.end):
                return True
            return await self._agreed_time() < active.interval.end

        if await in_time():
            log.info("run resumed" if active.run.resumes else "run started", extra={"run_id": active.run.id})
            task = active.task = asyncio.create_task(self._coordinate(active, links, turn))
            try:
                while not task.done() and await in_time():
                    await asyncio.wait([task], timeout=CLOCK_CHECK_S if active.interval else None)
                if task.done() and (task.cancelled() or task.exception() or await in_time(to_conclude=True)):
                    return None if task.cancelled() else self._conclude(active, task)
            finally:
                task.cancel()
        waited = f" It was waiting for {', '.join(sorted(active.waiting))}." if active.waiting else ""
        self._fail(active, "missed", TOO_LATE + waited)
        if active.task:
            await asyncio.gather(active.task, return_exceptions=True)
        return None

    async def _agreed_time(self) -> float:
        while (now := await self._liaison.agreed_time()) is None:  # noqa: ASYNC110
            await asyncio.sleep(DOUBT_PAUSE_S)
        return now

    async def _coordinate(
        self, active: Active, links: Links, turn: Callable[[], Awaitable[object]] | None
    ) -> Completed:
        run, standing, journal = active.run, self._store.standing, self._store.journal(active.run.number)
        if refusal := self._liaison.heartbeats.refusal():
            raise RunFailed(refusal)
        for _ in range(MOST_TRIES):
            members, in_force = links(), standing.present().in_force
            names = {link.area: link.name for link in members}
            origin = in_force
            if active.interval and run.options.start is None:
                origin = standing.to_ramp_from(active.interval)
            assignment = Assignment(
                run.id,
                run.options,
                formulation_for(run.options, active.interval, origin),
                self._reporter(active),
                RunMetadata(
                    kind=run.kind,
                    number=run.number,
                    interval_start=active.interval and active.interval.start,
                    held=[],
                ),
                {
                    a: each
                    for a, each in standing.holdings().items()
                    if names.get(a) == each.account.profile.name
                },
                is_for_another_time=partial(self._is_for_another_time, active),
            )
            completed = await see_through(
                members, assignment, self._rules(active, turn), self._cache, journal
            )
            if active.run.kind != run.options.run_kind:
                completed.outcome.notices.append(ANOTHER_TIME)
            if active.run.kind == "study" or active.interval or standing.present().in_force == in_force:
                return completed
            journal.truncate(0)
        raise RunFailed("scheduled dispatches kept overtaking it: run it as a study, or stop the schedule")

    def _is_for_another_time(self, active: Active, timetable: Timetable) -> bool:
        """Under a schedule, such a run becomes a study."""
        if (
            active.interval is None
            and active.run.kind == "dispatch"
            and (pace := self._store.schedule.pace())
        ):
            first, asked = timetable.times[0], active.run.options.start
            if pace.replays or not is_for(clock.now(), first, timetable.minutes, asked):
                self._store.make_study(active.run.number)
                active.run.kind = "study"
        return active.run.kind == "study"

    def _reporter(self, active: Active) -> Callable[[Progress], None]:
        last_round_at = time.monotonic()

        def report(progress: Progress) -> None:
            nonlocal last_round_at
            active.rounds_seen += 1
            self._store.record(active.run.number, active.rounds_seen, progress)
            previous, last_round_at = last_round_at, time.monotonic()
            self._metrics.count_round(progress.stage, last_round_at - previous)

        return report

    def _rules(self, active: Active, turn: Callable[[], Awaitable[object]] | None) -> Waiting:
        holds, seconds = (
            active.run.options.hold_absent,
            active.interval.seconds if active.interval else math.inf,
        )
        patience_s = min(self._waiting.patience_s, SILENT_SHARE * seconds if holds else math.inf)
        absence_s = min(self._waiting.absence_s, ABSENT_SHARE * seconds)
        expected_s = min(patience_s, absence_s) if holds else patience_s

        def on_waiting(area: str, waiting: bool) -> None:
            if waiting != (area in active.waiting):
                others = {name: until for name, until in active.waiting.items() if name != area}
                active.waiting = others | ({area: clock.now() + expected_s} if waiting else {})
                event = "waiting for an area" if waiting else "no longer waiting for an area"
                log.warning(event, extra={"run_id": active.run.id, "area": area})

        return Waiting(patience_s, absence_s, on_waiting, turn)

    def _conclude(self, active: Active, task: asyncio.Task[Completed]) -> None:
        run, error = active.run, task.exception()
        if isinstance(error, sqlite3.Error | StoreDamaged):
            raise error
        if isinstance(error, TielineError):
            self._fail(active, "failed", error)
        elif error:
            log.error("run crashed", exc_info=error, extra={"run_id": run.id})
            self._cache = Cache()  # it may be half written
            self._fail(
                active, "failed", f"Internal error ({type(error).__name__}); see the coordinator's log."
            )
        else:
            outcome, holdings = task.result()
            if self._store.finish(
                run.number, outcome, active.rounds_seen, holdings, causes_of_outcome(outcome)
            ):
                self._metrics.count_ending(outcome.status, outcome)
                figures = outcome.model_dump(include={"status", "objective", "rounds", "sensitivity_rounds"})
                secure, held = (
                    outcome.security and outcome.security.secure,
                    [each.name for each in outcome.held],
                )
                log.info("run finished", extra={"run_id": run.id, "secure": secure, "held": held, **figures})

    def _fail(self, active: Active, status: RunStatus, error: BaseException | str) -> None:
        self.abandon(active.run, status, str(error), causes_of_failure(error, self._liaison.names))
