"""The state of the areas, and metrics."""

import asyncio

from fastapi import APIRouter, Response

from tieline_coordinator.api.metrics import Metrics
from tieline_coordinator.api.reachability import AreaList, AreaWatch
from tieline_coordinator.runs.store import RunStore


class MetricsResponse(Response):
    media_type = "text/plain"


def monitoring_routes(store: RunStore, watch: AreaWatch, metrics: Metrics) -> APIRouter:
    router = APIRouter(tags=["monitoring"])

    @router.get("/v1/areas")
    async def list_areas() -> AreaList:
        """Asks every area for its profile now."""
        return AreaList(areas=await watch.statuses())

    @router.get("/metrics", response_class=MetricsResponse)
    async def get_metrics() -> MetricsResponse:
        """In the Prometheus text format."""
        text = metrics.text(await asyncio.to_thread(store.counts), await watch.statuses())
        return MetricsResponse(text, media_type="text/plain; version=0.0.4")

    return router
