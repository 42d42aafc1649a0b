"""The penalty of `admm`: a matrix `Q_a` for each area, learned from the rounds themselves.

ADMM is fastest when the penalty matches the curvature of each area's cost. Between two rounds an area's
`zeta` moves by `dx` and its marginal price by `dg`. A direction in which `zeta` moved while the price hardly
did is flat, and its penalty is lowered; one in which the price moved while `zeta` hardly did is stiff, and
its penalty is raised. For each area, in this order:

    1. flat = dx' Q dx        stiff = dg' Q^-1 dg        e = a share of their sum, which bounds f and h
    2. Q <- Q - (1 - 1/f) Q dx dx' Q / flat              f = sqrt(1 + flat / e)
    3. Q <- Q + (h - 1) dg dg' / (dg' Q^-1 dg)           h = sqrt(1 + stiff / e)

The two cancel when `Q dx = dg`. `Q^-1` follows each by the Sherman-Morrison formula. Every number below
was tuned on the benchmark, unless its note derives it.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from tieline_coordinator.engine.border.consistency import Consistency
from tieline_coordinator.engine.methods.interface import JointProblem
from tieline_shared.arrays import TINY, Floats

CAUTION = 0.08
"""The share in `e`. With less, one odd step spoils `Q`; with more, it learns slowly."""
SHARE_OF_OTHERS = 0.25
"""An area whose step is small beside the others' learns little from it."""
SETTLING_ROUNDS = 1000
"""Learning fades with the square of the rounds beyond this, so that ADMM's convergence proof applies."""
SOFTEST, STIFFEST = 1e3, 1e4
"""How far the penalty may fall below `rho` and rise above it, which the local solver must bear."""
HIGH_PRICE, MOST_HEADROOM = 10.0, 1e3
"""Prices beyond this multiple of the usual let it rise further, in proportion, by up to this much."""
FIRST_RHO, LEAST_FIRST_PRICE, LEAST_FIRST_POWER = 1.5, 0.3, 0.5
"""`rho` weighs the first prices against the first injections, each at least this share of its scale."""
OWN_WEIGHT, SEEN_WEIGHT, FAR_WEIGHT = 0.7, 0.3, 0.3
"""Before any learning: of `w` itself, of `w` as others see it, and of `u`. Each one's total weighs most."""
BALANCE_GAIN, MOST_LEAN, LEAST_RESCALING = 0.25, 16.0, 2.0
"""Learning mends two directions a round. When all are off, as with many binding limits, `Q` is scaled whole:
by this power of `stiff / flat`, clipped to this, once the rounds add up to this factor."""
BALANCING_ROUNDS = 20
"""Of a cold start. Later, scaling undoes more than it mends."""
SECURE_RHO = 6.0
"""With contingencies, the first price moves halfway to their cost, in ratio, but by no more than this."""


def first_penalty(problem: JointProblem, z: Floats, uniform: Floats, price: float) -> "Penalty":
    """The first prices are `price` times `uniform`."""
    consistency, border, blocks, power, dual = problem.consistency, problem.border, [], 0.0, 0.0
    for area in border.areas:
        own, rim = len(area.own), len(area.own) + len(area.far)
        block, seen = np.eye(area.size), consistency.maps[:, area.own]
        block[:own, :own] = OWN_WEIGHT * np.eye(own) + SEEN_WEIGHT * seen.T @ seen + 1 / max(own, 1)
        block[own:rim, own:rim] = FAR_WEIGHT * np.eye(rim - own) + 1 / max(rim - own, 1)
        blocks.append(block)
        power += float(z[area.span] @ block @ z[area.span])
        dual += float(uniform[area.span] @ np.linalg.solve(block, uniform[area.span]))
    power = max(power, border.width * (LEAST_FIRST_POWER * problem.power_scale) ** 2)
    price = max(abs(price), LEAST_FIRST_PRICE * problem.price_scale)
    price *= min(max((problem.formulation.contingency_cost or 0.0) / price, 1.0) ** 0.5, SECURE_RHO)
    rho = FIRST_RHO * price * float(np.sqrt((dual or 1.0) / power)) if border.width else 1.0
    return Penalty(consistency, [rho * block for block in blocks], rho, BALANCING_ROUNDS)


class BlockDiagonal:
    """One sparse matrix for products, whose entries are also the dense blocks."""

    def __init__(self, blocks: list[Floats]) -> None:
        sizes = np.array([len(block) for block in blocks])
        starts, ends = np.cumsum(sizes) - sizes, np.cumsum(sizes**2)
        columns = [
            np.tile(np.arange(start, start + size), size) for start, size in zip(starts, sizes, strict=True)
        ]
        rows = np.concatenate([[0], np.cumsum(np.repeat(sizes, sizes))])
        entries = np.concatenate([block.ravel() for block in blocks])
        self.matrix = sparse.csr_array((entries, np.concatenate(columns), rows), shape=(sizes.sum(),) * 2)
        self.blocks = [
            self.matrix.data[end - n * n : end].reshape(n, n) for end, n in zip(ends, sizes, strict=True)
        ]


