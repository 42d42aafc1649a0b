"""An area's local problem, as the linear maps that every solver needs.

    minimise    the supply's cost
    subject to  one balance for each island, the supply's limits, the other `Limits`

The variables (`values`) are the supply, then a free injection at each far end.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tieline_area.model.coupling import Coupling
from tieline_area.model.limits import Limits, Rows
from tieline_area.model.power_flow import PowerFlow
from tieline_area.model.solution import Dispatch, Infeasible, Solution
from tieline_core.arrays import ROUNDING, Floats, halfway
from tieline_grid.network import Network
from tieline_grid.supply import LARGEST_UNIT_MW, Supply

FULLEST_LINES = 32
"""How many the audit checks for a magnified imbalance. Each takes a power flow."""
LEAST_LOAD_MW = 1e-9
"""Less is what rounding leaves where a load and a negative load cancel."""


def usual_load(network: Network) -> float | None:
    """A size that the network's loads are of the order of, if it has any."""
    loads = np.abs(network.load[np.abs(network.load) > LEAST_LOAD_MW])
    return float(2 * loads.mean()) if len(loads) else None


def power_unit(network: Network) -> float:
    return usual_load(network) or network.case.base_mva


def usual_price(supply: Supply, unit: float) -> float | None:
    """The median marginal cost of what is not free."""
    marginal = np.abs(supply.linear + 2 * supply.quadratic * halfway(supply.low, supply.high, 10 * unit))
    priced = marginal[marginal > ROUNDING]
    return float(np.median(priced)) if len(priced) else None


class Model:
    """One period's variables and limits on its network, with the maps between them."""

    def __init__(
        self, flow: PowerFlow, supply: Supply, coupling: Coupling | None = None, rows: Sequence[Rows] = ()
    ) -> None:
        network = flow.network
        self.flow, self.network, self.supply, self.coupling = flow, network, supply, coupling
        self.units, self.limits = len(supply), Limits(flow, len(supply), rows)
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
        if (np.abs(idle) > 1e-8 * self.unit).any() or (self.limits.low > self.limits.high).any():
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

    def levels(self, values: Floats) -> Floats:
        """Where each limit stands. The lines' readings come first."""
        return self.limits.levels(values[: self.units], self.readings(self.fixed + self.inject(values)))

    def node_prices(self, solution: Solution) -> Floats:
        congestion = self.flow.pull_back(self.limits.line_prices(solution.limit_prices))
        prices = solution.balance[self.flow.island] - congestion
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
        readings, unpriced = self.readings(injection), solution._replace(price=np.zeros(self.shared_size))
        imbalance = float(np.abs(self.flow.imbalances(injection)).sum())
        excess = self.limits.excess(self.limits.levels(x, readings))
        excess[: len(readings)] += self._magnified(imbalance, excess[: len(readings)])
        return Dispatch(
            x=x,
            readings=readings,
            prices=np.where(np.isin(self.flow.island, self.islands), self.node_prices(solution), np.nan),
            limit_prices=solution.limit_prices,
            far_prices=-self.node_prices(unpriced)[self.network.own :],
            imbalance=imbalance,
            overload=float(excess.max(initial=0.0)),
        )

    def _magnified(self, imbalance: float, excess: Floats) -> Floats:
        """What each line could gain, beyond the imbalance itself, if another bus took that up.

        Only a series capacitor lets a line carry more than is injected.
        """
        gain = np.zeros(len(excess))
        if (self.network.susceptance < 0).any():
            fullest = np.argsort(-excess)[:FULLEST_LINES]
            lines = np.zeros((len(excess), len(fullest)))
            lines[fullest, np.arange(len(fullest))] = 1.0
            gain[fullest] = imbalance * np.maximum(np.abs(self.flow.pull_back(lines)).max(axis=0) - 1, 0)
        return gain

    def bound(self, solution: Solution, price: Floats, carried: Floats | float = 0.0) -> float:
        """A lower bound on `-price' shared` within the area's real limits, by weak duality.

        It holds for any multipliers, however inexact: with the balances and limits priced in, each
        variable is simply put at its best limit. `carried` is what other periods charge each variable.
        """
        supply, network, limits, duals = self.supply, self.network, self.limits, solution.limit_prices
        prices = self.node_prices(solution._replace(price=price))
        earned = self.earnings(prices, price)
        earned[: self.units] -= limits.supply_prices(duals) + carried
        real = np.concatenate([~supply.is_slack, np.full(self.far, True)])
        low = np.concatenate([supply.low, np.full(self.far, -np.inf)])
        high = np.concatenate([supply.high, np.full(self.far, np.inf)])
        best = np.where(earned > 0, high, low)
        best = np.where(np.isfinite(best), best, np.sign(best) * LARGEST_UNIT_MW)
        terms = np.concatenate(
            [
                prices * self.fixed,
                (earned * best)[real],
                price[self.coupled :] * supply.link_base,
                duals * np.where(duals > 0, limits.high, np.where(duals < 0, limits.low, 0.0)),
                limits.line_prices(duals) * network.gauge * network.shift,
            ]
        )
        # The margin is for rounding, here and in the sensitivities.
        return float(-terms.sum() - 1e-9 * np.abs(terms).sum())
