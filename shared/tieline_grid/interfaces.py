"""Limits on a signed sum of flows in the intact network."""

from typing import NamedTuple


class Interface(NamedTuple):
    id: int
    branches: tuple[int, ...]
    """0-based positions in the branch table."""
    signs: tuple[int, ...]
    """1 for a flow from a branch's from end, -1 for one towards it."""
    min_mw: float
    max_mw: float
    """Infinite where there is no limit."""
    owners: tuple[int, ...] = ()
    """In an area's case, if other areas hold the rest of the sum: all their numbers and its own, rising."""
