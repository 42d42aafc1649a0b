"""The default method: ADMM with a learned penalty.

In each round every area minimises `cost - y' x + (x - z)' Q (x - z) / 2`. That tells the coordinator a point
`x` and the area's marginal price there, `g = y - Q (x - z)`. The next `z` is the consistent state nearest to
`x`, and the next `y` the agreed prices nearest to `g`.
"""

from collections.abc import Sequence
from functools import partial
from itertools import chain

import numpy as np

from tieline_coordinator.algorithms import settings
from tieline_coordinator.algorithms.cache import WarmStart
from tieline_coordinator.algorithms.interface import Amounts, Convergence, JointProblem, OpfMethod
from tieline_coordinator.algorithms.penalty import Penalty, PenaltyRange, first_blocks
from tieline_coordinator.client.area_clients import Keep
from tieline_core.arrays import Floats, largest, total_of
from tieline_protocol.admm import Begin, Begun, Solve
from tieline_protocol.older_releases import Release01


class Admm(OpfMethod):
    """The alternating direction method of multipliers: each round sends every area a target and a price."""

    most_rounds, patience, can_refine = (3000, 3000), 100, True

    def __init__(self, problem: JointProblem) -> None:
        super().__init__(problem)
        self._z: Floats = np.zeros(problem.stack.width)
        self._y: Floats = np.zeros(problem.stack.width)
        self._penalty: Penalty | None = None
        self._firmness = self._agreed = 1.0
        """A multiple of the penalty's floor, and how well the prices must agree for it to rise."""
        self._told = False
        """Whether the areas can follow the penalty by its changes."""
        self._last: tuple[Floats, Floats] | None = None
        self._contradictions = [0] * len(problem.border.areas)
        horizon, older = problem.formulation.periods, Release01.release.version
        self._by_period = [
            horizon is not None and (horizon.count > 1 or profile.version == older)
            for profile in problem.border.profiles
        ]
        """Who gets the periods' messages. Release 0.2.0, which says 0.1.0, needs them even for one period."""

    @property
    def exchanges_at_most(self) -> int:
        return 1 if self._penalty else 2

    async def advance(self) -> Convergence:
        begun = self.posed or self._penalty is None
        penalty = self._penalty = self._penalty or await self._begin()
        keep = Keep.ALWAYS if begun or self.continues else Keep.AFRESH
        x, costs = await self.problem.solve(self._requests(penalty, begun), keep)
        g = self._y - penalty.times(x - self._z)
        if self._last is not None:
            if self.problem.formulation.own_load_first:
                self._check_answers(penalty, x - self._last[0], g - self._last[1])
            highest = largest(g) / self.problem.price_scale
            penalty.learn(x - self._last[0], g - self._last[1], self._bounds(penalty.rho, highest))
        self.posed, self._last, self._told = True, (x, g), not penalty.rebalance()
        self._z, self._y = penalty.project(x, g)
        return self._convergence(x, g, costs)

    def _check_answers(self, penalty: Penalty, dx: Floats, dg: Floats) -> None:
        """A convex cost has `dx' dg >= 0`. Noise has `dg = -Q dx`, and would use up all the rounds."""
        q_dx = penalty.times(dx)
        for i, span in enumerate(self.problem.stack.spans):
            has_moved = largest(dx[span]) > self.problem.tolerance_mw
            if has_moved and dx[span] @ dg[span] < -settings.CONTRADICTION * (dx[span] @ q_dx[span]):
                self._contradictions[i] += 1
                if self._contradictions[i] > settings.MOST_CONTRADICTIONS:
                    raise self.problem.clients.fault_of(i, "keeps sending answers that contradict each other")

    async def state(self) -> Floats:
        assert self._last is not None
        return self._last[0]

    def grow(self, problem: JointProblem, amounts: Sequence[Amounts]) -> None:
        so_far = self.warm_start()
        super().grow(problem, amounts)
        self.start_from(so_far, amounts)
        self._last = None

    def start_from(self, warm: WarmStart, amounts: Sequence[Amounts] = ()) -> bool:
        """A coupling variable that is new starts at its amount, with no price and a plain penalty."""
        now, before = self.problem.stack, self.problem.with_couplings(warm.couplings).stack
        origin = now.origins(before)
        self._z, self._y = np.append(warm.target, 0.0)[origin], np.append(warm.price, 0.0)[origin]
        amounts = amounts or [{}] * len(now.periods)
        for period, places, known in zip(now.periods, now.places, amounts, strict=True):
            ends = places[period.sent[::-1]], places[period.received[::-1]]
            for coupling, sent, received in zip(period.border.couplings[::-1], *ends, strict=False):
                if origin[received] < 0:
                    self._z[received] = known.get(coupling.quantity, 0.0)
                    self._z[sent] = self._z[sent if origin[sent] >= 0 else received]
        new_weight = settings.COUPLING_WEIGHT * float(warm.rho)
        old_spans, blocks = list(chain(*before.blocks)), list[Floats]()
        entries = np.split(warm.blocks, np.cumsum([(old.stop - old.start) ** 2 for old in old_spans])[:-1])
        for span, old, part in zip(chain(*now.blocks), old_spans, entries, strict=True):
            kept = np.flatnonzero(origin[span] >= 0)
            source, block = origin[span][kept] - old.start, np.eye(span.stop - span.start) * new_weight
            block[np.ix_(kept, kept)] = part.reshape((old.stop - old.start,) * 2)[np.ix_(source, source)]
            blocks.append(block)
        self._penalty = Penalty(now, blocks, float(warm.rho))
        if warm.couplings != self.problem.couplings:
            self._z, self._y = self._penalty.project(self._z, self._y)
        return True

    def warm_start(self) -> WarmStart:
        assert self._penalty is not None
        blocks = np.concatenate(list(map(self._penalty.entries, range(len(self.problem.stack.spans)))))
        return WarmStart(self._z, self._y, blocks, np.array(self._penalty.rho), self.problem.couplings)

    async def _begin(self) -> Penalty:
        """Starts from every area serving its own load, at the median of their prices."""
        problem, stack, border = self.problem, self.problem.stack, self.problem.border
        requests, count = [Begin(setup=problem.setup(i)) for i in range(len(stack.spans))], len(stack.periods)
        replies = await problem.clients.exchange(requests, Begun, Keep.AFRESH)
        sizes = [count * len(area.own) for area in border.areas]
        check = partial(problem.clients.shaped, most=problem.most_mw)
        by_area = [check(i, reply.injection, sizes[i]) for i, reply in enumerate(replies)]
        injections = np.hstack([each.reshape(count, -1) for each in by_area])
        price = float(np.median([reply.price for reply in replies if reply.price is not None] or [0.0]))
        counts = [[border.rows, len(border.links), len(couplings)] for couplings in problem.couplings]
        share = 1 / (len(replies) - len(border.held))
        uniform = stack.prices(np.concatenate([np.repeat([share, 1.0, 0.0], each) for each in counts]))
        free = [np.pad(w, (0, p.free - border.size)) for w, p in zip(injections, stack.periods, strict=True)]
        self._z, self._y = stack.spread(np.concatenate(free)), price * uniform
        return Penalty(stack, *first_blocks(problem, self._z, uniform, price), settings.BALANCING_ROUNDS)

    def _bounds(self, rho: float, highest_price: float) -> PenaltyRange:
        bounds = PenaltyRange.around(rho, highest_price)
        if self._firmness == 1:
            return bounds
        return bounds._replace(least=self._firmness * bounds.least, least_f=1 / settings.MOST_FIRMING)

    def _weigh(self, of_states: float, of_prices: float) -> None:
        """Each is a multiple of its tolerance.

        Over many periods, or with losses, an area can keep shifting output between dispatches that cost
        almost the same. Once the prices agree, that only delays the end, so the penalty's floor rises until
        the shifting stops.
        """
        if of_prices < min(self._agreed, of_states):
            self._firmness = min(settings.FIRMING * self._firmness, settings.SOFTEST)
        elif self._firmness > 1 and of_prices > max(of_states, settings.DISAGREED):
            self._firmness, self._agreed = 1.0, self._agreed / settings.FIRMING

    def _requests(self, penalty: Penalty, begun: bool) -> list[Solve]:
        told = self.posed and self._told
        if not told:
            penalty.forget()
        return [
            Solve(
                setup=None if begun else self.problem.setup(i, self.continues),
                metric=None if told else penalty.matrix_for(i, self._by_period[i]),
                stretch=penalty.update_for(i, self._by_period[i]),
                target=self._z[span],
                price=self._y[span],
            )
            for i, span in enumerate(self.problem.stack.spans)
        ]

    def _convergence(self, x: Floats, g: Floats, costs: list[float | None]) -> Convergence:
        problem, consistency = self.problem, self.problem.stack
        total = consistency.total(x)
        mismatch, price_error = consistency.mismatch(total), largest(consistency.gather(g))
        value = abs(float(consistency.multipliers(g) @ total))
        of_states = mismatch / problem.mismatch_allowed(*settings.ADMM_MISMATCH)
        of_prices = price_error / (settings.ADMM_PRICE_TOLERANCE * self._price_level(g))
        if len(consistency.periods) > 1 or problem.formulation.losses:
            self._weigh(of_states, of_prices)
        distance = max(of_states, of_prices, value / (settings.VALUE_TOLERANCE * problem.cost_scale(costs)))
        return Convergence(mismatch, price_error, total_of(costs), g, distance)

    def _price_level(self, g: Floats) -> float:
        usual, (least, most) = self.problem.price_scale, settings.PRICE_LEVELS
        priced = sum(len(period.own) + 2 * len(period.sent) for period in self.problem.stack.periods)
        mean = float(np.abs(g).sum()) / max(priced, 1)
        level = max(min(mean, most * usual), least * max(mean, usual))
        return usual if self.problem.formulation.diagnose else level
