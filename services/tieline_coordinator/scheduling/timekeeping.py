"""Moving the schedule on, and back, by a time that the sites' clocks agree on."""

import asyncio
import logging
import math
import time
from collections.abc import Callable

from tieline_coordinator.scheduling.execution import CLOCK_CHECK_S, DOUBT_PAUSE_S
from tieline_coordinator.scheduling.status_publisher import StatusPublisher
from tieline_coordinator.store.run_store import RunStore
from tieline_coordinator.store.schedule import Interval
from tieline_core import clock
from tieline_protocol.freshness import is_from_the_future

LONG_GAP_S, LONG_GAP_INTERVALS = 3600, 12
SETTLING_S = 10.0
"""Sites that share a source of time can all be wrong at once. So a long jump must last this long to count."""
SET_BACK_CHECK_S = 1.0
SET_BACK = "The clocks were set back to before the dispatch in force was made."

log = logging.getLogger(__name__)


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
        standing, schedule = self._store.standing, self._store.schedule
        in_force, failure = standing.present()
        if in_force and not failure and is_from_the_future(in_force, schedule.pace()):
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
