"""A run's convergence history and its tables."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from tieline_coordinator.api.csv_tables import payments_csv, settlement_csv, ties_csv
from tieline_coordinator.api.run_routes import found
from tieline_coordinator.outcome import Outcome
from tieline_coordinator.runs.models import History
from tieline_coordinator.runs.store import RunStore
from tieline_shared.security_csv import constraints_csv
from tieline_shared.service.errors import ApiError, documented


class CsvResponse(Response):
    media_type = "text/csv"


def result_routes(store: RunStore) -> APIRouter:
    router = APIRouter(prefix="/v1/runs/{id}", tags=["results"], responses=documented(404))
    tables = APIRouter(default_response_class=CsvResponse, responses=documented(409))

    @router.get("/history")
    def get_history(
        id: str,
        after: Annotated[int, Query(ge=0, le=2**53, description="Only rounds with a higher index.")] = 0,
        limit: Annotated[int, Query(ge=1, le=10_000)] = 5_000,
    ) -> History:
        rounds = store.history(found(store, id).number, after, limit + 1)
        return History(
            rounds=rounds[:limit], next_after=rounds[limit - 1].index if len(rounds) > limit else None
        )

    def dispatched(run_id: str) -> Outcome:
        run = found(store, run_id)
        if run.outcome is None or run.status == "infeasible":
            raise ApiError(409, f"The run has no flows or prices: it is {run.status}.", code="no_result")
        return run.outcome

    def attachment(run_id: str, table: str, text: str) -> CsvResponse:
        return CsvResponse(
            text, headers={"Content-Disposition": f'attachment; filename="{run_id}-{table}.csv"'}
        )

    @tables.get("/ties.csv")
    def get_ties(id: str) -> CsvResponse:
        """Each tie's flow, limits, end prices and congestion rent."""
        return attachment(id, "ties", ties_csv(dispatched(id).ties))

    @tables.get("/settlement.csv")
    def get_settlement(id: str) -> CsvResponse:
        """Each area's cost, net export, settlement and saving."""
        return attachment(id, "settlement", settlement_csv(dispatched(id).areas))

    @tables.get("/payments.csv")
    def get_payments(id: str) -> CsvResponse:
        """What each area owes each neighbour."""
        outcome = dispatched(id)
        return attachment(id, "payments", payments_csv(outcome.payments, outcome.areas))

    @tables.get("/constraints.csv")
    def get_constraints(id: str) -> CsvResponse:
        """The ties that are at or over their emergency ratings after a contingency."""
        if (security := dispatched(id).security) is None:
            # An empty table would read as a secure dispatch.
            raise ApiError(409, "Contingencies were not checked in this run.", code="not_checked")
        return attachment(id, "constraints", constraints_csv(security))

    router.include_router(tables)
    return router
