"""Screening: finding the contingencies that matter beyond their owners, and sharing their amounts.

An owner reveals the effects that could break another area's limits, the coordinator carries them to each
other area, and that area asks for the worst on each of its lines. This happens a few times while the rounds
converge, and once more on the audited flows, where it covers every contingency on every line.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tieline_coordinator.engine.border.carrying import Carrier
from tieline_coordinator.engine.border.signals import Signal
from tieline_coordinator.engine.methods.interface import JointProblem, OpfMethod, Standing
from tieline_coordinator.engine.summary.verdict import Audited
from tieline_coordinator.links.channel import Keep
from tieline_shared.arrays import TINY, Floats, effect_sizes
from tieline_shared.errors import RunFailed
from tieline_shared.wire.screening import Reveal, Revealed, Screen, Screened, Trial
from tieline_shared.wire.security import Effect, SecurityReport, SharedOutage

FIRST_MISMATCH = 0.3
"""Of a typical load. Before that, flows say little of which contingencies will matter."""
CLOSER = 1000.0
"""The mismatch falls by this factor between screenings."""
MOST_ITERATIONS_BETWEEN = 30
"""Slow rounds may be converging to a dispatch that a screening would overturn."""
FIRST_MARGIN = 0.05
"""Of a typical load: a guess at the areas' margins, until they have given theirs."""


