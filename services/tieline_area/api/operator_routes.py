"""The listener for the area's own operator: results, data, the audit log and the page."""

import asyncio
from pathlib import Path as FilePath
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import JSONResponse

from tieline_area.api.contingency_routes import LIST_PATH, contingency_routes
from tieline_area.api.dispatch_routes import dispatch_routes
from tieline_area.api.downloads import attachment, text_of
from tieline_area.api.period_routes import PERIODS_PATH, period_routes
from tieline_area.api.result_routes import RUN_ID, result_routes
from tieline_area.api.service import AreaService
from tieline_area.operator_models import AreaData, AreaInfo, Changed, Changes, Disclosures
from tieline_area.store.data_store import MAX_AREA_FILE_BYTES
from tieline_grid.io.contingency_lists.files import MAX_LIST_BYTES
from tieline_grid.io.writing import case_text
from tieline_grid.periods.limits import MAX_FORECAST_BYTES
from tieline_service.access import token_digest
from tieline_service.app import Service
from tieline_service.errors import ApiError, documented
from tieline_service.long_answers import LongAnswers
from tieline_service.statement_routes import statement_routes
from tieline_service.store_errors import answer_store_errors

MAX_CHANGES_BYTES = 16 << 20


def create_operator_app(service: AreaService, token: str) -> Service:
    app = Service(
        "Tieline area",
        description="For the area's own operator. Units are MW, $/h and $/MWh.",
        digest=token_digest(token),
        static=FilePath(__file__).parent / "static",
        larger_bodies={
            "/v1/data": MAX_CHANGES_BYTES,
            "/v1/data/file": MAX_AREA_FILE_BYTES,
            LIST_PATH: MAX_LIST_BYTES,
            PERIODS_PATH: MAX_FORECAST_BYTES,
        },
        storage_fault=service.storage_fault,
    )
    answers = LongAnswers(service.results.database)
    for router in (
        _area_routes(service),
        _data_routes(service),
        _file_routes(service),
        contingency_routes(service),
        period_routes(service),
        result_routes(service.results, answers),
        dispatch_routes(service, app.stopping),
        statement_routes(service.results.database, answers, f"area-{service.kit.area}"),
    ):
        app.include_router(router)
    answer_store_errors(app, "area", "result store")
    return app


def _area_routes(service: AreaService) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["area"])

    @router.get("/area")
    def describe_area() -> AreaInfo:
        return service.info()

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


def _data_routes(service: AreaService) -> APIRouter:
    router = APIRouter(prefix="/v1/data", tags=["data"])

    @router.get("")
    def get_data() -> AreaData:
        return service.present_data()

    @router.patch("", responses=documented(409, 503))
    def change_data(changes: Changes) -> Changed:
        """A run in progress keeps the data that it began with."""
        return service.change(changes)

    @router.post("/confirm", status_code=204, responses=documented(503))
    def confirm_data() -> None:
        """After a restore: the data is up to date, and the notice can go."""
        service.restored.confirm()

    @router.post("/reset", responses=documented(422, 503))
    def reset_data() -> Changed:
        """Discard all changes, and read the kit's area file and forecast again."""
        return service.reset()

    return router


def _file_routes(service: AreaService) -> APIRouter:
    router = APIRouter(prefix="/v1/data", tags=["data"], default_response_class=Response)
    upload = {"required": True, **text_of("application/octet-stream")}
    download: dict[int | str, dict[str, Any]] = {200: text_of("text/plain")}

    @router.get("/file", responses=download)
    def get_area_file() -> Response:
        """The present data as an area file."""
        return attachment(case_text(service.participant.case), "text/plain", f"area-{service.kit.area}.m")

    @router.get("/set-aside", responses={**download, **documented(404)})
    def get_set_aside() -> Response:
        """The changed data that an edit of the kit's area file last displaced."""
        latest = _latest_set_aside(service)
        return attachment(latest.read_bytes(), "text/plain", latest.name)

    @router.delete("/set-aside", status_code=204, responses=documented(404))
    def discard_set_aside() -> None:
        _latest_set_aside(service).unlink(missing_ok=True)

    @router.put(
        "/file", response_class=JSONResponse, responses=documented(503), openapi_extra={"requestBody": upload}
    )
    async def replace_area_file(request: Request) -> Changed:
        """The body is a whole area file, `.m` or `.mat`."""
        return await asyncio.to_thread(service.replace_file, await request.body())

    return router


def _latest_set_aside(service: AreaService) -> FilePath:
    if files := service.data.set_aside():
        return files[-1]
    raise ApiError(404, "Nothing has been set aside.")
