"""The dispatch that meets an area's own load if lines had no limits: a cheap place to start."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from tieline_area.model.assembly import OpfProblem
from tieline_area.model.constraints.intertemporal import IntertemporalConstraints
from tieline_area.model.model import Model, Solution, Solutions
from tieline_area.solvers.one_period import OnePeriod
from tieline_core.arrays import Bools, Floats
from tieline_grid.supply import Supply


def merit_orders(
    models: Sequence[Model], joined: IntertemporalConstraints | None
) -> list[tuple[Floats, float]]:
    """For each period, the variables and the marginal price. DC lines and stored energy stay idle."""
    models = [OnePeriod(models[0], joined).model] if len(models) == 1 else models
    sizes, found = [model.size for model in models], []
    stored = joined.charges(1.0 * (joined.low == joined.high), sizes) if joined else map(np.zeros, sizes)
    for model, in_equation in zip(models, stored, strict=True):
        supply = model.supply
        moves = (supply.injection.sum(axis=0) == 1) & (in_equation == 0)
        moves[supply.links.nonzero()[1]] = False
        found.append(_merit_order(supply, moves))
    return found


def linearise_at_merit_order(problem: OpfProblem) -> bool:
    """For a problem that is infeasible before any losses are counted, since they may take up a surplus."""
    models = problem.models
    if any(model.losses is None or model.losses.flows.any() for model in models):
        return False
    guesses = []
    for model, (x, price) in zip(models, merit_orders(models, problem.intertemporal), strict=True):
        unpriced, balance = np.zeros(model.shared_size), np.full(len(model.flow.references), price)
        values = np.append(x, np.zeros(model.far))
        guesses.append(Solution(values, unpriced, unpriced, balance, np.zeros(len(model.limits.low))))
    return problem.relinearise(models, Solutions(guesses, np.zeros(0)), 0.0)


def _merit_order(supply: Supply, moves: Bools) -> tuple[Floats, float]:
    """An area that cannot balance comes as close as it can."""
    reach = np.abs(supply.fixed).sum() + 1.0
    low = np.maximum(supply.low, np.minimum(supply.high, 0.0) - reach)
    high = np.minimum(supply.high, np.maximum(supply.low, 0.0) + reach)
    idle = np.clip(0.0, low, high)
    if not moves.any():
        return idle, 0.0
    wanted = -supply.fixed.sum() - (supply.injection @ np.where(moves, 0.0, idle)).sum()
    low, high = low[moves], high[moves]
    first = supply.linear[moves] + 2 * supply.quadratic[moves] * low
    last = supply.linear[moves] + 2 * supply.quadratic[moves] * high
    # A slight slope shares the load among units of equal cost.
    last = np.maximum(last, first + 1e-6 * (np.abs(first) + 1e-3))
    corners = np.unique(np.concatenate([first, last]))

    def output(price: float) -> Floats:
        return low + (high - low) * np.clip((price - first) / (last - first), 0.0, 1.0)

    above = min(max(bisect_left(corners, wanted, key=lambda p: output(p).sum()), 1), len(corners) - 1)
    around = corners[above - 1 : above + 1]
    price = float(np.interp(wanted, [output(p).sum() for p in around], around))
    idle[moves] = output(price)
    return idle, price
