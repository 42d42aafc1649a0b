"""The dispatch in force, and the schedule."""

import logging
from typing import Literal

from fastapi import APIRouter

from tieline_coordinator.api.run_routes import check_ties
from tieline_coordinator.scheduling.runner import Runner
from tieline_coordinator.store.models import DispatchInForce
from tieline_coordinator.store.run_store import RunStore
from tieline_coordinator.store.schedule import Schedule, ScheduleStatus
from tieline_core.phrases import listed
from tieline_protocol.freshness import failure_in_words, freshness
from tieline_service.errors import ApiError, documented

log = logging.getLogger(__name__)


def dispatch_in_force(store: RunStore, runner: Runner, with_periods: bool = False) -> DispatchInForce | None:
    (in_force, failure), schedule = store.status.present(), store.schedule.summary()
    if in_force is None or (run := store.run(in_force.run_id, with_periods=with_periods)) is None:
        return None
    run = runner.as_it_stands(run)
    changed = [] if schedule else runner.publisher.changed_since(run.id)
    doubt = f"The data of {listed(changed)} has changed since, and no schedule will dispatch it."
    heartbeats = runner.publisher.heartbeats
    causes = filter(None, [heartbeats.refusal(), heartbeats.clock_fault()])
    how_fresh = freshness(in_force, failure, schedule, [doubt] if changed else [], causes)
    return DispatchInForce(**dict(run), **dict(how_fresh))


def dispatch_routes(store: RunStore, runner: Runner) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["dispatch"])

    @router.get("/dispatch", responses=documented(404))
    def get_dispatch(periods: Literal["all", "none"] = "all") -> DispatchInForce:
        """The last optimal run of the kind `dispatch`. Look at `stale` before acting on it."""
        if dispatch := dispatch_in_force(store, runner, periods == "all"):
            return dispatch
        failure = store.status.present().last_failure
        since = f" {failure_in_words(failure)}" if failure else ""
        since = f" {refusal}" if (refusal := runner.publisher.heartbeats.refusal()) else since
        raise ApiError(404, f"No dispatch is in force.{since}", code="no_dispatch")

    @router.get("/schedule", responses=documented(404))
    def get_schedule() -> ScheduleStatus:
        if status := store.schedule.status():
            return status
        raise ApiError(404, "There is no schedule.", code="no_schedule")

    @router.put("/schedule", responses=documented(503))
    def set_schedule(schedule: Schedule) -> ScheduleStatus:
        """It begins with the next interval, and outlives a restart."""
        check_ties(runner, schedule.options)
        store.schedule.set(schedule, by_agreed_clock=runner.is_clock_agreed())
        log.info("schedule set", extra={"every_seconds": schedule.every_seconds})
        runner.reschedule()
        return get_schedule()

    @router.delete("/schedule", status_code=204, responses=documented(503))
    def delete_schedule() -> None:
        """A run that has begun goes on, and the last dispatch stays in force."""
        store.schedule.set(None)
        log.info("schedule removed")
        runner.reschedule()

    return router
