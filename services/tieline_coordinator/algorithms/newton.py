"""The coordinator's part of the interior-point method.

Each area sends `N_a`, the response of its `zeta` to its price, and the coordinator solves

    (sum E_a N_a E_a') dy = -(the mismatch that would be left at today's prices)

once for the predictor and once for the corrector. While the iterates are well centred, each area then takes
the longest step that its own limits allow, and an iteration is two exchanges. Otherwise a third exchange
finds one step length for all, which is the textbook method.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from tieline_coordinator.algorithms import settings
from tieline_coordinator.algorithms.interface import AreasInfeasible, Convergence, JointProblem, OpfMethod
from tieline_coordinator.client.area_clients import Keep
from tieline_core.arrays import TINY, Floats, largest, total_of
from tieline_core.errors import RunFailed
from tieline_protocol import newton as wire
from tieline_protocol.base import MAX_ENTRIES

MOST_ROWS = 16_000
"""Of the coordinator's dense system, which then takes 2 GB."""
TOO_LARGE = "the border is too large for the method newton: use admm, or fewer periods or areas"


def fits_newton(problem: JointProblem) -> bool:
    return max(problem.stack.sizes) ** 2 <= MAX_ENTRIES and problem.stack.rows <= MOST_ROWS


class Newton(OpfMethod):
    """Mehrotra's interior-point method, with its KKT system split at the borders."""

    most_rounds, patience, tolerance_mw, diagnosers = (600, 3000), 16, 0.001, ("newton", "admm")
    exchanges_at_most = 3
    advice = "Allow more rounds, or try the method admm."

    def __init__(self, problem: JointProblem) -> None:
        super().__init__(problem)
        self._own_steps, self._regularisation = settings.MOST_OWN_STEPS, settings.REGULARISATION
        self._iterations = 0

    def resume(self) -> None:
        """The first try stalled on a feasible problem, so the second is more careful."""
        super().resume()
        self._own_steps, self._regularisation = 0, settings.CAREFUL_REGULARISATION

    async def advance(self) -> Convergence:
        if self.posed:
            await self._factor(await self._plan_step(), Keep.ALWAYS)
            self._iterations += 1
            return self._convergence()
        problem, self._consistency = self.problem, self.problem.stack
        if not fits_newton(problem):
            raise RunFailed(TOO_LARGE)
        self._multipliers = np.zeros(self._consistency.rows)
        self._spans, self._sizes = problem.stack.spans, problem.stack.sizes
        scales = {"price_scale": problem.price_scale, "power_scale": problem.power_scale}
        setups = [problem.setup(i, self.continues) for i in range(len(self._spans))]
        requests = [wire.Factorise(start=wire.Start(setup=setup, **scales)) for setup in setups]
        await self._factor(requests, Keep.ALWAYS if self.continues else Keep.AFRESH)
        self.posed, self._iterations, self._price_error = True, 0, np.inf
        convergence = self._convergence()
        self._first_ratio = convergence.mismatch / max(self._gap, TINY)
        return convergence

    async def state(self) -> Floats:
        return self._x

    async def _factor(self, requests: list[wire.Factorise], keep: Keep) -> None:
        replies = await self.problem.clients.exchange(requests, wire.Factored, keep)
        if stuck := [i for i, reply in enumerate(replies) if reply.iterate is None]:
            raise AreasInfeasible(stuck)
        self._iterates = [reply.iterate for reply in replies if reply.iterate is not None]
        self._x = self._joined([iterate.zeta for iterate in self._iterates])
        self._prices = self._joined([iterate.price for iterate in self._iterates])
        self._total = self._consistency.total(self._x)
        self._gap = sum(iterate.gap for iterate in self._iterates)
        self._limits = max(sum(iterate.limits for iterate in self._iterates), 1)
        self._cost_scale = self.problem.cost_scale([iterate.cost for iterate in self._iterates])

    async def _plan_step(self) -> list[wire.Factorise]:
        clients, consistency, iterates = self.problem.clients, self._consistency, self._iterates
        responses = [clients.shaped(i, iterates[i].response, n, n) for i, n in enumerate(self._sizes)]
        solve = self._factor_border(responses)
        lag = self._split(consistency.prices(self._multipliers) - self._prices)
        drift = self._joined([it.drift for it in iterates])
        drift += np.concatenate(list(map(np.matmul, responses, lag)))
        multipliers = self._multipliers - solve(self._total + consistency.total(drift))
        prices = self._split(consistency.prices(multipliers))
        asked = [wire.Predict(price=price) for price in prices]
        predictions = await clients.exchange(asked, wire.Predicted, Keep.ALWAYS)

        equal = any(iterate.curved for iterate in iterates)
        step = _common([prediction.step for prediction in predictions], equal)
        centring = self._centring(predictions, step)
        drift = self._joined([p.drift for p in predictions])
        drift += centring * self._joined([p.centring for p in predictions])
        multipliers -= solve(self._total + consistency.total(drift))
        prices = self._split(consistency.prices(multipliers))
        corrections = [wire.Correction(price=price, centring=centring, equal_steps=equal) for price in prices]
        if self._well_centred(step):
            self._multipliers = multipliers
            return [wire.Factorise(correction=correction) for correction in corrections]
        requests = [wire.Correct(correction=correction) for correction in corrections]
        replies = await clients.exchange(requests, wire.Corrected, Keep.ALWAYS)
        step = _common([reply.step for reply in replies], equal)
        self._multipliers = self._multipliers + step.dual * (multipliers - self._multipliers)
        return [wire.Factorise(step=step)] * len(replies)

    def _factor_border(self, responses: list[Floats]) -> Callable[[Floats], Floats]:
        consistency, problem = self._consistency, self.problem
        matrix = np.empty((consistency.rows, consistency.rows), order="F")
        for period, (each, rows) in enumerate(zip(consistency.periods, consistency.row_spans, strict=True)):
            parts = []
            for i, (response, span) in enumerate(zip(responses, self._spans, strict=True)):
                block = consistency.blocks[i][period]
                columns = slice(block.start - span.start, block.stop - span.start)
                parts.append(response[:, columns] @ each.expansion(i).T)
            matrix[:, rows] = consistency.total(np.vstack(parts))
        # Every area states the same overall balance, so without this the matrix would be singular.
        floor = self._regularisation * problem.power_scale / problem.price_scale
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + 1e-14) + floor)
        try:
            cholesky = linalg.cho_factor(matrix, check_finite=False)
            return lambda right: linalg.cho_solve(cholesky, right, check_finite=False)
        except linalg.LinAlgError:
            return lambda right: np.linalg.solve(matrix, right)

    def _centring(self, predictions: list[wire.Predicted], step: wire.Step) -> float:
        """Mehrotra's rule: centre more, the less the predictor would close the gap."""
        left = self._gap + sum(
            step.primal * p.gap_by_primal
            + step.dual * p.gap_by_dual
            + step.primal * step.dual * p.gap_by_both
            for p in predictions
        )
        share = min(max(left / max(self._gap, TINY), settings.LEAST_GAP_LEFT), 1.0) ** 2
        # A drifting dispatch needs a barrier soft enough to slow it before it meets a limit.
        cushion = self._drift * self.problem.power_scale
        return max(share * self._gap, 0.1 * settings.GAP_TOLERANCE * self._cost_scale, cushion) / self._limits

    def _well_centred(self, step: wire.Step) -> bool:
        in_step = largest(self._total) <= settings.NEIGHBOURHOOD * self._first_ratio * self._gap
        long_enough = min(step.primal, step.dual) >= settings.SHORTEST_OWN_STEP
        return in_step and long_enough and self._iterations < self._own_steps

    def _convergence(self) -> Convergence:
        problem, consistency, iterates = self.problem, self._consistency, self._iterates
        mismatch = max(consistency.mismatch(self._total), *(iterate.primal_error for iterate in iterates))
        price_error = max(largest(consistency.gather(self._prices)), *(it.dual_error for it in iterates))
        value = abs(float(consistency.multipliers(self._prices) @ self._total))
        # An error that does not fall is a real difference of cost, along which the dispatch still moves.
        before, self._price_error = self._price_error, price_error
        drifting = price_error > before / 2
        share = settings.DRIFT_TOLERANCE if drifting else settings.NEWTON_PRICE_TOLERANCE
        price_tolerance = share * problem.price_scale
        steady = abs(price_error - before) < settings.STEADY * price_error and mismatch < problem.tolerance_mw
        late = self._gap < 10 * price_error * problem.power_scale
        self._drift = price_error if steady and late and price_error > price_tolerance else 0.0
        distance = max(
            mismatch / problem.mismatch_allowed(*settings.NEWTON_MISMATCH),
            price_error / max(price_tolerance, settings.PRICE_ROUNDING * largest(self._prices)),
            max(self._gap, value) / (settings.GAP_TOLERANCE * self._cost_scale),
        )
        cost = total_of([it.cost for it in iterates])
        pressure = self._gap / self._limits / problem.power_scale
        return Convergence(mismatch, price_error, cost, self._prices, distance, pressure)

    def _joined(self, parts: list[Floats]) -> Floats:
        return self.problem.clients.joined(parts, self._sizes)

    def _split(self, whole: Floats) -> list[Floats]:
        return [whole[span] for span in self._spans]


def _common(steps: list[wire.Step], equal: bool) -> wire.Step:
    primal, dual = min(step.primal for step in steps), min(step.dual for step in steps)
    if equal:
        primal = dual = min(primal, dual)
    return wire.Step(primal=primal, dual=dual)
