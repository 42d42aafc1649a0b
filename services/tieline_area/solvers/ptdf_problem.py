"""An area's problem without angles: dense PTDF rows on the variables, for the balances and a few limits.

Vectors have the periods end to end. The rows of the intertemporal constraints follow those of all periods.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from tieline_area.model.constraints.intertemporal import IntertemporalConstraints
from tieline_area.model.model import Model, Solution, Solutions
from tieline_area.network.reduction import in_blocks
from tieline_area.solvers import settings
from tieline_area.solvers.clarabel_qp import feasible_point
from tieline_area.solvers.last_resort import last_resort_prices
from tieline_core.arrays import Bools, Floats, Ints, slices


class PtdfPeriod:
    """One period. After the model's variables come the coupling's free island references, if it has any."""

    def __init__(self, model: Model) -> None:
        self.model, supply, coupling = model, model.supply, model.coupling
        assert coupling is not None
        self._references = coupling.on_references.shape[1]
        free = model.far + self._references
        self.low = np.concatenate([supply.low, np.full(free, -np.inf)])
        self.high = np.concatenate([supply.high, np.full(free, np.inf)])
        self.linear = np.concatenate([supply.linear, np.zeros(free)])
        self.curvature = np.concatenate([2 * supply.quadratic, np.zeros(free)])
        self.last_resort = np.concatenate([last_resort_prices(supply), np.zeros(free)])
        self.is_far = np.arange(len(self.low)) >= model.size
        self.is_slack = np.isfinite(self.low) & (self.high == np.inf)
        """The variables that only relax a limit. They inject nothing."""
        self.is_slack[supply.injection.nonzero()[1]] = False
        marginal = model.flow.marginal
        parts = [
            self._on_variables(marginal(coupling.pull_back(block))) for block in in_blocks(model.coupled)
        ]
        self.shared_map = np.zeros((model.shared_size, len(self.low)))
        self.shared_map[: model.coupled] = np.vstack([part[0] for part in parts])
        self.shared_map[: model.coupled, model.size + model.far :] = coupling.on_references
        self.shared_map[model.coupled :, : model.size] = supply.links.toarray()
        coupled_offset = np.concatenate([part[1] for part in parts]) + coupling.constant
        self.shared_offset = np.concatenate([coupled_offset, supply.link_base])
        self.rows, self.offset = self._on_variables(
            marginal(1.0 * (model.flow.island[:, None] == model.islands))
        )
        """The levels are `rows @ values + offset`: of the islands' balances, and then of the limits."""
        self.balances, self.enforced, limits = len(self.rows), np.zeros(0, np.int64), model.limits
        self.enforce(limits.lines + np.flatnonzero(limits.low[limits.lines :] == limits.high[limits.lines :]))
        self.equations = len(self.rows)
        """How many of the first rows have no room."""
        self._hessian: Floats = np.zeros((len(self.low), 1))
        self._hessian_places = (
            np.where(np.diff(model.sources.indptr), -1, 0) if model.losses else self.enforced
        )
        """For each variable, its column there, once it has one. Those that inject nothing share the first."""

    def loss_gradient(self, values: Floats) -> Floats:
        """Of the cost that linearised losses add."""
        model = self.model
        if model.losses is None:
            return np.zeros(len(values))
        return model.gather(
            model.flow.pull_back(model.losses.added_prices(model.fixed + model.inject(values)))
        )

    def loss_hessian(self, columns: Ints) -> Floats | float:
        """Likewise, for these variables. Each takes two sparse solves, so its column is kept."""
        model = self.model
        if model.losses is None:
            return 0.0
        if len(fresh := columns[self._hessian_places[columns] < 0]):
            more = model.gather(model.losses.added_curvature(model.sources[:, fresh].toarray()))
            self._hessian_places[fresh] = self._hessian.shape[1] + np.arange(len(fresh))
            self._hessian = np.hstack([self._hessian, more])
        return self._hessian[np.ix_(columns, self._hessian_places[columns])]

    def enforce(self, chosen: Ints) -> None:
        """Gives each of these limits a row."""
        model, network = self.model, self.model.network
        if len(chosen):
            on_lines, on_supply = model.limits.weights(chosen)
            shifts = on_lines @ (network.gauge * network.shift)
            self.add_rows(chosen, model.flow.pull_back(on_lines.T), on_supply, shifts)

    def add_rows(self, chosen: Ints, ptdf: Floats, on_supply: Floats | float, shifts: Floats) -> None:
        rows, offset = self._on_variables(ptdf)
        rows[:, : self.model.size] += on_supply
        rows[np.abs(rows) < settings.NO_EFFECT] = 0.0
        self.rows, self.enforced = np.vstack([self.rows, rows]), np.concatenate([self.enforced, chosen])
        self.offset = np.concatenate([self.offset, offset - shifts])

    def row_bounds(self, of_limits: Floats) -> Floats:
        return np.concatenate([np.zeros(self.balances), of_limits[self.enforced]]) - self.offset

    def excess(self, values: Floats, angles: Floats) -> Floats:
        """Of each limit that has no row."""
        model, limits = self.model, self.model.limits
        excess = limits.excess(limits.levels(values[: model.size], model.network.readings(angles)))
        excess[self.enforced] = -np.inf
        return excess

    def solution(self, values: Floats, price: Floats, duals: Floats) -> Solution:
        model, shared = self.model, self.shared_map @ values + self.shared_offset
        balance, limit_prices = np.zeros(len(model.flow.references)), np.zeros(len(model.limits.low))
        balance[model.islands], limit_prices[self.enforced] = -duals[: self.balances], duals[self.balances :]
        return Solution(values[: model.size + model.far].copy(), shared, price, balance, limit_prices)

    def _on_variables(self, on_nodes: Floats) -> tuple[Floats, Floats]:
        """Turns weights on injections into rows on the variables, and their value at zero."""
        rows = np.vstack([self.model.gather(on_nodes), np.zeros((self._references, on_nodes.shape[1]))])
        return rows.T, self.model.fixed @ on_nodes


