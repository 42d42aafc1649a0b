"""Screening: finding the contingencies that matter beyond their owners, and sharing their amounts.

An owner reveals the effects that could break another area's limits, the coordinator carries them to each
other area, and that area asks for the worst on each of its lines. This happens a few times while the rounds
converge, and once more on the audited flows, where it covers every contingency on every line.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tieline_coordinator.algorithms.interface import Amounts, Convergence, JointProblem, OpfMethod
from tieline_coordinator.boundary.carrying import EffectTransfer, distributed_slacks
from tieline_coordinator.boundary.layout import CONTINGENCY, CouplingVariable, Quantity
from tieline_coordinator.client.area_clients import Keep
from tieline_coordinator.settlement.verdict import Audited
from tieline_core.arrays import TINY, Floats, effect_sizes
from tieline_protocol import Opened, screening, security
from tieline_protocol.periods import as_one
from tieline_protocol.screening import Reveal, Revealed, Screen, Screened, Trial


async def with_security_setup(problem: JointProblem, opened: Sequence[Opened]) -> JointProblem:
    border, profiles = problem.border, dict[int, security.OutageProfile]()
    for i, area in enumerate(opened):
        if area.outages is None:
            raise problem.clients.fault_of(i, "opened the run without its contingencies")
        profiles[area.profile.area] = area.outages
    speakers, ratings = {}, {}
    for tie in (tie for tie in border.ties if not tie.is_dc):
        owners = [number for number in (tie.from_area, tie.to_area) if number in profiles]
        if listers := [number for number in owners if tie.id in profiles[number].tie_outages]:
            speakers[tie.id] = listers[0]
        if given := [rating for number in owners if (rating := profiles[number].emergency_mw.get(tie.id))]:
            ratings[tie.id] = min(given)
    found: Sequence[Sequence[security.DistributedSlack | None]] = [[None] * len(opened)] * len(
        problem.stack.periods
    )
    if any(profile.loses_supply for profile in profiles.values()):
        found = await _distributed_slacks(problem)
    externals = []
    for i, area in enumerate(opened):
        ties = [tie.id for tie in area.profile.ties]
        secured = security.SecuritySetup(
            regions=border.regions(i).tolist(),
            tie_outages=[tie for tie in ties if tie in speakers],
            speaks_for=[tie for tie in ties if speakers.get(tie) == area.profile.area],
            emergency_mw={tie: ratings[tie] for tie in ties if tie in ratings},
            names=border.names,
            tolerance_mw=problem.tolerance_mw,
            makeup=None,
        )
        secured = as_one([secured.model_copy(update={"makeup": period[i]}) for period in found])
        externals.append(problem.externals[i].model_copy(update={"guarding": secured}))
    return replace(problem, externals=externals)


async def _distributed_slacks(problem: JointProblem) -> list[list[security.DistributedSlack]]:
    """By period, and then by area."""
    clients, areas = problem.clients, problem.border.areas
    requests = [screening.AskParticipation(open_ties=area.open_ties) for area in areas]
    by_period = problem.by_period(await clients.exchange(requests, screening.Participation, Keep.NEVER))
    for period in by_period:
        clients.joined([reply.capacity for reply in period], [len(area.own) for area in areas])
    return [distributed_slacks(problem.border, problem.consistency.ptdf, period) for period in by_period]


FIRST_MARGIN = 0.05
"""Of a typical load: a guess at the areas' margins, until they have given theirs."""


class _Known(NamedTuple):
    """A contingency's effect, as its owner revealed it."""

    effect: security.Effect
    directions: Floats
    amounts: Floats


