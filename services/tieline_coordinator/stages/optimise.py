"""The OPF stage: iterate until the audit passes, and ask for a diagnosis if that looks hopeless."""

from tieline_coordinator.algorithms.interface import AreasInfeasible, OpfMethod
from tieline_coordinator.settlement.verdict import Verdict
from tieline_coordinator.stages.audit import audit
from tieline_coordinator.stages.diagnose import diagnose
from tieline_coordinator.stages.price import Refining, nearness_of, price
from tieline_coordinator.stages.screen import NoScreening
from tieline_coordinator.stages.watch import Budget, Watch

TIGHTENING = 3.0
"""After a failed audit the rounds get this much closer, so that audits stay a small share of them."""


async def optimise(
    method: OpfMethod, screening: NoScreening, budget: Budget, tolerance_mw: float | None, savings: bool
) -> Verdict:
    """Without a tolerance, the audit is only reported."""
    try:
        return await _iterate(method, screening, budget, tolerance_mw, savings)
    except AreasInfeasible as stuck:
        return (await diagnose(method, budget) or Verdict("infeasible"))._replace(hopeless=stuck.areas)


async def _iterate(
    method: OpfMethod, screening: NoScreening, budget: Budget, tolerance_mw: float | None, savings: bool
) -> Verdict:
    watch = Watch(method.problem, method.patience, method.least_progress)
    closing = method.audit_exchanges + screening.exchanges
    refining = Refining(method, budget)
    standing, audited, wanted, diagnosed = None, None, 1.0, False
    while budget.allows(method.exchanges_at_most + closing):
        standing, audited = await budget.advance(method, "opf"), None
        has_room = budget.allows(screening.exchanges + method.exchanges_at_most + 2 * closing)
        if standing.distance <= wanted:
            if refining.goes_on(standing):
                continue
            nearness = nearness_of(method, standing)
            audited = await screening.complete(method, await audit(method, savings, nearness))
            if audited.passes(tolerance_mw):
                if not refining.begins(audited, standing, closing):
                    priced = await price(method, screening, budget, audited, nearness, savings)
                    return Verdict("optimal", priced)
            elif has_room and screening.widen(method):
                watch.restart()
            else:
                wanted = standing.distance / TIGHTENING
        elif has_room and screening.is_due(standing) and await screening.look(method):
            watch.restart()
        elif not diagnosed and watch.suspects(standing):
            if verdict := await diagnose(method, budget):
                return verdict
            diagnosed = True
    if method.posed and not audited and budget.allows(closing):
        audited = await screening.complete(method, await audit(method, savings))
    return Verdict("not_converged", audited, standing, advice=method.advice)
