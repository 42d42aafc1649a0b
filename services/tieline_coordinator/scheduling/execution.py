"""One run of the service, from its start until its end is stored and the areas have heard of it."""

import asyncio
import logging
import math
import re
import sqlite3
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from tieline_coordinator.algorithms.cache import Cache
from tieline_coordinator.client.area_clients import Turn, Waiting
from tieline_coordinator.client.link import AreaLink
from tieline_coordinator.client.reply_times import ReplyTimes
from tieline_coordinator.outcome import Outcome, Progress
from tieline_coordinator.scheduling.elimination import is_unexplained, without_one
from tieline_coordinator.scheduling.metrics import Metrics
from tieline_coordinator.scheduling.status_publisher import Links, StatusPublisher
from tieline_coordinator.stages.coordinate import Completed, see_through
from tieline_coordinator.stages.opening import Assignment
from tieline_coordinator.store.models import RunStatus, RunSummary
from tieline_coordinator.store.run_store import RunStore, Started
from tieline_coordinator.store.schedule import ANOTHER_TIME, Interval, formulation_for, is_for
from tieline_core import clock
from tieline_core.errors import RunFailed, TielineError
from tieline_core.phrases import listed
from tieline_protocol.base import AreasAtFault
from tieline_protocol.periods import Timetable
from tieline_protocol.settlement import RunMetadata
from tieline_service.store.database import StoreDamaged

MAX_FRUITLESS_STARTS = 10
MOST_TRIES = 3
"""Of a dispatch started by hand, which begins again if a scheduled one overtakes it."""
ABSENT_SHARE, SILENT_SHARE = 1 / 4, 1 / 2
"""Of an interval: the longest wait for an area that is down or silent, if it can be held instead."""
FULL_TIME_EVERY = 6
"""A member that stays slow gets its full time in one run of so many, in case that is now enough."""
CLOCK_CHECK_S = 0.05
"""The clock is read, not slept on, since it can be set, and a machine can be suspended."""
DOUBT_PAUSE_S = 0.25
TOO_LATE = "It did not finish within its interval, and was stopped."

log = logging.getLogger(__name__)


@dataclass
class ActiveRun:
    """A run that is under way, with what the store does not know of it."""

    run: RunSummary
    interval: Interval | None
    links: Links
    turn: Turn | None
    task: asyncio.Task[Completed] | None = None
    rounds_seen: int = 0
    waiting: Mapping[str, float] = field(default_factory=dict)
    """For each area that it waits for, until when."""
    announced: threading.Event = field(default_factory=threading.Event)


