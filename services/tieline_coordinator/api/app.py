"""The coordinator service, put together. Each setting comes from a variable `TIELINE_<NAME>`."""

import asyncio
import json
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing
from pathlib import Path
from typing import Annotated

from pydantic import Field, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from tieline_coordinator.api.monitoring_routes import AreaWatch, dispatch_routes, monitoring_routes
from tieline_coordinator.api.pages import STATIC, plotly_script
from tieline_coordinator.api.run_routes import event_routes, result_routes, run_routes
from tieline_coordinator.client.area_clients import Waiting
from tieline_coordinator.client.http import Roster
from tieline_coordinator.scheduling.metrics import Metrics
from tieline_coordinator.scheduling.runner import Connect, Runner
from tieline_coordinator.store.run_store import RunStore
from tieline_coordinator.store.schedule import Schedule
from tieline_service import kit_settings
from tieline_service.app import Service, token_digest
from tieline_service.errors import answer_store_errors
from tieline_service.kit import COORDINATOR_SITE, CoordinatorKit
from tieline_service.kit_settings import read_environment
from tieline_service.long_answers import LongAnswers
from tieline_service.statements import statement_routes


class CoordinatorSettings(BaseSettings):
    """What the coordinator's operator can set: patience with absent areas, retention and the schedule."""

    model_config = SettingsConfigDict(env_prefix="TIELINE_", env_ignore_empty=True, allow_inf_nan=False)

    patience_s: float = Field(60.0, gt=0, description="How long a run waits for an absent area.")
    max_queued_runs: int = Field(100, ge=1, description="How many runs may wait their turn.")
    hold_after_s: float = Field(
        5.0, ge=0, description="How long it waits for one that is down, if it can hold it."
    )
    keep_days: float = Field(35.0, ge=1e-5, le=1e5, description="How long runs are kept. Statements stay.")
    schedule: Annotated[Schedule | None, NoDecode] = Field(None, description="The body of PUT /v1/schedule.")

    @field_validator("schedule", mode="before")
    @classmethod
    def _from_json(cls, value: object) -> object:
        try:
            return json.loads(value) if isinstance(value, str) else value
        except ValueError:
            raise ValueError('must be JSON, such as {"every_seconds": 300}') from None


def read_settings() -> CoordinatorSettings:
    return read_environment(CoordinatorSettings)


DESCRIPTION = "Runs the joint DC optimal power flow of its areas. Units are MW, $/h and $/MWh."


def create_app(kit: CoordinatorKit, token: str, state_dir: Path) -> Service:
    roster = Roster(kit, kit_settings.read_settings().area_urls)
    return build_app(roster.connect, token, state_dir, read_settings(), kit.directory, lambda: roster.trouble)


def build_app(
    connect: Connect,
    token: str,
    state_dir: Path,
    settings: CoordinatorSettings,
    kit: Path | None = None,
    kit_trouble: Callable[[], str | None] = lambda: None,
) -> Service:
    store, metrics, watch = RunStore(state_dir), Metrics(), AreaWatch()
    store.schedule.take_from_environment(settings.schedule)
    waiting = Waiting(settings.patience_s, settings.hold_after_s)
    runner = Runner(store, connect, metrics, waiting, settings.keep_days)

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
        storage_fault=store.database.fault,
    )
    app.include_router(run_routes(store, runner, settings.max_queued_runs))
    app.include_router(event_routes(store, runner, app.stopping))
    app.include_router(result_routes(store))
    app.include_router(dispatch_routes(store, runner))
    app.include_router(statement_routes(store.database, LongAnswers(store.database), COORDINATOR_SITE))
    app.include_router(monitoring_routes(store, runner, watch, metrics, kit, kit_trouble))
    answer_store_errors(app, "coordinator", "run store")
    return app