class PtdfProblem:
    """All periods of an area, and the ramps and storage that join them."""

    def __init__(self, periods: Sequence[PtdfPeriod], intertemporal: IntertemporalConstraints | None) -> None:
        self.periods, self.intertemporal = periods, intertemporal
        self.unit = float(np.mean([period.model.base_mw for period in periods]))
        self.has_losses = periods[0].model.losses is not None
        self.spans = slices([len(period.low) for period in periods])
        self._shared_spans = slices([len(period.shared_offset) for period in periods])
        parts = [(period.low, period.high, period.linear, period.curvature) for period in periods]
        self.low, self.high, self.linear, self.curvature = np.hstack(parts)
        self.is_far, self.is_slack = np.hstack([(period.is_far, period.is_slack) for period in periods])
        self.last_resort = np.concatenate([period.last_resort for period in periods])
        starts, size = np.array([span.start for span in self.spans]), len(self.low)
        self.joining = intertemporal.matrix(starts, size) if intertemporal else sparse.csr_array((0, size))
        self.enforce([np.zeros(0, np.int64)] * len(periods))

    @cached_property
    def is_stored(self) -> Bools:
        """The variables of an equation between periods, as a battery's are."""
        return (self.row_low == self.row_high)[self.joining_rows] @ abs(self.joining) > 0

    def enforce(self, chosen: Sequence[Ints]) -> None:
        for period, limits in zip(self.periods, chosen, strict=True):
            period.enforce(limits)
        bounds = [[p.row_bounds(p.model.limits.low), p.row_bounds(p.model.limits.high)] for p in self.periods]
        bounds += [[self.intertemporal.low, self.intertemporal.high]] if self.intertemporal else []
        self.row_low, self.row_high = np.hstack(bounds)
        self.row_spans = slices([len(period.rows) for period in self.periods])
        self.joining_rows = slice(self.row_spans[-1].stop, None)

    def excesses(self, values: Floats) -> list[Floats]:
        """Without losses, one sparse solve checks all limits in all periods."""
        models, parts = [period.model for period in self.periods], [values[span] for span in self.spans]
        injections = np.array([model.fixed + model.inject(x) for model, x in zip(models, parts, strict=True)])
        if self.has_losses:
            angles = np.array(
                [model.flow.angles(each) for model, each in zip(models, injections, strict=True)]
            )
        else:
            angles = models[0].flow.angles(injections.T).T
        return list(map(PtdfPeriod.excess, self.periods, parts, angles))

    def loss_gradient(self, values: Floats) -> Floats:
        return np.concatenate(
            [p.loss_gradient(values[s]) for p, s in zip(self.periods, self.spans, strict=True)]
        )

    def shared(self, values: Floats) -> Floats:
        pairs = zip(self.periods, self.spans, strict=True)
        return np.concatenate([p.shared_map @ values[span] + p.shared_offset for p, span in pairs])

    def levels(self, values: Floats) -> Floats:
        own = [period.rows @ values[span] for period, span in zip(self.periods, self.spans, strict=True)]
        return np.concatenate([*own, self.joining @ values])

    def row_room(self, values: Floats) -> Floats:
        levels = self.levels(values)
        return np.minimum(levels - self.row_low, self.row_high - levels)

    def violations(self, values: Floats) -> Floats:
        levels = self.levels(values)
        return levels - np.clip(levels, self.row_low, self.row_high)

    def from_shared(self, prices: Floats) -> Floats:
        """What these prices of `shared` charge each variable."""
        pairs = zip(self.periods, self._shared_spans, strict=True)
        return np.concatenate([prices[span] @ period.shared_map for period, span in pairs])

    def from_rows(self, duals: Floats) -> Floats:
        """What these multipliers of the rows charge each variable."""
        pairs = zip(self.periods, self.row_spans, strict=True)
        own = np.concatenate([duals[span] @ period.rows for period, span in pairs])
        return own + duals[self.joining_rows] @ self.joining if self.intertemporal else own

    def feasible_values(self) -> Floats:
        """Raises `Infeasible` if the rows cannot be met."""
        own, count = sparse.block_diag([sparse.csr_array(p.rows) for p in self.periods]), len(self.row_low)
        equations = sparse.hstack([sparse.vstack([own, self.joining]), -sparse.eye_array(count)])
        low, high = np.concatenate([self.low, self.row_low]), np.concatenate([self.high, self.row_high])
        found = feasible_point(equations, np.zeros(count), low / self.unit, high / self.unit)
        return self.unit * found[: len(self.low)]

    def solutions(self, values: Floats, price: Floats, duals: Floats) -> Solutions:
        parts = zip(self.periods, self.spans, self._shared_spans, self.row_spans, strict=True)
        found = [each.solution(values[own], price[shared], duals[rows]) for each, own, shared, rows in parts]
        return Solutions(found, duals[self.joining_rows])
