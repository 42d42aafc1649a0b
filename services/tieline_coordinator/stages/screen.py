"""Screening: finding the contingencies that matter beyond their owners, and sharing their amounts.

An owner reveals the effects that could break another area's limits, the coordinator carries them to each
other area, and that area asks for the worst on each of its lines. This happens a few times while the rounds
converge, and once more on the audited flows, where it covers every contingency on every line.
"""

from collections.abc import Sequence
from dataclasses import replace

from tieline_coordinator.algorithms.interface import JointProblem, OpfMethod, Standing
from tieline_coordinator.boundary.carrying import Carrier
from tieline_coordinator.boundary.coupling_variables import CouplingVariable
from tieline_coordinator.client.channel import Keep
from tieline_coordinator.settlement.verdict import Audited
from tieline_coordinator.stages.trials import Trials
from tieline_protocol.periods import as_one
from tieline_protocol.screening import Reveal, Revealed, Screened

FIRST_MISMATCH = 0.3
"""Of a typical load. Before that, flows say little of which contingencies will matter."""
CLOSER = 1000.0
"""The mismatch falls by this factor between screenings."""
MOST_ITERATIONS_BETWEEN = 30
"""Slow rounds may be converging to a dispatch that a screening would overturn."""


class NoScreening:
    """For a run without contingencies."""

    exchanges = 0

    def is_due(self, standing: Standing) -> bool:
        return False

    async def look(self, method: OpfMethod) -> bool:
        """Returns whether the problem grew."""
        return False

    async def complete(self, method: OpfMethod, audited: Audited) -> Audited:
        return audited

    def widen(self, method: OpfMethod) -> bool:
        return False


class Screening(NoScreening):
    exchanges = 2

    def __init__(self, problem: JointProblem) -> None:
        guarding = problem.surroundings[0].guarding
        patterns = guarding.makeup.far_injection.shape[1] if guarding and guarding.makeup else 0
        carrier = Carrier(problem.border, problem.consistency.maps, patterns)
        self._periods = [Trials(problem, carrier) for _ in problem.stack.periods]
        self._due_at, self._since = FIRST_MISMATCH * problem.power_scale, 0

    async def recall(
        self, problem: JointProblem, earlier: Sequence[Sequence[CouplingVariable]]
    ) -> JointProblem:
        """The problem with those of an earlier run's shared contingencies that are still on their lists."""
        if all(signal.of_interface for signals in earlier for signal in signals):
            return problem
        first, *later = map(Trials.recalling, self._periods, earlier)
        posing = [request.model_copy(update={"setup": problem.setup(i)}) for i, request in enumerate(first)]
        await self._reveal(problem, [posing, *later], Keep.NEVER)
        return self._grown(problem)

    def is_due(self, standing: Standing) -> bool:
        self._since += 1
        if standing.mismatch > self._due_at and self._since < MOST_ITERATIONS_BETWEEN:
            return False
        self._due_at, self._since = min(self._due_at, standing.mismatch / CLOSER), 0
        return True

    async def look(self, method: OpfMethod) -> bool:
        await self._screen(method.problem, audited=False)
        return self.widen(method)

    async def complete(self, method: OpfMethod, audited: Audited) -> Audited:
        """Adds the contingencies to an audit."""
        for trials, period in zip(self._periods, audited.by_period(), strict=True):
            trials.take_margins([reply.margin_mw for reply in period.replies])
        screened = await self._screen(method.problem, audited=True)
        first, *later = (
            period.with_security(
                [trials.checked(i, each.report) for i, each in enumerate(replies)], trials.found_more
            )
            for trials, period, replies in zip(self._periods, audited.by_period(), screened, strict=True)
        )
        return first._replace(later=later)

    def widen(self, method: OpfMethod) -> bool:
        """Has the method go on with what the last screening found, if it found anything."""
        if not any(trials.found_more for trials in self._periods):
            return False
        method.grow(self._grown(method.problem), [trials.amounts for trials in self._periods])
        return True

    async def _screen(self, problem: JointProblem, audited: bool) -> list[list[Screened]]:
        revealed = await self._reveal(
            problem, [trials.reveals(audited) for trials in self._periods], Keep.ALWAYS
        )
        screens = [
            trials.screens(each, audited) for trials, each in zip(self._periods, revealed, strict=True)
        ]
        replies = await problem.exchange(screens, Screened, Keep.ALWAYS if audited else Keep.NEVER)
        for trials, asked, answered in zip(self._periods, screens, replies, strict=True):
            trials.take_screened(asked, answered)
        return replies

    async def _reveal(
        self, problem: JointProblem, requests: list[list[Reveal]], keep: Keep
    ) -> list[list[Revealed]]:
        replies = await problem.exchange(requests, Revealed, keep)
        for trials, each in zip(self._periods, replies, strict=True):
            trials.take_revealed(each)
        return replies

    def _grown(self, problem: JointProblem) -> JointProblem:
        before = zip(
            *(each.guarding.by_period() for each in problem.surroundings if each.guarding), strict=True
        )
        signals, guardings = zip(*map(Trials.grown, self._periods, problem.signals, before), strict=True)
        surroundings = [
            each.model_copy(update={"guarding": as_one(by_period)})
            for each, by_period in zip(problem.surroundings, zip(*guardings, strict=True), strict=True)
        ]
        return replace(problem.with_signals(signals), surroundings=surroundings)
