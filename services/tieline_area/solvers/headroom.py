"""The rows `p + r <= Pmax`, of which an area has hundreds. A working set treats them like bounds.

A unit's variables are in play together or not at all. While they rest, their row is left out of the QP, and
its multiplier follows from their reduced costs.
"""

import numpy as np

from tieline_area.model.model import Model
from tieline_area.solvers import settings
from tieline_area.solvers.ptdf_problem import PtdfProblem
from tieline_core.arrays import Bools, Floats, Ints
from tieline_grid.supply import Kind


def headroom_limits(model: Model) -> Ints:
    """Those that only cap the sum of a family's variable and some others, which are in no other such sum."""
    limits, supply = model.limits, model.supply
    if not limits.others:
        return np.zeros(0, np.int64)
    rows, of_family = limits.on_supply, supply.kinds[supply.device] == Kind.OF_FAMILY
    is_cap = np.isinf(limits.low[limits.lines :]) & (np.diff(limits.on_lines.indptr) == 0)
    is_cap &= (abs(abs(rows.sign()) - rows).sum(axis=1) == 0) & (rows @ of_family > 0)
    return limits.lines + np.flatnonzero(is_cap & (rows @ (is_cap @ rows > 1) == 0))


class HeadroomRows:
    """Those of the `limits` that have a row in a problem of one period."""

    def __init__(self, problem: PtdfProblem, limits: Ints) -> None:
        self._problem, (period,) = problem, problem.periods
        self.rows = period.balances + np.flatnonzero(np.isin(period.enforced, limits))
        self._row_of, self.variables = np.nonzero(period.rows[self.rows])

    def with_partners(self, chosen: Bools) -> Bools:
        chosen = chosen.copy()
        chosen[self.variables] = ~self.resting(chosen)[self._row_of]
        return chosen

    def resting(self, working: Bools) -> Bools:
        """For each row."""
        return self._sums(1.0 * working) == 0

    def held(self, values: Floats, room: Floats) -> Ints:
        """In each row that is reached, the variable that it holds: the one that is furthest from a bound."""
        order = np.lexsort((-room[self.variables], self._row_of))
        firsts = np.searchsorted(self._row_of, np.flatnonzero(self._is_reached(values)))
        return self.variables[order[firsts]]

    def price(self, values: Floats, working: Bools, duals: Floats, reduced: Floats) -> None:
        """Gives each resting row the least multiplier that keeps its variables from rising, in place."""
        can_rise = (values < self._problem.high)[self.variables]
        more = -duals[self.rows]
        np.maximum.at(more, self._row_of[can_rise], -reduced[self.variables[can_rise]])
        more *= self.resting(working) & self._is_reached(values)
        duals[self.rows] += more
        reduced[self.variables] += more[self._row_of]

    def _is_reached(self, values: Floats) -> Bools:
        return self._problem.row_high[self.rows] - self._sums(values) < settings.REACHED * self._problem.unit

    def _sums(self, values: Floats) -> Floats:
        return np.bincount(self._row_of, values[self.variables], len(self.rows)).astype(float)
