"""Tie lines: as each owner describes them, and as the group has agreed them."""

from pydantic import Field

from tieline_protocol.base import MAX_DIMENSION, Message, Name, Number, TieId, if_given
from tieline_protocol.security import JointLimitPart


class Tie(Message):
    """A tie line between two areas. An AC one runs from its lower bus number to its higher."""

    id: TieId
    from_bus: Number
    to_bus: Number
    from_area: Number
    to_area: Number
    in_service: bool
    susceptance: float
    """MW for each radian; zero for a DC line."""
    shift: float
    """Radians."""
    min_mw: float | None
    max_mw: float | None
    loss_mw: float = 0.0
    loss_fraction: float = 0.0
    name: Name | None = if_given()
    """Once it is agreed."""
    resistance: float | None = if_given(ge=0)
    """Agreed, and only in a run with losses: an AC tie loses this times the square of its flow, in MW."""

    @property
    def is_dc(self) -> bool:
        return self.id.startswith("dc:")

    def beyond(self, area: int) -> int:
        return self.to_area if self.from_area == area else self.from_area

    def bus_of(self, area: int) -> int:
        return self.from_bus if self.from_area == area else self.to_bus

    def turned(self) -> "Tie":
        """The same AC tie, from its other end."""
        buses = {"from_bus": self.to_bus, "to_bus": self.from_bus}
        areas = {"from_area": self.to_area, "to_area": self.from_area}
        low = None if self.max_mw is None else -self.max_mw
        high = None if self.min_mw is None else -self.min_mw
        return self.model_copy(update={**buses, **areas, "shift": -self.shift, "min_mw": low, "max_mw": high})


class TieLabel(Message):
    """A tie as its owner's file has it, so that a mismatch can be put in those terms."""

    name: Name
    """Empty if it has none."""
    resistance: float
    reactance: float
    ratio: float


class Labels(Message):
    """The names and impedances of an area's tie lines."""

    ties: dict[TieId, TieLabel] = Field(max_length=MAX_DIMENSION)


class AgreedTie(Message):
    """A tie line as its two owners' accounts were reconciled."""

    own_id: TieId
    tie: Tie
    """Each end has the number that its owner gives it."""
    watches: bool
    """Whether this owner checks it after contingencies."""


class Agreement(Message):
    """What an area is to use in a run, in place of its own account."""

    ties: list[AgreedTie] = Field(max_length=MAX_DIMENSION)
    interfaces: list[JointLimitPart] = Field(max_length=MAX_DIMENSION)
    """The joint ones that can be enforced."""
