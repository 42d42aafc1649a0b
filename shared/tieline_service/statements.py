"""Statements, which are the same at every site: the ledger in MWh and $, by UTC's hours, days or months."""

from datetime import datetime
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query, Response
from pydantic import BaseModel, Field

from tieline_core import clock
from tieline_core.errors import InputError, Problem
from tieline_core.times import Moment
from tieline_protocol.base import if_given
from tieline_service.errors import documented
from tieline_service.long_answers import LongAnswers
from tieline_service.routes import saved_as, seconds_of, text_of
from tieline_service.store.database import Database
from tieline_service.store.statement_text import Span, StatementQuery


class AreaAmounts(BaseModel, extra="allow"):
    """An area's interchange and money.

    Each product besides energy adds a field of its own name, in $, and `total` is then the sum of all.
    """

    __pydantic_extra__: dict[str, float]
    area: int
    name: str
    net_export_mwh: float
    settlement: float = Field(description="What its neighbours pay it for energy. Negative if it owes.")
    saving: float | None = Field(
        description="Against standing alone, over the intervals in which that is known."
    )
    intervals_without_saving: int
    held_intervals: int
    price: float | None = Field(description="The mean settlement price at its ends of its ties, in $/MWh.")
    contracted_mwh: float | None = if_given(
        description="What its contracts sold, net. Like the next, left out if the statement has no contract."
    )
    contract_value: float | None = if_given(description="What they took off `settlement`.")
    loss_mwh: float | None = if_given(
        description="On its AC lines and its half of each AC tie, in the intervals in which it was not held. "
        "Like the next, left out if no dispatch in the statement had losses."
    )
    loss_settlement: float | None = if_given(description="The part of `settlement` that is for losses.")


class Transfer(BaseModel):
    """What one area owes another for one product, net."""

    payer: int
    payer_name: str
    payee: int
    payee_name: str
    amount: float


class Sums(BaseModel):
    """Some settlement intervals, added up."""

    hours: float
    dispatched: int = Field(description="How many intervals had a dispatch of their own.")
    missed: int = Field(description="The others. They are settled by the dispatch that stayed in force.")
    replayed: int = Field(description="How many of them all were a replay of forecasts, not real time.")
    areas: list[AreaAmounts]
    payments: list[Transfer] = Field(description="For energy.")
    other_payments: dict[str, list[Transfer]] | None = if_given(
        description="For each other product. Left out if the statement has none."
    )


class StatementLine(Sums):
    """One settlement interval of a statement, or one hour, day or month."""

    interval_start: datetime = Field(description="Or that of the hour, day or month.")
    status: Literal["dispatched", "missed"] | None = Field(description="Like the next two, only by interval.")
    run_id: str | None = Field(description="The dispatch that was in force.")
    period: Moment | None = Field(description="In a replay, the period of the forecasts that it stood for.")


class Statement(Sums, validate_by_name=True, serialize_by_alias=True):
    """The bill for the intervals that begin at `from` or later, and before `to`."""

    start: datetime = Field(alias="from")
    end: datetime = Field(alias="to")
    by: Span
    replay: bool = Field(False, description="Whether it is of replays, which are in no bill.")
    intervals: list[StatementLine]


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
