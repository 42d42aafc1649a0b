"""The changes of one period's multipliers that leave its dispatch optimal.

The unknowns are the changes of the area's ends, of the multiplier of each limit that is reached, and of the
level of each island that no tie reaches. A variable between its bounds must go on earning its marginal cost,
which is an equation. One at a bound must not come to earn more or less, which is an inequality.

A tie's own limits are left to the coordinator, since both owners hold them.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline_area.model.model import Model, Solution
from tieline_area.network.losses import LossyFlow
from tieline_area.network.power_flow import PowerFlow
from tieline_area.network.reduction import in_blocks
from tieline_core.arrays import Bools, Floats, Ints, Sparse
from tieline_core.linear import SusceptanceFactor
from tieline_grid.supply import Kind
from tieline_protocol.price_rule.active_set import sides
from tieline_protocol.price_rule.subspaces import dense_elimination
from tieline_protocol.pricing import ActiveSetTolerance


class PriceSensitivity:
    """The map from the prices at far ends, and the lines' shadow prices, to an area's LMPs.

        L prices = -A' (gauge * line prices)

    The far ends are given, so nothing beyond them is needed. A piece that no tie reaches has a level instead.
    """

    def __init__(self, flow: PowerFlow) -> None:
        network, self._island = flow.network, flow.island[: flow.network.own]
        lines = np.array(list(network.tie_lines.values()), np.int64)
        self.ties: Ints = lines[network.is_tie[lines]]
        self.ends: Ints = np.minimum(network.start, network.end)[self.ties]
        self.outward: Floats = np.where(network.start[self.ties] == self.ends, 1.0, -1.0)
        self.carries = network.susceptance[self.ties] != 0
        entries = network.susceptance[self.ties], (self.ends, np.arange(len(self.ties)))
        self._from_ties = sparse.csr_array(entries, (network.own, len(self.ties)))
        self._gauged = flow.gauged[: network.own]
        self.apart: Ints = np.setdiff1d(self._island, self._island[self.ends[self.carries]])
        """The islands that no tie reaches."""
        self._free = np.delete(np.arange(network.own), flow.references[self.apart])
        self._with_losses: Sparse | None = None
        self.to_middle = np.ones(len(self.ties))
        """A tie's two ends are priced at its middle, where its owners' halves of the loss meet."""
        if isinstance(flow, LossyFlow):
            rows = flow.jacobian.T.tocsr()[self._free]
            matrix, self._with_losses = rows[:, self._free], rows[:, : network.own]
            self.to_middle += self.outward * flow.slopes[self.ties] / 2
        else:
            matrix = flow.matrix[:, self._free].tocsr()[self._free]
        self._factor = SusceptanceFactor(matrix)

    def prices(self, far_ends: Floats, on_lines: Floats, islands: Ints, levels: Floats) -> Floats:
        """Column by column."""
        pushed = (self._from_ties @ far_ends - self._gauged @ on_lines)[self._free]
        of_island = np.zeros((self._island.max(initial=0) + 1, pushed.shape[1]))
        of_island[islands] = levels
        result = of_island[self._island]
        if self._with_losses is not None:
            pushed -= self._with_losses @ result
        moving = np.flatnonzero(pushed.any(axis=0))
        result[np.ix_(self._free, moving)] += self._factor.solve(pushed[:, moving])
        return result


class PriceEffects(NamedTuple):
    """What some changes of the multipliers do, one change to a column."""

    prices: Floats
    profits: Floats
    """What each variable earns beyond its marginal cost."""
    multipliers: Floats
    """Of the limits that are reached."""
    unmet: Floats
    """How far the price at its own end of each tie is from what the change says."""


class PeriodDegeneracy:
    """One period's dual degeneracy."""

    def __init__(
        self,
        model: Model,
        solution: Solution,
        spreading: PriceSensitivity,
        tolerance: ActiveSetTolerance,
        carried: tuple[Floats, Bools] | None,
    ) -> None:
        """`carried` is what other periods charge each variable, and whether that could change."""
        self.model, self._spreading, supply, limits = model, spreading, model.supply, model.limits
        x, prices = solution.values[: model.size], model.lmps(solution)
        charges = carried[0] if carried else 0.0
        self.is_carried: Bools = carried[1] if carried else np.full(model.size, False)
        self._costs = supply.linear + 2 * supply.quadratic * x
        self.prices = prices[: model.network.own]
        self.profits = model.earnings(prices, solution.price)[: model.size] - self._costs
        self.profits -= limits.supply_prices(solution.limit_prices) + charges
        self._at_low, self._at_high, doubtful = sides(x, supply.low, supply.high, self.profits, tolerance)
        self._free_dc_ties()
        self.marginal = ~(self._at_low | self._at_high)

        levels = model.levels(solution.values)
        low, high, unsure = sides(levels, limits.low, limits.high, solution.limit_prices, tolerance)
        reached = low | high
        reached[spreading.ties] = False
        self.reached = np.flatnonzero(reached)
        self.doubtful = bool(doubtful.any() or unsure.any())
        self.multipliers = solution.limit_prices[self.reached]
        self.profit_signs: Floats = 1.0 * self._at_high - self._at_low
        """The sign that each must keep, or zero for any. Likewise for the multipliers."""
        self.multiplier_signs: Floats = (1.0 * high - low)[self.reached]

        self._islands = np.intersect1d(spreading.apart, model.islands)
        self._links = supply.links.T.tocsr()
        self._gathering = supply.injection[: model.network.own].T.tocsr()
        self.ends = 2 * len(spreading.ties) + len(supply.link_base)
        self._eliminate()

    @property
    def growth(self) -> Floats:
        """For each node. Where all the load is shed, more load would only be shed too."""
        supply, growth = self.model.supply, np.ones(len(self.prices))
        growth[supply.rows[supply.device[self._at_high & (supply.kinds[supply.device] == Kind.SHED)]]] = 0.0
        return growth

    def effects(self, changes: Floats) -> PriceEffects:
        spreading, limits, ties = self._spreading, self.model.limits, len(self._spreading.ties)
        borders = [ties, 2 * ties, self.ends, self.ends + len(self.reached)]
        own_ends, far_ends, links, multipliers, levels = np.split(changes, borders)
        on_limits = np.zeros((len(limits.low), changes.shape[1]))
        on_limits[self.reached] = multipliers
        on_lines, profits = on_limits[: limits.lines], self._links @ links
        if limits.others:
            on_lines = on_lines + limits.on_lines.T @ on_limits[limits.lines :]
            profits -= limits.on_supply.T @ on_limits[limits.lines :]
        prices = spreading.prices(far_ends, on_lines, self._islands, levels)
        at_ends = spreading.to_middle[:, None] * prices[spreading.ends]
        at_ends += spreading.outward[:, None] * on_lines[spreading.ties]
        return PriceEffects(prices, profits + self._gathering @ prices, multipliers, at_ends - own_ends)

    def _free_dc_ties(self) -> None:
        """A DC tie at its limit is priced as if it could go on: its last segment becomes marginal."""
        supply = self.model.supply
        firsts = supply.links.tocsr().indices
        for device in np.unique(supply.device[firsts][supply.kinds[supply.device[firsts]] == Kind.DC_LINE]):
            own = np.flatnonzero(supply.device == device)
            for at_bound, sign in ((self._at_high, 1), (self._at_low, -1)):
                if at_bound[own].all():
                    last = own[np.argmax(sign * self._costs[own])]
                    self.profits[own] -= self.profits[last]
                    self._at_low[last] = self._at_high[last] = False

    def _eliminate(self) -> None:
        """Leaves out the variables that other periods charge, whose equations need those too."""
        held, parts = self.marginal & ~self.is_carried, []
        for block in in_blocks(self.ends + len(self.reached) + len(self._islands)):
            effects = self.effects(block)
            parts.append(np.vstack([effects.unmet, effects.profits[held]]))
        on_ends, on_others = np.hsplit(np.hstack(parts), [self.ends])
        self.conditions, self.follows, self.free = dense_elimination(on_ends, on_others)
