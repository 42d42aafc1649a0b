"""Quantities that one area decides and others need, besides the injections at the boundary."""

from collections.abc import Sequence
from typing import NamedTuple, Self

from tieline_protocol import Opened

CONTINGENCY = "contingency"


class Quantity(NamedTuple):
    """An area's part of a joint limit, or one amount of a contingency's effect."""

    sender: int
    family: str
    """The joint limit's family of constraints, or `CONTINGENCY`."""
    id: str
    part: int = 0


class CouplingVariable(NamedTuple):
    """A quantity on which two areas must agree. Areas are given by their places in the run."""

    quantity: Quantity
    receiver: int

    @property
    def of_contingency(self) -> bool:
        """Its limits are soft, so a diagnosis leaves it out, and screening audits it."""
        return self.quantity.family == CONTINGENCY

    def stored(self) -> tuple[int, int, str, int]:
        """As a run's journal keeps it."""
        sender, family, name, part = self.quantity
        return sender, self.receiver, name if self.of_contingency else f"{family} {name}", part

    @classmethod
    def from_stored(cls, row: Sequence[str]) -> Self:
        family, _, name = row[2].rpartition(" ")
        return cls(Quantity(int(row[0]), family or CONTINGENCY, name, int(row[3])), int(row[1]))


def quantities_of(area: int, signals: Sequence[CouplingVariable]) -> list[Quantity]:
    """In the order in which they follow the DC flows in the area's `zeta`."""
    own = (each.quantity for each in signals if area in (each.quantity.sender, each.receiver))
    return list(dict.fromkeys(own))


def interface_signals(opened: Sequence[Opened]) -> list[CouplingVariable]:
    """The first owner of a joint limit holds it, and the others send it their parts."""
    place = {area.profile.area: i for i, area in enumerate(opened)}
    parts = sorted(
        (part.family, part.id, part.owners, area.profile.area) for area in opened for part in area.interfaces
    )
    return [
        CouplingVariable(Quantity(place[area], family, str(number)), place[owners[0]])
        for family, number, owners, area in parts
        if area != owners[0]
    ]
