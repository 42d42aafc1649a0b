"""The coordinator service, put together."""

import asyncio
import logging
import sqlite3
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, closing
from functools import partial
from pathlib import Path

from fastapi import Request, Response

from tieline_coordinator.api.event_routes import event_routes
from tieline_coordinator.api.metrics import Metrics
from tieline_coordinator.api.monitoring_routes import monitoring_routes
from tieline_coordinator.api.pages import STATIC, plotly_script
from tieline_coordinator.api.reachability import AreaWatch
from tieline_coordinator.api.result_routes import result_routes
from tieline_coordinator.api.run_routes import run_routes
from tieline_coordinator.api.settings import CoordinatorSettings, read_settings
from tieline_coordinator.links import http
from tieline_coordinator.runs.runner import Connect, Runner
from tieline_coordinator.runs.store import RunStore
from tieline_shared.kit import CoordinatorKit
from tieline_shared.service.app import Service
from tieline_shared.service.errors import error_response
from tieline_shared.service.gate import token_digest

DESCRIPTION = "Runs the joint DC optimal power flow of its areas. Units are MW, $/h and $/MWh."

log = logging.getLogger(__name__)


def create_app(kit: CoordinatorKit, token: str, state_dir: Path) -> Service:
    names = {peer.area: peer.name for peer in kit.areas}
    return build_app(names, partial(http.connect, kit), token, state_dir, read_settings())


def build_app(
    names: Mapping[int, str], connect: Connect, token: str, state_dir: Path, settings: CoordinatorSettings
) -> Service:
    """`connect` gives a link to each area of `names`, in that order."""
    store, metrics, watch = RunStore(state_dir), Metrics(), AreaWatch(names)
    runner = Runner(store, connect, metrics, settings.patience_s)

    @asynccontextmanager
    async def lifespan(_app: Service) -> AsyncIterator[None]:
        with closing(store):
            # The watch has links of its own, since a link belongs to one event loop.
            async with connect() as watch.links:
                runner.start()
                try:
                    yield
                finally:
                    await asyncio.to_thread(runner.stop)

    app = Service(
        "Tieline coordinator",
        digest=token_digest(token),
        description=DESCRIPTION,
        static=STATIC,
        static_files={"plotly.min.js": plotly_script()},
        lifespan=lifespan,
    )
    app.include_router(run_routes(store, runner, settings.max_queued_runs))
    app.include_router(event_routes(store, runner, app.stopping))
    app.include_router(result_routes(store))
    app.include_router(monitoring_routes(store, watch, metrics))
    app.add_exception_handler(sqlite3.OperationalError, _store_unavailable)
    return app


async def _store_unavailable(_request: Request, error: Exception) -> Response:
    log.error("cannot use the run store", extra={"cause": str(error)})
    return error_response(503, f"The coordinator cannot use its run store: {error}.")
