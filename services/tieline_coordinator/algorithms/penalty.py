"""The penalty matrix `Q` of `admm`, for all areas and periods.

ADMM is fastest when the penalty matches the curvature of each area's cost. Between two rounds an area's
`zeta` moves by `dx` and its marginal price by `dg`. A direction in which `zeta` moved while the price hardly
did is flat, and its penalty is lowered; one in which the price moved while `zeta` hardly did is stiff, and
its penalty is raised. For each area, in this order:

    1. flat = dx' Q dx        stiff = dg' Q^-1 dg        e = a share of their sum, which bounds f and h
    2. Q <- Q - (1 - 1/f) Q dx dx' Q / flat              f = sqrt(1 + flat / e)
    3. Q <- Q + (h - 1) dg dg' / (dg' Q^-1 dg)           h = sqrt(1 + stiff / e)

The two cancel when `Q dx = dg`. `Q^-1` follows each by the Sherman-Morrison formula.

Each period has a block for each area, together `B`, which learns from its own part of each step. With one
period that is all. With several, a binding ramp or a battery makes an area flat or stiff across periods,
which `B` cannot express. So each round, the last few whole steps are learned again on top of it, oldest first
and by the same rule:

    Q_a = B_a + V_a C_a V_a'        V_a = [B_a dx_1, dg_1, B_a dx_2, dg_2, ...]

That takes only the small matrix `G_a = V_a' B_a^-1 V_a`, and everything else is linear in the periods.
"""

from collections import deque
from operator import matmul
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from tieline_coordinator.algorithms import settings
from tieline_coordinator.algorithms.interface import JointProblem
from tieline_coordinator.boundary.consistency import Consistency, Stacking
from tieline_core.arrays import TINY, Floats, slices, times
from tieline_core.linear import woodbury_core
from tieline_protocol.admm import PenaltyMatrix, PeriodPenaltyMatrix, PeriodRankTwoUpdate, RankTwoUpdate


class Secant(NamedTuple):
    """How states and prices moved between two rounds, as `Q` measures it. The last three are by area."""

    dx: Floats
    dg: Floats
    q_dx: Floats
    inverse_dg: Floats
    flat: Floats
    stiff: Floats
    overlap: Floats
    """`dx' dg`."""


class PenaltyRange(NamedTuple):
    """How soft and how stiff the penalty matrix may become along one direction."""

    least: float
    most: float
    least_f: float = 1.0
    """Below 1, a direction that is softer than `least` is stiffened, by down to this `f`."""

    @classmethod
    def around(cls, rho: float, highest_price: float) -> "PenaltyRange":
        """`highest_price` is a multiple of the usual."""
        headroom = min(max(1.0, highest_price / settings.HIGH_PRICE), settings.MOST_HEADROOM)
        return cls(rho / settings.SOFTEST, rho * settings.STIFFEST * headroom)


def rank_two_weights(
    step: Secant,
    caution: Floats | float,
    usual: float,
    least_flat: Floats,
    dg_squared: Floats,
    bounds: PenaltyRange,
) -> tuple[Floats, Floats]:
    """For each area: of `Q dx` and `dg` in the change of `Q`, and of `dx` and `Q^-1 dg` in its inverse's.

    `usual` is the areas' mean of `flat + stiff`, and `least_flat` is how low `flat` may fall.
    """
    flat, stiff = step.flat, step.stiff
    e = caution * (flat + stiff + settings.SHARE_OF_OTHERS * usual) + TINY
    f = np.maximum(bounds.least_f, np.minimum(np.sqrt(1 + flat / e), flat / (least_flat + TINY)))
    f[flat == 0] = 1.0
    on_dx = (f - 1) / (flat + TINY)
    softened = stiff + on_dx * step.overlap**2
    h = np.maximum(1.0, np.minimum(np.sqrt(1 + stiff / e), bounds.most * softened / (dg_squared + TINY)))
    on_dg = (h - 1) / (softened + TINY)
    return np.column_stack([-on_dx / f, on_dg]), np.column_stack([on_dx, -on_dg / h])


class BlockDiagonal:
    """One sparse matrix for products, whose entries are also the dense blocks."""

    def __init__(self, blocks: list[Floats]) -> None:
        sizes = np.array([len(block) for block in blocks])
        spans, entry_spans = slices(sizes.tolist()), slices((sizes**2).tolist())
        columns = [np.tile(np.arange(span.start, span.stop), span.stop - span.start) for span in spans]
        rows = np.concatenate([[0], np.cumsum(np.repeat(sizes, sizes))])
        entries = np.concatenate([block.ravel() for block in blocks])
        self.matrix = sparse.csr_array((entries, np.concatenate(columns), rows), shape=(sizes.sum(),) * 2)
        self.blocks = [self.matrix.data[s].reshape(n, n) for s, n in zip(entry_spans, sizes, strict=True)]


