"""An area's local problem, as the linear maps that every solver needs.

    minimise    the supply's cost
    subject to  one balance for each island, the supply's limits, the other `Limits`

The variables (`values`) are the supply, then a free injection at each far end.
"""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline_area.network.coupling import Coupling
from tieline_area.network.losses import LossyFlow
from tieline_area.network.power_flow import PowerFlow
from tieline_core.arrays import ROUNDING, Bools, Floats, Ints, Sparse, halfway
from tieline_grid.network import base_power
from tieline_grid.supply import LARGEST_UNIT_MW, LAST_RESORTS, Supply

TANGENT_REACH = 10.0
"""With losses, a proof covers the neighbours' injections up to this multiple of those that were found."""
FULLEST_LINES = 32
"""How many the audit checks for a magnified imbalance. Each takes a power flow."""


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
    intertemporal_prices: Floats
    """Of the limits that join the periods, signed like `limit_prices`."""


class Dispatch(NamedTuple):
    """A solution with its real flows."""

    x: Floats
    readings: Floats
    lmp: Floats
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


class Rows(NamedTuple):
    """Limits beyond the variables' own bounds, in the one form that all solvers read:

    low <= on_lines @ line readings + on_supply @ x <= high
    """

    on_lines: Sparse
    on_supply: Sparse
    low: Floats
    high: Floats


class Limits:
    """All the limits of one period: the lines' own, then those that were added."""

    def __init__(self, flow: PowerFlow, variables: int, kinds: Sequence[Rows] = ()) -> None:
        self.lines = len(flow.low)
        self.low = np.concatenate([flow.low, *(rows.low for rows in kinds)])
        self.high = np.concatenate([flow.high, *(rows.high for rows in kinds)])
        self.others = len(self.low) - self.lines
        self.on_lines, self.on_supply = sparse.csr_array((0, self.lines)), sparse.csr_array((0, variables))
        if self.others:
            self.on_lines = sparse.vstack([rows.on_lines for rows in kinds], "csr")
            self.on_supply = sparse.vstack([rows.on_supply for rows in kinds], "csr")

    def levels(self, x: Floats, readings: Floats) -> Floats:
        if not self.others:
            return readings
        return np.concatenate([readings, self.on_lines @ readings + self.on_supply @ x])

    def excess(self, levels: Floats) -> Floats:
        return np.maximum(levels - self.high, self.low - levels)

    def line_prices(self, prices: Floats) -> Floats:
        """What one more MW on each line costs, given a price for each limit."""
        return prices[: self.lines] + prices[self.lines :] @ self.on_lines if self.others else prices

    def supply_prices(self, prices: Floats) -> Floats | float:
        return prices[self.lines :] @ self.on_supply if self.others else 0.0

    def weights(self, chosen: Ints) -> tuple[Floats, Floats]:
        """Of these limits, one to a row: on the lines, and on the supply."""
        on_lines = np.zeros((len(chosen), self.lines))
        on_supply = np.zeros((len(chosen), self.on_supply.shape[1]))
        plain = chosen < self.lines
        on_lines[plain, chosen[plain]] = 1.0
        if len(others := chosen[~plain] - self.lines):
            on_lines[~plain] = self.on_lines[others].toarray()
            on_supply[~plain] = self.on_supply[others].toarray()
        return on_lines, on_supply


def usual_price(supply: Supply, base_mw: float) -> float | None:
    """The median marginal cost of what is not free."""
    marginal = np.abs(supply.linear + 2 * supply.quadratic * halfway(supply.low, supply.high, 10 * base_mw))
    is_usual = (supply.penalty == 0) & ~np.isin(supply.kinds[supply.device], LAST_RESORTS)
    priced = marginal[(marginal > ROUNDING) & is_usual]
    return float(np.median(priced)) if len(priced) else None


