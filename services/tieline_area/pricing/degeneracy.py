"""The LMPs that fit an area's dispatch in all its periods, and the price rule's choice among them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline_area.model.assembly import OpfProblem
from tieline_area.model.constraints.intertemporal import IntertemporalConstraints
from tieline_area.model.model import Dispatch, Model, Solutions
from tieline_area.pricing.period import PeriodDegeneracy, PriceSensitivity
from tieline_core.arrays import Bools, Floats, Ints, Sparse
from tieline_core.linear import SingularNetwork
from tieline_protocol.price_rule import rule, subspaces
from tieline_protocol.price_rule.active_set import sides
from tieline_protocol.pricing import ActiveSetTolerance


class Repricing(NamedTuple):
    """What the rule changes in one period."""

    prices: Floats
    is_open: Bools
    limits: Ints
    multipliers: Floats

    def of(self, dispatch: Dispatch) -> Dispatch:
        prices, limit_prices = dispatch.lmp.copy(), dispatch.limit_prices.copy()
        prices[: len(self.prices)] += self.prices
        limit_prices[self.limits] += self.multipliers
        return dispatch._replace(lmp=prices, limit_prices=limit_prices, by_rule=self.is_open)


class RuledOut(Exception):
    """Ramps or storage put these conditions on the directions."""

    def __init__(self, conditions: Sparse) -> None:
        super().__init__()
        self.conditions = conditions


class AreaDegeneracy:
    """An area's dual degeneracy over all periods: the LMPs that its optimum leaves open."""

    def __init__(
        self,
        models: Sequence[Model],
        found: Solutions,
        intertemporal: IntertemporalConstraints | None,
        tolerance: ActiveSetTolerance,
    ) -> None:
        spreading, sizes = PriceSensitivity(models[0].flow), np.array([model.size for model in models])
        self.price_scale, self.carry_doubtful = tolerance.price_scale, False
        self._charging = sparse.csr_array((int(sizes.sum()), 0))
        """Variables by the limits across periods that are reached."""
        self._carry_signs: Floats = np.zeros(0)
        self._carry_prices: Floats = np.zeros(0)
        self._carry_periods = np.zeros(0, np.int64)
        carried: Sequence[tuple[Floats, Bools] | None] = [None] * len(models)
        if intertemporal is not None:
            carried = self._carry(intertemporal, found, sizes, tolerance)
        self.periods = [
            PeriodDegeneracy(
                model,
                solution,
                PriceSensitivity(model.flow) if model.losses and model is not models[0] else spreading,
                tolerance,
                charged,
            )
            for model, solution, charged in zip(models, found.periods, carried, strict=True)
        ]
        self.ends = sum(period.ends for period in self.periods)

    def alone(self) -> list[Repricing]:
        """With the prices at the border as they are."""
        if not any(period.free.shape[1] for period in self.periods):
            none = np.zeros(0, np.int64)
            return [
                Repricing(0.0 * each.prices, np.full(len(each.prices), False), none, np.zeros(0))
                for each in self.periods
            ]
        return self.along(sparse.csr_array((self.ends, 0))).take(np.zeros((0, rule.COLUMNS)))

    def along(self, directions: Sparse) -> "Region":
        given, periods = directions.shape[1], self.periods
        prices, profits, multipliers = self._effects(directions)
        joining = np.flatnonzero(np.concatenate([each.marginal & each.is_carried for each in periods]))
        carry = subspaces.sparse_elimination(profits[joining], -self._charging[joining])
        own = subspaces.sparse_elimination(carry.conditions[:, :given], carry.conditions[:, given:])
        if (conditions := subspaces.orthonormal_rows(own.conditions)).shape[0]:
            raise RuledOut(conditions)

        # The coordinates are now the directions, the area's own, and those that only move carried prices.
        count, more = given + own.free.shape[1], carry.free.shape[1]
        lift = sparse.vstack([sparse.eye_array(given, count), sparse.hstack([own.follows, own.free])])
        lift = sparse.hstack([lift, sparse.csr_array((lift.shape[0], more))], "csr")
        of_carry = carry.follows @ lift + carry.free @ sparse.eye_array(more, count + more, k=count)
        multipliers = subspaces.cleaned(multipliers @ lift)
        changes = sparse.vstack([profits @ lift - self._charging @ of_carry, multipliers, of_carry], "csr")
        bounds, of_bound = self._bounds(changes)
        return Region(self, given, subspaces.cleaned(prices @ lift), multipliers, bounds, of_bound)

    def _carry(
        self,
        intertemporal: IntertemporalConstraints,
        found: Solutions,
        sizes: Ints,
        tolerance: ActiveSetTolerance,
    ) -> list[tuple[Floats, Bools]]:
        ends = np.cumsum(sizes)
        matrix = intertemporal.matrix(ends - sizes, int(ends[-1]))
        x = np.concatenate([each.values[:size] for each, size in zip(found.periods, sizes, strict=True)])
        prices = found.intertemporal_prices
        low, high, doubtful = sides(matrix @ x, intertemporal.low, intertemporal.high, prices, tolerance)
        reached = np.flatnonzero(low | high)
        self._charging, self.carry_doubtful = subspaces.cleaned(matrix[reached].T), bool(doubtful.any())
        self._carry_signs = (1.0 * high - low)[reached]
        self._carry_prices = prices[reached]
        self._carry_periods = intertemporal.period[reached]
        touched = np.split(np.diff(self._charging.indptr) > 0, ends[:-1])
        return list(zip(intertemporal.charges(prices, sizes.tolist()), touched, strict=True))

    def _effects(self, directions: Sparse) -> list[Sparse]:
        """On all periods' prices, profits and multipliers: of the directions, then of each period's own."""
        column = directions.shape[1]
        width, row, parts = column + sum(each.free.shape[1] for each in self.periods), 0, []
        for period in self.periods:
            block, own = directions[row : row + period.ends], period.free.shape[1]
            used = np.unique(block.indices)
            ends = block[:, used].toarray()
            changes = np.block([[ends, np.zeros((period.ends, own))], [period.follows @ ends, period.free]])
            columns = np.concatenate([used, column + np.arange(own)])
            parts.append([_widened(each, columns, width) for each in period.effects(changes)[:3]])
            row, column = row + period.ends, column + own
        return [sparse.vstack(each, "csr") for each in zip(*parts, strict=True)]

    def _bounds(self, changes: Sparse) -> tuple[rule.Cuts, Ints]:
        """With the period of each. `changes` are of all profits, all multipliers, and the carried prices."""
        periods, numbers = self.periods, np.arange(len(self.periods))
        now = [*(each.profits for each in periods), *(each.multipliers for each in periods)]
        of_row = np.repeat(np.tile(numbers, 2), [len(each) for each in now])
        by_period = [*(each.profit_signs for each in periods), *(each.multiplier_signs for each in periods)]
        signs = np.concatenate([*by_period, self._carry_signs])
        rows = subspaces.cleaned(sparse.diags_array(-signs) @ changes)
        kept = np.flatnonzero(np.diff(rows.indptr))
        room = np.maximum(signs * np.concatenate([*now, self._carry_prices]), 0.0)
        return rule.Cuts(rows[kept], room[kept]), np.append(of_row, self._carry_periods)[kept]


