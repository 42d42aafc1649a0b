"""Finding out whether a problem is infeasible.

Slow progress proves nothing. It only starts a diagnosis: the same rounds on a problem that minimises the
power left unserved or undelivered. Its multipliers give the proof, and its solution says where it fails.
"""

from contextlib import suppress
from itertools import count

from tieline_coordinator.algorithms import METHODS
from tieline_coordinator.algorithms.interface import AreasInfeasible, Convergence, JointProblem, OpfMethod
from tieline_coordinator.client.area_clients import Keep
from tieline_coordinator.settlement.verdict import Verdict
from tieline_coordinator.stages.audit import audit
from tieline_coordinator.stages.progress import RoundBudget, StallDetector
from tieline_core.errors import RunFailed
from tieline_protocol.closing import Certified, Certify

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
    """Returns None unless infeasibility was proved. The method can then go on."""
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
        for name, reply in zip(clients.names, period.replies, strict=True):
            if reply.findings is None:
                raise RunFailed(f"{name} answered a diagnosis without its findings")
            parts.append(reply.findings.far_prices)
        prices[consistency.far] = clients.joined(parts, sizes)
    agreed = stack.prices(stack.multipliers(stack.joined(exact)))
    requests = [Certify(price=agreed[span]) for span in stack.spans]
    replies = await clients.exchange(requests, Certified, Keep.NEVER)
    return Verdict("infeasible", audited, convergence) if sum(reply.bound for reply in replies) > 0 else None
