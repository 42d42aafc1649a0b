"""The listener for the area's own operator: its page, the dispatch in force, tie lines and metrics."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

from fastapi import APIRouter, Header, Query
from prometheus_client import generate_latest
from pydantic import BaseModel, Field

from tieline_area.api.data_routes import LARGER_BODIES, data_routes
from tieline_area.api.in_force import AreaDispatch
from tieline_area.api.measured_state import Appraisal
from tieline_area.api.outlook import MOST_PERIODS_CHECKED, Outlook
from tieline_area.api.result_routes import RUN_ID, result_routes
from tieline_area.api.service import AreaService
from tieline_area.schemas.operator import AreaInfo, Disclosures, SufficiencyOutlook
from tieline_core import clock
from tieline_protocol.freshness import Freshness
from tieline_protocol.status import Discrepancy, TieLineStatus
from tieline_service.app import Service, token_digest
from tieline_service.errors import ApiError, answer_store_errors, documented
from tieline_service.long_answers import LongAnswers
from tieline_service.routes import KEEP_ALIVE, EventStream, event, events_named
from tieline_service.site_metrics import DispatchFigures, HeartbeatFigures, MetricsResponse, SiteMetrics
from tieline_service.statements import statement_routes

LOOK_EVERY_S = 0.05
"""For a new status update, which costs nothing. Only then, or after a while, is the dispatch read."""
READ_EVERY_S = 2.0
LastEventId = Annotated[
    int | None,
    Header(alias="Last-Event-ID", ge=0, le=2**53, description="The run that the reader has already."),
]


class OwnTies(BaseModel):
    """The area's tie lines as the coordinator last told them, which it does every few seconds."""

    heard_at: datetime | None = Field(description="Null if not since the area started.")
    members: dict[int, str]
    ties: list[TieLineStatus]
    findings: list[Discrepancy] = Field(description="All that it and a neighbour do not describe alike.")


class DispatchStatus(Freshness):
    """Whether the dispatch in force can still be acted on."""

    run_id: str


def create_operator_app(service: AreaService, token: str) -> Service:
    app = Service(
        "Tieline area",
        description="For the area's own operator. Units are MW, $/h and $/MWh.",
        digest=token_digest(token),
        static=Path(__file__).parent / "static",
        larger_bodies=LARGER_BODIES,
        storage_fault=service.storage_fault,
    )
    answers = LongAnswers(service.results.database)
    app.include_router(_area_routes(service))
    app.include_router(data_routes(service))
    app.include_router(result_routes(service.results, answers))
    app.include_router(_dispatch_routes(service, app.stopping))
    app.include_router(statement_routes(service.results.database, answers, f"area-{service.kit.area}"))
    answer_store_errors(app, "area", "result store")
    return app


def _area_routes(service: AreaService) -> APIRouter:
    router, outlook = APIRouter(prefix="/v1", tags=["area"]), Outlook(service)

    @router.get("/area")
    def describe_area() -> AreaInfo:
        return service.info()

    @router.get("/sufficiency", responses=documented(409))
    async def check_own_sufficiency(
        start: Annotated[str | None, Query(max_length=80, description="By default, now.")] = None,
        count: Annotated[
            int, Query(ge=0, le=MOST_PERIODS_CHECKED, description="Of periods. 0 leaves out the forecast.")
        ] = 12,
    ) -> SufficiencyOutlook:
        """Whether the area could meet its load, contracts and reserves by itself. Nobody else is told."""
        return await outlook.check(start, count)

    @router.delete("/refused-coordinators", status_code=204)
    def forget_refused_coordinators() -> None:
        """One that was refused is then followed, if the one that the area follows has stopped."""
        service.following.forget()

    @router.get("/disclosures")
    def list_disclosures(
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
        before: Annotated[int | None, Query(ge=1, description="Only entries with a lower id.")] = None,
        run_id: Annotated[str | None, Query(pattern=RUN_ID)] = None,
        payloads: Annotated[bool, Query(description="Include the messages that were kept in full.")] = False,
    ) -> Disclosures:
        """What the area has told the coordinator."""
        return service.disclosures.page(limit, before, run_id, payloads)

    return router


def _dispatch_routes(service: AreaService, stopping: asyncio.Event) -> APIRouter:
    router, heard = APIRouter(tags=["dispatch"]), service.heard

    @router.get("/v1/dispatch", responses=documented(404))
    def get_dispatch(periods: Literal["all", "none"] = "all") -> AreaDispatch:
        """The area's part of the last optimal dispatch run. Look at `stale` before acting on it."""
        if dispatch := service.dispatch(with_periods=periods == "all"):
            return dispatch
        raise ApiError(404, service.in_force.why_none(), code="no_dispatch")

    async def stream(known: int | None) -> AsyncIterator[str]:
        told, run_id = None, None
        yield KEEP_ALIVE
        while not stopping.is_set():
            status, read_at, text = heard.standing, time.monotonic(), ""
            if dispatch := await asyncio.to_thread(service.dispatch):
                if dispatch.run_id != run_id and (run_id or dispatch.number != known):
                    text = event("dispatch", dispatch, dispatch.number)
                elif dispatch.stale_reasons != told:
                    text = event("status", DispatchStatus(**dict(dispatch)))
                told, run_id = dispatch.stale_reasons, dispatch.run_id
            yield text
            while status is heard.standing and time.monotonic() - read_at < READ_EVERY_S:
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
        status, silence = heard.standing, heard.silence
        heard_at = clock.as_time(silence.started_at) if silence else None
        return OwnTies(heard_at=heard_at, members=status.names, ties=status.ties, findings=status.findings)

    def dispatch_figures() -> DispatchFigures | None:
        if (dispatch := service.dispatch()) is None:
            return None
        in_force = heard.standing.in_force
        held = max(len(dispatch.held), bool(in_force and in_force.held))
        return DispatchFigures(dispatch, held, dispatch.security, dispatch.alerts, _shortages(dispatch))

    @router.get("/metrics", response_class=MetricsResponse)
    def get_metrics() -> MetricsResponse:
        """In the Prometheus text format. The overload is that on the area's own lines."""
        database, fault, kit = service.results.database, service.storage_fault, service.kit.directory
        is_confirmed = service.restored.text is None
        others = HeartbeatFigures(heard.clock_offset, service.following.refuses_one, is_confirmed)
        own = _measured_figures(service.measured.appraisal())
        site = SiteMetrics(database, fault, dispatch_figures, lambda: heard.standing.pace, kit, others, own)
        return MetricsResponse(generate_latest(site))

    return router


def _measured_figures(found: Appraisal | None) -> list[tuple[str, str, float]]:
    if found is None:
        return []
    return [
        ("measured_age_seconds", "The age of the last measurement.", max(clock.now() - found.timed.time, 0)),
        ("measured_used", "Whether it corrects the runs.", not found.why_not),
    ]


def _shortages(dispatch: AreaDispatch) -> list[tuple[str, str, float]]:
    """What a run did not check has no figure."""
    figures = [("shed_mw", "The area's load that is shed.", sum(bus.shed_mw for bus in dispatch.buses))]
    for own in dispatch.trade_limits:
        if own.shortfall_mw is not None and own.surplus_mw is not None:
            figures += [("shortfall_mw", "What the area lacks by itself.", own.shortfall_mw)]
            figures += [("surplus_mw", "What it has too much of by itself.", own.surplus_mw)]
    return figures
