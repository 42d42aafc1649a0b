"""The rounds' progress: how many are left, and whether they get anywhere."""

from collections import deque
from collections.abc import Callable

from tieline_coordinator.algorithms.interface import Convergence, JointProblem, OpfMethod
from tieline_coordinator.client.area_clients import AreaClients
from tieline_coordinator.outcome import Progress, Stage
from tieline_core.arrays import largest

SUSPICIOUS_PRICE = 1e3
"""As a multiple of the usual. No feasible reference case comes near it."""


class RoundBudget:
    """Counts and reports the exchanges of the OPF stage."""

    def __init__(self, clients: AreaClients, most: int, report: Callable[[Progress], None]) -> None:
        self._clients, self._first, self._most, self._report = clients, clients.exchanges, most, report

    @property
    def used(self) -> int:
        return self._clients.exchanges - self._first

    def allows(self, exchanges: int) -> bool:
        return self.used + exchanges <= self._most

    async def advance(self, method: OpfMethod, stage: Stage) -> Convergence:
        now = method.convergence = await method.advance()
        errors = {"mismatch": now.mismatch, "price_error": now.price_error}
        periods = len(method.problem.stack.periods)
        mean = now.cost / periods if stage == "opf" and now.cost is not None else None
        self._report(Progress(stage=stage, round=self.used, objective=mean, **errors))
        return now


class StallDetector:
    """Notices prices that run away, or a mismatch that stays while nothing improves."""

    def __init__(self, problem: JointProblem, patience: int, least_progress: float) -> None:
        self.most_price = SUSPICIOUS_PRICE * max(problem.price_scale, problem.formulation.dearest)
        self._harmless_mw, self._left = problem.tolerance_mw / 10, 1 - least_progress
        self._best: deque[float] = deque(maxlen=patience)

    def restart(self) -> None:
        """The problem has changed."""
        self._best.clear()

    def suspects(self, convergence: Convergence) -> bool:
        return self.runaway(convergence) or self._stalled(convergence)

    def runaway(self, convergence: Convergence) -> bool:
        return max(largest(convergence.prices), convergence.pressure) > self.most_price

    def _stalled(self, convergence: Convergence) -> bool:
        best = self._best
        best.append(min(convergence.distance, best[-1]) if best else convergence.distance)
        slow = len(best) == best.maxlen and best[-1] > self._left * best[0]
        return slow and convergence.mismatch > self._harmless_mw
