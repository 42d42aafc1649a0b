"""The routes for statements, which are the same at the coordinator and at an area."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response

from tieline_core import clock
from tieline_core.errors import InputError, Problem
from tieline_service.errors import documented
from tieline_service.long_answers import LongAnswers
from tieline_service.routes import saved_as, seconds_of, text_of
from tieline_service.store.database import Database
from tieline_service.store.statement import Statement
from tieline_service.store.statement_text import Span, StatementQuery

From = Annotated[
    str | None, Query(alias="from", max_length=64, description="By default, the start of the month.")
]
To = Annotated[str | None, Query(max_length=64, description="By default, now. UTC, unless it has an offset.")]
Replay = Annotated[bool, Query(description="Give the replays, which are kept apart from the bill.")]


def _query(
    start: From = None, to: To = None, by: Span = "interval", replay: Replay = False
) -> StatementQuery:
    last = int(clock.now()) + 1 if to is None else seconds_of(to, "to")
    month = clock.as_time(max(last - 1, 0)).replace(day=1, hour=0, minute=0, second=0, microsecond=0)
    first = month.timestamp() if start is None else seconds_of(start, "from")
    if to is not None and first > last:
        raise InputError(Problem("is before `from`", field="to"))
    return StatementQuery(first, max(first, last), by, replay)


def statement_routes(database: Database, answers: LongAnswers, name: str) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["statements"], responses=documented(429, 503))

    @router.get("/statement", response_model=Statement)
    def get_statement(query: Annotated[StatementQuery, Depends(_query)]) -> Response:
        """MWh, payments and savings of the schedule's intervals. Runs started by hand are not billed."""
        return answers.response(query.json, "application/json", is_long=database.call(query.is_long))

    @router.get("/statement.csv", response_class=Response, responses={200: text_of("text/csv")})
    def get_statement_table(query: Annotated[StatementQuery, Depends(_query)]) -> Response:
        """A row for each interval and area."""
        file = f"{name}-{'replay' if query.replay else 'statement'}-{clock.as_time(query.start):%Y-%m-%d}.csv"
        return answers.response(query.csv, "text/csv", saved_as(file), is_long=database.call(query.is_long))

    return router
