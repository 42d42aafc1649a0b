"""The default method: ADMM with a learned penalty.

In each round every area minimises `cost - y' x + (x - z)' Q (x - z) / 2`. That tells the coordinator a point
`x` and the area's marginal price there, `g = y - Q (x - z)`. The next `z` is the consistent state nearest to
`x`, and the next `y` the agreed prices nearest to `g`.
"""

import numpy as np

from tieline_coordinator.engine.cache import WarmStart
from tieline_coordinator.engine.methods.interface import Problem, Standing, largest, total_of
from tieline_coordinator.engine.methods.penalty import CAUTION, LearnedMetric, first_blocks
from tieline_coordinator.links.channel import Keep
from tieline_shared.arrays import Floats
from tieline_shared.wire.admm import Begin, Begun, Metric, Solve, Stretch

PRICE_TOLERANCE = 1e-5
"""Relative to the level of the border prices."""
VALUE_TOLERANCE = 1e-6
"""For the mismatch valued at those prices, relative to the cost."""
FIRST_RHO = 1.5
MOST_HEADROOM = 1e3
SETTLING_ROUNDS = 1000
"""Learning fades with the square of the rounds beyond this, so that ADMM's convergence proof applies."""


class Admm:
    patience = 100

    def __init__(self, problem: Problem, warm: WarmStart | None = None) -> None:
        self._problem, self._consistency = problem, problem.consistency
        self._metric: LearnedMetric | None = None
        self._posed = self._told_metric = False
        self._change: tuple[Floats, Floats] | None = None
        self._last: tuple[Floats, Floats] | None = None
        self._rounds = 0
        if warm is not None:
            sizes = [area.size for area in problem.border.areas]
            entries = np.split(warm.metric, np.cumsum(np.square(sizes))[:-1])
            blocks = [part.reshape(size, size) for part, size in zip(entries, sizes, strict=True)]
            self._metric = LearnedMetric(self._consistency, blocks, float(warm.rho))
            self._target, self._price = warm.target, warm.price

    @property
    def exchanges_at_most(self) -> int:
        return 1 if self._metric else 2

    async def advance(self) -> Standing:
        metric = self._metric = self._metric or await self._begin()
        x, costs = await self._problem.solve(
            self._requests(metric), Keep.ALWAYS if self._posed else Keep.AFRESH
        )
        self._posed = self._told_metric = True
        self._rounds += 1
        prices = self._price - metric.forward.matrix @ (x - self._target)
        if self._last is not None:
            caution = CAUTION * (1 + (self._rounds / SETTLING_ROUNDS) ** 2)
            headroom = min(max(1.0, largest(prices) / (10 * self._problem.price_scale)), MOST_HEADROOM)
            self._change = metric.learn(x - self._last[0], prices - self._last[1], caution, headroom)
        self._last = x, prices
        self._target, self._price = metric.project(x, prices)
        return self._standing(x, prices, costs)

    async def state(self) -> Floats:
        assert self._last is not None
        return self._last[0]

    def resume(self) -> None:
        self._posed = self._told_metric = False

    def warm_start(self) -> WarmStart:
        assert self._metric is not None
        entries = self._metric.forward.matrix.data.copy()
        return WarmStart(self._target, self._price, entries, np.array(self._metric.rho))

    async def _begin(self) -> LearnedMetric:
        """Starts from every area serving its own load, at the median of their prices."""
        problem, consistency, border = self._problem, self._consistency, self._problem.border
        replies = await problem.table.exchange([Begin(setup=s) for s in problem.setups], Begun, Keep.AFRESH)
        self._posed = True
        injections = problem.table.joined([r.injection for r in replies], [len(a.own) for a in border.areas])
        price = float(np.median([reply.price for reply in replies if reply.price is not None] or [0.0]))
        self._target = consistency.spread(np.concatenate([injections, np.zeros(len(border.links))]))
        uniform = consistency.prices(np.repeat([1 / len(replies), 1.0], [border.rows, len(border.links)]))
        self._price = price * uniform
        blocks = first_blocks(consistency)
        parts = [(block, area.span) for block, area in zip(blocks, border.areas, strict=True)]
        power = sum(self._target[span] @ block @ self._target[span] for block, span in parts)
        dual = sum(uniform[span] @ np.linalg.solve(block, uniform[span]) for block, span in parts)
        level = max(abs(price), 0.3 * problem.price_scale)
        rho = (
            FIRST_RHO
            * level
            * float(np.sqrt((dual or 1.0) / max(power, border.width * problem.power_scale**2 / 4, 1e-300)))
        )
        rho = rho if border.width else 1.0
        return LearnedMetric(consistency, [rho * block for block in blocks], rho)

    def _requests(self, metric: LearnedMetric) -> list[Solve]:
        requests = []
        for i, area in enumerate(self._problem.border.areas):
            whole = (
                None if self._told_metric else Metric(matrix=metric.forward.blocks[i].copy(), rho=metric.rho)
            )
            change = self._change if self._told_metric else None
            requests.append(
                Solve(
                    setup=None if self._posed else self._problem.setups[i],
                    metric=whole,
                    stretch=Stretch(directions=change[0][:, area.span], weights=change[1][i])
                    if change
                    else None,
                    target=self._target[area.span],
                    price=self._price[area.span],
                )
            )
        return requests

    def _standing(self, x: Floats, prices: Floats, costs: list[float | None]) -> Standing:
        problem, consistency = self._problem, self._consistency
        total = consistency.total(x)
        mismatch, price_error = consistency.mismatch(total), largest(consistency.gather(prices))
        level = float(np.abs(prices).sum()) / max(len(consistency.own) + 2 * len(consistency.sent), 1)
        scale = problem.price_scale
        level = scale if problem.diagnose else max(min(level, 3 * scale), 1e-3 * max(level, scale))
        value = abs(float(consistency.multipliers(prices) @ total))
        distance = max(
            mismatch / min(problem.tolerance_mw / 2, 1e-3 * problem.power_scale),
            price_error / (PRICE_TOLERANCE * level),
            value / (VALUE_TOLERANCE * problem.cost_scale(costs)),
        )
        return Standing(mismatch, price_error, total_of(costs), prices, distance)