class Model:
    """One period's variables and limits on its network, with the maps between them."""

    def __init__(
        self, flow: PowerFlow, supply: Supply, coupling: Coupling | None = None, rows: Sequence[Rows] = ()
    ) -> None:
        network = flow.network
        self.network, self.supply, self.coupling = network, supply, coupling
        self.size, self.limits = len(supply), Limits(flow, len(supply), rows)
        self.far = network.size - network.own
        self.coupled = 0 if coupling is None else len(coupling.constant)
        self.shared_size = self.coupled + len(supply.link_base)
        self.base_mw = base_power(network)
        self._take(flow)
        has_variable = np.diff(supply.injection.indptr) > 0
        has_variable[network.own :] = True
        self.islands = np.unique(flow.island[has_variable])
        """The islands that have something to dispatch."""

    def _take(self, flow: PowerFlow) -> None:
        self.flow, self.fixed = flow, self.supply.fixed + self.network.shift_injection
        self.losses = flow if isinstance(flow, LossyFlow) else None
        if self.losses:
            self.fixed -= self.losses.constant_load

    def on(self, losses: LossyFlow) -> "Model":
        """The same variables and limits, with the losses linearised elsewhere."""
        other = copy.copy(self)
        other._take(losses)
        return other

    @cached_property
    def _gathering(self) -> Floats:
        return self.supply.injection.T.tocsr()

    @cached_property
    def sources(self) -> Sparse:
        """`inject` as a matrix."""
        far_ends = sparse.eye_array(self.network.size, format="csc")[:, self.network.own :]
        return sparse.hstack([self.supply.injection, far_ends], format="csc")

    def refuse_if_hopeless(self) -> None:
        """The conflicts that no variable takes part in."""
        idle = np.delete(self.flow.imbalances(self.flow.net(self.fixed)), self.islands)
        if (np.abs(idle) > 1e-8 * self.base_mw).any() or (self.limits.low > self.limits.high).any():
            raise Infeasible

    def inject(self, values: Floats) -> Floats:
        injection = self.supply.injection @ values[: self.size]
        injection[self.network.own :] = values[self.size : self.size + self.far]
        return injection

    def gather(self, on_nodes: Floats) -> Floats:
        """The transpose of `inject`."""
        return np.concatenate([self._gathering @ on_nodes, on_nodes[self.network.own :]])

    def readings(self, injection: Floats) -> Floats:
        return self.network.readings(self.flow.angles(injection))

    def levels(self, values: Floats) -> Floats:
        """Where each limit stands. The lines' readings come first."""
        return self.limits.levels(values[: self.size], self.readings(self.fixed + self.inject(values)))

    def lmps(self, solution: Solution, by_multipliers: bool = False) -> Floats:
        """`by_multipliers` leaves out the cost that linearised losses add, as a proof must."""
        on_lines = self.limits.line_prices(solution.limit_prices)
        prices = solution.balance[self.flow.island]
        of_shared = np.zeros_like(prices)
        if self.coupling is not None:
            of_shared = self.coupling.pull_back(solution.price[: self.coupled])
        if self.losses:
            on_lines = on_lines + self.losses.slopes * self.network.at_own_ends(prices + of_shared)
            if not by_multipliers:
                on_lines += self.losses.added_prices(self.fixed + self.inject(solution.values))
        return prices - self.flow.pull_back(on_lines) + of_shared

    def earnings(self, lmps: Floats, price: Floats) -> Floats:
        """What one more MW of each variable is paid, at its nodes and on DC ties."""
        earned = self.gather(lmps)
        if self.shared_size > self.coupled:
            earned[: self.size] += price[self.coupled :] @ self.supply.links
        return earned

    def settle(self, solution: Solution, far_injection: Floats) -> Dispatch:
        """Works out the real flows, given what the other areas really inject."""
        x = np.clip(solution.values[: self.size], self.supply.low, self.supply.high)
        injection, readings = self.flow.exact(self.fixed + self.inject(np.concatenate([x, far_injection])))
        # Losses make `w` move with `u`, so that the price of `w` counts too.
        is_kept = np.arange(self.shared_size) < len(self.network.border) * bool(self.losses)
        unpriced = solution._replace(price=solution.price * is_kept)
        imbalance = float(np.abs(self.flow.imbalances(injection)).sum())
        excess = self.limits.excess(self.limits.levels(x, readings))
        excess[: len(readings)] += self._magnified(imbalance, excess[: len(readings)])
        return Dispatch(
            x=x,
            readings=readings,
            lmp=np.where(np.isin(self.flow.island, self.islands), self.lmps(solution), np.nan),
            limit_prices=solution.limit_prices,
            far_prices=-self.lmps(unpriced, by_multipliers=True)[self.network.own :],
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
        prices = self.lmps(solution._replace(price=price), by_multipliers=True)
        earned = self.earnings(prices, price)
        earned[: self.size] -= limits.supply_prices(duals) + carried
        real = np.concatenate([~supply.is_slack, np.full(self.far, True)])
        u = solution.values[self.size :]
        reach = TANGENT_REACH * (np.abs(u) + self.base_mw) if self.losses else np.inf
        low, high = np.append(supply.low, u - reach), np.append(supply.high, u + reach)
        best = np.where(earned > 0, high, low)
        best = np.where(np.isfinite(best), best, np.sign(best) * LARGEST_UNIT_MW)
        parts = [
            prices * self.fixed,
            (earned * best)[real],
            price[self.coupled :] * supply.link_base,
            duals * np.where(duals > 0, limits.high, np.where(duals < 0, limits.low, 0.0)),
            limits.line_prices(duals) * network.gauge * network.shift,
        ]
        terms = np.concatenate(parts)
        # The margin is for rounding, here and in the sensitivities.
        return float(-terms.sum() - 1e-9 * np.abs(terms).sum())
