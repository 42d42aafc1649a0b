"""What the local solvers are given, and what they return."""

from typing import NamedTuple

from tieline_core.arrays import Bools, Floats
from tieline_core.errors import TielineError


class Solution(NamedTuple):
    """One period's optimum, with its multipliers."""

    values: Floats
    """The supply's variables, then the injections at the far ends."""
    shared: Floats
    price: Floats
    """Of `shared`, at the margin."""
    balance: Floats
    """For each island, the price of its balance."""
    limit_prices: Floats
    """For each limit: positive at its upper end, negative at its lower."""


class Solutions(NamedTuple):
    """The optimum of all periods."""

    periods: list[Solution]
    carry_prices: Floats
    """Of the limits that join the periods, signed like `limit_prices`."""


class Dispatch(NamedTuple):
    """A solution with its real flows."""

    x: Floats
    readings: Floats
    prices: Floats
    """For each node, the derivative of the objective by its load; NaN where nothing can supply it."""
    limit_prices: Floats
    far_prices: Floats
    """The price of `u` at which the multipliers leave nothing to gain from moving it."""
    imbalance: float
    overload: float
    by_rule: Bools | None = None
    """For each own node, whether the optimum left its price open. None unless the price rule was applied."""


class Infeasible(Exception):
    """The limits were proved to conflict."""


class SolverFailed(TielineError):
    """Its message never holds the area's data."""