class RunExecutor:
    """Takes a run through its rounds within its interval, and stores how it ended."""

    def __init__(
        self, store: RunStore, publisher: StatusPublisher, metrics: Metrics, waiting: Waiting
    ) -> None:
        self._store, self._publisher, self._metrics, self._waiting = store, publisher, metrics, waiting
        self._cache = Cache()
        self._slow_runs: dict[int, int] = {}
        """For each member that the last scheduled run found too slow, how many in a row have."""
        self.active: dict[str, ActiveRun] = {}

    async def carry_out(self, started: Started, links: Links, turn: Turn | None = None) -> None:
        """A run that is interrupted stays unfinished, and is taken up again."""
        active = self.active[started.run.id] = ActiveRun(started.run, started.interval, links, turn)
        try:
            if started.fruitless_starts >= MAX_FRUITLESS_STARTS:
                cause = (
                    f"The coordinator stopped {started.fruitless_starts} times without getting further in "
                    "this run. Check its log, memory limit and disk space."
                )
                self.abandon(active.run, "failed", cause)
            else:
                await self._run(active)
            ended = self._store.run(active.run.id, with_periods=False)
            await self._publisher.refresh(not_waiting_for=[*active.waiting, *(ended.held if ended else ())])
        finally:
            active.announced.set()
            del self.active[started.run.id]

    def abandon(self, run: RunSummary, status: RunStatus, error: BaseException | str | None = None) -> bool:
        cause = None if error is None else str(error)
        causes = None if error is None else _causes_of_failure(error, self._publisher.names)
        if not self._store.abandon(run.number, status, cause, causes):
            return False
        self._metrics.count_ending(status)
        level = logging.ERROR if error else logging.INFO
        log.log(level, "run finished", extra={"run_id": run.id, "status": status, "cause": cause})
        return True

    async def _run(self, active: ActiveRun) -> None:
        async def in_time(*, to_conclude: bool = False) -> bool:
            """A clock that has jumped ends no interval, and dates no dispatch."""
            if active.interval is None or (not to_conclude and clock.now() < active.interval.end):
                return True
            return await self._agreed_time() < active.interval.end

        if await in_time():
            log.info("run resumed" if active.run.resumes else "run started", extra={"run_id": active.run.id})
            task = active.task = asyncio.create_task(self._coordinate(active))
            try:
                while not task.done() and await in_time():
                    await asyncio.wait([task], timeout=CLOCK_CHECK_S if active.interval else None)
                if task.done() and (task.cancelled() or task.exception() or await in_time(to_conclude=True)):
                    return None if task.cancelled() else self._conclude(active, task)
            finally:
                task.cancel()
        waited = f" It was waiting for {', '.join(sorted(active.waiting))}." if active.waiting else ""
        self.abandon(active.run, "missed", TOO_LATE + waited)
        if active.task:
            await asyncio.gather(active.task, return_exceptions=True)
        return None

    async def _agreed_time(self) -> float:
        while (now := await self._publisher.agreed_time()) is None:  # noqa: ASYNC110
            await asyncio.sleep(DOUBT_PAUSE_S)
        return now

    async def _coordinate(self, active: ActiveRun) -> Completed:
        run, standing, journal = active.run, self._store.status, self._store.journal(active.run.number)
        if refusal := self._publisher.heartbeats.refusal():
            raise RunFailed(refusal)
        start = active.interval and active.interval.start
        for _ in range(MOST_TRIES):
            members, in_force = active.links(), standing.present().in_force
            names = {link.area: link.name for link in members}
            origin = in_force
            if active.interval and run.options.start is None:
                origin = standing.to_ramp_from(active.interval)
            holdings = standing.holdings().items()
            assignment = Assignment(
                run.id,
                run.options,
                formulation_for(run.options, active.interval, origin),
                self._reporter(active),
                RunMetadata(kind=run.kind, number=run.number, interval_start=start, held=[]),
                {a: each for a, each in holdings if names.get(a) == each.account.profile.name},
                is_for_another_time=partial(self._is_for_another_time, active),
            )
            if active.interval and run.options.safeguards and run.options.hold_absent and assignment.holdings:
                completed = await self._safeguarded(active, active.interval, members, assignment)
            else:
                completed = await see_through(members, assignment, self._rules(active), self._cache, journal)
            if active.run.kind != run.options.run_kind:
                completed.outcome.notices.append(ANOTHER_TIME)
            if active.run.kind == "study" or active.interval or standing.present().in_force == in_force:
                return completed
            journal.truncate(0)
        raise RunFailed("scheduled dispatches kept overtaking it: run it as a study, or stop the schedule")

    async def _safeguarded(
        self, active: ActiveRun, interval: Interval, members: Sequence[AreaLink], assignment: Assignment
    ) -> Completed:
        """A scheduled run that no one member can stop, or keep waiting until the interval is over."""
        # A very late start, or a wrong clock, is the coordinator's own trouble.
        seconds = min(max(interval.end - clock.now(), interval.seconds / 2), interval.seconds)
        were_slow = [area for area, runs in self._slow_runs.items() if runs % FULL_TIME_EVERY]
        times = ReplyTimes(members, seconds, were_slow)
        rules, journal = (
            self._rules(active)._replace(reply_times=times),
            self._store.journal(active.run.number),
        )
        try:
            completed = await see_through(members, assignment, rules, self._cache, journal)
            if completed.outcome.status == "not_converged" and active.run.options.max_rounds is None:
                raise RunFailed(completed.outcome.message)
            return completed
        except Exception as error:
            if len(members) == 1 or not is_unexplained(error):
                raise
            self._cache = Cache()  # wrong sensitivities must not outlast the member's trouble
            journal.truncate(0)
            return await without_one(members, assignment, rules, error)
        finally:
            self._slow_runs = {area: self._slow_runs.get(area, 0) + 1 for area in times.too_slow}

    def _is_for_another_time(self, active: ActiveRun, timetable: Timetable) -> bool:
        """Under a schedule, such a run becomes a study."""
        is_by_hand = active.interval is None and active.run.kind == "dispatch"
        if is_by_hand and (schedule := self._store.schedule.summary()):
            first, asked = timetable.times[0], active.run.options.start
            if schedule.replays or not is_for(clock.now(), first, timetable.minutes, asked):
                self._store.make_study(active.run.number)
                active.run.kind = "study"
        return active.run.kind == "study"

    def _reporter(self, active: ActiveRun) -> Callable[[Progress], None]:
        last_round_at = time.monotonic()

        def report(progress: Progress) -> None:
            nonlocal last_round_at
            active.rounds_seen += 1
            self._store.record(active.run.number, active.rounds_seen, progress)
            previous, last_round_at = last_round_at, time.monotonic()
            self._metrics.count_round(progress.stage, last_round_at - previous)

        return report

    def _rules(self, active: ActiveRun) -> Waiting:
        holds = active.run.options.hold_absent
        seconds = active.interval.seconds if active.interval else math.inf
        patience_s = min(self._waiting.patience_s, SILENT_SHARE * seconds if holds else math.inf)
        absence_s = min(self._waiting.absence_s, ABSENT_SHARE * seconds)
        expected_s = min(patience_s, absence_s) if holds else patience_s

        def on_waiting(area: str, waiting: bool) -> None:
            if waiting != (area in active.waiting):
                others = {name: until for name, until in active.waiting.items() if name != area}
                active.waiting = others | ({area: clock.now() + expected_s} if waiting else {})
                event = "waiting for an area" if waiting else "no longer waiting for an area"
                log.warning(event, extra={"run_id": active.run.id, "area": area})

        return Waiting(patience_s, absence_s, on_waiting, active.turn)

    def _conclude(self, active: ActiveRun, task: asyncio.Task[Completed]) -> None:
        run, error = active.run, task.exception()
        if isinstance(error, sqlite3.Error | StoreDamaged):
            raise error
        if isinstance(error, TielineError):
            self.abandon(run, "failed", error)
        elif error:
            log.error("run crashed", exc_info=error, extra={"run_id": run.id})
            self._cache = Cache()  # it may be half written
            cause = f"Internal error ({type(error).__name__}); see the coordinator's log."
            self.abandon(run, "failed", cause)
        else:
            outcome, holdings = task.result()
            causes = _causes_of_outcome(outcome)
            if self._store.finish(run.number, outcome, active.rounds_seen, holdings, causes):
                self._metrics.count_ending(outcome.status, outcome)
                figures = outcome.model_dump(include={"status", "objective", "rounds", "sensitivity_rounds"})
                secure = outcome.security and outcome.security.secure
                held = [each.name for each in outcome.held]
                log.info("run finished", extra={"run_id": run.id, "secure": secure, "held": held, **figures})


def _causes_of_failure(error: BaseException | str, names: Mapping[int, str]) -> dict[int, str]:
    """What each area is told. Of another area's trouble, it learns only whose it is."""
    text = str(error)
    if isinstance(error, AreasAtFault):
        concerned = {area: cause for area, cause in error.causes.items() if area in names}
    else:
        concerned = {a: text for a in names if re.search(rf"(?<!\w){re.escape(names[a])}(?!\w)", text)}
    whose = listed([names[area] for area in concerned]) or "the coordinator"
    return {area: concerned.get(area, f"the cause lies with {whose}") for area in names}


def _causes_of_outcome(outcome: Outcome) -> dict[int, str]:
    if outcome.status == "optimal":
        return {each.area: each.reason for each in outcome.held}
    if outcome.infeasibility is None:
        return {}
    involved = {each.area for each in outcome.infeasibility.areas}
    ours, theirs = "its result says where this area is involved", "the cause lies outside this area"
    return {
        area.area: f"no dispatch meets all the limits, and {ours if area.area in involved else theirs}"
        for area in outcome.areas
        if involved
    }
