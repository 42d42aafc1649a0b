"""An area's local problem, as the linear maps that every solver needs.

    minimise    the supply's cost
    subject to  one balance for each island, the supply's limits, the lines' limits

The variables (`values`) are the supply, then a free injection at each far end.
"""

from functools import cached_property

import numpy as np

from tieline_area.maths.coupling import Coupling
from tieline_area.maths.power_flow import PowerFlow
from tieline_area.maths.solution import Dispatch, Infeasible, Solution
from tieline_shared.arrays import Floats
from tieline_shared.grid.network import Network
from tieline_shared.grid.supply import Supply

LARGEST_UNIT_MW = 1e6
"""What a proof of infeasibility takes an unlimited unit's limit to be."""


def power_unit(network: Network) -> float:
    """A size that the network's loads are of the order of."""
    loads = np.abs(network.load)
    return float(2 * loads[loads > 0].mean()) if loads.any() else network.case.base_mva


class Model:
    def __init__(self, flow: PowerFlow, supply: Supply, coupling: Coupling | None = None) -> None:
        network = flow.network
        self.flow, self.network, self.supply, self.coupling = flow, network, supply, coupling
        self.units = len(supply)
        self.far = network.size - network.own
        self.coupled = 0 if coupling is None else len(coupling.constant)
        self.shared_size = self.coupled + len(supply.link_base)
        self.unit = power_unit(network)
        self.fixed = supply.fixed + network.shift_injection
        has_variable = np.diff(supply.injection.indptr) > 0
        has_variable[network.own :] = True
        self.islands = np.unique(flow.island[has_variable])
        """The islands that have something to dispatch."""

    @cached_property
    def _gathering(self) -> Floats:
        return self.supply.injection.T.tocsr()

    def refuse_if_hopeless(self) -> None:
        """The conflicts that no variable takes part in."""
        idle = np.delete(self.flow.imbalances(self.fixed), self.islands)
        if (np.abs(idle) > 1e-8 * self.unit).any() or (self.flow.low > self.flow.high).any():
            raise Infeasible

    def inject(self, values: Floats) -> Floats:
        injection = self.supply.injection @ values[: self.units]
        injection[self.network.own :] = values[self.units : self.units + self.far]
        return injection

    def gather(self, on_nodes: Floats) -> Floats:
        """The transpose of `inject`."""
        return np.concatenate([self._gathering @ on_nodes, on_nodes[self.network.own :]])

    def readings(self, injection: Floats) -> Floats:
        return self.network.readings(self.flow.angles(injection))

    def node_prices(self, solution: Solution) -> Floats:
        prices = solution.balance[self.flow.island] - self.flow.congestion(solution.line_prices)
        if self.coupling is not None:
            prices += self.coupling.pull_back(solution.price[: self.coupled])
        return prices

    def earnings(self, node_prices: Floats, price: Floats) -> Floats:
        """What one more MW of each variable is paid, at its nodes and on DC ties."""
        earned = self.gather(node_prices)
        if self.shared_size > self.coupled:
            earned[: self.units] += price[self.coupled :] @ self.supply.links
        return earned

    def settle(self, solution: Solution, far_injection: Floats) -> Dispatch:
        """Works out the real flows, given what the other areas really inject."""
        x = np.clip(solution.values[: self.units], self.supply.low, self.supply.high)
        injection = self.fixed + self.inject(np.concatenate([x, far_injection]))
        readings = self.readings(injection)
        return Dispatch(
            x=x,
            readings=readings,
            prices=np.where(np.isin(self.flow.island, self.islands), self.node_prices(solution), np.nan),
            line_prices=solution.line_prices,
            imbalance=float(np.abs(self.flow.imbalances(injection)).sum()),
            overload=float(self.flow.overloads(readings).max(initial=0.0)),
        )

    def far_prices(self, solution: Solution) -> Floats:
        """The price of `u` at which the solution's multipliers leave nothing to gain from moving it."""
        without = solution._replace(price=np.zeros(self.shared_size))
        return -self.node_prices(without)[self.network.own :]

    def bound(self, solution: Solution, price: Floats) -> float:
        """A lower bound on `-price' shared` within the area's real limits, by weak duality.

        It holds for any multipliers, however inexact: with the balances and line limits priced in, each
        variable is simply put at its best limit.
        """
        supply, network, lines = self.supply, self.network, solution.line_prices
        prices = self.node_prices(solution._replace(price=price))
        earned = self.earnings(prices, price)
        real = np.concatenate([~supply.is_slack, np.full(self.far, True)])
        low = np.concatenate([supply.low, np.full(self.far, -np.inf)])
        high = np.concatenate([supply.high, np.full(self.far, np.inf)])
        best = np.where(earned > 0, high, low)
        best = np.where(np.isfinite(best), best, np.sign(best) * LARGEST_UNIT_MW)
        limits = np.where(lines > 0, self.flow.high, np.where(lines < 0, self.flow.low, 0.0))
        terms = np.concatenate(
            [
                prices * self.fixed,
                (earned * best)[real],
                price[self.coupled :] * supply.link_base,
                lines * (limits + network.gauge * network.shift),
            ]
        )
        # The margin is for rounding, here and in the sensitivities.
        return float(-terms.sum() - 1e-9 * np.abs(terms).sum())
