"""The power flow with losses. An AC line loses `r f²`, and half of that is a load at each of its own ends.

The solvers take the tangent at earlier flows `f0`. What it leaves out, `r (f - f0)²`, is added to the cost at
the price of the line's ends. That is sequential quadratic programming: once the flows stay at `f0`, the
losses are exact and the added cost is zero.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from tieline_area.network.power_flow import PowerFlow
from tieline_core.arrays import ROUNDING, TINY, Floats, Ints, Sparse, largest
from tieline_core.linear import SusceptanceFactor
from tieline_grid.network import Network

LARGEST_LOSS_SHARE = 10.0
"""Of a line's flow, at the tangent. The DC model can drive a line whose `r` is far above its `x` past 1."""
MOST_PASSES = 30
"""Of the power flow with the true losses. Near `f0` it takes one or two."""


def loss_entries(network: Network) -> tuple[Ints, Ints, Ints, Floats]:
    """How each own end's half of a loss moves with each end's angle: rows, columns, lines and values.

    The values are for a marginal loss of 1.
    """
    starts, ends, half = network.start, network.end, network.gauge / 2
    rows, columns = np.concatenate([starts, starts, ends, ends]), np.concatenate([starts, ends, starts, ends])
    values = np.concatenate([half, -half, half, -half]) * (rows < network.own)
    return rows, columns, np.tile(np.arange(len(half)), 4), values


class LossyFlow(PowerFlow):
    """The same network, with each loss replaced by its tangent at `flows`."""

    def __init__(self, lossless: PowerFlow, flows: Floats, prices: Floats) -> None:
        """`prices` are positive, and for each node."""
        vars(self).update(vars(lossless), matrix=lossless.matrix, gauged=lossless.gauged)
        self.lossless, network = lossless, lossless.network
        self.price_level = float(np.median(prices)) if len(prices) else 1.0
        self.flows, self.slopes = flows, 2 * network.resistance * flows
        self.curvature: Floats = 2 * network.resistance * network.at_own_ends(prices)
        """For each line, the second derivative of the added cost."""
        self.constant_load: Floats = -network.halved(
            self.slopes * (flows / 2 + network.gauge * network.shift)
        )
        """At each node, the tangents' load when all angles are zero."""
        self._factor = SusceptanceFactor(self._free_part(self.jacobian)) if flows.any() else lossless._factor

    @cached_property
    def jacobian(self) -> Sparse:
        """What leaves each node, with its share of the losses, by the angles."""
        rows, columns, lines, values = loss_entries(self.network)
        return self.matrix + sparse.csc_array(
            (values * self.slopes[lines], (rows, columns)), self.matrix.shape
        )

    def carry_back(self, on_angles: Floats) -> Floats:
        result = np.zeros(on_angles.shape)
        result[self.free] = self._factor.solve(on_angles[self.free], transposed=True)
        return result

    def net(self, injection: Floats) -> Floats:
        across = self.network.incidence @ self.angles(injection)
        return injection - self.network.halved(self.slopes * self.network.gauge * across)

    def marginal(self, on_nodes: Floats) -> Floats:
        on_lines = (self.network.at_own_ends(on_nodes).T * self.slopes).T
        return on_nodes - self.pull_back(on_lines)

    def exact(self, injection: Floats) -> tuple[Floats, Floats]:
        network, beyond = self.network, np.zeros_like(injection)
        for _ in range(MOST_PASSES):
            readings = network.readings(self.angles(injection - beyond))
            missed = network.resistance * (self._within_reach(readings) - self.flows) ** 2
            before, beyond = beyond, network.halved(missed)
            if largest(beyond - before) <= ROUNDING * largest(injection):
                break
        return injection + self.constant_load - network.halved(network.resistance * readings**2), readings

    def added_prices(self, injection: Floats) -> Floats:
        """For each line, the slope of the added cost."""
        return self.curvature * (self.network.readings(self.angles(injection)) - self.flows)

    def added_curvature(self, injections: Floats) -> Floats:
        """How the added cost's slope at each node changes with each column."""
        return self.pull_back(self.curvature[:, None] * (self.gauged.T @ self.angles(injections)))

    def error(self, flows: Floats, prices: Floats) -> float:
        """The MW that the tangents miss at these flows. Too stiff an added cost holds the flows back."""
        network = self.network
        stiffer = self.curvature / np.maximum(2 * network.resistance * network.at_own_ends(prices), TINY)
        return float(network.resistance @ ((self._within_reach(flows) - self.flows) * stiffer.clip(1.0)) ** 2)

    def moved_to(self, flows: Floats, prices: Floats) -> "LossyFlow":
        return LossyFlow(self.lossless, self._within_reach(flows), prices)

    def _within_reach(self, flows: Floats) -> Floats:
        most = LARGEST_LOSS_SHARE / np.maximum(self.network.resistance, TINY)
        return np.clip(flows, -most, most) * (self.network.resistance > 0)
