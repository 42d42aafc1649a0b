"""Starting, listing, inspecting and cancelling runs."""

import logging
from typing import Annotated, Literal

from fastapi import APIRouter, Header, Query, Response
from pydantic import ConfigDict

from tieline_coordinator.options import RunOptions
from tieline_coordinator.scheduling.runner import Runner
from tieline_coordinator.store.models import Run, RunPage, RunStatus
from tieline_coordinator.store.run_store import KeyReused, QueueFull, RunStore
from tieline_core.errors import InputError
from tieline_protocol import RunKind
from tieline_service.errors import ApiError, documented
from tieline_service.time_query import seconds_of

RETRY_AFTER_S = 5

IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        pattern=r"^[ -~]{1,200}$",
        description="Sending the same key again returns the first run, and starts no other.",
    ),
]

log = logging.getLogger(__name__)


class RunRequest(RunOptions):
    """An empty object, or no body, means the defaults."""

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
        runner.liaison.accord.ids_of(options.open_ties)
    except InputError:
        runner.confer()
        if runner.liaison.knows_all:
            runner.liaison.accord.ids_of(options.open_ties)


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
        runs = [
            runner.as_it_stands(run) for run in store.newest(limit + 1, before, status, kind, first, last)
        ]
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
