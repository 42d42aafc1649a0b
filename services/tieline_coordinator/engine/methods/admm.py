"""The default method: ADMM with a learned penalty.

In each round every area minimises `cost - y' x + (x - z)' Q (x - z) / 2`. That tells the coordinator a point
`x` and the area's marginal price there, `g = y - Q (x - z)`. The next `z` is the consistent state nearest to
`x`, and the next `y` the agreed prices nearest to `g`.
"""

from collections.abc import Mapping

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
SIGNAL_WEIGHT = 3.0
"""A new signal's penalty, in multiples of `rho`. It was asked for because a limit binds on it."""


class Admm(OpfMethod):
    most_rounds, patience = (3000, 3000), 100

    def __init__(self, problem: JointProblem) -> None:
        super().__init__(problem)
        self._z: Floats = np.zeros(problem.border.width)
        self._y: Floats = np.zeros(problem.border.width)
        self._penalty: Penalty | None = None
        self._told = False
        """Whether the areas can follow the penalty by its changes."""
        self._change: tuple[Floats, Floats] | None = None
        self._last: tuple[Floats, Floats] | None = None

    @property
    def exchanges_at_most(self) -> int:
        return 1 if self._penalty else 2

    async def advance(self) -> Standing:
        begun = self.posed or self._penalty is None
        penalty = self._penalty = self._penalty or await self._begin()
        x, costs = await self.problem.solve(
            self._requests(penalty, begun), Keep.ALWAYS if begun or self.continues else Keep.AFRESH
        )
        g = self._y - penalty.q.matrix @ (x - self._z)
        if self._last is not None:
            highest = largest(g) / self.problem.price_scale
            self._change = penalty.learn(x - self._last[0], g - self._last[1], highest)
        self.posed, self._last, self._told = True, (x, g), not penalty.rebalance()
        self._z, self._y = penalty.project(x, g)
        return self._standing(x, g, costs)

    async def state(self) -> Floats:
        assert self._last is not None
        return self._last[0]

    def grow(self, problem: JointProblem, amounts: Mapping[tuple[int, str, int], float]) -> None:
        so_far = self.warm_start()
        super().grow(problem, amounts)
        self.start_from(so_far, amounts)
        self._last = self._change = None

    def start_from(
        self, warm: WarmStart, amounts: Mapping[tuple[int, str, int], float] | None = None
    ) -> bool:
        """A signal that is new starts at its amount, with no price and a plain penalty."""
        now, before = self.problem.consistency, self.problem.with_signals(warm.signals).consistency
        origin = np.full(now.border.width, -1)
        origin[now.own], origin[now.far] = before.own, before.far
        origin[list(now.places.values())] = [before.places.get(key, -1) for key in now.places]
        self._z, self._y = np.append(warm.target, 0.0)[origin], np.append(warm.price, 0.0)[origin]
        for signal, *places in zip(
            now.border.signals[::-1], now.sent[::-1], now.received[::-1], strict=False
        ):
            if origin[places[1]] < 0:
                self._z[places[1]] = (amounts or {}).get(signal.quantity, 0.0)
                self._z[places[0]] = self._z[places[0 if origin[places[0]] >= 0 else 1]]
        entries = np.split(warm.metric, np.cumsum([area.size**2 for area in before.border.areas])[:-1])
        blocks: list[Floats] = []
        for area, old, part in zip(now.border.areas, before.border.areas, entries, strict=True):
            kept = np.flatnonzero(origin[area.span] >= 0)
            source, block = (
                origin[area.span][kept] - old.span.start,
                SIGNAL_WEIGHT * float(warm.rho) * np.eye(area.size),
            )
            block[np.ix_(kept, kept)] = part.reshape(old.size, old.size)[np.ix_(source, source)]
            blocks.append(block)
        self._penalty = Penalty(now, blocks, float(warm.rho))
        if warm.signals != now.border.signals:
            self._z, self._y = self._penalty.project(self._z, self._y)
        return True

    def warm_start(self) -> WarmStart:
        assert self._penalty is not None
        entries, rho = self._penalty.q.matrix.data.copy(), np.array(self._penalty.rho)
        return WarmStart(self._z, self._y, entries, rho, self.problem.border.signals)

    async def _begin(self) -> Penalty:
        """Starts from every area serving its own load, at the median of their prices."""
        problem, consistency, border = self.problem, self.problem.consistency, self.problem.border
        requests = [Begin(setup=problem.setup(i)) for i in range(len(border.areas))]
        replies = await problem.table.exchange(requests, Begun, Keep.AFRESH)
        injections = problem.table.joined([r.injection for r in replies], [len(a.own) for a in border.areas])
        price = float(np.median([reply.price for reply in replies if reply.price is not None] or [0.0]))
        uniform = consistency.prices(
            np.repeat([1 / len(replies), 1.0, 0.0], [border.rows, len(border.links), len(border.signals)])
        )
        self._z = consistency.spread(np.concatenate([injections, np.zeros(consistency.free - border.size)]))
        self._y = price * uniform
        return first_penalty(problem, self._z, uniform, price)

    def _requests(self, penalty: Penalty, begun: bool) -> list[Solve]:
        told = self.posed and self._told
        change = self._change if told else None
        return [
            Solve(
                setup=None if begun else self.problem.setup(i, self.continues),
                metric=None if told else Metric(matrix=penalty.q.blocks[i].copy(), rho=penalty.rho),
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
