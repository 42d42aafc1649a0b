"""The state of the areas and their ties, and metrics."""

import asyncio
from collections.abc import Callable
from pathlib import Path

from fastapi import APIRouter
from pydantic import BaseModel, Field

from tieline_coordinator.api.dispatch_routes import dispatch_in_force
from tieline_coordinator.api.metrics import Metrics
from tieline_coordinator.api.reachability import AreaList, AreaStatus, AreaWatch
from tieline_coordinator.scheduling.runner import Runner
from tieline_coordinator.store.run_store import RunStore
from tieline_protocol import Tie
from tieline_protocol.older_releases import ADAPTERS
from tieline_protocol.status import Discrepancy
from tieline_service.certificates import certificate_notices
from tieline_service.site_metrics import DispatchFigures, MetricsResponse, SiteMetrics


class TieList(BaseModel):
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
    router, liaison = APIRouter(tags=["monitoring"]), runner.liaison

    def notices(areas: list[AreaStatus]) -> list[str]:
        receipts = [(area.name, liaison.receipts.get(area.area)) for area in areas if area.reachable]
        return [
            *filter(None, [store.database.fault(), kit_trouble()]),
            *liaison.heartbeats.notices(),
            *store.standing.notices(),
            *(
                f"{name} cannot store results."
                for name, receipt in receipts
                if receipt and not receipt.can_store
            ),
            *(
                f"{area.name} runs the earlier release {area.version}, which {ADAPTERS[area.version].limits}."
                for area in areas
                if area.version in ADAPTERS
            ),
            *(certificate_notices(kit) if kit else ()),
            *(finding.message for finding in liaison.accord.findings),
        ]

    @router.get("/v1/areas")
    async def list_areas() -> AreaList:
        """Asks every area for its profile now."""
        areas = await watch.statuses()
        if any(liaison.is_behind(area.area, area.ties) for area in areas if area.reachable):
            await asyncio.to_thread(runner.confer)
        return AreaList(areas=areas, notices=await asyncio.to_thread(notices, areas))

    @router.get("/v1/ties")
    def list_ties() -> TieList:
        """Asks every area for its ties now, and tells their owners of any mismatch."""
        runner.confer()
        accord = liaison.accord
        unheard = [name for area, name in liaison.names.items() if area not in accord.parties]
        return TieList(ties=accord.ties, findings=accord.findings, unheard=unheard)

    def dispatch_figures() -> DispatchFigures | None:
        if (dispatch := dispatch_in_force(store, runner)) and dispatch.outcome:
            return DispatchFigures(dispatch, len(dispatch.held), dispatch.outcome.security)
        return None

    def scrape(areas: list[AreaStatus]) -> bytes:
        site = SiteMetrics(
            store.database,
            store.database.fault,
            dispatch_figures,
            store.schedule.pace,
            kit,
            liaison.heartbeats.figures(),
        )
        return metrics.text(store.counts, areas, site)

    @router.get("/metrics", response_class=MetricsResponse)
    async def get_metrics() -> MetricsResponse:
        """In the Prometheus text format."""
        return MetricsResponse(await asyncio.to_thread(scrape, await watch.statuses()))

    return router
