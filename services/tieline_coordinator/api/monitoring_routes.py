"""The group's present state: the dispatch in force, the schedule, the areas, their tie lines, and metrics."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from fastapi import APIRouter
from pydantic import BaseModel, Field

from tieline_coordinator.api.run_routes import check_ties
from tieline_coordinator.client.link import AreaLink
from tieline_coordinator.scheduling.metrics import Metrics
from tieline_coordinator.scheduling.runner import Runner
from tieline_coordinator.store.models import DispatchInForce
from tieline_coordinator.store.run_store import RunStore
from tieline_coordinator.store.schedule import Schedule, ScheduleStatus
from tieline_core.errors import TielineError
from tieline_core.phrases import listed
from tieline_protocol import DcModel, Method, Tie
from tieline_protocol.capabilities import THIS_RELEASE, Release
from tieline_protocol.freshness import failure_in_words, freshness
from tieline_protocol.older_releases import ADAPTERS, WITHOUT_SAFEGUARDS
from tieline_protocol.status import Discrepancy
from tieline_service.certificates import certificate_notices
from tieline_service.errors import ApiError, documented
from tieline_service.site_metrics import DispatchFigures, MetricsResponse, SiteMetrics

log = logging.getLogger(__name__)
PROBE_TIMEOUT_S = 3.0
FRESH_FOR_S = 0.5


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


class AreaStatus(BaseModel):
    """A member of the group. For one that is down, what it said when it was last seen."""

    area: int
    name: str
    reachable: bool = False
    error: str | None = Field(None, description="Why it cannot be reached.")
    latency_ms: float | None = Field(None, description="The round trip of this check.")
    last_seen: datetime | None = Field(None, description="Null if not since the coordinator started.")
    version: str | None = Field(None, description="Its release of Tieline.")
    capabilities: list[str] = Field([], description="What that release can do.")
    protocol: int | None = None
    dc_model: DcModel | None = None
    methods: list[Method] = Field(default_factory=list, description="The methods that it takes part in.")
    ties: list[Tie] = Field(default_factory=list)


class AreaList(BaseModel):
    """The members of the group, and what needs an operator."""

    coordinator: Release = Field(THIS_RELEASE, description="The release of this site.")
    areas: list[AreaStatus]
    notices: list[str] = Field([], description="What needs an operator: mismatches, certificates and disks.")


class AreaWatch:
    """Checks on demand that the areas answer. Callers who ask at about the same time share one check."""

    def __init__(self) -> None:
        self.links: Callable[[], Sequence[AreaLink]] = tuple
        self._statuses: list[AreaStatus] = []
        self._checked_at = -math.inf
        self._turn = asyncio.Lock()

    async def statuses(self) -> list[AreaStatus]:
        async with self._turn:
            links = self.links()
            same_members = [link.area for link in links] == [each.area for each in self._statuses]
            if time.monotonic() - self._checked_at > FRESH_FOR_S or not same_members:
                self._statuses = await asyncio.gather(*map(self._check, links))
                self._checked_at = time.monotonic()
            return self._statuses

    async def _check(self, link: AreaLink) -> AreaStatus:
        earlier = (each for each in self._statuses if (each.area, each.name) == (link.area, link.name))
        last = next(earlier, AreaStatus(area=link.area, name=link.name))
        began = time.perf_counter()
        try:
            async with asyncio.timeout(PROBE_TIMEOUT_S):
                profile = await link.profile()
        except (TielineError, TimeoutError) as error:
            cause = str(error) or f"No answer within {PROBE_TIMEOUT_S:g} s."
            return last.model_copy(update={"reachable": False, "error": cause, "latency_ms": None})
        return AreaStatus(
            area=link.area,
            name=link.name,
            reachable=True,
            latency_ms=1000 * (time.perf_counter() - began),
            last_seen=datetime.now(UTC),
            **profile.model_dump(exclude={"area", "name", "base_mva"}),
        )


class TieList(BaseModel):
    """The tie lines between the areas, reconciled from their owners' accounts."""

    ties: list[Tie] = Field(description="As the next run would use them.")
    findings: list[Discrepancy] = Field(description="Everything that their owners do not describe alike.")
    unheard: list[str] = Field(description="Members whose ties are not known.")


def monitoring_routes(
    store: RunStore,
    runner: Runner,
    watch: AreaWatch,
    metrics: Metrics,
    kit: Path | None,
    kit_trouble: Callable[[], str | None],
) -> APIRouter:
    router, publisher = APIRouter(tags=["monitoring"]), runner.publisher

    def notices(areas: list[AreaStatus]) -> list[str]:
        receipts = [(area.name, publisher.receipts.get(area.area)) for area in areas if area.reachable]
        cannot_store = [name for name, receipt in receipts if receipt and not receipt.can_store]
        older = [
            f"{area.name} runs the earlier release {area.version}, which {adapter.limits}. "
            + WITHOUT_SAFEGUARDS
            for area in areas
            if (adapter := ADAPTERS.get(area.version or ""))
        ]
        return [
            *filter(None, [store.database.fault(), kit_trouble()]),
            *publisher.heartbeats.notices(),
            *store.status.notices(),
            *(f"{name} cannot store results." for name in cannot_store),
            *older,
            *(certificate_notices(kit) if kit else ()),
            *(finding.message for finding in publisher.reconciliation.findings),
        ]

    @router.get("/v1/areas")
    async def list_areas() -> AreaList:
        """Asks every area for its profile now."""
        areas = await watch.statuses()
        if any(publisher.is_behind(area.area, area.ties) for area in areas if area.reachable):
            await asyncio.to_thread(runner.update_areas)
        return AreaList(areas=areas, notices=await asyncio.to_thread(notices, areas))

    @router.get("/v1/ties")
    def list_ties() -> TieList:
        """Asks every area for its ties now, and tells their owners of any mismatch."""
        runner.update_areas()
        reconciliation = publisher.reconciliation
        unheard = [name for area, name in publisher.names.items() if area not in reconciliation.parties]
        return TieList(ties=reconciliation.ties, findings=reconciliation.findings, unheard=unheard)

    def dispatch_figures() -> DispatchFigures | None:
        if (dispatch := dispatch_in_force(store, runner)) and (outcome := dispatch.outcome):
            return DispatchFigures(dispatch, len(dispatch.held), outcome.security, outcome.alerts)
        return None

    def scrape(areas: list[AreaStatus]) -> bytes:
        database, heard = store.database, publisher.heartbeats.figures()
        site = SiteMetrics(database, database.fault, dispatch_figures, store.schedule.summary, kit, heard)
        return metrics.text(store.counts, {area.area: area.latency_ms for area in areas}, site)

    @router.get("/metrics", response_class=MetricsResponse)
    async def get_metrics() -> MetricsResponse:
        """In the Prometheus text format."""
        return MetricsResponse(await asyncio.to_thread(scrape, await watch.statuses()))

    return router