class PeriodScreening:
    """One period's revealed contingencies, and which areas want to enforce them."""

    def __init__(self, problem: JointProblem, carrier: EffectTransfer) -> None:
        self._clients, self._numbers, self._carrier = problem.clients, list(problem.border.names), carrier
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
            Quantity(sender, CONTINGENCY, name, part): v
            for (sender, name), known in self._known.items()
            for part, v in enumerate(known.amounts.tolist())
        }

    def recalling(self, earlier: Sequence[CouplingVariable]) -> list[Reveal]:
        """Asks again for what an earlier run shared."""
        self._wanted = [
            (sender, receiver, name)
            for (sender, family, name, part), receiver in earlier
            if family == CONTINGENCY and part == 0
        ]
        by_sender = ([name for who, _, name in self._wanted if who == i] for i in range(len(self._areas)))
        return [Reveal(margin_mw=None, ids=list(dict.fromkeys(names))) for names in by_sender]

    def reveals(self, audited: bool) -> list[Reveal]:
        areas = range(len(self._areas))
        margins = [min((self._margin(i, j) for j in areas if j != i), default=np.inf) for i in areas]
        return [Reveal(margin_mw=m if np.isfinite(m) else None, audited=audited) for m in margins]

    def take_revealed(self, replies: Sequence[Revealed]) -> None:
        self._known, self._grew = {}, any(reply.grew for reply in replies)
        for i, (area, reply) in enumerate(zip(self._areas, replies, strict=True)):
            parts, first = sum(effect.parts for effect in reply.effects), 0
            self._clients.shaped(i, reply.directions, parts, len(area.boundary) + self._carrier.patterns)
            self._clients.shaped(i, reply.amounts, parts)
            for effect in reply.effects:
                span, first = slice(first, first + effect.parts), first + effect.parts
                self._known[i, effect.id] = _Known(effect, reply.directions[span], reply.amounts[span])
        self._wanted = [each for each in self._wanted if (each[0], each[2]) in self._known]

    def screens(self, revealed: Sequence[Revealed], audited: bool) -> list[Screen]:
        areas, effects = range(len(self._areas)), [_summed(reply) for reply in revealed]
        trials = ([self._trial(i, j, revealed[i], effects[i]) for i in areas if i != j] for j in areas)
        return [Screen(trials=each, audited=audited) for each in trials]

    def take_screened(self, screens: Sequence[Screen], replies: Sequence[Screened]) -> None:
        self.take_margins([reply.margin_mw for reply in replies])
        self._wanted = []
        for j, (screen, reply) in enumerate(zip(screens, replies, strict=True)):
            if not set(reply.wanted) <= {(t.owner, effect.id) for t in screen.trials for effect in t.effects}:
                raise self._clients.fault_of(j, "asked for a contingency that it was not shown")
            for owner, name in dict.fromkeys(reply.wanted):
                self._wanted.append((self._numbers.index(owner), j, name))

    def checked(self, area: int, report: security.SecurityReport | None) -> security.SecurityReport:
        if report is None:
            raise self._clients.fault_of(area, "answered the audit without its contingencies")
        known = all(c.tie in self._ties[area] and c.owner in self._numbers for c in report.constraints)
        if not known or not set(report.skipped_ties) <= self._ties[area].union(self._areas[area].open_ties):
            raise self._clients.fault_of(area, "reported on a tie that is not its own, or on an unknown area")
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
        told = {k: self._told(revealed.effects[k], receiver) for k in passing}
        shown = [k for k in passing if not told[k].tie_alone]
        return Trial(owner=self._numbers[sender], effects=[told[k] for k in shown], injections=carried[shown])

    def _told(self, effect: security.Effect, receiver: int) -> security.Effect:
        """Only a tie's own owners learn that it is lost."""
        if not effect.ties:
            return effect
        ties = [tie for tie in effect.ties if tie in self._ties[receiver]]
        return effect.model_copy(update={"ties": ties, "tie_alone": effect.tie_alone and bool(ties)})

    def grown(
        self, before: Sequence[CouplingVariable], setups: Sequence[security.SecuritySetup]
    ) -> tuple[list[CouplingVariable], list[security.SecuritySetup]]:
        """With what the areas have asked for."""
        couplings, shared = list(before), [list(secured.shared) for secured in setups]
        for sender, receiver, name in self._wanted:
            (effect, directions, _), owner = self._known[sender, name], self._numbers[sender]
            quantities = [Quantity(sender, CONTINGENCY, name, part) for part in range(effect.parts)]
            if not any(coupling.quantity == quantities[0] for coupling in couplings):
                shared[sender].append(security.SharedOutage(owner=owner, effect=effect, directions=None))
            carried = self._carrier.carry(directions, sender, receiver)
            told = self._told(effect, receiver)
            shared[receiver].append(security.SharedOutage(owner=owner, effect=told, directions=carried))
            couplings += [CouplingVariable(quantity, receiver) for quantity in quantities]
        self._wanted, self._grew = [], False
        return couplings, [each.model_copy(update={"shared": shared[i]}) for i, each in enumerate(setups)]


