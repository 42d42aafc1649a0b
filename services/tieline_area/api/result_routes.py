"""The operator's routes for the results that the area keeps."""

from typing import Annotated, Literal

from fastapi import APIRouter, Path, Response
from pydantic import BaseModel

from tieline_area import results
from tieline_area.api.downloads import attachment, text_of
from tieline_area.operator_models import ResultSummary
from tieline_area.storage.result_store import ResultStore
from tieline_shared.csv_out import csv_text
from tieline_shared.security_csv import constraints_csv, skipped_csv
from tieline_shared.service.errors import ApiError, documented

LATEST = "latest"
RUN_ID = r"^[A-Za-z0-9_-]{1,64}$"

RunPath = Annotated[str, Path(pattern=RUN_ID, description=f"A run's id, or `{LATEST}`.", examples=[LATEST])]
Table = Literal["generators", "buses", "branches", "dc_lines", "interfaces", "constraints", "skipped"]
ROW_MODELS: dict[Table, type[BaseModel]] = {
    "generators": results.GeneratorResult,
    "buses": results.BusResult,
    "branches": results.BranchResult,
    "dc_lines": results.DcLineResult,
    "interfaces": results.InterfaceResult,
}


def result_routes(store: ResultStore) -> APIRouter:
    router = APIRouter(prefix="/v1/results", tags=["results"])

    @router.get("")
    def list_results() -> list[ResultSummary]:
        """Newest first."""
        return store.summaries()

    @router.get("/{run_id}", responses=documented(404))
    def get_result(run_id: RunPath) -> results.AreaResult:
        if result := store.get(None if run_id == LATEST else run_id):
            return result
        raise ApiError(
            404, "No run has finished yet." if run_id == LATEST else "No result is kept for that run."
        )

    @router.get(
        "/{run_id}/{table}.csv",
        response_class=Response,
        responses={200: text_of("text/csv"), **documented(404, 409)},
    )
    def get_result_table(run_id: RunPath, table: Table) -> Response:
        """`constraints` and `skipped` answer 409 if contingencies were not checked."""
        result = get_result(run_id)
        return attachment(_csv(result, table), "text/csv", f"area-{result.area}-{result.run_id}-{table}.csv")

    return router


def _csv(result: results.AreaResult, table: Table) -> str:
    if table in ROW_MODELS:
        return csv_text(map(vars, getattr(result, table)), list(ROW_MODELS[table].model_fields))
    # An empty table would read as a secure dispatch.
    if result.status == "infeasible":
        raise ApiError(409, "The run has no flows or prices: it is infeasible.", code="no_result")
    if result.security is None:
        raise ApiError(409, "Contingencies were not checked in this run.", code="not_checked")
    return constraints_csv(result.security) if table == "constraints" else skipped_csv(result.security)
