"""The operator's routes for the area's forecast."""

import asyncio
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from tieline_area.api.contingency_routes import Version
from tieline_area.api.data_view import forecast_summary
from tieline_area.api.downloads import text_of
from tieline_area.api.service import AreaService
from tieline_area.operator_models import Changed, ForecastData
from tieline_grid.forecast import Forecast, Times
from tieline_grid.io.forecasts.writing import csv_parts, json_columns
from tieline_grid.periods.horizon import rows_from
from tieline_grid.periods.limits import MAX_ROWS
from tieline_service.errors import ApiError, documented

PERIODS_PATH = "/v1/data/periods"
MOST_JSON_CELLS = 2_000_000

Start = Annotated[str | None, Query(max_length=80, description="The first period. By default the first row.")]
Count = Annotated[int | None, Query(ge=0, le=MAX_ROWS, description="At most this many periods.")]
_UPLOAD = {
    "required": True,
    "content": {
        "application/json": {
            "schema": {"type": ["object", "array"]},
            "example": {"time": ["2030-01-31T08:00", "2030-01-31T09:00"], "load:all": [310, 342]},
        },
        **text_of("application/octet-stream")["content"],
    },
}


def period_routes(service: AreaService) -> APIRouter:
    router = APIRouter(tags=["data"])
    table: dict[int | str, dict[str, Any]] = {200: text_of("text/csv"), **documented(404, 422)}

    @router.get(f"{PERIODS_PATH}.csv", response_class=Response, responses=table)
    def get_forecast_table(start: Start = None, count: Count = None) -> Response:
        """A table that PUT takes back."""
        if (forecast := service.participant.case.forecast) is None:
            raise ApiError(404, "The area has no forecast.")
        disposition = f'attachment; filename="area-{service.kit.area}-forecast.csv"'
        parts = csv_parts(_cut(forecast, start, count))
        return StreamingResponse(parts, headers={"content-disposition": disposition}, media_type="text/csv")

    @router.get(PERIODS_PATH, response_model=ForecastData, responses=table)
    def get_forecast(request: Request, start: Start = None, count: Count = None) -> ForecastData | Response:
        """What a run with periods takes its loads and limits from. `Accept: text/csv` gives the table."""
        if request.headers.get("accept", "").startswith("text/csv"):
            return get_forecast_table(start, count)
        case, version = service.present_case()
        if case.forecast is None:
            return ForecastData(data_version=version, forecast=None, columns={})
        shown = _cut(case.forecast, start, count)
        if shown.values.size + len(shown.times) > MOST_JSON_CELLS:
            cause = f"JSON is limited to {MOST_JSON_CELLS:,} cells. Give `count`, or get {PERIODS_PATH}.csv."
            raise ApiError(422, cause)
        return ForecastData(
            data_version=version, forecast=forecast_summary(case), columns=json_columns(shown)
        )

    @router.put(PERIODS_PATH, responses=documented(409, 422, 503), openapi_extra={"requestBody": _UPLOAD})
    async def replace_forecast(request: Request, data_version: Version = None) -> Changed:
        """The body is a table, JSON columns, JSON as GET gives it, or a MATPOWER change table."""
        return await asyncio.to_thread(service.replace_forecast, await request.body(), data_version)

    @router.delete(PERIODS_PATH, responses=documented(409, 503))
    def delete_forecast(data_version: Version = None) -> Changed:
        """Runs with periods then fail."""
        return service.delete_forecast(data_version)

    return router


def _cut(forecast: Forecast, start: str | None, count: int | None) -> Forecast:
    rows, times = rows_from(forecast.times, start, count), forecast.times
    return Forecast(
        Times(times.clock, times.ticks[rows], times.offsets[rows]), forecast.series, forecast.values[rows]
    )
