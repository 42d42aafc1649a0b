"""The problem that a run poses, and what an area needs to know to pose its part."""

import math

from pydantic import Field

from tieline_protocol.base import MAX_DIMENSION, Index, Matrix, Message, TieId, Vector, if_given
from tieline_protocol.capabilities import CAPABILITIES
from tieline_protocol.constraint_report import DEFAULT_CONTINGENCY_COST
from tieline_protocol.periods import Horizon
from tieline_protocol.security import SecuritySetup
from tieline_protocol.terms import AgreedTerms

DEFAULT_RESERVE_COST = 2500.0
RESERVE_SHARE_OF_SHED_COST = 0.25
"""Low enough that a unit in three zones still gives up its reserve before its owner sheds load."""
PRICE_ROUNDING = 1e-3
OF_TERMS = (
    "reserves",
    "reserve_cost",
    "own_load_first",
    "sufficiency",
    "offer_cap",
    "offer_floor",
    "correction_cost",
)
"""The fields that an area without the capability `terms` would refuse."""


class Formulation(Message):
    """What is minimised, and under which limits. It goes whole to every area, and to a central solve."""

    shed_cost: float | None = Field(None, gt=0)
    diagnose: bool = False
    """Minimise what cannot be served or delivered, instead of cost."""
    contingency_cost: float | None = if_given(gt=0)
    """If set, each area's contingencies are enforced, at this price for each MW of overload."""
    periods: Horizon | None = if_given()
    """If set, the sum of their costs is minimised, with ramps and storage."""
    reserves: bool | None = if_given()
    """Whether the reserve zones of the areas' files are enforced. A reserve in a member's terms always is."""
    reserve_cost: float | None = if_given(gt=0)
    own_load_first: bool | None = if_given()
    """Each area checks its sufficiency, and gives up for another nothing that it would keep by itself."""
    sufficiency: bool | None = if_given()
    """An area that fails that check may not trade its way out, unless it has asked for assistance."""
    offer_cap: float | None = if_given()
    offer_floor: float | None = if_given()
    correction_cost: float | None = if_given(gt=0)
    """For each MW by which a measured limit gives way, if it is not the contingency cost or its default."""
    losses: bool | None = if_given()
    """Whether each AC line loses `r f²`, half of it at each end."""

    def without_terms(self) -> "Formulation":
        return self.model_copy(update=dict.fromkeys(OF_TERMS))

    @property
    def reserve_shortfall_cost(self) -> float:
        by_default = RESERVE_SHARE_OF_SHED_COST * self.shed_cost if self.shed_cost else DEFAULT_RESERVE_COST
        return self.reserve_cost or by_default

    @property
    def overload_cost(self) -> float:
        return self.contingency_cost or self.correction_cost or DEFAULT_CONTINGENCY_COST

    def is_penalty(self, price: float) -> bool:
        """Whether an LMP is one that no offer within the cap and the floor could set."""
        floor, cap = self.offer_range
        nearer = price / (1 + PRICE_ROUNDING)
        at_shed_cost = abs(price) > (1 - PRICE_ROUNDING) * (self.shed_cost or math.inf)
        return not floor - PRICE_ROUNDING <= nearer <= cap or (at_shed_cost and cap < math.inf)

    @property
    def offer_range(self) -> tuple[float, float]:
        floor, cap = self.offer_floor, self.offer_cap
        return -math.inf if floor is None else floor, math.inf if cap is None else cap

    def for_diagnosis(self) -> "Formulation":
        """Limits after contingencies are soft, so they never make a problem infeasible."""
        return self.model_copy(update={"diagnose": True, "contingency_cost": None})

    @property
    def needs(self) -> list[str]:
        """The capabilities that every area must have."""
        return [name for name, field in CAPABILITIES.items() if field and getattr(self, field) is not None]

    @property
    def period_count(self) -> int:
        return self.periods.count if self.periods else 1

    @property
    def dearest(self) -> float:
        """A price that the optimum may reach without anything being wrong."""
        return 0.0 if self.diagnose else max(self.shed_cost or 0.0, self.contingency_cost or 0.0)


class ExternalEquivalent(Message):
    """The rest of the network, as one area sees it."""

    open_ties: list[TieId] = Field(max_length=MAX_DIMENSION)
    exterior: Matrix
    """Everything beyond the area's ties, reduced onto their far ends."""
    islands: list[Index] = Field(max_length=MAX_DIMENSION)
    """For each far end, its island of the whole network. Island 0 is the main one."""
    guarding: SecuritySetup | None = if_given()
    terms: AgreedTerms | None = if_given()
    measured_far_injection: Vector | None = if_given()
    """Its `u` when it was measured, if all areas have measured one state."""


class Setup(Formulation, ExternalEquivalent):
    """All that an area needs to assemble its problem."""

    continues: bool | None = if_given()
    """The problem has only grown, so the area keeps what it has found."""