class _Known(NamedTuple):
    effect: Effect
    directions: Floats
    amounts: Floats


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
        self._table, self._numbers = problem.table, list(problem.border.names)
        guarding = problem.surroundings[0].guarding
        patterns = guarding.makeup.far_injection.shape[1] if guarding and guarding.makeup else 0
        self._carrier = Carrier(problem.border, problem.consistency.maps, patterns)
        self._areas = problem.border.areas
        self._ties = [{tie.id for tie in area.ties} for area in self._areas]
        self._margins = [FIRST_MARGIN * problem.power_scale] * len(self._areas)
        self._due_at, self._since = FIRST_MISMATCH * problem.power_scale, 0
        self._known: dict[tuple[int, str], _Known] = {}
        self._wanted: list[tuple[int, int, str]] = []
        self._grew = False

    async def recall(self, problem: JointProblem, earlier: Sequence[Signal]) -> JointProblem:
        """The problem with those of an earlier run's shared contingencies that are still on their lists."""
        kept = [(s.sender, s.receiver, s.name) for s in earlier if not s.of_interface and s.part == 0]
        if not kept:
            return problem
        ids = [
            list(dict.fromkeys(name for sender, _, name in kept if sender == i))
            for i in range(len(self._areas))
        ]
        await self._reveal(
            [Reveal(margin_mw=None, setup=problem.setup(i), ids=own) for i, own in enumerate(ids)], Keep.NEVER
        )
        self._wanted = [
            (sender, receiver, name) for sender, receiver, name in kept if (sender, name) in self._known
        ]
        return self._grown(problem)

    def is_due(self, standing: Standing) -> bool:
        self._since += 1
        if standing.mismatch > self._due_at and self._since < MOST_ITERATIONS_BETWEEN:
            return False
        self._due_at, self._since = min(self._due_at, standing.mismatch / CLOSER), 0
        return True

    async def look(self, method: OpfMethod) -> bool:
        await self._screen(audited=False)
        return self.widen(method)

    async def complete(self, method: OpfMethod, audited: Audited) -> Audited:
        """Adds the contingencies to an audit."""
        self._take_margins([reply.margin_mw for reply in audited.replies])
        replies = await self._screen(audited=True)
        reports = [self._checked(i, reply.report) for i, reply in enumerate(replies)]
        return audited.with_security(reports, self._grew or bool(self._wanted))

    def widen(self, method: OpfMethod) -> bool:
        """Has the method go on with what the last screening found, if it found anything."""
        if not (self._grew or self._wanted):
            return False
        amounts = {
            (*key, part): v
            for key, known in self._known.items()
            for part, v in enumerate(known.amounts.tolist())
        }
        method.grow(self._grown(method.problem), amounts)
        return True

    async def _screen(self, audited: bool) -> list[Screened]:
        count = len(self._areas)
        margins = [
            min((self._margin(i, j) for j in range(count) if j != i), default=np.inf) for i in range(count)
        ]
        requests = [Reveal(margin_mw=m if np.isfinite(m) else None, audited=audited) for m in margins]
        revealed = await self._reveal(requests, Keep.ALWAYS)
        self._grew = any(reply.grew for reply in revealed)
        effects = [_summed(reply) for reply in revealed]
        screens = [
            Screen(
                trials=[self._trial(i, j, revealed[i], effects[i]) for i in range(count) if i != j],
                audited=audited,
            )
            for j in range(count)
        ]
        replies = await self._table.exchange(screens, Screened, Keep.ALWAYS if audited else Keep.NEVER)
        self._take_margins([reply.margin_mw for reply in replies])
        self._wanted = []
        for j, (screen, reply) in enumerate(zip(screens, replies, strict=True)):
            if not set(reply.wanted) <= {(t.owner, effect.id) for t in screen.trials for effect in t.effects}:
                raise RunFailed(f"{self._table.names[j]} asked for a contingency that it was not shown")
            self._wanted += [
                (self._numbers.index(owner), j, name) for owner, name in dict.fromkeys(reply.wanted)
            ]
        return replies

    async def _reveal(self, requests: list[Reveal], keep: Keep) -> list[Revealed]:
        replies, self._known = await self._table.exchange(requests, Revealed, keep), {}
        for i, (area, reply) in enumerate(zip(self._areas, replies, strict=True)):
            parts, first = sum(effect.parts for effect in reply.effects), 0
            self._table.shaped(i, reply.directions, parts, len(area.rim) + self._carrier.patterns)
            self._table.shaped(i, reply.amounts, parts)
            for effect in reply.effects:
                span, first = slice(first, first + effect.parts), first + effect.parts
                self._known[i, effect.id] = _Known(effect, reply.directions[span], reply.amounts[span])
        return replies

    def _checked(self, area: int, report: SecurityReport | None) -> SecurityReport:
        name = self._table.names[area]
        if report is None:
            raise RunFailed(f"{name} answered the audit without its contingencies")
        known = all(c.tie in self._ties[area] and c.owner in self._numbers for c in report.constraints)
        if not known or not set(report.skipped_ties) <= self._ties[area].union(self._areas[area].open_ties):
            raise RunFailed(f"{name} reported on a tie that is not its own, or on an unknown area")
        return report

    def _take_margins(self, margins: Sequence[float | None]) -> None:
        self._margins = [np.inf if margin is None else margin for margin in margins]

    def _margin(self, sender: int, receiver: int) -> float:
        """In the sender's terms. A negative one says that a line is over its limit before any effect."""
        margin = self._margins[receiver]
        return -1.0 if margin < 0 else margin / max(self._carrier.gain(sender, receiver), TINY)

    def _trial(self, sender: int, receiver: int, revealed: Revealed, effects: Floats) -> Trial:
        """A receiver sees only the effects that pass its own margin."""
        carried = self._carrier.carry(effects, sender, receiver)
        passing = np.flatnonzero(effect_sizes(carried) > self._margins[receiver]).tolist()
        shown = {
            k: told for k in passing if not (told := self._told(revealed.effects[k], receiver)).tie_alone
        }
        return Trial(
            owner=self._numbers[sender], effects=list(shown.values()), injections=carried[list(shown)]
        )

    def _told(self, effect: Effect, receiver: int) -> Effect:
        """Only a tie's own owners learn that it is lost."""
        if not effect.ties:
            return effect
        ties = [tie for tie in effect.ties if tie in self._ties[receiver]]
        return effect.model_copy(update={"ties": ties, "tie_alone": effect.tie_alone and bool(ties)})

    def _grown(self, problem: JointProblem) -> JointProblem:
        signals, shared = (
            list(problem.border.signals),
            [list(s.guarding.shared if s.guarding else ()) for s in problem.surroundings],
        )
        for sender, receiver, name in self._wanted:
            (effect, directions, _), owner = self._known[sender, name], self._numbers[sender]
            if not any((signal.sender, signal.name) == (sender, name) for signal in signals):
                shared[sender].append(SharedOutage(owner=owner, effect=effect, directions=None))
            carried = self._carrier.carry(directions, sender, receiver)
            shared[receiver].append(
                SharedOutage(owner=owner, effect=self._told(effect, receiver), directions=carried)
            )
            signals += [Signal(sender, receiver, name, part) for part in range(effect.parts)]
        self._wanted, self._grew = [], False
        surroundings = [
            s.model_copy(
                update={"guarding": s.guarding and s.guarding.model_copy(update={"shared": outages})}
            )
            for s, outages in zip(problem.surroundings, shared, strict=True)
        ]
        return replace(problem.with_signals(signals), surroundings=surroundings)


def _summed(revealed: Revealed) -> Floats:
    """Each effect as one row."""
    parts = np.array([effect.parts for effect in revealed.effects], np.int64)
    by_part = revealed.directions * revealed.amounts[:, None]
    return np.add.reduceat(by_part, np.cumsum(parts) - parts) if len(parts) else by_part
