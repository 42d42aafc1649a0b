"""The closing audit, and the proof of infeasibility."""

from pydantic import Field

from tieline_protocol.base import (
    MAX_DIMENSION,
    Message,
    Number,
    Reply,
    Request,
    Series,
    TieId,
    Vector,
    if_given,
)
from tieline_protocol.periods import ByPeriod
from tieline_protocol.pricing import ActiveSetTolerance, DualDegeneracy
from tieline_protocol.terms import TermsReport


class Check(Request, ByPeriod):
    """Asks an area to audit its dispatch under the others' real injections."""

    far_injection: Vector
    """The true `u`, from the other areas' final injections."""
    savings: bool
    nearness: ActiveSetTolerance | None = if_given()
    """Asks the area to apply the price rule, and to say what it leaves to the border."""


class Standalone(Message):
    """Whether an area could serve itself with its ties open, and at what cost."""

    possible: bool
    cost: float | None


class Findings(Message):
    """What a diagnosis found within one area."""

    shortfall_mw: float
    surplus_mw: float
    cut_off_buses: Number
    limiting_lines: Number
    limiting_ties: list[TieId] = Field(max_length=MAX_DIMENSION)
    far_prices: Vector
    """The price of `u` that the area's multipliers imply."""
    limiting_ramps: Number | None = if_given()


class Checked(Reply, ByPeriod):
    """What an area found in its audit."""

    injection: Vector
    """At the border, worked out afresh."""
    imbalance_mw: float = Field(ge=0)
    overload_mw: float = Field(ge=0)
    tie_flows: Vector
    """For the ties in service, in the order of their ids."""
    tie_prices: Vector
    """At the area's own end."""
    cost: float | None
    shed_mw: float
    standalone: Standalone | None
    findings: Findings | None
    margin_mw: float | None = if_given()
    """With contingencies: the size up to which no other area's effect matters here."""
    tie_worth: Vector | None = if_given()
    """The area's part of what one more MW of flow on each tie would save."""
    leeway: DualDegeneracy | None = if_given()
    terms: TermsReport | None = if_given()
    grew: bool | None = if_given()
    """The dispatch breaks a measured limit that its model lacked until now, so the rounds must go on."""
    loss_mw: float | None = if_given(ge=0)
    """With losses: on its AC lines, and on its half of each AC tie."""
    loss_prices: Vector | None = if_given()
    """What those add to the price at each boundary bus, and then at each far end."""


class Certify(Request):
    """Asks for an area's part of a proof of infeasibility at these prices."""

    price: Series


class Certified(Reply):
    """An area's part of that proof."""

    bound: float
    """No dispatch within the area's limits makes `-price' zeta` smaller."""


class TieLinePrice(Message):
    """The prices of a tie line that only the coordinator can work out."""

    energy_price: float | None
    """Of its island. None if that has no supply, or the tie joins no island."""
    shadow_price: float | None
    """None unless both owners have told their parts."""
    loss_prices: tuple[float, float] | None = if_given()
    """With losses: the loss component of the LMP at its from end, and at its to end."""


class BoundaryPrices(ByPeriod):
    """What an area cannot work out by itself about prices."""

    ties: dict[TieId, TieLinePrice] = Field(max_length=MAX_DIMENSION)
    """Its own that are in service."""
    rule_applied: bool | None
    """Whether the price rule decided a payment on any of them. None if it was not applied."""