class PenaltyBlocks:
    """One period's blocks of the penalty matrix, with their inverses."""

    def __init__(self, consistency: Consistency, blocks: list[Floats]) -> None:
        self._consistency, areas = consistency, consistency.border.areas
        self.spans = [area.span for area in areas]
        self._owner = np.repeat(np.arange(len(areas)), [area.size for area in areas])
        self.q, self.inverse = BlockDiagonal(blocks), BlockDiagonal(list(map(np.linalg.inv, blocks)))
        basis = consistency.spread(np.eye(consistency.free))
        weighted = np.vstack([block @ basis[span] for block, span in zip(blocks, self.spans, strict=True)])
        self.gram = consistency.gather(weighted)
        """`Q` on the consistent states."""

    def measure(self, dx: Floats, dg: Floats) -> Secant:
        q_dx, inverse_dg = self.q.matrix @ dx, self.inverse.matrix @ dg
        flat, stiff = self._each(dx * q_dx), self._each(dg * inverse_dg)
        return Secant(dx, dg, q_dx, inverse_dg, flat, stiff, self._each(dx * dg, -np.inf))

    def learn(self, step: Secant, caution: Floats | float, usual: float, bounds: PenaltyRange) -> Floats:
        """Returns each area's weights of `Q dx` and `dg` in the change of `Q`."""
        least_flat, dg_squared = bounds.least * self._each(step.dx**2), self._each(step.dg**2)
        weights, on_inverse = rank_two_weights(step, caution, usual, least_flat, dg_squared, bounds)
        inverse_dg = step.inverse_dg + step.dx * (on_inverse[:, 0] * step.overlap)[self._owner]
        directions = np.array([step.q_dx, step.dg])
        self._add(self.q, directions, weights)
        self._add(self.inverse, np.array([step.dx, inverse_dg]), on_inverse)
        gathered = self.gathered(directions.T)
        self.gram += (gathered * weights.ravel()) @ gathered.T
        return weights

    def scale(self, factor: float) -> None:
        self.q.matrix.data *= factor
        self.inverse.matrix.data /= factor
        self.gram *= factor

    def gathered(self, columns: Floats) -> Floats:
        """Each area's part of each column by itself, on the consistent states. They come area by area."""
        apart = np.zeros((len(columns), len(self.spans), columns.shape[1]))
        apart[np.arange(len(apart)), self._owner] = columns
        return self._consistency.gather(apart.reshape(len(apart), len(self.spans) * columns.shape[1]))

    def _each(self, values: Floats, least: float = 0.0) -> Floats:
        return np.maximum(np.bincount(self._owner, values, len(self.spans)), least)

    def _add(self, matrix: BlockDiagonal, directions: Floats, weights: Floats) -> None:
        weighted = directions.T * weights[self._owner]
        for block, span in zip(matrix.blocks, self.spans, strict=True):
            block += weighted[span] @ directions[:, span]


def first_blocks(
    problem: JointProblem, z: Floats, uniform: Floats, price: float
) -> tuple[list[Floats], float]:
    """For each area and then each period, with `rho`. The first prices are `price` times `uniform`."""
    stack, blocks, power, dual = problem.stack, [], 0.0, 0.0
    for area, spans in zip(problem.border.areas, stack.blocks, strict=True):
        own, far, seen = len(area.own), len(area.far), problem.consistency.ptdf[:, area.own]
        on_own = settings.OWN_WEIGHT * np.eye(own) + settings.SEEN_WEIGHT * seen.T @ seen
        for span in spans:
            block = np.eye(span.stop - span.start)
            block[:own, :own] = on_own + 1 / max(own, 1)
            block[own : own + far, own : own + far] = settings.FAR_WEIGHT * np.eye(far) + 1 / max(far, 1)
            blocks.append(block)
            power += float(z[span] @ block @ z[span])
            dual += float(uniform[span] @ np.linalg.solve(block, uniform[span]))
    power = max(power, stack.width * (settings.LEAST_FIRST_POWER * problem.power_scale) ** 2)
    price = max(abs(price), settings.LEAST_FIRST_PRICE * problem.price_scale)
    price *= min(max((problem.formulation.contingency_cost or 0.0) / price, 1.0) ** 0.5, settings.SECURE_RHO)
    price *= settings.PERIODS_RHO if len(stack.periods) > 1 else 1.0
    rho = settings.FIRST_RHO * price * float(np.sqrt((dual or 1.0) / power)) if stack.width else 1.0
    return [rho * block for block in blocks], rho