def _summed(revealed: Revealed) -> Floats:
    """Each effect as one row."""
    parts = np.array([effect.parts for effect in revealed.effects], np.int64)
    by_part = revealed.directions * revealed.amounts[:, None]
    return np.add.reduceat(by_part, np.cumsum(parts) - parts) if len(parts) else by_part


FIRST_MISMATCH = 0.3
"""Of a typical load. Before that, flows say little of which contingencies will matter."""
CLOSER = 1000.0
"""The mismatch falls by this factor between screenings."""
MOST_ITERATIONS_BETWEEN = 30
"""Slow rounds may be converging to a dispatch that a screening would overturn."""


class NoScreening:
    """For a run without contingencies."""

    exchanges = 0

    def is_due(self, convergence: Convergence) -> bool:
        return False

    async def look(self, method: OpfMethod) -> bool:
        """Returns whether the problem grew."""
        return False

    async def complete(self, method: OpfMethod, audited: Audited) -> Audited:
        return audited

    def widen(self, method: OpfMethod) -> bool:
        return False


class Screening(NoScreening):
    """Decides when to screen, and grows the problem by what the areas ask for."""

    exchanges = 2

    def __init__(self, problem: JointProblem) -> None:
        secured = problem.externals[0].guarding
        patterns = secured.makeup.far_injection.shape[1] if secured and secured.makeup else 0
        carrier = EffectTransfer(problem.border, problem.consistency.ptdf, patterns)
        self._periods = [PeriodScreening(problem, carrier) for _ in problem.stack.periods]
        self._due_at, self._since = FIRST_MISMATCH * problem.power_scale, 0

    async def recall(
        self, problem: JointProblem, earlier: Sequence[Sequence[CouplingVariable]]
    ) -> JointProblem:
        """The problem with those of an earlier run's shared contingencies that are still on their lists."""
        if not any(coupling.of_contingency for couplings in earlier for coupling in couplings):
            return problem
        first, *later = map(PeriodScreening.recalling, self._periods, earlier)
        posing = [request.model_copy(update={"setup": problem.setup(i)}) for i, request in enumerate(first)]
        await self._reveal(problem, [posing, *later], Keep.NEVER)
        return self._grown(problem)

    def is_due(self, convergence: Convergence) -> bool:
        self._since += 1
        if convergence.mismatch > self._due_at and self._since < MOST_ITERATIONS_BETWEEN:
            return False
        self._due_at, self._since = min(self._due_at, convergence.mismatch / CLOSER), 0
        return True

    async def look(self, method: OpfMethod) -> bool:
        await self._screen(method.problem, audited=False)
        return self.widen(method)

    async def complete(self, method: OpfMethod, audited: Audited) -> Audited:
        """Adds the contingencies to an audit."""
        for trials, period in zip(self._periods, audited, strict=True):
            trials.take_margins([reply.margin_mw for reply in period.replies])
        screened = await self._screen(method.problem, audited=True)
        return Audited(
            period.with_security(
                [trials.checked(i, each.report) for i, each in enumerate(replies)], trials.found_more
            )
            for trials, period, replies in zip(self._periods, audited, screened, strict=True)
        )

    def widen(self, method: OpfMethod) -> bool:
        """Has the method go on with what the last screening found, if it found anything."""
        if not any(trials.found_more for trials in self._periods):
            return False
        method.grow(self._grown(method.problem), [trials.amounts for trials in self._periods])
        return True

    async def _screen(self, problem: JointProblem, audited: bool) -> list[list[Screened]]:
        reveals = [trials.reveals(audited) for trials in self._periods]
        revealed = await self._reveal(problem, reveals, Keep.ALWAYS)
        screens = [trials.screens(revealed[t], audited) for t, trials in enumerate(self._periods)]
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
        before = zip(*(each.guarding.by_period() for each in problem.externals if each.guarding), strict=True)
        grown = map(PeriodScreening.grown, self._periods, problem.couplings, before)
        couplings, setups = zip(*grown, strict=True)
        externals = [
            each.model_copy(update={"guarding": as_one(by_period)})
            for each, by_period in zip(problem.externals, zip(*setups, strict=True), strict=True)
        ]
        return replace(problem.with_couplings(couplings), externals=externals)
