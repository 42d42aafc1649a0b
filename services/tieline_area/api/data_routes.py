"""The operator's routes for the area's data: equipment, area file, contingencies, forecast, measurement."""

import asyncio
from pathlib import Path as FilePath
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from fastapi.responses import StreamingResponse

from tieline_area.api.data_view import contingency_data, forecast_summary
from tieline_area.api.service import AreaService
from tieline_area.schemas import operator
from tieline_area.store.data_store import MAX_AREA_FILE_BYTES
from tieline_core.text import decode_text, keys_once, parsed_json
from tieline_grid.forecast import Forecast, Times
from tieline_grid.io.contingency_lists import MAX_LIST_BYTES
from tieline_grid.io.contingency_lists.table import table_text
from tieline_grid.io.forecasts import MAX_FORECAST_BYTES
from tieline_grid.io.forecasts.table import csv_parts, json_columns
from tieline_grid.io.measurements import MAX_MEASURED_BYTES
from tieline_grid.io.tables.lines import MAX_ROWS
from tieline_grid.io.writing import case_text
from tieline_grid.outages import contingencies_of
from tieline_grid.periods.horizon import rows_from
from tieline_grid.ties import tie_rows
from tieline_service.errors import ApiError, documented
from tieline_service.routes import attachment, saved_as, text_of

LIST_PATH, PERIODS_PATH = "/v1/data/contingencies", "/v1/data/periods"
TERMS_PATH, RESERVES_PATH = "/v1/data/terms", "/v1/data/reserves"
MEASURED_PATH = "/v1/data/measured"
LARGER_BODIES = {
    MEASURED_PATH: MAX_MEASURED_BYTES,
    RESERVES_PATH: 16 << 20,
    "/v1/data": 16 << 20,
    "/v1/data/file": MAX_AREA_FILE_BYTES,
    LIST_PATH: MAX_LIST_BYTES,
    PERIODS_PATH: MAX_FORECAST_BYTES,
}
MOST_JSON_CELLS = 2_000_000

Version = Annotated[
    str | None, Query(max_length=64, description="If given, the data must still be this version.")
]
Start = Annotated[str | None, Query(max_length=80, description="The first period. By default the first row.")]
MeasuredAt = Annotated[
    str | None, Query(max_length=80, description="When it was taken: ISO 8601, or Unix time. By default now.")
]
Count = Annotated[int | None, Query(ge=0, le=MAX_ROWS, description="At most this many periods.")]


def data_routes(service: AreaService) -> APIRouter:
    router = APIRouter(tags=["data"])
    parts = _add_equipment, _add_area_file, _add_contingencies, _add_forecast, _add_measured, _add_terms
    for add_routes in parts:
        add_routes(router, service)
    return router


def _upload(example: dict[str, Any] | None = None) -> dict[str, Any]:
    """As OpenAPI describes a body that is a file, or else JSON like the example."""
    as_json = {"application/json": {"schema": {"type": ["object", "array"]}, "example": example}}
    content = (as_json if example else {}) | text_of("application/octet-stream")["content"]
    return {"requestBody": {"required": True, "content": content}}


def _add_equipment(router: APIRouter, service: AreaService) -> None:
    @router.get("/v1/data")
    def get_data() -> operator.AreaData:
        return service.present_data()

    @router.patch("/v1/data", responses=documented(409, 503))
    def change_data(changes: operator.Changes) -> operator.Changed:
        """A run in progress keeps the data that it began with."""
        return service.change(changes)

    @router.post("/v1/data/confirm", status_code=204, responses=documented(503))
    def confirm_data() -> None:
        """After a restore: the data is up to date, and the notice can go."""
        service.restored.confirm()

    @router.post("/v1/data/reset", responses=documented(422, 503))
    def reset_data() -> operator.Changed:
        """Discard all changes, and read the kit's area file and forecast again."""
        return service.reset()


