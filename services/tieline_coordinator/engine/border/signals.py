"""Quantities that one area decides and others need: parts of interfaces, and of contingencies' effects."""

from collections.abc import Sequence
from typing import NamedTuple

from tieline_shared.errors import RunFailed
from tieline_shared.wire import Opened
from tieline_shared.wire.problem import JOINT_INTERFACES

INTERFACE = "interface"


class Signal(NamedTuple):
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


def quantities_of(area: int, signals: Sequence[Signal]) -> list[tuple[int, str, int]]:
    """In the order in which they follow the DC flows in the area's `zeta`."""
    return list(
        dict.fromkeys(signal.quantity for signal in signals if area in (signal.sender, signal.receiver))
    )


def interface_signals(opened: Sequence[Opened]) -> list[Signal]:
    """Checks that the owners of each joint interface agree on it. The first of them holds its limit."""
    place = {area.profile.area: i for i, area in enumerate(opened)}
    parts = {
        (part.id, tuple(part.owners), area.profile.area): part for area in opened for part in area.interfaces
    }
    signals = []
    for (number, owners, area), part in sorted(parts.items()):
        name = opened[place[area]].profile.name
        if area not in owners or list(owners) != sorted(set(owners)):
            raise RunFailed(f"{name} lists the owners of interface {number} wrongly")
        for owner in owners:
            if owner not in place:
                raise RunFailed(
                    f"{name} shares interface {number} with area {owner}, which is not part of this run"
                )
            other, theirs = opened[place[owner]].profile.name, parts.get((number, owners, owner))
            if theirs is None:
                raise RunFailed(
                    f"{name} shares interface {number} with {other}, which does not list it with the same "
                    f"owners, or whose release of Tieline does not support {JOINT_INTERFACES}"
                )
            if (part.min_mw, part.max_mw) != (theirs.min_mw, theirs.max_mw):
                raise RunFailed(f"{name} and {other} give interface {number} different limits")
            if owner != area and (twice := sorted(set(part.ties) & set(theirs.ties))):
                raise RunFailed(
                    f"{name} and {other} both count tie {twice[0]} in interface {number}: only one may"
                )
        if area != owners[0]:
            signals.append(Signal(place[area], place[owners[0]], f"{INTERFACE} {number}"))
    return signals
