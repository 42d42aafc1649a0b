"""A run's convergence history and its tables."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from tieline_coordinator.api.outcome_tables import OF_ALL_PERIODS, OF_EACH_PERIOD
from tieline_coordinator.api.run_routes import found
from tieline_coordinator.outcome import Outcome
from tieline_coordinator.store.models import History
from tieline_coordinator.store.run_store import RunStore
from tieline_core.tables import Table, WhichPeriods, dated, long_form
from tieline_service.errors import ApiError, documented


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
        run = found(store, run_id, with_periods=True)
        if run.outcome is None or run.status == "infeasible":
            raise ApiError(409, f"The run has no flows or prices: it is {run.status}.", code="no_result")
        return run.outcome

    def attachment(run_id: str, name: str, table: Table) -> CsvResponse:
        return CsvResponse(
            table.csv(), headers={"Content-Disposition": f'attachment; filename="{run_id}-{name}.csv"'}
        )

    def of_each_period(run_id: str, name: str, which: WhichPeriods) -> CsvResponse:
        outcome, tabulate = dispatched(run_id), OF_EACH_PERIOD[name]
        if name == "constraints" and outcome.security is None:
            # An empty table would read as a secure dispatch.
            raise ApiError(409, "Contingencies were not checked in this run.", code="not_checked")
        table = tabulate(outcome)
        if outcome.periods and which == "all":
            table = long_form(table.columns, outcome.periods, tabulate)
        elif outcome.periods:
            table = dated(tabulate(outcome.periods[0]), outcome.periods[0].time)
        return attachment(run_id, name, table)

    def of_all_periods(run_id: str, name: str) -> CsvResponse:
        if not (outcome := dispatched(run_id)).periods:
            raise ApiError(409, "The run has no periods.", code="no_periods")
        return attachment(run_id, name, OF_ALL_PERIODS[name](outcome))

    @tables.get("/ties.csv")
    def get_ties(id: str, periods: WhichPeriods = "first") -> CsvResponse:
        """Each tie's flow, limits, end prices and congestion rent."""
        return of_each_period(id, "ties", periods)

    @tables.get("/settlement.csv")
    def get_settlement(id: str, periods: WhichPeriods = "first") -> CsvResponse:
        """Each area's cost, net export, settlement and saving."""
        return of_each_period(id, "settlement", periods)

    @tables.get("/payments.csv")
    def get_payments(id: str, periods: WhichPeriods = "first") -> CsvResponse:
        """What each area owes each neighbour."""
        return of_each_period(id, "payments", periods)

    @tables.get("/constraints.csv")
    def get_constraints(id: str, periods: WhichPeriods = "first") -> CsvResponse:
        """The ties that are at or over their emergency ratings after a contingency."""
        return of_each_period(id, "constraints", periods)

    @tables.get("/periods.csv")
    def get_periods(id: str) -> CsvResponse:
        """Each period's cost, penalty and congestion rent, in $/h, and whether it is secure."""
        return of_all_periods(id, "periods")

    @tables.get("/totals.csv")
    def get_totals(id: str) -> CsvResponse:
        """Each area's cost, net export, settlement and saving over all periods, in $ and MWh."""
        return of_all_periods(id, "totals")

    @tables.get("/total_payments.csv")
    def get_total_payments(id: str) -> CsvResponse:
        """What each area owes each neighbour over all periods, in $."""
        return of_all_periods(id, "total_payments")

    router.include_router(tables)
    return router
