"""The boundary buses and the coupling variables, and where each stands in the vectors of a round."""

import copy
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tieline_core.arrays import Ints
from tieline_core.errors import RunFailed
from tieline_protocol import Opened, Tie
from tieline_protocol.base import MAX_ENTRIES, AreasAtFault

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


def quantities_of(area: int, couplings: Sequence[CouplingVariable]) -> list[Quantity]:
    """In the order in which they follow the DC flows in the area's `zeta`."""
    own = (each.quantity for each in couplings if area in (each.quantity.sender, each.receiver))
    return list(dict.fromkeys(own))


def joint_limit_couplings(opened: Sequence[Opened]) -> list[CouplingVariable]:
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


@dataclass(frozen=True)
class AreaBorder:
    """One area's boundary buses and ties, and its place in the vectors of a round."""

    number: int
    own: Ints
    """Its border buses, as positions among all border buses. They are consecutive."""
    far: Ints
    rows: slice
    """Its block of `zeta`: one row for each far end."""
    span: slice
    """Its part of a vector that holds every area's `(w, u, DC flows, coupling variables)`."""
    ties: list[Tie]
    """Those in service."""
    open_ties: list[str]

    @property
    def boundary(self) -> Ints:
        return np.concatenate([self.own, self.far])

    @property
    def lines(self) -> list[Tie]:
        """Its AC ties in service."""
        return [tie for tie in self.ties if not tie.is_dc]

    @property
    def size(self) -> int:
        return int(self.span.stop - self.span.start)


def is_link(tie: Tie) -> bool:
    """A DC tie whose flow can be chosen."""
    return tie.is_dc and (tie.min_mw is None or tie.min_mw != tie.max_mw)


class Border:
    """All boundary buses, tie lines and coupling variables of a run, in one period."""

    def __init__(self, opened: Sequence[Opened], ties: Sequence[Tie]) -> None:
        self.profiles = [area.profile for area in opened]
        self.names = {profile.area: profile.name for profile in self.profiles}
        self.ties = list(ties)
        self._listed = {profile.area: {tie.id for tie in profile.ties} for profile in self.profiles}
        self.lines = [tie for tie in ties if tie.in_service and not tie.is_dc]
        self.links = [tie for tie in ties if tie.in_service and is_link(tie)]
        self.buses = sorted({end for tie in self.lines for end in ends_of(tie)})
        """Each as an area and its number for the bus."""
        self.size = len(self.buses)
        self._position = {bus: position for position, bus in enumerate(self.buses)}
        ends = [self._position[end] for tie in self.lines for end in ends_of(tie)]
        self.line_ends: Ints = np.array(ends, np.int64).reshape(-1, 2)
        self._pairs = self._joined(opened)
        labels = self._components(self._pairs)
        self.islands = np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]
        """For each border bus. The island with the most border buses is 0."""
        self.held: frozenset[int] = frozenset()
        """The numbers of the areas that inject a fixed `w`. They have no limits, and so need no far ends."""
        self._lay_out(joint_limit_couplings(opened))

    def holding(self, held: Collection[int]) -> "Border":
        other = copy.copy(self)
        other.held = frozenset(held)
        other._lay_out(self.couplings)
        return other

    def with_couplings(self, couplings: Sequence[CouplingVariable]) -> "Border":
        other = copy.copy(self)
        other._lay_out(couplings)
        return other

    def regions(self, area: int) -> Ints:
        """For each of an area's far ends, which others it is joined to without that area's lines and ties."""
        outside = ~np.isin(self._pairs, self.areas[area].own).any(axis=1)
        return self._components(self._pairs[outside])[self.areas[area].far]

    def _lay_out(self, couplings: Sequence[CouplingVariable]) -> None:
        self.couplings = list(couplings)
        self.areas: list[AreaBorder] = []
        for profile in self.profiles:
            self.areas.append(self._area(profile.area))
        self.rows, self.width = self.areas[-1].rows.stop, self.areas[-1].span.stop
        widest = max(area.size for area in self.areas)
        if widest**2 > MAX_ENTRIES or self.size * self.rows > 10 * MAX_ENTRIES:
            raise RunFailed(f"the border is too large: {self.size:,} buses end a tie; use fewer areas")

    def _area(self, number: int) -> AreaBorder:
        listed = [tie for tie in self.ties if tie.id in self._listed[number]]
        ties = [tie for tie in listed if tie.in_service]
        ends = {end for tie in ties if not tie.is_dc for end in ends_of(tie)}
        own = [self._position[end] for end in sorted(ends) if end[0] == number]
        beyond = () if number in self.held else sorted(ends, key=lambda end: end[::-1])
        far = [self._position[end] for end in beyond if end[0] != number]
        row, start = (self.areas[-1].rows.stop, self.areas[-1].span.stop) if self.areas else (0, 0)
        shared = sum(map(is_link, ties)) + len(quantities_of(len(self.areas), self.couplings))
        return AreaBorder(
            number=number,
            own=np.array(own, np.int64),
            far=np.array(far, np.int64),
            rows=slice(row, row + len(far)),
            span=slice(start, start + len(own) + len(far) + shared),
            ties=ties,
            open_ties=[tie.id for tie in listed if not tie.in_service],
        )

    def _joined(self, opened: Sequence[Opened]) -> Ints:
        """Pairs of border buses that a tie, or an area's own lines, join."""
        pairs = self.line_ends[np.flatnonzero([tie.susceptance for tie in self.lines])].tolist()
        for reply in opened:
            ends = zip(((reply.profile.area, bus) for bus in reply.border_buses), reply.pieces, strict=False)
            members = [(self._position[end], piece) for end, piece in ends if end in self._position]
            if len(members) != sum(area == reply.profile.area for area, _ in self._position):
                deed = "lists border buses that do not match its ties"
                raise AreasAtFault.of(reply.profile.area, reply.profile.name, deed)
            first: dict[int, int] = {}
            pairs += [[position, first.setdefault(piece, position)] for position, piece in members]
        return np.array(pairs, np.int64).reshape(-1, 2)

    def _components(self, pairs: Ints) -> Ints:
        graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(self.size, self.size))
        return connected_components(graph, directed=False)[1]


def ends_of(tie: Tie) -> tuple[tuple[int, int], tuple[int, int]]:
    return (tie.from_area, tie.from_bus), (tie.to_area, tie.to_bus)
