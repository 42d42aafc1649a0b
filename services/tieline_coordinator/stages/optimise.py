"""The OPF stage: iterate until the audit passes, and ask for a diagnosis if that looks hopeless."""

from contextlib import suppress
from itertools import count

from tieline_coordinator.algorithms import METHODS
from tieline_coordinator.algorithms.interface import AreasInfeasible, Convergence, JointProblem, OpfMethod
from tieline_coordinator.client.area_clients import Keep
from tieline_coordinator.settlement.verdict import Verdict
from tieline_coordinator.stages.audit import audit
from tieline_coordinator.stages.price import Refining, price, tolerance_of
from tieline_coordinator.stages.progress import RoundBudget, StallDetector
from tieline_coordinator.stages.screen import NoScreening
from tieline_protocol.closing import Certified, Certify

TIGHTENING = 3.0
"""After a failed audit the rounds get this much closer, so that audits stay a small share of them."""


async def optimise(
    method: OpfMethod,
    screening: NoScreening,
    budget: RoundBudget,
    tolerance_mw: float | None,
    savings: bool,
    persists: bool,
) -> Verdict:
    """Without a tolerance, the audit is only reported. Unless it `persists`, it ends at the first stall."""
    try:
        return await _iterate(method, screening, budget, tolerance_mw, savings, persists)
    except AreasInfeasible as stuck:
        return (await diagnose(method, budget) or Verdict("infeasible"))._replace(hopeless=stuck.areas)


async def _iterate(
    method: OpfMethod,
    screening: NoScreening,
    budget: RoundBudget,
    tolerance_mw: float | None,
    savings: bool,
    persists: bool,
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
            if any(reply.grew for reply in audited[0].replies):
                if not screening.widen(method):
                    method.grow(method.problem, [])
                detector.restart()
            elif audited.passes(tolerance_mw):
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
            if not persists:
                return Verdict("not_converged")
            if verdict := await diagnose(method, budget):
                return verdict
            diagnosed = True
    if method.posed and not audited and budget.allows(closing):
        audited = await screening.complete(method, await audit(method, savings))
    return Verdict("not_converged", audited, convergence, advice=method.advice)


PROOF_EXCHANGES = 2
MORE_PATIENCE = 3
"""A diagnosis is more degenerate than the problem itself, and nothing comes after it."""
LEAST_PROOF_INTERVAL = 60
"""Iterations. The multipliers often prove infeasibility long before they settle."""
SECOND_TRY = 0.01
"""How much closer it gets when it has converged with neither a proof nor a feasible dispatch."""
NEGLIGIBLE_SHARE = 1e-5
"""Of a typical load: a shortfall that small is rounding."""


class _Undecided(Exception):
    """A diagnosis broke down with neither a proof nor a feasible dispatch."""


async def diagnose(method: OpfMethod, budget: RoundBudget) -> Verdict | None:
    """Returns None unless infeasibility was proved. The method can then go on.

    Slow progress proves nothing. It only starts a diagnosis: the same rounds on a problem that minimises the
    power left unserved or undelivered. Its multipliers give the proof, and its solution says where it fails.
    """
    problem, before, verdict = method.problem.for_diagnosis(), budget.used, None
    for name in method.diagnosers:
        with suppress(_Undecided):
            verdict = await _seek_proof(METHODS[name](problem), budget)
            break
    if budget.used > before:
        method.resume()
    return verdict


async def _seek_proof(method: OpfMethod, budget: RoundBudget) -> Verdict | None:
    detector = StallDetector(method.problem, MORE_PATIENCE * method.patience, method.least_progress)
    iterations, interval, wanted = count(1), max(2 * method.patience, LEAST_PROOF_INTERVAL), 1.0
    while budget.allows(method.exchanges_at_most + PROOF_EXCHANGES):
        try:
            convergence = await budget.advance(method, "diagnosis")
        except AreasInfeasible as stuck:
            return Verdict("infeasible", hopeless=stuck.areas)
        if _is_feasible(method.problem, convergence):
            return None
        converged, broken = convergence.distance <= wanted, detector.suspects(convergence)
        last_chance = not budget.allows(method.exchanges_at_most + 2 * PROOF_EXCHANGES)
        due = next(iterations) % interval == 0 or converged or broken or last_chance
        if due and (verdict := await _prove(method, convergence)):
            return verdict
        if converged and (broken or wanted == SECOND_TRY):
            return None
        if broken:
            raise _Undecided
        wanted = SECOND_TRY if converged else wanted
    return None


def _is_feasible(problem: JointProblem, convergence: Convergence) -> bool:
    negligible = min(problem.tolerance_mw / 10, NEGLIGIBLE_SHARE * problem.power_scale)
    return convergence.cost is not None and max(convergence.cost, convergence.mismatch) < negligible


async def _prove(method: OpfMethod, convergence: Convergence) -> Verdict | None:
    """A consistent state has `price' zeta = 0` in total. If the areas' bounds rule that out, none exists."""
    clients, stack, audited = method.problem.clients, method.problem.stack, await audit(method)
    exact = stack.by_period(convergence.prices.copy())
    sizes = [len(area.far) for area in method.problem.border.areas]
    for prices, consistency, period in zip(exact, stack.periods, audited, strict=True):
        parts = []
        for i, reply in enumerate(period.replies):
            if reply.findings is None:
                raise clients.fault_of(i, "answered a diagnosis without its findings")
            parts.append(reply.findings.far_prices)
        prices[consistency.far] = clients.joined(parts, sizes)
    agreed = stack.prices(stack.multipliers(stack.joined(exact)))
    requests = [Certify(price=agreed[span]) for span in stack.spans]
    replies = await clients.exchange(requests, Certified, Keep.NEVER)
    return Verdict("infeasible", audited, convergence) if sum(reply.bound for reply in replies) > 0 else None
