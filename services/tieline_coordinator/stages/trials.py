"""The screening of one period: what each area has revealed, what each is shown, and what each asks for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tieline_coordinator.algorithms.interface import Amounts, JointProblem
from tieline_coordinator.boundary.carrying import Carrier
from tieline_coordinator.boundary.coupling_variables import CouplingVariable
from tieline_core.arrays import TINY, Floats, effect_sizes
from tieline_core.errors import RunFailed
from tieline_protocol.screening import Reveal, Revealed, Screen, Screened, Trial
from tieline_protocol.security import Effect, SecurityReport, SecuritySetup, SharedOutage

FIRST_MARGIN = 0.05
"""Of a typical load: a guess at the areas' margins, until they have given theirs."""


class _Known(NamedTuple):
    effect: Effect
    directions: Floats
    amounts: Floats


class Trials:
    def __init__(self, problem: JointProblem, carrier: Carrier) -> None:
        self._table, self._numbers, self._carrier = problem.table, list(problem.border.names), carrier
        self._areas = problem.border.areas
        self._ties = [{tie.id for tie in area.ties} for area in self._areas]
        self._margins = [FIRST_MARGIN * problem.power_scale] * len(self._areas)
        self._known: dict[tuple[int, str], _Known] = {}
        self._wanted: list[tuple[int, int, str]] = []
        self._grew = False

    @property
    def found_more(self) -> bool:
        return self._grew or bool(self._wanted)

    @property
    def amounts(self) -> Amounts:
        return {
            (*key, part): v
            for key, known in self._known.items()
            for part, v in enumerate(known.amounts.tolist())
        }

    def recalling(self, earlier: Sequence[CouplingVariable]) -> list[Reveal]:
        """Asks again for what an earlier run shared."""
        self._wanted = [(s.sender, s.receiver, s.name) for s in earlier if not s.of_interface and s.part == 0]
        return [
            Reveal(
                margin_mw=None,
                ids=list(dict.fromkeys(name for sender, _, name in self._wanted if sender == i)),
            )
            for i in range(len(self._areas))
        ]

    def reveals(self, audited: bool) -> list[Reveal]:
        count = len(self._areas)
        margins = [
            min((self._margin(i, j) for j in range(count) if j != i), default=np.inf) for i in range(count)
        ]
        return [Reveal(margin_mw=m if np.isfinite(m) else None, audited=audited) for m in margins]

    def take_revealed(self, replies: Sequence[Revealed]) -> None:
        self._known, self._grew = {}, any(reply.grew for reply in replies)
        for i, (area, reply) in enumerate(zip(self._areas, replies, strict=True)):
            parts, first = sum(effect.parts for effect in reply.effects), 0
            self._table.shaped(i, reply.directions, parts, len(area.rim) + self._carrier.patterns)
            self._table.shaped(i, reply.amounts, parts)
            for effect in reply.effects:
                span, first = slice(first, first + effect.parts), first + effect.parts
                self._known[i, effect.id] = _Known(effect, reply.directions[span], reply.amounts[span])
        self._wanted = [each for each in self._wanted if (each[0], each[2]) in self._known]

    def screens(self, revealed: Sequence[Revealed], audited: bool) -> list[Screen]:
        count, effects = len(self._areas), [_summed(reply) for reply in revealed]
        return [
            Screen(
                trials=[self._trial(i, j, revealed[i], effects[i]) for i in range(count) if i != j],
                audited=audited,
            )
            for j in range(count)
        ]

    def take_screened(self, screens: Sequence[Screen], replies: Sequence[Screened]) -> None:
        self.take_margins([reply.margin_mw for reply in replies])
        self._wanted = []
        for j, (screen, reply) in enumerate(zip(screens, replies, strict=True)):
            if not set(reply.wanted) <= {(t.owner, effect.id) for t in screen.trials for effect in t.effects}:
                raise RunFailed(f"{self._table.names[j]} asked for a contingency that it was not shown")
            self._wanted += [
                (self._numbers.index(owner), j, name) for owner, name in dict.fromkeys(reply.wanted)
            ]

    def checked(self, area: int, report: SecurityReport | None) -> SecurityReport:
        name = self._table.names[area]
        if report is None:
            raise RunFailed(f"{name} answered the audit without its contingencies")
        known = all(c.tie in self._ties[area] and c.owner in self._numbers for c in report.constraints)
        if not known or not set(report.skipped_ties) <= self._ties[area].union(self._areas[area].open_ties):
            raise RunFailed(f"{name} reported on a tie that is not its own, or on an unknown area")
        return report

    def take_margins(self, margins: Sequence[float | None]) -> None:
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

    def grown(
        self, before: Sequence[CouplingVariable], guardings: Sequence[SecuritySetup]
    ) -> tuple[list[CouplingVariable], list[SecuritySetup]]:
        """With what the areas have asked for."""
        signals, shared = list(before), [list(guarding.shared) for guarding in guardings]
        for sender, receiver, name in self._wanted:
            (effect, directions, _), owner = self._known[sender, name], self._numbers[sender]
            if not any((signal.sender, signal.name) == (sender, name) for signal in signals):
                shared[sender].append(SharedOutage(owner=owner, effect=effect, directions=None))
            carried = self._carrier.carry(directions, sender, receiver)
            shared[receiver].append(
                SharedOutage(owner=owner, effect=self._told(effect, receiver), directions=carried)
            )
            signals += [CouplingVariable(sender, receiver, name, part) for part in range(effect.parts)]
        self._wanted, self._grew = [], False
        return signals, [
            guarding.model_copy(update={"shared": outages})
            for guarding, outages in zip(guardings, shared, strict=True)
        ]


def _summed(revealed: Revealed) -> Floats:
    """Each effect as one row."""
    parts = np.array([effect.parts for effect in revealed.effects], np.int64)
    by_part = revealed.directions * revealed.amounts[:, None]
    return np.add.reduceat(by_part, np.cumsum(parts) - parts) if len(parts) else by_part
