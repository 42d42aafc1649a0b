"""A statement: the ledger added up by interval, day or month. Units are MWh and $, and days are UTC's."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from tieline_core.times import Moment
from tieline_protocol.base import if_given
from tieline_service.store.statement_text import Span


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
    price: float | None = Field(description="The mean LMP at its ends of its tie lines, in $/MWh.")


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
