"""The operator's routes for the results that the area keeps."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Path, Query, Response

from tieline_area.schemas.results import OF_EACH_PERIOD, AreaPeriod, AreaResult
from tieline_area.store.result_store import KeptResult, ResultStore
from tieline_area.store.timeline import PeriodFigures, Timeline
from tieline_core.tables import Table, WhichPeriods, dated, long_form, table_of
from tieline_protocol import RunKind
from tieline_protocol.periods import MOST_PERIODS
from tieline_service.errors import ApiError, documented
from tieline_service.long_answers import LongAnswers
from tieline_service.routes import attachment, text_of

LATEST = "latest"
RUN_ID = r"^[A-Za-z0-9_-]{1,64}$"

RunPath = Annotated[
    str, Path(pattern=RUN_ID, description=f"A run's id or number, or `{LATEST}`.", examples=[LATEST])
]
TableName = Literal[(*OF_EACH_PERIOD, "periods")]  # type: ignore[valid-type]
CSV_RESPONSES: dict[int | str, dict[str, Any]] = {200: text_of("text/csv"), **documented(404, 409)}


def result_routes(store: ResultStore, answers: LongAnswers) -> APIRouter:
    router = APIRouter(prefix="/v1/results", tags=["results"])

    @router.get("", response_model=list[KeptResult], responses=documented(429, 503))
    def list_results(
        limit: Annotated[int | None, Query(ge=1, le=2**53)] = None, kind: RunKind | None = None
    ) -> Response:
        """Newest first."""
        listing = store.listing(limit, kind)
        with store.database.transaction() as db:
            is_long = listing.is_long(db)
        return answers.response(listing.json, "application/json", is_long=is_long)

    @router.get("/{run_id}", responses=documented(404))
    def get_result(run_id: RunPath, periods: Literal["all", "none"] = "all") -> AreaResult:
        """With `periods=none`, the list of periods is left empty."""
        if result := store.get(None if run_id == LATEST else run_id, with_periods=periods == "all"):
            return result
        cause = "No run has finished yet." if run_id == LATEST else "No result is kept for that run."
        raise ApiError(404, cause)

    @router.get("/{run_id}/timeline", responses=documented(404, 409))
    def get_timeline(run_id: RunPath) -> Timeline:
        """The area's sums in each period, and its totals over all of them."""
        result = get_result(run_id, "none")
        if timeline := store.timeline(result.run_id):
            return timeline
        _refuse_infeasible(result)
        raise ApiError(409, "The run has no periods.", code="no_periods")

    @router.get("/{run_id}/periods/{number}", responses=documented(404))
    def get_period(run_id: RunPath, number: Annotated[int, Path(ge=1, le=MOST_PERIODS)]) -> AreaPeriod:
        """One period's tables. The run's first period is number 1."""
        if period := store.period(None if run_id == LATEST else run_id, number):
            return period
        raise ApiError(404, "No such period is kept for that run.")

    @router.get("/{run_id}/{table}.csv", response_class=Response, responses=CSV_RESPONSES)
    def get_result_table(run_id: RunPath, table: TableName, periods: WhichPeriods = "first") -> Response:
        """`constraints` and `skipped` answer 409 if contingencies were not checked."""
        result = get_result(run_id, "none")
        if table == "periods":
            rows = table_of(get_timeline(result.run_id).periods, PeriodFigures)
        else:
            rows = of_each_period(result, table, periods)
        return attachment(rows.csv(), "text/csv", f"area-{result.area}-{result.run_id}-{table}.csv")

    def of_each_period(result: AreaResult, name: TableName, which: WhichPeriods) -> Table:
        if name in ("constraints", "skipped"):
            # An empty table would read as a secure dispatch.
            _refuse_infeasible(result)
            if result.security is None:
                raise ApiError(409, "Contingencies were not checked in this run.", code="not_checked")
        tabulate, timeline = OF_EACH_PERIOD[name], store.timeline(result.run_id)
        if timeline is None:
            return tabulate(result)
        if which == "first":
            return dated(tabulate(result), timeline.periods[0].time)
        # One at a time, so that a large area's periods are never all in memory.
        periods = (get_period(result.run_id, number + 1) for number in range(len(timeline.periods)))
        return long_form(tabulate(result).columns, periods, tabulate)

    return router


def _refuse_infeasible(result: AreaResult) -> None:
    if result.status == "infeasible":
        raise ApiError(409, "The run has no flows or prices: it is infeasible.", code="no_result")
