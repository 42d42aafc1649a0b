"""Settling the prices that the optimum leaves open.

In the audit, each area says which changes of the prices at its ties would fit its dispatch. As a rule no
change fits them all, and that is the end of it. Otherwise the coordinator surveys the directions that remain,
and proposes the rule's choice along them until no area has a bound to set against it.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from typing import TypeVar

import numpy as np
from scipy import sparse

from tieline_coordinator.algorithms.interface import Convergence, JointProblem, OpfMethod
from tieline_coordinator.boundary.tie_ends import TieEnds
from tieline_coordinator.client.area_clients import Keep
from tieline_coordinator.settlement.verdict import Audited, PeriodAudit, compare_reports
from tieline_coordinator.stages.audit import audit, with_loss_prices
from tieline_coordinator.stages.last_known_equivalent import held_prices, with_held_dc_ends
from tieline_coordinator.stages.progress import RoundBudget
from tieline_coordinator.stages.screen import NoScreening
from tieline_core.arrays import Floats, Sparse
from tieline_protocol import Reply, Request
from tieline_protocol import pricing as wire
from tieline_protocol.base import MAX_DIMENSION
from tieline_protocol.price_rule import rule, subspaces
from tieline_protocol.price_rule.active_set import active_set_tolerance
from tieline_protocol.price_rule.subspaces import Unresolved, cleaned, packed
from tieline_protocol.pricing import ActiveSetTolerance

CLOSER = 10.0
"""By how much the mismatch must fall before a doubt is looked at again."""
LEAST_REFINING, REFINING_SHARE = 10, 0.25
"""Doubts may take this many rounds in all, or this share of those before."""


def tolerance_of(method: OpfMethod, convergence: Convergence) -> ActiveSetTolerance | None:
    """None where the rule is not applied."""
    problem = method.problem
    if not (problem.upgraded and method.follows_price_rule):
        return None
    return active_set_tolerance(problem.price_scale, problem.power_scale, convergence.mismatch)


class Refining:
    """More rounds after an audit has passed, while a limit is so near that they could yet reach it."""

    def __init__(self, method: OpfMethod, budget: RoundBudget) -> None:
        self._method, self._budget = method, budget
        self._until: int | None = None
        self._wanted = float("inf")

    def begins(self, audited: Audited, convergence: Convergence, closing: int) -> bool:
        replies = (reply for period in audited for reply in period.replies)
        if not (self._method.can_refine and any(each.leeway and each.leeway.doubtful for each in replies)):
            return False
        used = self._budget.used
        self._until = self._until or used + max(LEAST_REFINING, int(REFINING_SHARE * used))
        self._wanted = convergence.mismatch / CLOSER
        # The rounds may stray before they come back, and an optimum in hand must not be lost.
        return used + closing < self._until and self._budget.allows(self._until + self._method.patience)

    def goes_on(self, convergence: Convergence) -> bool:
        return convergence.mismatch > self._wanted and self._budget.used < (self._until or 0)


async def price(
    method: OpfMethod,
    screening: NoScreening,
    budget: RoundBudget,
    audited: Audited,
    tolerance: ActiveSetTolerance | None,
    savings: bool,
) -> Audited:
    """Takes an audit that has passed."""
    if tolerance is None:
        return audited
    reserve = method.audit_exchanges + screening.exchanges
    pricing = Pricing(method.problem, audited, tolerance, budget, reserve)
    try:
        priced = await pricing.settle()
    except (Unresolved, np.linalg.LinAlgError):
        # Areas that took a proposal must go back to the prices that all agreed on.
        priced = await audit(method, savings) if pricing.proposed else audited
    # The contingencies' shadow prices have moved with the others.
    return await screening.complete(method, priced) if pricing.proposed else priced


MOST_EXCHANGES = 60

R = TypeVar("R", bound=Reply)


class Pricing:
    """The coordinator's side of the price rule."""

    def __init__(
        self,
        problem: JointProblem,
        audited: Audited,
        tolerance: ActiveSetTolerance,
        budget: RoundBudget,
        reserve: int,
    ) -> None:
        """It leaves `reserve` exchanges of the budget."""
        self._problem, self._clients, self._periods = problem, problem.clients, list(audited)
        self._price_scale, self._budget, self._reserve = tolerance.price_scale, budget, reserve
        self._ends = [
            TieEnds(consistency, {k: (v.flow, v.worth or 0.0) for k, v in period.ties.items()}, tolerance)
            for consistency, period in zip(problem.stack.periods, self._periods, strict=True)
        ]
        self._starts = np.cumsum([0, *(ends.width for ends in self._ends)])
        self._exchanges = 0
        self.proposed = False
        """Whether any area may hold other prices than in the audit."""

    async def settle(self) -> Audited:
        """Raises `Unresolved` if the rule cannot be applied."""
        open_ones = list(map(self._open_directions, self._ends, self._periods))
        if any(each.shape[1] for each in open_ones):
            directions, terms_by_area = await self._survey(cleaned(sparse.block_diag(open_ones)))
            if terms_by_area:
                await self._choose(directions, terms_by_area)
        return Audited(period._replace(by_rule=True) for period in self._periods)

    def _open_directions(self, ends: TieEnds, period: PeriodAudit) -> Sparse:
        conditions = []
        for area, (reply, seen) in enumerate(zip(period.replies, ends.seen, strict=True)):
            if reply.leeway is None:
                raise Unresolved
            rows = reply.leeway.conditions
            self._clients.shaped(area, rows, len(rows), seen.shape[0])
            conditions.append(sparse.csr_array(rows) @ seen)
        return sparse.csr_array(subspaces.small_null_space(sparse.vstack(conditions, "csr")))

    async def _survey(self, directions: Sparse) -> tuple[Sparse, list[wire.PricingTerms]]:
        """Until no area's ramps or storage rule out any of the directions."""
        by_area = zip(*(ends.seen for ends in self._ends), strict=True)
        seen = [sparse.block_diag(each, "csr") for each in by_area]
        while count := directions.shape[1]:
            requests = [wire.Survey(directions=packed(cleaned(s @ directions))) for s in seen]
            replies = await self._exchange(requests, wire.Surveyed)
            if any(reply.conditions is None and reply.prospect is None for reply in replies):
                raise Unresolved
            sent = [reply.conditions for reply in replies]
            conditions = [self._unpacked(i, each, count) for i, each in enumerate(sent) if each]
            if not conditions:
                return directions, [reply.prospect for reply in replies if reply.prospect]
            directions = cleaned(directions @ subspaces.sparse_null_space(sparse.vstack(conditions, "csr")))
        return directions, []

    async def _choose(self, directions: Sparse, terms_by_area: list[wire.PricingTerms]) -> None:
        places = self._places(directions.shape[1], [len(each.gain) for each in terms_by_area])
        joint = directions @ sparse.eye_array(directions.shape[1], places[0].shape[1], format="csr")
        by_period = [joint[start:stop] for start, stop in pairwise(self._starts.tolist())]
        terms = self._terms(terms_by_area, places, by_period)
        if not terms.curvature.count_nonzero():
            return
        cuts = reduce(rule.Cuts.plus, map(TieEnds.cuts, self._ends, by_period))
        more = [each.cut for each in terms_by_area]
        while True:
            for area, (cut, place) in enumerate(zip(more, places, strict=True)):
                rows = self._unpacked(area, cut.rows, place.shape[0])
                cuts = cuts.plus(rule.Cuts(rows @ place, self._clients.shaped(area, cut.room, rows.shape[0])))
            choice = rule.choose(terms, cuts, self._price_scale)
            replies = await self._exchange([wire.Propose(choice=p @ choice) for p in places], wire.Proposed)
            self.proposed, more = True, [reply.cut for reply in replies]
            if not any(len(cut.room) for cut in more):
                break
        self._periods = [self._repriced(t, replies, each @ choice) for t, each in enumerate(by_period)]

    def _repriced(self, period: int, proposed: list[wire.Proposed], changes: Floats) -> PeriodAudit:
        """The change of an AC tie's multiplier goes to the part of its from end."""
        border, audited, ends = self._problem.border, self._periods[period], self._ends[period]
        multipliers, replies = dict(zip(ends.full, changes[:, rule.CHOSEN].tolist(), strict=False)), []
        for i, (area, reply) in enumerate(zip(border.areas, audited.replies, strict=True)):
            on_lines = [not tie.is_dc for tie in area.ties]
            if area.number in border.held:
                at_own_ends = ends.seen[i][: sum(on_lines)] @ changes
                told = held_prices(reply, on_lines, at_own_ends, self._price_scale)
            else:
                told = self._told(i, proposed[i], period)
            more = [multipliers.get(tie.id, 0.0) * (tie.from_area == area.number) for tie in area.ties]
            degeneracy = reply.leeway and reply.leeway.model_copy(update={"by_rule": told.by_rule})
            worth = told.worth + np.where(on_lines, more, 0.0)
            repriced: dict[str, object] = {
                "tie_prices": told.prices,
                "tie_worth": worth,
                "leeway": degeneracy,
                "loss_prices": told.loss_prices,
            }
            repriced["terms"] = told.terms or reply.terms
            replies.append(reply.model_copy(update=repriced))
        replies = with_held_dc_ends(self._problem, replies)
        ties = compare_reports(border.names, border.ties, replies, self._problem.tolerance_mw).ties
        return with_loss_prices(self._problem, audited._replace(replies=replies, ties=ties))

    def _told(self, area: int, reply: wire.Proposed, period: int) -> wire.TiePrices:
        if len(reply.ties) != len(self._periods):
            raise self._clients.fault_of(area, "answered for another number of periods than the run has")
        told = reply.ties[period]
        for part in (told.prices, told.worth, np.array(told.by_rule, float)):
            self._clients.shaped(area, part, len(self._problem.border.areas[area].ties))
        return told

    def _places(self, given: int, sizes: list[int]) -> list[Sparse]:
        """For each area, its coordinates among all: the directions, and then each area's own."""
        for area, size in enumerate(sizes):
            if size < given:
                raise self._clients.fault_of(area, "answered the survey of prices for too few directions")
        if max(sizes) > MAX_DIMENSION:
            raise Unresolved
        starts = given + np.cumsum([0, *(size - given for size in sizes)])
        identity = sparse.eye_array(starts[-1], format="csr")
        return [identity[np.r_[:given, start:stop]] for start, stop in pairwise(starts.tolist())]

    def _terms(
        self, terms_by_area: list[wire.PricingTerms], places: list[Sparse], by_period: list[Sparse]
    ) -> rule.Terms:
        held = [boundary.place for boundary in self._problem.held]
        parts = [self._held_terms(area, t, each) for area in held for t, each in enumerate(by_period)]
        for area, (each, place) in enumerate(zip(terms_by_area, places, strict=True)):
            size = place.shape[0]
            curvature = self._unpacked(area, each.curvature, size, size)
            gain, level = (self._clients.shaped(area, part, size) for part in (each.gain, each.level))
            parts.append(rule.Terms(place.T @ curvature @ place, gain @ place, level @ place))
        curvature, gain, level = (sum(rest, first) for first, *rest in zip(*parts, strict=True))
        return rule.Terms(curvature.tocsr(), gain, level)

    def _held_terms(self, area: int, period: int, joint: Sparse) -> rule.Terms:
        """Its ends of its AC ties stand for its buses."""
        on_lines = np.array([not tie.is_dc for tie in self._problem.border.areas[area].ties], bool)
        prices = self._periods[period].replies[area].tie_prices[on_lines]
        moved = cleaned(self._ends[period].seen[area][: len(prices)] @ joint)
        return rule.Terms(moved.T @ moved, np.ones(len(prices)) @ moved, prices @ moved)

    def _unpacked(
        self, area: int, matrix: wire.SparseMatrix, width: int, height: int | None = None
    ) -> Sparse:
        if matrix.width != width or height not in (None, matrix.height):
            raise self._clients.fault_of(area, "sent a matrix of the wrong shape")
        self._clients.shaped(area, matrix.values, len(matrix.values))
        return cleaned(matrix.unpacked())

    async def _exchange(self, requests: Sequence[Request], expected: type[R]) -> list[R]:
        self._exchanges += 1
        if self._exchanges > MOST_EXCHANGES or not self._budget.allows(1 + self._reserve):
            raise Unresolved
        return await self._clients.exchange(requests, expected, Keep.ALWAYS)
