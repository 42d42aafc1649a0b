"""A solution with its prices settled by the rule, for an area and for `central` alike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tieline_area.model.constraints.interfaces import HeldInterface
from tieline_area.model.constraints.intertemporal import IntertemporalConstraints
from tieline_area.model.constraints.security import SecurityConstraints
from tieline_area.model.model import Model
from tieline_area.model.solution import Dispatch, Solution, Solutions
from tieline_area.pricing.degeneracy import AreaLeeway, Repricing
from tieline_core.linear import SingularNetwork
from tieline_protocol.price_rule.subspaces import Unresolved
from tieline_protocol.pricing import ActiveSetTolerance


class Settled(NamedTuple):
    """One period."""

    model: Model
    dispatch: Dispatch
    interfaces: Sequence[HeldInterface]


class PricedRun:
    def __init__(
        self,
        settled: Sequence[Settled],
        found: Solutions,
        guards: Sequence[SecurityConstraints],
        carryover: IntertemporalConstraints | None,
        nearness: ActiveSetTolerance | None,
    ) -> None:
        """Without `nearness`, the prices stay as they were found."""
        self._unpriced, self.guards, solutions = list(settled), list(guards), list(found.periods)
        self.periods, self.leeway = self._unpriced, None
        if nearness is None:
            return
        for period, guard in enumerate(guards):
            model, solution = settled[period].model, solutions[period]
            self.guards[period] = guard.with_pairs_near(model, solution.values, nearness.doubt_mw)
            self._unpriced[period], solutions[period] = _grown(
                settled[period], solution, self.guards[period].model
            )
        try:
            models = [each.model for each in self._unpriced]
            leeway = AreaLeeway(models, found._replace(periods=solutions), carryover, nearness)
            self.take(leeway.alone())
        except (Unresolved, SingularNetwork, np.linalg.LinAlgError):
            return
        self.leeway = leeway

    def take(self, changes: Sequence[Repricing]) -> None:
        self.periods = [
            each._replace(dispatch=change.of(each.dispatch))
            for each, change in zip(self._unpriced, changes, strict=True)
        ]


def _grown(settled: Settled, solution: Solution, model: Model) -> tuple[Settled, Solution]:
    """The same, in a model that has more overloads and limits."""
    dispatch, units = settled.dispatch, settled.model.units
    idle = np.zeros(model.units - units)
    limit_prices = np.pad(solution.limit_prices, (0, len(model.limits.low) - len(solution.limit_prices)))
    values = np.concatenate([solution.values[:units], idle, solution.values[units:]])
    dispatch = dispatch._replace(x=np.append(dispatch.x, idle), limit_prices=limit_prices)
    return (
        settled._replace(model=model, dispatch=dispatch),
        solution._replace(values=values, limit_prices=limit_prices),
    )
