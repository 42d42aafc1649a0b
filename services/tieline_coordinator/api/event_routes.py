"""Following a run as server-sent events.

A stream reads the store. So a slow reader holds up nothing and is buffered nowhere, and one that
reconnects, even to a restarted coordinator, misses nothing.
"""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Header

from tieline_coordinator.api.run_routes import found
from tieline_coordinator.scheduling.runner import Runner
from tieline_coordinator.store.models import UNFINISHED, Round, Run
from tieline_coordinator.store.run_store import RunStore
from tieline_service.errors import documented
from tieline_service.events import KEEP_ALIVE, KEEP_ALIVE_S, EventStream, event, events_named

BATCH = 500
LOOK_EVERY_S = 0.1

LastEventId = Annotated[
    int, Header(alias="Last-Event-ID", ge=0, le=2**53, description="Leave out the rounds up to this index.")
]


def event_routes(store: RunStore, runner: Runner, stopping: asyncio.Event) -> APIRouter:
    router = APIRouter(tags=["runs"])

    def look(run_id: str, after: int) -> tuple[Run, list[Round]]:
        run = runner.as_it_stands(found(store, run_id))  # first, so that no round can come after the end
        return run, store.history(run.number, after, BATCH)

    async def stream(run_id: str, after: int) -> AsyncIterator[str]:
        told, sent_at = None, time.monotonic()
        while not stopping.is_set():
            run, rounds = await asyncio.to_thread(look, run_id, after)
            events = [event("round", each, each.index) for each in rounds]
            after = rounds[-1].index if rounds else after
            if run.status in UNFINISHED and told != (run.status, run.waiting_for):
                told = (run.status, run.waiting_for)
                events.insert(0, event("status", run))
            if events or time.monotonic() - sent_at > KEEP_ALIVE_S:
                yield "".join(events) or KEEP_ALIVE
                sent_at = time.monotonic()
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
