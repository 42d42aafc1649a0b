"""Runs: starting, listing and cancelling them, following them as events, and their history and tables."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import suppress
from functools import partial
from typing import Annotated, Literal

from fastapi import APIRouter, Header, Query, Response
from pydantic import ConfigDict

from tieline_coordinator.options import RunOptions
from tieline_coordinator.outcome import OF_ALL_PERIODS, OF_EACH_PERIOD, Outcome
from tieline_coordinator.scheduling.runner import Runner
from tieline_coordinator.store.models import UNFINISHED, History, Round, Run, RunPage, RunStatus
from tieline_coordinator.store.run_store import KeyReused, QueueFull, RunStore
from tieline_core.errors import InputError
from tieline_core.tables import Table, WhichPeriods, dated, long_form
from tieline_protocol import RunKind
from tieline_service.errors import ApiError, documented
from tieline_service.routes import EventStream, event, events_named, saved_as, seconds_of

RETRY_AFTER_S = 5
BATCH = 500
LOOK_EVERY_S = 0.1
TABLES = {
    "ties": "Each tie line's flow, limits, LMPs at its ends, and congestion rent.",
    "settlement": "Each area's cost, net export, settlement and saving.",
    "payments": "What each area owes each neighbour.",
    "constraints": "The tie lines that are at or over their emergency ratings after a contingency.",
    "periods": "Each period's cost, penalty and congestion rent, in $/h, and whether it is secure.",
    "totals": "Each area's cost, net export, settlement and saving over all periods, in $ and MWh.",
    "total_payments": "What each area owes each neighbour over all periods, in $.",
    "terms": "Each member's contracts, limit price, sufficiency and spill, and its pay for other products.",
    "contracts": "Each contract that both parties state, and the price at which it comes off their bills.",
    "shared_zones": "Each member's contribution to a shared reserve zone, the zone's price, and its payment.",
    "other_payments": "What each area owes each other for reserves and assistance.",
    "total_other_payments": "The same over all periods, in $.",
    "alerts": "Whose trouble there is, over all periods.",
}

SAME_KEY = "Sending the same key again returns the first run, and starts no other."
IdempotencyKey = Annotated[
    str | None, Header(alias="Idempotency-Key", pattern=r"^[ -~]{1,200}$", description=SAME_KEY)
]

log = logging.getLogger(__name__)


class RunRequest(RunOptions):
    """The options of a run. An empty object, or no body, means the defaults."""

    model_config = ConfigDict(strict=True)


def found(store: RunStore, run_id: str, *, with_periods: bool = False) -> Run:
    if run := store.run(run_id, with_periods=with_periods):
        return run
    raise ApiError(404, "There is no run with this id or number. Old runs are pruned.")


def check_ties(runner: Runner, options: RunOptions) -> None:
    """A tie can be known to be unknown only once every member has been heard."""
    if not options.open_ties:
        return
    try:
        runner.publisher.reconciliation.ids_of(options.open_ties)
    except InputError:
        runner.update_areas()
        if runner.publisher.knows_all:
            runner.publisher.reconciliation.ids_of(options.open_ties)


def run_routes(store: RunStore, runner: Runner, max_queued: int) -> APIRouter:
    router = APIRouter(prefix="/v1/runs", tags=["runs"])

    @router.post("", status_code=202, responses=documented(409, 429, 503))
    def start_run(response: Response, options: RunRequest | None = None, key: IdempotencyKey = None) -> Run:
        """Queues a run. It is on disk before this answers."""
        check_ties(runner, wanted := options or RunOptions())
        try:
            run_id = store.accept(wanted, key, max_queued)
        except QueueFull as error:
            headers = {"Retry-After": str(RETRY_AFTER_S)}
            raise ApiError(429, str(error), code="queue_full", headers=headers) from None
        except KeyReused as error:
            raise ApiError(409, str(error), code="key_reused") from None
        log.info("run accepted", extra={"run_id": run_id})
        run = found(store, run_id, with_periods=True)
        runner.wake()
        response.headers["Location"] = f"/v1/runs/{run_id}"
        return run

    @router.get("")
    def list_runs(
        limit: Annotated[int, Query(ge=1, le=200)] = 20,
        before: Annotated[int | None, Query(ge=1, le=2**53, description="Only lower run numbers.")] = None,
        status: RunStatus | None = None,
        kind: RunKind | None = None,
        since: Annotated[str | None, Query(max_length=64, description="Submitted then or later.")] = None,
        until: Annotated[str | None, Query(max_length=64, description="Submitted before then.")] = None,
    ) -> RunPage:
        first = None if since is None else seconds_of(since, "since")
        last = None if until is None else seconds_of(until, "until")
        runs = list(map(runner.as_it_stands, store.newest(limit + 1, before, status, kind, first, last)))
        return RunPage(runs=runs[:limit], next_before=runs[limit - 1].number if len(runs) > limit else None)

    @router.get("/{id}", responses=documented(404))
    def get_run(id: str, periods: Literal["all", "none"] = "all") -> Run:
        """By its id or its number. With `periods=none`, the outcome's list of periods is left empty."""
        return runner.as_it_stands(found(store, id, with_periods=periods == "all"))

    @router.post("/{id}/cancel", responses=documented(404, 409, 503))
    def cancel_run(id: str) -> Run:
        """Cancels a queued or running run. Cancelling it again changes nothing."""
        runner.cancel(found(store, id))
        run = found(store, id)
        if run.status != "cancelled":
            raise ApiError(409, f"The run has already ended as {run.status}.", code="already_ended")
        return run

    return router


