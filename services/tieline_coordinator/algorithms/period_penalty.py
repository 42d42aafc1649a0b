"""The penalty of `admm` over several periods.

Each period has its own `Blocks`, together `B`, which learn from their own part of each step. A binding ramp
or a battery makes an area flat or stiff across periods, which `B` cannot express. So each round, the last few
whole steps are learned again on top of it, oldest first and by the same rule:

    Q_a = B_a + V_a C_a V_a'        V_a = [B_a dx_1, dg_1, B_a dx_2, dg_2, ...]

That takes only the small matrix `G_a = V_a' B_a^-1 V_a`, and everything else is linear in the periods.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import linalg

from tieline_coordinator.algorithms.blocks import SHARE_OF_OTHERS, Blocks, Bounds, factor_for
from tieline_coordinator.algorithms.penalty import Penalty
from tieline_coordinator.boundary.stacking import Stacking
from tieline_core.arrays import TINY, Floats
from tieline_core.linear import woodbury_core
from tieline_protocol.admm import PeriodPenaltyMatrix, PeriodRankTwoUpdate

STEPS_KEPT = 24
"""Half as many do for 12 periods, but not for 24. Each costs the local solves time."""
PERIOD_CAUTION, WHOLE_CAUTION = 0.15, 0.08
WARINESS, MEMORY = 7.0, 4.0
"""A period's part of a step misleads where ramps bind. That shows in `dx' dg < 0`, which a period by itself
never has. Its share of the steps, over about this many rounds, adds this multiple to the caution."""
MOST_DEPARTURE = 1e4
"""Of `Q` from `B`, along a step. The rounding in `C` grows with its square."""
ROUNDING = 1e-10
"""Of the diagonal. After many updates it can outweigh the softest direction."""


class _Whole(NamedTuple):
    dx: Floats
    dg: Floats
    usual: float
    """The areas' mean of `flat + stiff`, when the step was taken."""


class PeriodPenalty(Penalty):
    def __init__(self, stack: Stacking, blocks: list[Floats], rho: float, balancing_rounds: int = 0) -> None:
        super().__init__(stack, blocks, rho, balancing_rounds)
        count = len(stack.periods)
        self._periods = [Blocks(period, blocks[t::count]) for t, period in enumerate(stack.periods)]
        self._steps: deque[_Whole] = deque(maxlen=STEPS_KEPT)
        self._joined = np.zeros(len(stack.spans))
        self._centre = np.zeros(stack.width)
        """The last consistent state. Projecting the way from it keeps the rounding small."""
        self.forget()

    @classmethod
    def spans_in(cls, stack: Stacking) -> list[slice]:
        return [block for by_period in stack.blocks for block in by_period]

    def times(self, x: Floats) -> Floats:
        result = self._by_blocks(x)
        for span, c in zip(self._stack.spans, self._c, strict=True):
            result[span] += self._v[span] @ (c @ (x[span] @ self._v[span]))
        return result

    def project(self, x: Floats, g: Floats) -> tuple[Floats, Floats]:
        if not len(x):
            return x, g
        stack = self._stack
        right = stack.gather(np.column_stack([self.times(x - self._centre), g]))
        factors, halves = [_root(period.gram) for period in self._periods], []
        for period, root, span, v in zip(
            self._periods, factors, stack.free_spans, stack.by_period(self._v), strict=True
        ):
            both = np.hstack([right[span], period.gathered(v)])
            halves.append(linalg.solve_triangular(root, both, lower=True, check_finite=False))
        half, low_rank = np.hsplit(np.vstack(halves), [2])
        half = half - low_rank @ (woodbury_core(linalg.block_diag(*self._c), low_rank) @ (low_rank.T @ half))
        free = [
            linalg.solve_triangular(root, half[span], lower=True, trans="T", check_finite=False)
            for root, span in zip(factors, stack.free_spans, strict=True)
        ]
        nearest = stack.spread(np.vstack(free))
        self._centre = self._centre + nearest[:, 0]
        return self._centre, g - self.times(nearest[:, 1])

    def learn(self, dx: Floats, dg: Floats, bounds: Bounds) -> None:
        stack = self._stack
        steps = list(map(Blocks.measure, self._periods, stack.by_period(dx), stack.by_period(dg)))
        flat, stiff = float(dx @ self.times(dx)), sum(float(step.stiff.sum()) for step in steps)
        for span, c in zip(stack.spans, self._inverse_c, strict=True):
            stiff += float((along := dg[span] @ self._w[span]) @ c @ along)
        fading, sizes = self._count_round(flat, stiff), np.array([step.flat + step.stiff for step in steps])
        against = np.sum([np.maximum(-step.overlap, 0.0) for step in steps], axis=0)
        self._joined += (against / (sizes.sum(axis=0) + TINY) - self._joined) / MEMORY
        caution = fading * (PERIOD_CAUTION + WARINESS * self._joined)
        changes = [
            period.learn(step, caution, sizes.mean(), bounds)
            for period, step in zip(self._periods, steps, strict=True)
        ]
        self._softened = stack.joined([directions[0] for directions, _ in changes])
        self._weights = np.stack([weights for _, weights in changes], axis=1)
        self._steps.append(_Whole(dx, dg, (flat + stiff) / len(stack.spans)))
        self._replay(fading * WHOLE_CAUTION, bounds)

    def metric(self, area: int) -> PeriodPenaltyMatrix:
        return PeriodPenaltyMatrix(
            blocks=np.concatenate([period.q.blocks[area].ravel() for period in self._periods])
        )

    def stretch(self, area: int) -> PeriodRankTwoUpdate | None:
        if not self._steps:
            return None
        span, last = self._stack.spans[area], self._steps[-1]
        return PeriodRankTwoUpdate(
            step=last.dx[span],
            price_step=last.dg[span],
            softened=self._softened[span],
            period_weights=self._weights[area],
            mixing=self._c[area],
        )

    def entries(self) -> Floats:
        return np.concatenate([self.metric(area).blocks for area in range(len(self._stack.spans))])

    def _scale(self, factor: float) -> None:
        for period in self._periods:
            period.scale(factor)
        self.forget()

    def forget(self) -> None:
        self._steps.clear()
        self._v = self._w = np.zeros((self._stack.width, 0))
        self._c = self._inverse_c = np.zeros((len(self._stack.spans), 0, 0))

    def _by_blocks(self, x: Floats, inverse: bool = False) -> Floats:
        parts = zip(self._periods, self._stack.by_period(x), strict=True)
        return self._stack.joined(
            [(period.inverse if inverse else period.q).matrix @ part for period, part in parts]
        )

    def _replay(self, caution: float, bounds: Bounds) -> None:
        """Vectors are by their coefficients on `V`, or on `W = B^-1 V`. The first axis is the area."""
        spans, size = self._stack.spans, 2 * len(self._steps)
        raw = np.column_stack([each for step in self._steps for each in (step.dx, step.dg)])
        self._v, self._w = raw.copy(), raw.copy()
        self._v[:, 0::2], self._w[:, 1::2] = (
            self._by_blocks(raw[:, 0::2]),
            self._by_blocks(raw[:, 1::2], inverse=True),
        )
        gram = np.array([self._v[span].T @ self._w[span] for span in spans])
        squares = np.array([np.einsum("ij,ij->j", raw[span], raw[span]) for span in spans])
        c, inverse_c = np.zeros((2, len(spans), size, size))
        for x, step in zip(range(0, size, 2), self._steps, strict=True):
            g = x + 1
            q_dx, inverse_dg = (
                np.einsum("aij,aj->ai", c, gram[:, x]),
                np.einsum("aij,aj->ai", inverse_c, gram[:, g]),
            )
            q_dx[:, x] += 1
            inverse_dg[:, g] += 1
            flat, stiff = (
                (q_dx * gram[:, x]).sum(axis=1).clip(0),
                (inverse_dg * gram[:, g]).sum(axis=1).clip(0),
            )
            e = caution * (flat + stiff + SHARE_OF_OTHERS * step.usual) + TINY

            least = np.maximum(bounds.least * squares[:, x], gram[:, x, x] / MOST_DEPARTURE)
            f = factor_for(flat, e, flat / (least + TINY))
            on_dx, overlap = (f - 1) / (flat + TINY), gram[:, x, g]
            inverse_dg[:, x] += on_dx * overlap
            softened = stiff + on_dx * overlap**2

            least = np.maximum(squares[:, g] / bounds.most, gram[:, g, g] / MOST_DEPARTURE)
            h = factor_for(stiff, e, softened / (least + TINY))
            on_dg = (h - 1) / (softened + TINY)

            c -= np.einsum("a,ai,aj->aij", on_dx / f, q_dx, q_dx)
            c[:, g, g] += on_dg
            inverse_c[:, x, x] += on_dx
            inverse_c -= np.einsum("a,ai,aj->aij", on_dg / h, inverse_dg, inverse_dg)
        self._c, self._inverse_c = c, inverse_c


def _root(gram: Floats) -> Floats:
    try:
        return np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        return np.linalg.cholesky(gram + np.diag(ROUNDING * gram.diagonal()))