class Penalty:
    def __init__(
        self, consistency: Consistency, blocks: list[Floats], rho: float, balancing_rounds: int = 0
    ) -> None:
        self._consistency, self.rho, self._rounds = consistency, rho, 1
        areas = consistency.border.areas
        self._spans = [area.span for area in areas]
        self._owner = np.repeat(np.arange(len(areas)), [area.size for area in areas])
        self._lean, self._balancing_rounds = 0.0, balancing_rounds
        self.q, self._inverse = (
            BlockDiagonal(blocks),
            BlockDiagonal([np.linalg.inv(block) for block in blocks]),
        )
        basis = consistency.spread(np.eye(consistency.free))
        weighted = np.vstack([block @ basis[span] for block, span in zip(blocks, self._spans, strict=True)])
        self._gram = consistency.gather(weighted)

    def project(self, x: Floats, g: Floats) -> tuple[Floats, Floats]:
        """The nearest consistent state, and the nearest prices on which all areas agree."""
        if not len(x):
            return x, g
        right = self._consistency.gather(np.column_stack([self.q.matrix @ x, g]))
        _, free, failed = lapack.dposv(self._gram, right)
        nearest = self._consistency.spread(np.linalg.solve(self._gram, right) if failed else free)
        return nearest[:, 0], g - self.q.matrix @ nearest[:, 1]

    def learn(self, dx: Floats, dg: Floats, highest_price: float) -> tuple[Floats, Floats]:
        """Returns the change of `Q`: two directions across all areas, and each area's two weights."""
        self._rounds += 1
        q_dx, inverse_dg = self.q.matrix @ dx, self._inverse.matrix @ dg
        flat, stiff = self._each(dx * q_dx), self._each(dg * inverse_dg)
        self._lean += BALANCE_GAIN * np.log(
            np.clip((stiff.sum() + TINY) / (flat.sum() + TINY), 1 / MOST_LEAN, MOST_LEAN)
        )
        caution, step = CAUTION * (1 + (self._rounds / SETTLING_ROUNDS) ** 2), flat + stiff
        e = caution * (step + SHARE_OF_OTHERS * step.mean()) + TINY

        most_f = SOFTEST * flat / (self.rho * self._each(dx * dx) + TINY)
        f = np.maximum(1.0, np.minimum(np.sqrt(1 + flat / e), most_f))
        on_dx, overlap = (f - 1) / (flat + TINY), self._each(dx * dg, -np.inf)
        inverse_dg = inverse_dg + dx * (on_dx * overlap)[self._owner]
        softened = stiff + on_dx * overlap**2

        headroom = min(max(1.0, highest_price / HIGH_PRICE), MOST_HEADROOM)
        most_h = headroom * STIFFEST * softened * self.rho / (self._each(dg * dg) + TINY)
        h = np.maximum(1.0, np.minimum(np.sqrt(1 + stiff / e), most_h))
        on_dg = (h - 1) / (softened + TINY)

        directions, weights = np.array([q_dx, dg]), np.column_stack([-on_dx / f, on_dg])
        self._add(self.q, directions, weights)
        self._add(self._inverse, np.array([dx, inverse_dg]), np.column_stack([on_dx, -on_dg / h]))
        self._add_to_gram(directions, weights)
        return directions, weights

    def rebalance(self) -> bool:
        """Scales all of `Q` if, round after round, prices have moved more than states or the reverse."""
        if abs(self._lean) < np.log(LEAST_RESCALING) or self._rounds > self._balancing_rounds:
            return False
        factor, self._lean = float(np.exp(self._lean)), 0.0
        self.q.matrix.data *= factor
        self._inverse.matrix.data /= factor
        self._gram *= factor
        self.rho *= factor
        return True

    def _each(self, values: Floats, least: float = 0.0) -> Floats:
        return np.maximum(np.bincount(self._owner, values, len(self._spans)), least)

    def _add_to_gram(self, directions: Floats, weights: Floats) -> None:
        apart = np.zeros((len(self._owner), *weights.shape))
        apart[np.arange(len(apart)), self._owner] = directions.T
        gathered = self._consistency.gather(apart.reshape(len(apart), weights.size))
        self._gram += (gathered * weights.ravel()) @ gathered.T

    def _add(self, matrix: BlockDiagonal, directions: Floats, weights: Floats) -> None:
        weighted = directions.T * weights[self._owner]
        for block, span in zip(matrix.blocks, self._spans, strict=True):
            block += weighted[span] @ directions[:, span]
