"""The price rule's place in a run: when it is applied, and what happens if it cannot be."""

import numpy as np

from tieline_coordinator.algorithms.interface import OpfMethod, Standing
from tieline_coordinator.settlement.verdict import Audited
from tieline_coordinator.stages.audit import audit
from tieline_coordinator.stages.choose_prices import Pricing
from tieline_coordinator.stages.screen import NoScreening
from tieline_coordinator.stages.watch import Budget
from tieline_protocol.price_rule.nearness import nearness_for
from tieline_protocol.price_rule.subspaces import Unresolved
from tieline_protocol.pricing import ActiveSetTolerance

CLOSER = 10.0
"""By how much the mismatch must fall before a doubt is looked at again."""
LEAST_REFINING, REFINING_SHARE = 10, 0.25
"""Doubts may take this many rounds in all, or this share of those before."""


def nearness_of(method: OpfMethod, standing: Standing) -> ActiveSetTolerance | None:
    """None where the rule is not applied."""
    problem = method.problem
    if not (problem.upgraded and method.follows_price_rule):
        return None
    return nearness_for(problem.price_scale, problem.power_scale, standing.mismatch)


class Refining:
    """More rounds after an audit has passed, while a limit is so near that they could yet reach it."""

    def __init__(self, method: OpfMethod, budget: Budget) -> None:
        self._method, self._budget = method, budget
        self._until: int | None = None
        self._wanted = float("inf")

    def begins(self, audited: Audited, standing: Standing, closing: int) -> bool:
        replies = (reply for period in audited.by_period() for reply in period.replies)
        if not (self._method.can_refine and any(each.leeway and each.leeway.doubtful for each in replies)):
            return False
        used = self._budget.used
        self._until = self._until or used + max(LEAST_REFINING, int(REFINING_SHARE * used))
        self._wanted = standing.mismatch / CLOSER
        # The rounds may stray before they come back, and an optimum in hand must not be lost.
        return used + closing < self._until and self._budget.allows(self._until + self._method.patience)

    def goes_on(self, standing: Standing) -> bool:
        return standing.mismatch > self._wanted and self._budget.used < (self._until or 0)


async def price(
    method: OpfMethod,
    screening: NoScreening,
    budget: Budget,
    audited: Audited,
    nearness: ActiveSetTolerance | None,
    savings: bool,
) -> Audited:
    """Takes an audit that has passed."""
    if nearness is None:
        return audited
    pricing = Pricing(method.problem, audited, nearness, budget, method.audit_exchanges + screening.exchanges)
    try:
        priced = await pricing.settle()
    except (Unresolved, np.linalg.LinAlgError):
        # Areas that took a proposal must go back to the prices that all agreed on.
        priced = await audit(method, savings) if pricing.proposed else audited
    # The contingencies' shadow prices have moved with the others.
    return await screening.complete(method, priced) if pricing.proposed else priced
