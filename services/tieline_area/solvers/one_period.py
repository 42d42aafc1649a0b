"""With a single period, ramps from the present outputs and a battery's energy are limits like any other."""

import copy
from dataclasses import replace

import numpy as np
from scipy import sparse

from tieline_area.model.constraints.intertemporal import IntertemporalConstraints
from tieline_area.model.model import Limits, Model, Rows, Solution, Solutions


class OnePeriod:
    """A `model` that includes its intertemporal constraints. Those on one variable tighten its bounds."""

    def __init__(self, source: Model, intertemporal: IntertemporalConstraints | None) -> None:
        self._source, self.model, self._intertemporal = source, source, intertemporal
        if not intertemporal or not len(intertemporal.low):
            return
        matrix, limits = intertemporal.matrix(np.zeros(1, np.int64), source.size), source.limits
        self._is_bound = (np.diff(matrix.indptr) == 1) & (intertemporal.low < intertemporal.high)
        bounds, rows = matrix[self._is_bound], ~self._is_bound
        self._variables, self._weights = bounds.indices, bounds.data
        ends = np.array([intertemporal.low, intertemporal.high])[:, self._is_bound] / bounds.data
        own_ends = np.array([source.supply.low, source.supply.high])[:, self._variables]
        ends = np.sort(ends, axis=0).clip(*own_ends)
        low, high = source.supply.low.copy(), source.supply.high.copy()
        (low[self._variables], high[self._variables]), self._is_tighter = ends, ends != own_ends
        # They come before the model's own rows, so that a model that grows still only appends.
        no_lines = sparse.csr_array((rows.sum(), limits.lines))
        added = Rows(no_lines, matrix[rows], intertemporal.low[rows], intertemporal.high[rows])
        own = Rows(limits.on_lines, limits.on_supply, limits.low[limits.lines :], limits.high[limits.lines :])
        self.model, self._added = copy.copy(source), limits.lines + np.arange(rows.sum())
        self.model.supply = replace(source.supply, low=low, high=high)
        self.model.limits = Limits(source.flow, source.size, [added, own])

    def following(self, source: Model) -> "OnePeriod":
        return self if source is self._source else OnePeriod(source, self._intertemporal)

    def restored(self, solution: Solution) -> Solutions:
        """As a solution of the source, with the shadow prices of the intertemporal constraints apart."""
        model, supply = self.model, self._source.supply
        if model is self._source:
            return Solutions([solution], np.zeros(0))
        earned = model.earnings(model.lmps(solution), solution.price)[: model.size]
        paid = supply.linear + 2 * supply.quadratic * solution.values[: model.size]
        profit = (earned - paid - model.limits.supply_prices(solution.limit_prices))[self._variables]
        # A variable's profit is the shadow price of the bound that stops it, which may be its own.
        tighter = np.where(profit > 0, self._is_tighter[1], self._is_tighter[0])
        prices = np.zeros(len(self._is_bound))
        prices[self._is_bound] = tighter * profit / self._weights
        prices[~self._is_bound] = solution.limit_prices[self._added]
        own = np.delete(solution.limit_prices, self._added)
        return Solutions([solution._replace(limit_prices=own)], prices)
