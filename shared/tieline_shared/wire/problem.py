"""The problem that a run poses, and what an area needs to know to pose its part."""

from pydantic import Field

from tieline_shared.wire.base import MAX_DIMENSION, Index, Matrix, Message, TieId

FEATURES: dict[str, str] = {}
"""For each field of `Formulation` that came after the first release, what messages call it."""


class Formulation(Message):
    """What is minimised, and under which limits. It goes whole to every area, and to a central solve."""

    shed_cost: float | None = Field(None, gt=0)
    diagnose: bool = False
    """Minimise what cannot be served or delivered, instead of cost."""

    def for_diagnosis(self) -> "Formulation":
        return self.model_copy(update={"diagnose": True})

    @property
    def needs(self) -> list[str]:
        """Its fields that the first release lacks, and that are set."""
        return [feature for field, feature in FEATURES.items() if getattr(self, field) is not None]

    @property
    def dearest(self) -> float:
        """A price that the optimum may reach without anything being wrong."""
        return 0.0 if self.diagnose else self.shed_cost or 0.0


class Surroundings(Message):
    open_ties: list[TieId] = Field(max_length=MAX_DIMENSION)
    exterior: Matrix
    """Everything beyond the area's ties, reduced onto their far ends."""
    islands: list[Index] = Field(max_length=MAX_DIMENSION)
    """For each far end, its island of the whole network. Island 0 is the main one."""


class Setup(Formulation, Surroundings):
    pass
