"""What the OPF methods have in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from tieline_coordinator.engine.border.consistency import Consistency
from tieline_coordinator.engine.border.layout import Border
from tieline_coordinator.links.channel import Keep
from tieline_coordinator.links.roundtable import Roundtable
from tieline_shared.arrays import Floats
from tieline_shared.wire.admm import Solve, Solved
from tieline_shared.wire.problem import Setup


class AreasInfeasible(Exception):
    """These areas cannot meet their own limits, whatever the others do."""

    def __init__(self, areas: list[int]) -> None:
        super().__init__()
        self.areas = areas


class Standing(NamedTuple):
    """Where an iteration leaves a run."""

    mismatch: float
    price_error: float
    cost: float | None
    prices: Floats
    """Each area's own marginal prices."""
    distance: float
    """The worst stopping test, as a multiple of its tolerance: converged at 1."""
    pressure: float = 0.0
    """The size of the multipliers inside the areas, as a price, if the method knows it."""


class Rounds(Protocol):
    patience: int
    """How many iterations without progress are suspicious."""

    @property
    def exchanges_at_most(self) -> int:
        """In the next call of `advance`."""

    async def advance(self) -> Standing: ...

    async def state(self) -> Floats:
        """Every area's last `(w, u, DC flows)`."""

    def resume(self) -> None:
        """The areas have worked on another problem in between."""


@dataclass(frozen=True)
class Problem:
    table: Roundtable
    border: Border
    consistency: Consistency
    setups: list[Setup]
    price_scale: float
    power_scale: float
    tolerance_mw: float

    @property
    def diagnose(self) -> bool:
        return self.setups[0].diagnose

    def cost_scale(self, costs: Sequence[float | None]) -> float:
        """What relative tolerances are relative to. Withheld costs only make them stricter."""
        floor = self.price_scale * self.power_scale * (1e-2 if self.diagnose else 1e-4)
        return max(abs(sum(cost or 0.0 for cost in costs)), floor)

    async def solve(self, requests: list[Solve], keep: Keep) -> tuple[Floats, list[float | None]]:
        """One ADMM exchange: the areas' shared vectors, joined, and their costs."""
        replies = await self.table.exchange(requests, Solved, keep)
        if stuck := [i for i, reply in enumerate(replies) if reply.zeta is None]:
            raise AreasInfeasible(stuck)
        parts = [reply.zeta for reply in replies if reply.zeta is not None]
        return self.table.joined(parts, [len(r.target) for r in requests]), [reply.cost for reply in replies]


def total_of(costs: Sequence[float | None]) -> float | None:
    return None if None in costs else float(sum(cost or 0.0 for cost in costs))


def largest(values: Floats) -> float:
    return float(np.abs(values).max(initial=0.0))
