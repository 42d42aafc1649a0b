"""The OPF stage: iterate until the audit passes, and ask for a diagnosis if that looks hopeless."""

from tieline_coordinator.algorithms.interface import AreasInfeasible, OpfMethod
from tieline_coordinator.settlement.verdict import Verdict
from tieline_coordinator.stages.audit import audit
from tieline_coordinator.stages.diagnose import diagnose
from tieline_coordinator.stages.price import Refining, price, tolerance_of
from tieline_coordinator.stages.progress import RoundBudget, StallDetector
from tieline_coordinator.stages.screen import NoScreening

TIGHTENING = 3.0
"""After a failed audit the rounds get this much closer, so that audits stay a small share of them."""


async def optimise(
    method: OpfMethod, screening: NoScreening, budget: RoundBudget, tolerance_mw: float | None, savings: bool
) -> Verdict:
    """Without a tolerance, the audit is only reported."""
    try:
        return await _iterate(method, screening, budget, tolerance_mw, savings)
    except AreasInfeasible as stuck:
        return (await diagnose(method, budget) or Verdict("infeasible"))._replace(hopeless=stuck.areas)


async def _iterate(
    method: OpfMethod, screening: NoScreening, budget: RoundBudget, tolerance_mw: float | None, savings: bool
) -> Verdict:
    detector = StallDetector(method.problem, method.patience, method.least_progress)
    closing = method.audit_exchanges + screening.exchanges
    refining = Refining(method, budget)
    convergence, audited, wanted, diagnosed = None, None, 1.0, False
    while budget.allows(method.exchanges_at_most + closing):
        convergence, audited = await budget.advance(method, "opf"), None
        has_room = budget.allows(screening.exchanges + method.exchanges_at_most + 2 * closing)
        if convergence.distance <= wanted:
            if refining.goes_on(convergence):
                continue
            tolerance = tolerance_of(method, convergence)
            audited = await screening.complete(method, await audit(method, savings, tolerance))
            if audited.passes(tolerance_mw):
                if not refining.begins(audited, convergence, closing):
                    priced = await price(method, screening, budget, audited, tolerance, savings)
                    return Verdict("optimal", priced)
            elif has_room and screening.widen(method):
                detector.restart()
            else:
                wanted = convergence.distance / TIGHTENING
        elif has_room and screening.is_due(convergence) and await screening.look(method):
            detector.restart()
        elif not diagnosed and detector.suspects(convergence):
            if verdict := await diagnose(method, budget):
                return verdict
            diagnosed = True
    if method.posed and not audited and budget.allows(closing):
        audited = await screening.complete(method, await audit(method, savings))
    return Verdict("not_converged", audited, convergence, advice=method.advice)
