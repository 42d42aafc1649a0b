"""What the local solvers are given, and what they return."""

from typing import NamedTuple

from tieline_shared.arrays import Floats
from tieline_shared.errors import TielineError


class Penalty(NamedTuple):
    """Added to the cost: `(shared - target)' metric (shared - target) / 2 - price' shared`."""

    metric: Floats
    target: Floats
    price: Floats

    def gradient(self, shared: Floats) -> Floats:
        return self.metric @ (shared - self.target) - self.price


class Solution(NamedTuple):
    values: Floats
    """The supply's variables, then the injections at the far ends."""
    shared: Floats
    price: Floats
    """Of `shared`, at the margin."""
    balance: Floats
    """For each island, the price of its balance."""
    line_prices: Floats
    """For each line: positive at its upper limit, negative at its lower."""


class Dispatch(NamedTuple):
    """A solution with its real flows."""

    x: Floats
    readings: Floats
    prices: Floats
    """For each node, the derivative of the objective by its load; NaN where nothing can supply it."""
    line_prices: Floats
    imbalance: float
    overload: float


class Infeasible(Exception):
    """The limits were proved to conflict."""


class SolverFailed(TielineError):
    """Its message never holds the area's data."""
