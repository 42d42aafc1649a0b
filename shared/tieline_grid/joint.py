"""What a run's agreement lays over an area's own account of its ties."""

from collections.abc import Mapping
from typing import NamedTuple

from tieline_protocol import Tie


class JointTie(NamedTuple):
    tie: Tie
    far_end: int
    """Which of the row's two buses is the neighbour's: 0 or 1."""
    far_row: int
    """A row of the bus table that stands for that bus, and for no other."""
    watches: bool


Joint = Mapping[tuple[str, int], JointTie]
"""By table and position."""
