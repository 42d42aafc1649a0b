"""A statement: the ledger added up by interval, day or month. Units are MWh and $, and days are UTC's."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from tieline_core.times import Moment
from tieline_service.store.statement_text import Span


class AreaAmounts(BaseModel):
    area: int
    name: str
    net_export_mwh: float
    settlement: float = Field(description="What its neighbours pay it. Negative if it owes.")
    saving: float | None = Field(
        description="Against standing alone, over the intervals in which that is known."
    )
    intervals_without_saving: int
    held_intervals: int
    price: float | None = Field(description="The mean at its ends of its ties, in $/MWh.")


class Transfer(BaseModel):
    payer: int
    payer_name: str
    payee: int
    payee_name: str
    amount: float


class Sums(BaseModel):
    hours: float
    dispatched: int = Field(description="How many intervals had a dispatch of their own.")
    missed: int = Field(description="The others. They are settled by the dispatch that stayed in force.")
    replayed: int = Field(description="How many of them all were a replay of forecasts, not real time.")
    areas: list[AreaAmounts]
    payments: list[Transfer]


class Line(Sums):
    interval_start: datetime = Field(description="Or that of the hour, day or month.")
    status: Literal["dispatched", "missed"] | None = Field(description="Like the next two, only by interval.")
    run_id: str | None = Field(description="The dispatch that was in force.")
    period: Moment | None = Field(description="In a replay, the period of the forecasts that it stood for.")


class Statement(Sums, validate_by_name=True, serialize_by_alias=True):
    """Of the intervals that begin at `from` or later, and before `to`."""

    start: datetime = Field(alias="from")
    end: datetime = Field(alias="to")
    by: Span
    replay: bool = Field(False, description="Whether it is of replays, which are in no bill.")
    intervals: list[Line]