def _add_area_file(router: APIRouter, service: AreaService) -> None:
    download: dict[int | str, dict[str, Any]] = {200: text_of("text/plain")}

    def latest_set_aside() -> FilePath:
        if files := service.data.set_aside():
            return files[-1]
        raise ApiError(404, "Nothing has been set aside.")

    @router.get("/v1/data/file", response_class=Response, responses=download)
    def get_area_file() -> Response:
        """The present data as an area file."""
        return attachment(case_text(service.participant.case), "text/plain", f"area-{service.kit.area}.m")

    @router.get("/v1/data/set-aside", response_class=Response, responses=download | documented(404))
    def get_set_aside() -> Response:
        """The changed data that an edit of the kit's area file last displaced."""
        latest = latest_set_aside()
        return attachment(latest.read_bytes(), "text/plain", latest.name)

    @router.delete("/v1/data/set-aside", status_code=204, response_class=Response, responses=documented(404))
    def discard_set_aside() -> None:
        latest_set_aside().unlink(missing_ok=True)

    @router.put("/v1/data/file", responses=documented(503), openapi_extra=_upload())
    async def replace_area_file(request: Request) -> operator.Changed:
        """The body is a whole area file, `.m` or `.mat`."""
        return await asyncio.to_thread(service.replace_file, await request.body())


def _add_contingencies(router: APIRouter, service: AreaService) -> None:
    example = {"contingencies": [{"name": "North loop", "branches": [3]}]}

    @router.get(LIST_PATH)
    def get_contingencies() -> operator.ContingencyList:
        """What the area guards against, in a run with contingencies."""
        case, version, ids = service.present_list()
        return operator.ContingencyList(
            data_version=version,
            is_default=case.contingencies is None,
            contingencies=contingency_data(case, zip(ids, contingencies_of(case), strict=True)),
        )

    @router.put(LIST_PATH, responses=documented(409, 422, 503), openapi_extra=_upload(example))
    async def replace_contingencies(request: Request, data_version: Version = None) -> operator.Changed:
        """The body is JSON as GET gives it, a table, a MATPOWER change table or a PSS/E `.con` file.

        If that names a subsystem, put the text of its `.sub` file before it.
        """
        return await asyncio.to_thread(service.replace_list, await request.body(), data_version)

    @router.delete(LIST_PATH, responses=documented(409, 503))
    def use_default_contingencies(data_version: Version = None) -> operator.Changed:
        """Return to every AC line and tie, one at a time."""
        return service.use_default_list(data_version)

    @router.get(f"{LIST_PATH}.csv", response_class=Response, responses={200: text_of("text/csv")})
    def get_contingency_table() -> Response:
        """A table that PUT takes back."""
        case = service.participant.case
        text = table_text(case, contingencies_of(case))
        return attachment(text, "text/csv", f"area-{service.kit.area}-contingencies.csv")

    @router.get(LIST_PATH + "/{id}", responses=documented(404))
    def get_contingency(wanted: Annotated[str, Path(alias="id", max_length=64)]) -> operator.ContingencyData:
        """Look up the id that a neighbour quotes. The loss of one tie also goes by that tie's id."""
        case, _, ids = service.present_list()
        table, position = tie_rows(case).get(case.agreed_ids.get(wanted, wanted), (None, -1))
        for own_id, each in zip(ids, contingencies_of(case), strict=True):
            is_that_tie = table == "branch" and each.branches == (position,) and not each.loses_supply
            if own_id == wanted.lower() or is_that_tie:
                return contingency_data(case, [(own_id, each)])[0]
        advice = "For an earlier run, see its result's `shared_contingencies`."
        raise ApiError(404, f"The present list has no such id. {advice}")


