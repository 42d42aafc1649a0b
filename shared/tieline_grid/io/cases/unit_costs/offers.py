"""What a file of costs says about each unit, before it is held against a case."""

from dataclasses import dataclass, field

from tieline_core.errors import Problem

MAX_POINTS = 200
MAX_ROWS = 200_000


@dataclass(frozen=True)
class Offer:
    bus: int
    unit: str
    """Empty where the bus has only one."""
    cost: list[float]
    """A row of `gencost`."""
    where: Problem
    limits: tuple[float, float] | None = None


@dataclass
class Offers:
    source: str
    offers: list[Offer] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    lists_the_dispatchable: bool = False
    """Other units then stay where they are, and one that the case lacks is only worth a warning."""
