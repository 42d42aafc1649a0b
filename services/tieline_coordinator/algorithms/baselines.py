"""The paper's two methods: plain ADMM on `zeta`, and on the ties' angles and flows.

Both use its penalty and its stopping test: in every area, the primal residual and the change in the target
have a 2-norm under 0.001 per-unit.
"""

import numpy as np

from tieline_coordinator.algorithms.interface import Convergence, JointProblem, OpfMethod
from tieline_coordinator.boundary.layout import is_link, quantities_of
from tieline_coordinator.client.area_clients import Keep
from tieline_core.arrays import Floats, largest, slices, sums, total_of
from tieline_protocol.admm import Measure, PenaltyMatrix, Solve, Solved

RHO_PER_UNIT = 1000.0
TOLERANCE_PER_UNIT = 1e-3


class _Plain(OpfMethod):
    """ADMM with a fixed penalty."""

    most_rounds, patience, least_progress, enforces_audit = (20_000, 20_000), 500, 0.01, False
    follows_price_rule = False

    def __init__(self, problem: JointProblem, matrices: list[Floats], on_angles: bool) -> None:
        super().__init__(problem)
        base = problem.border.profiles[0].base_mva
        self._rho = rho = RHO_PER_UNIT / base**2
        self._tolerance = TOLERANCE_PER_UNIT * base
        self._matrices = [PenaltyMatrix(matrix=rho * m, rho=rho, on_angles=on_angles) for m in matrices]
        sizes = np.array([len(matrix) for matrix in matrices])
        self._spans = slices(sizes.tolist())
        self._owner = np.repeat(np.arange(len(sizes)), sizes)
        self._target, self._price = np.zeros(sizes.sum()), np.zeros(sizes.sum())

    async def _solve(self) -> tuple[Floats, float | None]:
        posed, self.posed = self.posed, True
        requests = [
            Solve(
                setup=None if posed else self.problem.setup(i),
                metric=None if posed else matrix,
                target=self._target[span],
                price=self._price[span],
            )
            for i, (matrix, span) in enumerate(zip(self._matrices, self._spans, strict=True))
        ]
        x, costs = await self.problem.solve(requests, Keep.LATEST if posed else Keep.AFRESH)
        return x, total_of(costs)


class Paper(_Plain):
    """`z_a` is `zeta_a` less the mean over areas, so the target stays in each area's own coordinates."""

    def __init__(self, problem: JointProblem) -> None:
        expansions = map(problem.consistency.expansion, range(len(problem.border.areas)))
        super().__init__(problem, [expansion.T @ expansion for expansion in expansions], on_angles=False)
        self._multipliers = np.zeros(problem.consistency.rows)
        self._z = np.zeros((problem.consistency.rows, len(problem.border.areas)))

    async def advance(self) -> Convergence:
        consistency = self.problem.consistency
        x, cost = await self._solve()
        apart = np.zeros((len(x), self._z.shape[1]))
        apart[np.arange(len(x)), self._owner] = x
        zetas = consistency.total(apart)
        mean = zetas.mean(axis=1)
        z, before = zetas - mean[:, None], self._z
        self._multipliers -= self._rho * mean
        self._z, self._target = z, x
        self._price = consistency.prices(self._multipliers - self._rho * mean)
        residual = max(float(np.linalg.norm(mean)), largest(np.linalg.norm(z - before, axis=0)))
        mismatch = consistency.mismatch(zetas.sum(axis=1))
        price_error = self._rho * largest(z - before)
        return Convergence(mismatch, price_error, cost, self._price, residual / self._tolerance)

    async def state(self) -> Floats:
        return self._target


class Angle(_Plain):
    """Each quantity has two copies, one with each owner of its tie, and they are pulled to their mean."""

    audit_exchanges = 2
    sensitivity = "direct"  # only the audit needs them

    def __init__(self, problem: JointProblem) -> None:
        keys = [
            [(tie.id, part) for tie in area.lines for part in range(3)]
            + [(tie.id, 0) for tie in area.ties if is_link(tie)]
            + [(f"{q.family} {q.id}", q.sender) for q in quantities_of(i, problem.border.couplings)]
            for i, area in enumerate(problem.border.areas)
        ]
        super().__init__(problem, [np.eye(len(own)) for own in keys], on_angles=True)
        flat = [key for own in keys for key in own]
        pairs = np.array(sorted(range(len(flat)), key=flat.__getitem__), np.int64).reshape(-1, 2)
        self._twin = np.zeros(len(flat), np.int64)
        self._twin[pairs] = pairs[:, ::-1]

    async def advance(self) -> Convergence:
        x, cost = await self._solve()
        z, before = (x + x[self._twin]) / 2, self._target
        self._target, self._price = z, self._price - self._rho * (x - z)
        squares = max(largest(sums(self._owner, part**2)) for part in (x - z, z - before))
        distance = squares**0.5 / self._tolerance
        return Convergence(2 * largest(x - z), self._rho * largest(z - before), cost, self._price, distance)

    async def state(self) -> Floats:
        clients, areas = self.problem.clients, self.problem.border.areas
        replies = await clients.exchange([Measure()] * len(areas), Solved, Keep.NEVER)
        parts = [np.zeros(0) if reply.zeta is None else reply.zeta for reply in replies]
        return clients.joined(parts, [area.size for area in areas])
