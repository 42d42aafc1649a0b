"""Quantities that one area decides and others need: parts of interfaces, and of contingencies' effects."""

from collections.abc import Sequence
from typing import NamedTuple

from tieline_protocol import Opened

INTERFACE = "interface"


class CouplingVariable(NamedTuple):
    """One more row of the consistency constraint. Areas are given by their places in the run."""

    sender: int
    receiver: int
    name: str
    """A contingency's id, or `interface` and its number."""
    part: int = 0

    @property
    def quantity(self) -> tuple[int, str, int]:
        """The same for all its receivers."""
        return self.sender, self.name, self.part

    @property
    def of_interface(self) -> bool:
        return self.name.startswith(INTERFACE)


def quantities_of(area: int, signals: Sequence[CouplingVariable]) -> list[tuple[int, str, int]]:
    """In the order in which they follow the DC flows in the area's `zeta`."""
    return list(
        dict.fromkeys(signal.quantity for signal in signals if area in (signal.sender, signal.receiver))
    )


def interface_signals(opened: Sequence[Opened]) -> list[CouplingVariable]:
    """The first owner of a joint interface holds its limit, and the others send it their parts."""
    place = {area.profile.area: i for i, area in enumerate(opened)}
    parts = sorted((part.id, part.owners, area.profile.area) for area in opened for part in area.interfaces)
    return [
        CouplingVariable(place[area], place[owners[0]], f"{INTERFACE} {number}")
        for number, owners, area in parts
        if area != owners[0]
    ]