class Region:
    """The coordinates that are bound up with the given ones are chosen jointly, and the others here."""

    def __init__(
        self,
        area: AreaDegeneracy,
        given: int,
        prices: Sparse,
        multipliers: Sparse,
        bounds: rule.Cuts,
        periods: Ints,
    ) -> None:
        self._area, self._prices, self._multipliers = area, prices, multipliers
        growth = np.concatenate([each.growth for each in area.periods])
        level = np.concatenate([each.prices for each in area.periods])
        _, group = subspaces.column_groups(sparse.vstack([prices, bounds.rows]))
        self._joint = np.isin(group, group[:given])
        own = np.isin(group, group[prices.indices]) & ~self._joint

        def part(columns: Bools) -> tuple[rule.Terms, rule.Bounds]:
            moved, rows = prices[:, columns], bounds.rows[:, columns]
            kept = np.flatnonzero(np.diff(rows.indptr))
            terms = rule.Terms(moved.T @ moved, growth @ moved, level @ moved)
            cuts = rule.Cuts(rows[kept], bounds.room[kept])
            return terms, rule.Bounds(cuts, periods[kept], area.price_scale)

        self.terms, self.bounds = part(self._joint)
        self._choice = np.zeros((len(group), rule.COLUMNS))
        if own.any():
            self._choice[own] = rule.choose_within(*part(own), area.price_scale)

    def take(self, joint_choice: Floats) -> list[Repricing]:
        periods, self._choice[self._joint] = self._area.periods, joint_choice
        prices = np.split(self._prices @ self._choice, len(periods))
        ends, scale = np.cumsum([len(each.reached) for each in periods]), self._area.price_scale
        multipliers = np.split(self._multipliers @ self._choice[:, rule.CHOSEN], ends[:-1])
        return [
            Repricing(moved[:, rule.CHOSEN], rule.open_prices(moved, scale), each.reached, more)
            for each, moved, more in zip(periods, prices, multipliers, strict=True)
        ]


def _widened(block: Floats, columns: Ints, width: int) -> Sparse:
    narrow = subspaces.cleaned(block)
    return sparse.csr_array((narrow.data, columns[narrow.indices], narrow.indptr), (len(block), width))


class PricedRun:
    """Each period's dispatch, in a model that has every limit that could have a price."""

    def __init__(
        self,
        problem: OpfProblem,
        models: Sequence[Model],
        found: Solutions,
        dispatches: Sequence[Dispatch],
        tolerance: ActiveSetTolerance | None,
    ) -> None:
        """`models` are those that were solved. Without `tolerance`, the prices stay as they were found."""
        self.models = list(models)
        self.security_by_period = list(problem.security_by_period)
        self.intertemporal_prices = found.intertemporal_prices
        self.dispatches = self._unpriced = list(dispatches)
        self.degeneracy: AreaDegeneracy | None = None
        if tolerance is None:
            return
        solutions = list(found.periods)
        for period, security in enumerate(problem.security_by_period):
            model, solution = models[period], solutions[period]
            widened = security.with_pairs_near(model, solution.values, tolerance.doubt_mw)
            self.security_by_period[period] = widened
            grown = self.models[period] = widened.model
            idle = np.zeros(grown.size - model.size)
            prices = np.pad(solution.limit_prices, (0, len(grown.limits.low) - len(solution.limit_prices)))
            values = np.insert(solution.values, model.size, idle)
            solutions[period] = solution._replace(values=values, limit_prices=prices)
            x = np.append(dispatches[period].x, idle)
            self._unpriced[period] = dispatches[period]._replace(x=x, limit_prices=prices)
        found = found._replace(periods=solutions)
        try:
            degeneracy = AreaDegeneracy(self.models, found, problem.intertemporal, tolerance)
            self.take(degeneracy.alone())
        except (subspaces.Unresolved, SingularNetwork, np.linalg.LinAlgError):
            return
        self.degeneracy = degeneracy

    def take(self, changes: Sequence[Repricing]) -> None:
        self.dispatches = [change.of(each) for each, change in zip(self._unpriced, changes, strict=True)]
