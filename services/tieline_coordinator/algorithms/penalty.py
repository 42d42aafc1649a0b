"""The penalty `Q` of `admm`: where it starts, what every form of it does, and its form for one period."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np
from scipy.linalg import lapack

from tieline_coordinator.algorithms.blocks import Blocks, Bounds
from tieline_coordinator.algorithms.interface import JointProblem
from tieline_coordinator.boundary.stacking import Stacking
from tieline_core.arrays import TINY, Floats
from tieline_protocol.admm import PenaltyMatrix, PeriodPenaltyMatrix, PeriodRankTwoUpdate, RankTwoUpdate

CAUTION = 0.08
"""The share in `e` of `blocks.py`. With less, one odd step spoils `Q`; with more, it learns slowly."""
SETTLING_ROUNDS = 1000
"""Learning fades with the square of the rounds beyond this, so that ADMM's convergence proof applies."""
FIRST_RHO, LEAST_FIRST_PRICE, LEAST_FIRST_POWER = 1.5, 0.3, 0.5
"""`rho` weighs the first prices against the first injections, each at least this share of its scale."""
OWN_WEIGHT, SEEN_WEIGHT, FAR_WEIGHT = 0.7, 0.3, 0.3
"""Before any learning: of `w` itself, of `w` as others see it, and of `u`. Each one's total weighs most."""
BALANCE_GAIN, MOST_LEAN, LEAST_RESCALING = 0.25, 16.0, 2.0
"""Learning mends two directions a round. When all are off, as with many binding limits, `Q` is scaled whole:
by this power of `stiff / flat`, clipped to this, once the rounds add up to this factor."""
BALANCING_ROUNDS = 20
"""Of a cold start. Later, scaling undoes more than it mends."""
PERIODS_RHO = 1 / 3
"""With periods it starts softer: their matrices learn cautiously, and mostly have to soften."""
SECURE_RHO = 6.0
"""With contingencies, the first price moves halfway to their cost, in ratio, but by no more than this."""


def first_blocks(
    problem: JointProblem, z: Floats, uniform: Floats, price: float
) -> tuple[list[Floats], float]:
    """For each area and then each period, with `rho`. The first prices are `price` times `uniform`."""
    stack, blocks, power, dual = problem.stack, [], 0.0, 0.0
    for area, spans in zip(problem.border.areas, stack.blocks, strict=True):
        own, rim, seen = len(area.own), len(area.rim), problem.consistency.maps[:, area.own]
        for span in spans:
            block = np.eye(span.stop - span.start)
            block[:own, :own] = OWN_WEIGHT * np.eye(own) + SEEN_WEIGHT * seen.T @ seen + 1 / max(own, 1)
            block[own:rim, own:rim] = FAR_WEIGHT * np.eye(rim - own) + 1 / max(rim - own, 1)
            blocks.append(block)
            power += float(z[span] @ block @ z[span])
            dual += float(uniform[span] @ np.linalg.solve(block, uniform[span]))
    power = max(power, stack.width * (LEAST_FIRST_POWER * problem.power_scale) ** 2)
    price = max(abs(price), LEAST_FIRST_PRICE * problem.price_scale)
    price *= min(max((problem.formulation.contingency_cost or 0.0) / price, 1.0) ** 0.5, SECURE_RHO)
    price *= PERIODS_RHO if problem.formulation.periods else 1.0
    rho = FIRST_RHO * price * float(np.sqrt((dual or 1.0) / power)) if stack.width else 1.0
    return [rho * block for block in blocks], rho


