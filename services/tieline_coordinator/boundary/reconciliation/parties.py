"""The members, and each one's account of a tie."""

from collections.abc import Sequence
from typing import NamedTuple

from tieline_core.text import printable
from tieline_protocol import Profile, Tie
from tieline_protocol.security import InterfacePart
from tieline_protocol.ties import Labels, TieLabel


class Party(NamedTuple):
    """A member, with what it says of its ties and joint limits."""

    profile: Profile
    labels: Labels | None
    """None for a released area, which can use nothing but its own account."""
    interfaces: Sequence[InterfacePart] = ()
    held: bool = False

    @property
    def area(self) -> int:
        return self.profile.area

    @property
    def name(self) -> str:
        return self.profile.name

    @property
    def adapts(self) -> bool:
        return self.labels is not None


class Side(NamedTuple):
    """One owner's account of a tie line."""

    party: Party
    tie: Tie

    @property
    def label(self) -> TieLabel | None:
        return self.party.labels.ties.get(self.tie.id) if self.party.labels else None

    @property
    def name(self) -> str:
        return printable(self.label.name) if self.label else ""

    @property
    def neighbour(self) -> int:
        """As its own file numbers the areas."""
        return self.tie.beyond(self.party.area)

    @property
    def bus(self) -> int:
        return self.tie.bus_of(self.party.area)

    @property
    def called(self) -> str:
        return f"{self.name} ({self.tie.id})" if self.name else self.tie.id

    def outward(self) -> Tie:
        """An AC tie, with flows counted out of this area."""
        return self.tie if self.tie.from_area == self.party.area else self.tie.turned()