LastEventId = Annotated[
    int, Header(alias="Last-Event-ID", ge=0, le=2**53, description="Leave out the rounds up to this index.")
]


def event_routes(store: RunStore, runner: Runner, stopping: asyncio.Event) -> APIRouter:
    """A stream reads the store. So a slow reader holds up nothing and is buffered nowhere, and one that
    reconnects, even to a restarted coordinator, misses nothing.
    """
    router = APIRouter(tags=["runs"])

    def look(run_id: str, after: int) -> tuple[Run, list[Round]]:
        run = runner.as_it_stands(found(store, run_id))  # first, so that no round can come after the end
        return run, store.history(run.number, after, BATCH)

    async def stream(run_id: str, after: int) -> AsyncIterator[str]:
        told = None
        while not stopping.is_set():
            run, rounds = await asyncio.to_thread(look, run_id, after)
            events = [event("round", each, each.index) for each in rounds]
            after = rounds[-1].index if rounds else after
            if run.status in UNFINISHED and told != (run.status, run.waiting_for):
                told = (run.status, run.waiting_for)
                events.insert(0, event("status", run))
            yield "".join(events)
            if len(rounds) == BATCH:
                continue
            if run.status not in UNFINISHED:
                yield event("end", run)
                return
            with suppress(TimeoutError):
                await asyncio.wait_for(stopping.wait(), LOOK_EVERY_S)

    @router.get(
        "/v1/runs/{id}/events",
        response_class=EventStream,
        responses={200: events_named("status", "round", "end"), **documented(404)},
    )
    def follow_run(id: str, last_event_id: LastEventId = 0) -> EventStream:
        """A `round` event holds a Round, and has its index as id. `status` holds the Run when it is queued,
        starts, or waits for other areas than before. `end` holds the finished Run, and closes the stream.
        Its outcome's list of periods is left empty.
        """
        found(store, id)
        return EventStream(stream(id, last_event_id))

    return router


class CsvResponse(Response):
    """A table of results, as a file to download."""

    media_type = "text/csv"


def result_routes(store: RunStore) -> APIRouter:
    router = APIRouter(prefix="/v1/runs/{id}", tags=["results"], responses=documented(404))

    @router.get("/history")
    def get_history(
        id: str,
        after: Annotated[int, Query(ge=0, le=2**53, description="Only rounds with a higher index.")] = 0,
        limit: Annotated[int, Query(ge=1, le=10_000)] = 5_000,
    ) -> History:
        rounds = store.history(found(store, id).number, after, limit + 1)
        next_after = rounds[limit - 1].index if len(rounds) > limit else None
        return History(rounds=rounds[:limit], next_after=next_after)

    def dispatched(run_id: str) -> Outcome:
        run = found(store, run_id, with_periods=True)
        if run.outcome is None or run.status == "infeasible":
            raise ApiError(409, f"The run has no flows or prices: it is {run.status}.", code="no_result")
        return run.outcome

    def attachment(run_id: str, name: str, table: Table) -> CsvResponse:
        return CsvResponse(table.csv(), headers=saved_as(f"{run_id}-{name}.csv"))

    def of_each_period(name: str, id: str, periods: WhichPeriods = "first") -> CsvResponse:
        outcome, tabulate = dispatched(id), OF_EACH_PERIOD[name]
        if name == "constraints" and outcome.security is None:
            # An empty table would read as a secure dispatch.
            raise ApiError(409, "Contingencies were not checked in this run.", code="not_checked")
        table = tabulate(outcome)
        if outcome.periods and periods == "all":
            table = long_form(table.columns, outcome.periods, tabulate)
        elif outcome.periods:
            table = dated(tabulate(outcome.periods[0]), outcome.periods[0].time)
        return attachment(id, name, table)

    def of_all_periods(name: str, id: str) -> CsvResponse:
        outcome = dispatched(id)
        if not outcome.periods and name != "alerts":
            raise ApiError(409, "The run has no periods.", code="no_periods")
        return attachment(id, name, OF_ALL_PERIODS[name](outcome))

    for name, description in TABLES.items():
        router.add_api_route(
            f"/{name}.csv",
            partial(of_each_period if name in OF_EACH_PERIOD else of_all_periods, name),
            name=f"get_{name}",
            description=description,
            response_class=CsvResponse,
            responses=documented(409),
        )
    return router
