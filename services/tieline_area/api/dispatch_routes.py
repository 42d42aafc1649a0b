"""The operator's routes for the dispatch in force, the agreed ties, and metrics."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from datetime import datetime
from typing import Annotated, Literal

from fastapi import APIRouter, Header
from prometheus_client import generate_latest
from pydantic import BaseModel, Field

from tieline_area.api.in_force import AreaDispatch
from tieline_area.api.service import AreaService
from tieline_core import clock
from tieline_protocol.freshness import Freshness
from tieline_protocol.status import Discrepancy, TieLineStatus
from tieline_service.errors import ApiError, documented
from tieline_service.events import KEEP_ALIVE, KEEP_ALIVE_S, EventStream, event, events_named
from tieline_service.site_metrics import DispatchFigures, HeartbeatFigures, MetricsResponse, SiteMetrics

LOOK_EVERY_S = 0.05
"""For a new bulletin, which costs nothing. Only then, or after a while, is the dispatch read."""
READ_EVERY_S = 2.0
LastEventId = Annotated[
    int | None,
    Header(alias="Last-Event-ID", ge=0, le=2**53, description="The run that the reader has already."),
]


class OwnTies(BaseModel):
    """As the coordinator last told them. It looks every few seconds."""

    heard_at: datetime | None = Field(description="Null if not since the area started.")
    members: dict[int, str]
    ties: list[TieLineStatus]
    findings: list[Discrepancy] = Field(
        description="Everything that this area and a neighbour do not describe alike."
    )


class Status(Freshness):
    run_id: str


def dispatch_routes(service: AreaService, stopping: asyncio.Event) -> APIRouter:
    router, heard = APIRouter(tags=["dispatch"]), service.heard

    @router.get("/v1/dispatch", responses=documented(404))
    def get_dispatch(periods: Literal["all", "none"] = "all") -> AreaDispatch:
        """The area's part of the last optimal dispatch run. Look at `stale` before acting on it."""
        if dispatch := service.dispatch(with_periods=periods == "all"):
            return dispatch
        raise ApiError(404, service.in_force.why_none(), code="no_dispatch")

    async def stream(known: int | None) -> AsyncIterator[str]:
        told, run_id, sent_at = None, None, time.monotonic()
        yield KEEP_ALIVE
        while not stopping.is_set():
            standing, read_at, text = heard.standing, time.monotonic(), ""
            if dispatch := await asyncio.to_thread(service.dispatch):
                if dispatch.run_id != run_id and (run_id or dispatch.number != known):
                    text = event("dispatch", dispatch, dispatch.number)
                elif dispatch.stale_reasons != told:
                    text = event("status", Status(**dict(dispatch)))
                told, run_id = dispatch.stale_reasons, dispatch.run_id
            if text or read_at - sent_at > KEEP_ALIVE_S:
                yield text or KEEP_ALIVE
                sent_at = time.monotonic()
            while standing is heard.standing and time.monotonic() - read_at < READ_EVERY_S:
                with suppress(TimeoutError):
                    await asyncio.wait_for(stopping.wait(), LOOK_EVERY_S)
                    return

    @router.get(
        "/v1/dispatch/events", response_class=EventStream, responses={200: events_named("dispatch", "status")}
    )
    def follow_dispatches(last_event_id: LastEventId = None) -> EventStream:
        """A `dispatch` event holds the dispatch in force, without its later periods, and then each new
        one. Its id is the run's number. `status` says when that dispatch turns stale, or fresh again.
        """
        return EventStream(stream(last_event_id))

    @router.get("/v1/ties")
    def list_ties() -> OwnTies:
        standing, silence = heard.standing, heard.silence
        return OwnTies(
            heard_at=clock.as_time(silence.started_at) if silence else None,
            members=standing.names,
            ties=standing.ties,
            findings=standing.findings,
        )

    def dispatch_figures() -> DispatchFigures | None:
        if (dispatch := service.dispatch()) is None:
            return None
        in_force = heard.standing.in_force
        held = max(len(dispatch.held), bool(in_force and in_force.held))
        return DispatchFigures(dispatch, held, dispatch.security)

    @router.get("/metrics", response_class=MetricsResponse)
    def get_metrics() -> MetricsResponse:
        """In the Prometheus text format. The overload is that on the area's own lines."""
        database, kit = service.results.database, service.kit.directory
        others = HeartbeatFigures(
            heard.clock_offset, service.following.refuses_one, service.restored.text is None
        )
        site = SiteMetrics(
            database, service.storage_fault, dispatch_figures, lambda: heard.standing.pace, kit, others
        )
        return MetricsResponse(generate_latest(site))

    return router
