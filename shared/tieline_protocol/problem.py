"""The problem that a run poses, and what an area needs to know to pose its part."""

from pydantic import Field

from tieline_protocol.base import MAX_DIMENSION, Index, Matrix, Message, TieId, if_given
from tieline_protocol.capabilities import CAPABILITIES
from tieline_protocol.periods import Horizon
from tieline_protocol.security import SecuritySetup


class Formulation(Message):
    """What is minimised, and under which limits. It goes whole to every area, and to a central solve."""

    shed_cost: float | None = Field(None, gt=0)
    diagnose: bool = False
    """Minimise what cannot be served or delivered, instead of cost."""
    contingency_cost: float | None = if_given(gt=0)
    """If set, each area's contingencies are enforced, at this price for each MW of overload."""
    periods: Horizon | None = if_given()
    """If set, the sum of their costs is minimised, with ramps and storage."""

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


class Setup(Formulation, ExternalEquivalent):
    """All that an area needs to assemble its problem."""

    continues: bool | None = if_given()
    """The problem has only grown, so the area keeps what it has found."""
