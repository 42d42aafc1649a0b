"""A solution with its prices settled by the rule, for an area and for `central` alike."""

from collections.abc import Sequence

import numpy as np

from tieline_area.model.assembly import Problem
from tieline_area.model.model import Model
from tieline_area.model.solution import Dispatch, Solutions
from tieline_area.pricing.degeneracy import AreaLeeway, Repricing
from tieline_core.linear import SingularNetwork
from tieline_protocol.price_rule.subspaces import Unresolved
from tieline_protocol.pricing import ActiveSetTolerance


class PricedRun:
    """Each period's dispatch, in a model that has every limit that could have a price."""

    def __init__(
        self,
        problem: Problem,
        models: Sequence[Model],
        found: Solutions,
        dispatches: Sequence[Dispatch],
        nearness: ActiveSetTolerance | None,
    ) -> None:
        """`models` are those that were solved. Without `nearness`, the prices stay as they were found."""
        self.models, self.guards, self.carry_prices = list(models), list(problem.guards), found.carry_prices
        self.dispatches = self._unpriced = list(dispatches)
        self.leeway: AreaLeeway | None = None
        if nearness is None:
            return
        solutions = list(found.periods)
        for period, (guard, model, solution) in enumerate(
            zip(problem.guards, models, solutions, strict=False)
        ):
            self.guards[period] = guard.with_pairs_near(model, solution.values, nearness.doubt_mw)
            grown = self.models[period] = self.guards[period].model
            idle = np.zeros(grown.units - model.units)
            prices = np.pad(solution.limit_prices, (0, len(grown.limits.low) - len(solution.limit_prices)))
            values = np.insert(solution.values, model.units, idle)
            solutions[period] = solution._replace(values=values, limit_prices=prices)
            x = np.append(dispatches[period].x, idle)
            self._unpriced[period] = dispatches[period]._replace(x=x, limit_prices=prices)
        try:
            leeway = AreaLeeway(self.models, found._replace(periods=solutions), problem.carryover, nearness)
            self.take(leeway.alone())
        except (Unresolved, SingularNetwork, np.linalg.LinAlgError):
            return
        self.leeway = leeway

    def take(self, changes: Sequence[Repricing]) -> None:
        self.dispatches = [change.of(each) for each, change in zip(self._unpriced, changes, strict=True)]