def _add_forecast(router: APIRouter, service: AreaService) -> None:
    example = {"time": ["2030-01-31T08:00", "2030-01-31T09:00"], "load:all": [310, 342]}
    table: dict[int | str, dict[str, Any]] = {200: text_of("text/csv"), **documented(404, 422)}

    @router.get(f"{PERIODS_PATH}.csv", response_class=Response, responses=table)
    def get_forecast_table(start: Start = None, count: Count = None) -> Response:
        """A table that PUT takes back."""
        if (forecast := service.participant.case.forecast) is None:
            raise ApiError(404, "The area has no forecast.")
        headers = saved_as(f"area-{service.kit.area}-forecast.csv")
        return StreamingResponse(csv_parts(_cut(forecast, start, count)), 200, headers, "text/csv")

    @router.get(PERIODS_PATH, response_model=operator.ForecastData, responses=table)
    def get_forecast(
        request: Request, start: Start = None, count: Count = None
    ) -> operator.ForecastData | Response:
        """What a run with periods takes its loads and limits from. `Accept: text/csv` gives the table."""
        if request.headers.get("accept", "").startswith("text/csv"):
            return get_forecast_table(start, count)
        case, version = service.present_case()
        if case.forecast is None:
            return operator.ForecastData(data_version=version, forecast=None, columns={})
        shown = _cut(case.forecast, start, count)
        if shown.values.size + len(shown.times) > MOST_JSON_CELLS:
            cause = f"JSON is limited to {MOST_JSON_CELLS:,} cells. Give `count`, or get {PERIODS_PATH}.csv."
            raise ApiError(422, cause)
        columns = json_columns(shown)
        return operator.ForecastData(data_version=version, forecast=forecast_summary(case), columns=columns)

    @router.put(PERIODS_PATH, responses=documented(409, 422, 503), openapi_extra=_upload(example))
    async def replace_forecast(request: Request, data_version: Version = None) -> operator.Changed:
        """The body is a table, JSON columns, JSON as GET gives it, or a MATPOWER change table."""
        return await asyncio.to_thread(service.replace_forecast, await request.body(), data_version)

    @router.delete(PERIODS_PATH, responses=documented(409, 503))
    def delete_forecast(data_version: Version = None) -> operator.Changed:
        """Runs with periods then fail."""
        return service.delete_forecast(data_version)


def _add_measured(router: APIRouter, service: AreaService) -> None:
    example = {"time": "2020-01-31T08:00:00Z", "rows": [{"branch": 3, "pf": 120.5, "qf": 31}]}

    @router.get(MEASURED_PATH)
    def get_measurement() -> operator.MeasuredData:
        """The last measurement, and whether it corrects the runs."""
        return service.measurement()

    @router.put(MEASURED_PATH, responses=documented(409, 422, 503), openapi_extra=_upload(example))
    async def replace_measurement(request: Request, time: MeasuredAt = None) -> operator.MeasuredData:
        """The body is a solved case, a table or JSON. Look at `used`: one that fails a check is kept too."""
        return await asyncio.to_thread(service.replace_measurement, await request.body(), time)

    @router.delete(MEASURED_PATH, responses=documented(503))
    def delete_measurement() -> operator.MeasuredData:
        """Runs then go by the model alone."""
        return service.delete_measurement()


async def _no_key_twice(request: Request) -> None:
    """FastAPI would silently take the last."""
    await asyncio.to_thread(
        parsed_json, decode_text(await request.body(), "body"), "body", object_pairs_hook=keys_once
    )


def _add_terms(router: APIRouter, service: AreaService) -> None:
    @router.get(TERMS_PATH)
    def get_terms() -> operator.TermsData:
        """The notices include any difference from what the other party to a contract states."""
        return service.terms()

    @router.put(TERMS_PATH, dependencies=[Depends(_no_key_twice)], responses=documented(409, 503))
    def replace_terms(terms: operator.NewTerms, data_version: Version = None) -> operator.TermsData:
        return service.replace_terms(terms, data_version)

    @router.delete(TERMS_PATH, responses=documented(409, 503))
    def delete_terms(data_version: Version = None) -> operator.TermsData:
        """The area then has no limits on trade, no contracts and no reserve of its own."""
        return service.replace_terms(operator.NewTerms(), data_version)

    @router.get(RESERVES_PATH)
    def get_reserve_zones() -> operator.ReservesData:
        return service.reserves()

    @router.put(RESERVES_PATH, dependencies=[Depends(_no_key_twice)], responses=documented(409, 503))
    def replace_reserve_zones(
        reserves: operator.NewReserves, data_version: Version = None
    ) -> operator.ReservesData:
        """A zone without an `id` keeps that of the present zone of its name, or gets a new one."""
        return service.replace_reserves(reserves, data_version)

    @router.delete(RESERVES_PATH, responses=documented(409, 503))
    def delete_reserve_zones(data_version: Version = None) -> operator.ReservesData:
        """The `reserve_mw` of its terms stays."""
        return service.replace_reserves(operator.NewReserves(zones=[]), data_version)


def _cut(forecast: Forecast, start: str | None, count: int | None) -> Forecast:
    rows, times = rows_from(forecast.times, start, count), forecast.times
    shown = Times(times.clock, times.ticks[rows], times.offsets[rows])
    return Forecast(shown, forecast.series, forecast.values[rows])