class Penalty(ABC):
    """`Q` is a sum of dense blocks, each on a span of one area's part of the state."""

    def __init__(self, stack: Stacking, blocks: list[Floats], rho: float, balancing_rounds: int = 0) -> None:
        self._stack, self.rho, self._rounds = stack, rho, 1
        self._lean, self._balancing_rounds = 0.0, balancing_rounds

    @classmethod
    @abstractmethod
    def spans_in(cls, stack: Stacking) -> list[slice]: ...

    @classmethod
    def first(cls, stack: Stacking, blocks: list[Floats], rho: float) -> Self:
        return cls(stack, blocks, rho, BALANCING_ROUNDS)

    @abstractmethod
    def times(self, x: Floats) -> Floats: ...

    @abstractmethod
    def project(self, x: Floats, g: Floats) -> tuple[Floats, Floats]:
        """The nearest consistent state, and the nearest prices on which all areas agree."""

    @abstractmethod
    def learn(self, dx: Floats, dg: Floats, bounds: Bounds) -> None: ...

    @abstractmethod
    def metric(self, area: int) -> PenaltyMatrix | PeriodPenaltyMatrix: ...

    @abstractmethod
    def stretch(self, area: int) -> RankTwoUpdate | PeriodRankTwoUpdate | None:
        """What it last learned, if anything."""

    @abstractmethod
    def entries(self) -> Floats:
        """Of all blocks, end to end."""

    @abstractmethod
    def _scale(self, factor: float) -> None: ...

    def forget(self) -> None:  # noqa: B027
        """Drops whatever `metric` does not tell an area."""

    def rebalance(self) -> bool:
        """Scales all of `Q` if, round after round, prices have moved more than states or the reverse."""
        if abs(self._lean) < np.log(LEAST_RESCALING) or self._rounds > self._balancing_rounds:
            return False
        factor, self._lean = float(np.exp(self._lean)), 0.0
        self._scale(factor)
        self.rho *= factor
        return True

    def _count_round(self, flat: float, stiff: float) -> float:
        """Returns the factor by which learning has grown more cautious."""
        self._rounds += 1
        self._lean += BALANCE_GAIN * np.log(np.clip((stiff + TINY) / (flat + TINY), 1 / MOST_LEAN, MOST_LEAN))
        return 1 + (self._rounds / SETTLING_ROUNDS) ** 2


class AreaPenalty(Penalty):
    """Of a single period: one block for each area."""

    def __init__(self, stack: Stacking, blocks: list[Floats], rho: float, balancing_rounds: int = 0) -> None:
        super().__init__(stack, blocks, rho, balancing_rounds)
        self._consistency, self._blocks = stack.periods[0], Blocks(stack.periods[0], blocks)
        self._change: tuple[Floats, Floats] | None = None

    @classmethod
    def spans_in(cls, stack: Stacking) -> list[slice]:
        return stack.spans

    def times(self, x: Floats) -> Floats:
        return self._blocks.q.matrix @ x

    def project(self, x: Floats, g: Floats) -> tuple[Floats, Floats]:
        if not len(x):
            return x, g
        gram, right = self._blocks.gram, self._consistency.gather(np.column_stack([self.times(x), g]))
        _, free, failed = lapack.dposv(gram, right)
        nearest = self._consistency.spread(np.linalg.solve(gram, right) if failed else free)
        return nearest[:, 0], g - self.times(nearest[:, 1])

    def learn(self, dx: Floats, dg: Floats, bounds: Bounds) -> None:
        step = self._blocks.measure(dx, dg)
        caution, usual = (
            CAUTION * self._count_round(step.flat.sum(), step.stiff.sum()),
            (step.flat + step.stiff).mean(),
        )
        self._change = self._blocks.learn(step, caution, usual, bounds)

    def metric(self, area: int) -> PenaltyMatrix:
        return PenaltyMatrix(matrix=self._blocks.q.blocks[area].copy(), rho=self.rho)

    def stretch(self, area: int) -> RankTwoUpdate | None:
        change = self._change
        return change and RankTwoUpdate(
            directions=change[0][:, self._blocks.spans[area]], weights=change[1][area]
        )

    def entries(self) -> Floats:
        return self._blocks.q.matrix.data.copy()

    def _scale(self, factor: float) -> None:
        self._blocks.scale(factor)