class Penalty:
    """Learns from each round how stiff each area is, and projects states and prices by that measure."""

    def __init__(self, stack: Stacking, blocks: list[Floats], rho: float, balancing_rounds: int = 0) -> None:
        """`blocks` are for each area and then each period."""
        self._stack, self.rho, self._rounds, count = stack, rho, 1, len(stack.periods)
        self._lean, self._balancing_rounds = 0.0, balancing_rounds
        self._periods = [PenaltyBlocks(period, blocks[t::count]) for t, period in enumerate(stack.periods)]
        self._steps: deque[tuple[Floats, Floats, float]] = deque(maxlen=settings.STEPS_KEPT)
        """Each has `dx`, `dg` and the areas' mean of `flat + stiff` when it was taken."""
        self._misleading = np.zeros(len(stack.spans))
        self._change: tuple[Floats, Floats] | None
        self._c: Floats
        self._inverse_c: Floats
        self._centre = np.zeros(stack.width)
        """With several periods, the last consistent state. Measuring from it keeps the rounding small."""
        self.forget()

    def times(self, x: Floats) -> Floats:
        result = self._by_blocks(x)
        for span, c in zip(self._stack.spans, self._c, strict=False):
            result[span] += self._v[span] @ (c @ (x[span] @ self._v[span]))
        return result

    def project(self, x: Floats, g: Floats) -> tuple[Floats, Floats]:
        """The nearest consistent state, and the nearest prices on which all areas agree."""
        if not len(x):
            return x, g
        stack, roots = self._stack, [_cholesky(period.gram) for period in self._periods]
        right = stack.gather(np.column_stack([self.times(x - self._centre), g]))
        if self._steps:
            columns = list(map(PenaltyBlocks.gathered, self._periods, stack.by_period(self._v)))
            halves = [
                linalg.solve_triangular(root, np.hstack([right[span], own]), trans="T", check_finite=False)
                for root, span, own in zip(roots, stack.free_spans, columns, strict=True)
            ]
            half, low_rank = np.hsplit(np.vstack(halves), [2])
            core = woodbury_core(linalg.block_diag(*self._c), low_rank)
            right -= np.vstack(columns) @ (core @ (low_rank.T @ half))
        pairs = zip(roots, stack.free_spans, strict=True)
        nearest = stack.spread(np.vstack([lapack.dpotrs(root, right[span])[0] for root, span in pairs]))
        z = self._centre + nearest[:, 0]
        self._centre = z if len(roots) > 1 else self._centre
        return z, g - self.times(nearest[:, 1])

    def learn(self, dx: Floats, dg: Floats, bounds: PenaltyRange) -> None:
        stack, several = self._stack, len(self._periods) > 1
        steps = list(map(PenaltyBlocks.measure, self._periods, stack.by_period(dx), stack.by_period(dg)))
        flat, stiff = sum(step.flat.sum() for step in steps), sum(step.stiff.sum() for step in steps)
        for span, c, inverse_c in zip(stack.spans, self._c, self._inverse_c, strict=False):
            along_dx, along_dg = dx[span] @ self._v[span], dg[span] @ self._w[span]
            flat, stiff = flat + along_dx @ c @ along_dx, stiff + along_dg @ inverse_c @ along_dg
        self._rounds += 1
        lean = np.clip((stiff + TINY) / (flat + TINY), 1 / settings.MOST_LEAN, settings.MOST_LEAN)
        self._lean += settings.BALANCE_GAIN * np.log(lean)
        fading = 1 + (self._rounds / settings.SETTLING_ROUNDS) ** 2
        sizes = np.array([step.flat + step.stiff for step in steps])
        caution: Floats | float = settings.CAUTION
        if several:
            against = np.sum([np.maximum(-step.overlap, 0.0) for step in steps], axis=0)
            self._misleading += (against / (sizes.sum(axis=0) + TINY) - self._misleading) / settings.MEMORY
            caution = settings.PERIOD_CAUTION + settings.WARINESS * self._misleading
        weights = [
            period.learn(step, fading * caution, sizes.mean(), bounds)
            for period, step in zip(self._periods, steps, strict=True)
        ]
        q_dx = stack.joined([step.q_dx for step in steps])
        self._change = np.array([dx, q_dx, dg]), np.stack(weights, axis=1)
        if several:
            self._steps.append((dx, dg, (flat + stiff) / len(stack.spans)))
            self._relearn(fading * settings.CAUTION, bounds)

    def rebalance(self) -> bool:
        """Scales all of `Q` if, round after round, prices have moved more than states or the reverse."""
        if abs(self._lean) < np.log(settings.LEAST_RESCALING) or self._rounds > self._balancing_rounds:
            return False
        factor, self._lean = float(np.exp(self._lean)), 0.0
        for period in self._periods:
            period.scale(factor)
        self.rho *= factor
        self.forget()
        return True

    def forget(self) -> None:
        """Drops whatever `matrix_for` does not tell an area."""
        self._steps.clear()
        self._change = None
        self._c = self._inverse_c = np.zeros((0, 0, 0))

    def entries(self, area: int) -> Floats:
        """Of its blocks, end to end."""
        return np.concatenate([period.q.blocks[area].ravel() for period in self._periods])

    def matrix_for(self, area: int, by_period: bool) -> PenaltyMatrix | PeriodPenaltyMatrix:
        if by_period:
            return PeriodPenaltyMatrix(blocks=self.entries(area))
        return PenaltyMatrix(matrix=self._periods[0].q.blocks[area].copy(), rho=self.rho)

    def update_for(self, area: int, by_period: bool) -> RankTwoUpdate | PeriodRankTwoUpdate | None:
        """What it last learned, if anything."""
        if self._change is None:
            return None
        vectors, weights = self._change[0][:, self._stack.spans[area]], self._change[1][area]
        if not by_period:
            return RankTwoUpdate(directions=vectors[1:], weights=weights[0])
        mixing = self._c[area] if self._steps else np.zeros((2, 2))
        return PeriodRankTwoUpdate(
            step=vectors[0], softened=vectors[1], price_step=vectors[2], period_weights=weights, mixing=mixing
        )

    def _by_blocks(self, x: Floats, inverse: bool = False) -> Floats:
        matrices = [(period.inverse if inverse else period.q).matrix for period in self._periods]
        return self._stack.joined(list(map(matmul, matrices, self._stack.by_period(x))))

    def _relearn(self, caution: float, bounds: PenaltyRange) -> None:
        """Vectors are by their coefficients on `V`, or on `W = B^-1 V`. The first axis is the area."""
        spans, size, bounds = self._stack.spans, 2 * len(self._steps), bounds._replace(least_f=1.0)
        raw = np.column_stack([each for step in self._steps for each in step[:2]])
        self._v, self._w = raw.copy(), raw.copy()
        self._v[:, 0::2] = self._by_blocks(raw[:, 0::2])
        self._w[:, 1::2] = self._by_blocks(raw[:, 1::2], inverse=True)
        gram = np.array([self._v[span].T @ self._w[span] for span in spans])
        squares = np.array([np.einsum("ij,ij->j", raw[span], raw[span]) for span in spans])
        c, inverse_c = np.zeros((2, len(spans), size, size))
        for x, (_, _, usual) in zip(range(0, size, 2), self._steps, strict=True):
            g = x + 1
            q_dx, inverse_dg = times(c, gram[:, x]), times(inverse_c, gram[:, g])
            q_dx[:, x] += 1
            inverse_dg[:, g] += 1
            flat, stiff = (q_dx * gram[:, x]).sum(axis=1), (inverse_dg * gram[:, g]).sum(axis=1)
            step = Secant(raw[:, x], raw[:, g], q_dx, inverse_dg, flat.clip(0), stiff.clip(0), gram[:, x, g])
            least_flat = np.maximum(bounds.least * squares[:, x], gram[:, x, x] / settings.MOST_DEPARTURE)
            dg_squared = np.maximum(squares[:, g], bounds.most * gram[:, g, g] / settings.MOST_DEPARTURE)
            on_q, on_inverse = rank_two_weights(step, caution, usual, least_flat, dg_squared, bounds)
            inverse_dg[:, x] += on_inverse[:, 0] * step.overlap
            c += np.einsum("a,ai,aj->aij", on_q[:, 0], q_dx, q_dx)
            c[:, g, g] += on_q[:, 1]
            inverse_c[:, x, x] += on_inverse[:, 0]
            inverse_c += np.einsum("a,ai,aj->aij", on_inverse[:, 1], inverse_dg, inverse_dg)
        self._c, self._inverse_c = c, inverse_c


def _cholesky(gram: Floats) -> Floats:
    """The upper factor."""
    for rounding in settings.GRAM_ROUNDINGS:
        root, failed = lapack.dpotrf(gram + np.diag(rounding * gram.diagonal()) if rounding else gram)
        if not failed:
            return root
    raise np.linalg.LinAlgError("the penalty matrix is not positive definite")
