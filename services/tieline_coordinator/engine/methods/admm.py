"""The default method: ADMM with a learned penalty.

In each round every area minimises `cost - y' x + (x - z)' Q (x - z) / 2`. That tells the coordinator a point
`x` and the area's marginal price there, `g = y - Q (x - z)`. The next `z` is the consistent state nearest to
`x`, and the next `y` the agreed prices nearest to `g`.
"""

import numpy as np

from tieline_coordinator.engine.cache import WarmStart
from tieline_coordinator.engine.methods.interface import JointProblem, OpfMethod, Standing
from tieline_coordinator.engine.methods.penalty import Penalty, first_penalty
from tieline_coordinator.links.channel import Keep
from tieline_shared.arrays import Floats, largest, total_of
from tieline_shared.wire.admm import Begin, Begun, Metric, Solve, Stretch

PRICE_TOLERANCE = 1e-5
"""Relative to the level of the border prices."""
PRICE_LEVELS = 1e-3, 3.0
"""The level is kept within these multiples of the usual, so that it is neither zero nor a shed cost."""
VALUE_TOLERANCE = 1e-6
"""For the mismatch valued at those prices, relative to the cost."""
MISMATCH_OF_TOLERANCE, MISMATCH_OF_LOAD = 0.5, 1e-3
"""The first leaves the audit room for overloads; the second holds for a case in kW."""


class Admm(OpfMethod):
    most_rounds, patience = 3000, 100

    def __init__(self, problem: JointProblem) -> None:
        super().__init__(problem)
        self._z: Floats = np.zeros(problem.border.width)
        self._y: Floats = np.zeros(problem.border.width)
        self._penalty: Penalty | None = None
        self._change: tuple[Floats, Floats] | None = None
        self._last: tuple[Floats, Floats] | None = None

    @property
    def exchanges_at_most(self) -> int:
        return 1 if self._penalty else 2

    async def advance(self) -> Standing:
        begun = self.posed or self._penalty is None
        penalty = self._penalty = self._penalty or await self._begin()
        x, costs = await self.problem.solve(
            self._requests(penalty, begun), Keep.ALWAYS if begun else Keep.AFRESH
        )
        g = self._y - penalty.q.matrix @ (x - self._z)
        if self._last is not None:
            highest = largest(g) / self.problem.price_scale
            self._change = penalty.learn(x - self._last[0], g - self._last[1], highest)
        self.posed, self._last = True, (x, g)
        self._z, self._y = penalty.project(x, g)
        return self._standing(x, g, costs)

    async def state(self) -> Floats:
        assert self._last is not None
        return self._last[0]

    def start_from(self, warm: WarmStart) -> bool:
        sizes = [area.size for area in self.problem.border.areas]
        entries = np.split(warm.metric, np.cumsum(np.square(sizes))[:-1])
        blocks = [part.reshape(size, size) for part, size in zip(entries, sizes, strict=True)]
        self._penalty = Penalty(self.problem.consistency, blocks, float(warm.rho))
        self._z, self._y = warm.target, warm.price
        return True

    def warm_start(self) -> WarmStart:
        assert self._penalty is not None
        return WarmStart(self._z, self._y, self._penalty.q.matrix.data.copy(), np.array(self._penalty.rho))

    async def _begin(self) -> Penalty:
        """Starts from every area serving its own load, at the median of their prices."""
        problem, consistency, border = self.problem, self.problem.consistency, self.problem.border
        requests = [Begin(setup=problem.setup(i)) for i in range(len(border.areas))]
        replies = await problem.table.exchange(requests, Begun, Keep.AFRESH)
        injections = problem.table.joined([r.injection for r in replies], [len(a.own) for a in border.areas])
        price = float(np.median([reply.price for reply in replies if reply.price is not None] or [0.0]))
        uniform = consistency.prices(np.repeat([1 / len(replies), 1.0], [border.rows, len(border.links)]))
        self._z = consistency.spread(np.concatenate([injections, np.zeros(len(border.links))]))
        self._y = price * uniform
        return first_penalty(problem, self._z, uniform, price)

    def _requests(self, penalty: Penalty, begun: bool) -> list[Solve]:
        change = self._change if self.posed else None
        return [
            Solve(
                setup=None if begun else self.problem.setup(i),
                metric=None if self.posed else Metric(matrix=penalty.q.blocks[i].copy(), rho=penalty.rho),
                stretch=change and Stretch(directions=change[0][:, area.span], weights=change[1][i]),
                target=self._z[area.span],
                price=self._y[area.span],
            )
            for i, area in enumerate(self.problem.border.areas)
        ]

    def _standing(self, x: Floats, g: Floats, costs: list[float | None]) -> Standing:
        problem, consistency = self.problem, self.problem.consistency
        total = consistency.total(x)
        mismatch, price_error = consistency.mismatch(total), largest(consistency.gather(g))
        value = abs(float(consistency.multipliers(g) @ total))
        distance = max(
            mismatch
            / min(MISMATCH_OF_TOLERANCE * problem.tolerance_mw, MISMATCH_OF_LOAD * problem.power_scale),
            price_error / (PRICE_TOLERANCE * self._price_level(g)),
            value / (VALUE_TOLERANCE * problem.cost_scale(costs)),
        )
        return Standing(mismatch, price_error, total_of(costs), g, distance)

    def _price_level(self, g: Floats) -> float:
        consistency, usual, (least, most) = self.problem.consistency, self.problem.price_scale, PRICE_LEVELS
        mean = float(np.abs(g).sum()) / max(len(consistency.own) + 2 * len(consistency.sent), 1)
        return (
            usual
            if self.problem.formulation.diagnose
            else max(min(mean, most * usual), least * max(mean, usual))
        )
