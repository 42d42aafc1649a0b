"""The OPF stage: iterate, audit, and when the rounds look hopeless, find out whether they are.

Slow progress proves nothing. It only starts a diagnosis: the same rounds on a problem that minimises the
power left unserved or undelivered. Its multipliers give the proof, and its solution says where it fails.
"""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

from tieline_coordinator.engine.cache import WarmStart
from tieline_coordinator.engine.methods.admm import Admm
from tieline_coordinator.engine.methods.baselines import Angle, Paper
from tieline_coordinator.engine.methods.interface import AreasInfeasible, Problem, Rounds, Standing, largest
from tieline_coordinator.engine.methods.newton import Newton
from tieline_coordinator.engine.stages.audit import Audited, audit, proves_infeasible
from tieline_coordinator.options import RunOptions
from tieline_coordinator.outcome import Progress, Stage
from tieline_shared.errors import RunFailed
from tieline_shared.wire import Status

MOST_ROUNDS = {"admm": 3000, "paper": 20_000, "angle": 20_000, "newton": 600}
TOLERANCE_MW = {"admm": 0.01, "paper": 0.01, "angle": 0.01, "newton": 0.001}
SUSPICIOUS_PRICE = 1e3
"""As a multiple of the usual."""


@dataclass
class Verdict:
    status: Status
    audited: Audited | None = None
    standing: Standing | None = None
    hopeless: list[int] = field(default_factory=list)
    warm: WarmStart | None = None


class _Undecided(Exception):
    """A diagnosis broke down with neither a proof nor a feasible dispatch."""


class _Watch:
    """Notices prices that run away, or a mismatch that stays while nothing improves."""

    def __init__(self, problem: Problem, patience: int) -> None:
        shed_cost = None if problem.diagnose else problem.setups[0].shed_cost
        self._most_price = SUSPICIOUS_PRICE * max(problem.price_scale, shed_cost or 0.0)
        self._tolerance = problem.tolerance_mw / 10
        self._best: deque[float] = deque(maxlen=patience)

    def runaway(self, standing: Standing) -> bool:
        return max(largest(standing.prices), standing.pressure) > self._most_price

    def stalled(self, standing: Standing, factor: float) -> bool:
        best = self._best
        best.append(min(standing.distance, best[-1]) if best else standing.distance)
        return (
            len(best) == best.maxlen and best[-1] > factor * best[0] and standing.mismatch > self._tolerance
        )


class OpfStage:
    def __init__(self, problem: Problem, options: RunOptions, report: Callable[[Progress], None]) -> None:
        self._problem, self._options, self._report = problem, options, report
        self._first = problem.table.exchanges
        self._most = options.max_rounds or MOST_ROUNDS[options.method]
        self._baseline = options.method in ("paper", "angle")
        self.tolerance_mw = None if self._baseline and options.tolerance_mw is None else problem.tolerance_mw

    @property
    def rounds(self) -> int:
        return self._problem.table.exchanges - self._first

    async def run(self, warm: WarmStart | None) -> Verdict:
        try:
            return await self._optimise(self._method(warm))
        except AreasInfeasible as stuck:
            return replace(await self._diagnose() or Verdict("infeasible"), hopeless=stuck.areas)

    def _method(self, warm: WarmStart | None) -> Rounds:
        if self._options.method == "admm":
            return Admm(self._problem, warm)
        methods: dict[str, Callable[[Problem], Rounds]] = {"paper": Paper, "angle": Angle, "newton": Newton}
        return methods[self._options.method](self._problem)

    async def _optimise(self, method: Rounds) -> Verdict:
        watch: _Watch | None = _Watch(self._problem, method.patience)
        standing, wanted, closing = None, 1.0, 2 if self._options.method == "angle" else 1
        while self._has_room(method.exchanges_at_most + closing):
            standing = await self._advance(method, "opf")
            if standing.distance <= wanted:
                audited = await self._audit(method)
                # A series capacitor can magnify an imbalance: only a difference that outlasts it is a fault.
                if audited.contradiction and audited.imbalance < 1e-3 * self._problem.tolerance_mw:
                    raise RunFailed(audited.contradiction)
                passed = self.tolerance_mw is None or audited.passes(self.tolerance_mw)
                if passed and not audited.contradiction:
                    return Verdict(
                        "optimal", audited, warm=method.warm_start() if isinstance(method, Admm) else None
                    )
                wanted = min(wanted, standing.distance) / 3
                if not self._has_room(method.exchanges_at_most + closing):
                    return Verdict("not_converged", audited, standing)
            elif watch and (
                watch.runaway(standing) or watch.stalled(standing, 0.99 if self._baseline else 0.5)
            ):
                before = self.rounds
                if verdict := await self._diagnose():
                    return verdict
                watch = None
                if self.rounds > before:
                    method.resume()
                    if not self._has_room(method.exchanges_at_most + closing):
                        return Verdict("not_converged", None, standing)
        return Verdict("not_converged", await self._audit(method) if standing else None, standing)

    async def _diagnose(self) -> Verdict | None:
        """Returns None unless infeasibility was proved."""
        setups = [setup.model_copy(update={"diagnose": True}) for setup in self._problem.setups]
        problem = replace(self._problem, setups=setups, price_scale=1.0)
        if self._options.method == "newton":
            with suppress(_Undecided):
                return await self._diagnose_by(Newton(problem), problem)
        with suppress(_Undecided):
            return await self._diagnose_by(Admm(problem), problem)
        return None

    async def _diagnose_by(self, method: Rounds, problem: Problem) -> Verdict | None:
        negligible = min(problem.tolerance_mw / 10, 1e-5 * problem.power_scale)
        watch, wanted, iterations = _Watch(problem, 3 * method.patience), 1.0, 0
        try:
            while self._has_room(method.exchanges_at_most + 2):
                standing, iterations = await self._advance(method, "diagnosis"), iterations + 1
                done = standing.distance <= wanted
                if standing.cost is not None and max(standing.cost, standing.mismatch) < negligible:
                    return None
                last = watch.runaway(standing) or watch.stalled(standing, 0.5) or (done and wanted < 1)
                overdue = iterations % max(2 * method.patience, 60) == 0
                if done or last or overdue or not self._has_room(method.exchanges_at_most + 4):
                    audited = await audit(problem, await method.state())
                    if await proves_infeasible(problem, audited, standing.prices):
                        return Verdict("infeasible", audited, standing)
                    if last and done:
                        return None
                    if last:
                        raise _Undecided
                    wanted = 0.01 if done else wanted
        except AreasInfeasible as stuck:
            return Verdict("infeasible", hopeless=stuck.areas)
        return None

    async def _advance(self, method: Rounds, stage: Stage) -> Standing:
        standing = await method.advance()
        self._report(
            Progress(
                stage=stage,
                round=self.rounds,
                mismatch=standing.mismatch,
                price_error=standing.price_error,
                objective=standing.cost if stage == "opf" else None,
            )
        )
        return standing

    async def _audit(self, method: Rounds) -> Audited:
        return await audit(self._problem, await method.state(), self._options.savings)

    def _has_room(self, exchanges: int) -> bool:
        return self.rounds + exchanges <= self._most
