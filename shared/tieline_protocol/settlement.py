"""What an area is told of a run, and of the money that is its own."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field

from tieline_core.times import Moment
from tieline_protocol.base import MAX_AREAS, Message, Name, Number, RunId, RunKind, if_given
from tieline_protocol.periods import ByPeriod

LONGEST_SENTENCE = 4000
Sentence = Annotated[str, Field(max_length=LONGEST_SENTENCE)]
Instant = Annotated[float, Field(ge=0, le=1e10)]
"""Seconds from 1970, in UTC."""
Whole = Annotated[int, Field(ge=-(2**62), le=2**62)]

ENERGY, RESERVES, ASSISTANCE, MOST_PRODUCTS = "energy", "reserves", "assistance", 16
MOST_ALERTS = 4096
_STATEMENT_WORDS = "area dispatched hours missed name period price replayed saving settlement total"


def _unused_word(product: str) -> str:
    if product in (ENERGY, *_STATEMENT_WORDS.split()):
        raise ValueError("a statement uses this word already, so no product can have it as its name")
    return product


Product = Annotated[str, Field(pattern=r"^[a-z]{1,32}$"), AfterValidator(_unused_word)]
"""Something besides energy that members pay each other for. Statements give its amounts under this word."""
Dues = Annotated[dict[Number, Whole], Field(max_length=MAX_AREAS)]
"""The cents that each other area pays this one."""


class RunMetadata(Message):
    """Which run a result belongs to, and which areas were held in it."""

    kind: RunKind
    """An optimal dispatch is not in force, or shown, until a status update confirms it."""
    number: Number | None
    interval_start: Instant | None
    held: list[Name] = Field(max_length=MAX_AREAS)


class Alert(Message):
    """Something that an operator should know of a dispatch, and whose trouble it is."""

    kind: Annotated[str, Field(pattern=r"^[a-z_]{1,40}$")]
    areas: list[Number] = Field(max_length=MAX_AREAS)
    """Whom it is about."""
    for_all: bool
    """Whether every member is told, or only those."""
    message: Sentence


class NeighbourPayment(Message):
    """What another member pays an area for one product, net."""

    neighbour: Number
    name: Name
    amount: float
    """In $/h, paid to this area."""


class Account(ByPeriod):
    """An area's bill in one period, in $/h."""

    rent_share: float
    settlement: float
    dues: list[NeighbourPayment] = Field(max_length=MAX_AREAS)
    """For energy."""
    contract_value: float | None = if_given()
    """What its contracts took off `settlement`."""
    other_dues: dict[Product, Annotated[list[NeighbourPayment], Field(max_length=MAX_AREAS)]] | None = (
        if_given(max_length=MOST_PRODUCTS)
    )
    loss_settlement: float | None = if_given()
    """With losses: the part of `settlement` that the prices' loss components make."""


class Contracted(Message):
    """What an area's contracts sold in an interval, net, and what they took off its dues for energy."""

    export_wh: Whole
    value_cents: Whole


class BilledLosses(Message):
    """What an area's lines lost in an interval, and the part of its dues for energy that is for losses."""

    loss_wh: Whole
    """0 while it is held, since nobody knows."""
    value_cents: Whole


class AreaSettlement(Message):
    """One area's part of an interval. Whole numbers, so that every site's sums agree."""

    area: Number
    export_wh: Whole
    saving_cents: Whole | None
    price: float | None
    """The mean settlement price at its ends of its tie lines."""
    held: bool
    dues_cents: Dues
    """For energy."""
    other_dues_cents: dict[Product, Dues] | None = if_given(max_length=MOST_PRODUCTS)
    contracted: Contracted | None = if_given()
    losses: BilledLosses | None = if_given()

    @property
    def dues(self) -> dict[tuple[str, int], int]:
        """All the cents that it is paid, by product and payer."""
        products = {ENERGY: self.dues_cents} | (self.other_dues_cents or {})
        return {(name, payer): cents for name, dues in products.items() for payer, cents in dues.items()}

    def with_dues(self, dues: Mapping[tuple[str, int], int]) -> Self:
        products: dict[str, dict[int, int]] = defaultdict(dict)
        for (name, payer), cents in dues.items():
            products[name][payer] = cents
        energy = products.pop(ENERGY, {})
        return self.model_copy(update={"dues_cents": energy, "other_dues_cents": dict(products) or None})


class SettlementInterval(Message):
    """An interval of the schedule. An area is sent only its own entry."""

    serial: Number
    """Rises with each interval that is booked."""
    interval_start: Instant
    hours: float = Field(ge=0)
    status: Literal["dispatched", "missed"]
    run_id: RunId | None
    """The dispatch that was in force."""
    replayed: Moment | None
    """The period of the forecasts that it stood for, if the schedule is a replay."""
    entries: list[AreaSettlement] = Field(max_length=MAX_AREAS)
    apart: bool | None = if_given()
    """Set for a replay, which is in no bill. The second release billed its replays, and those stay."""
    void: bool | None = if_given()
    """Set on an empty one that cancels what was booked for an interval that has yet to come."""
