"""The KKT back end for several periods, on dense PTDF rows.

The levels are the working variables, the periods' rows and the intertemporal rows. With `W` their stiffness
and `L` the map to them, a step solves `(H + L' W L) dv = force`. Only neighbouring periods are joined, so
with the variables in the order of time that matrix is banded, and its factor costs the same for each period.
The penalty matrix's few columns that span all periods are added by the Woodbury formula.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from tieline_area.model.constraints.intertemporal import IntertemporalConstraints
from tieline_area.model.model import Model, Solutions
from tieline_area.solvers import settings
from tieline_area.solvers.interior_point import KktSystem, middle
from tieline_area.solvers.local_penalty import LocalPenalty
from tieline_area.solvers.ptdf_problem import PtdfPeriod, PtdfProblem
from tieline_core.arrays import Bools, Floats, first_places, largest, layered, spans, times
from tieline_core.errors import SolverFailed
from tieline_core.linear import woodbury_core


class BandedKkt(KktSystem):
    """Its arrays have a layer for each period, padded to the largest."""

    balances, imbalance = 0, np.zeros(0)

    def __init__(self, problem: PtdfProblem, working: Bools, values: Floats) -> None:
        """The variables that are not `working` rest at their `values`."""
        self._problem, self._working, self._resting = problem, working, np.where(working, 0.0, values)
        periods, columns = problem.periods, [np.flatnonzero(working[span]) for span in problem.spans]
        self._real = first_places([len(own) for own in columns])
        self._filled = first_places([len(period.rows) for period in periods])
        self._is_shared = first_places([len(period.shared_map) for period in periods])
        self.shape, self.variables = self._real.shape, self._real.size
        self._rows = np.zeros((*self._filled.shape, self.shape[1]))
        self._shared_map = np.zeros((*self._is_shared.shape, self.shape[1]))
        for period, own, rows, shared_map in zip(periods, columns, self._rows, self._shared_map, strict=True):
            rows[: len(period.rows), : len(own)] = period.rows[:, own]
            shared_map[: len(period.shared_map), : len(own)] = period.shared_map[:, own]
        self._shared_offset, at_rest = problem.shared(self._resting), problem.levels(self._resting)
        self._kept_rows = np.append(np.full(self._filled.sum(), True), self._take_joining())
        joining = np.full(self._joining.shape[0], True)
        self._is_level = np.concatenate([self._real.ravel(), self._filled.ravel(), joining])
        self.low = self.on_levels(problem.low, problem.row_low - at_rest, -np.inf)
        self.high = self.on_levels(problem.high, problem.row_high - at_rest, np.inf)
        self.is_equation, self.is_far = self.low == self.high, self.pick(problem.is_far) > 0
        self.last_resort = self.on_levels(problem.last_resort, np.zeros(len(at_rest)))
        self._curvature = layered(problem.curvature[working], self._real, 1.0)
        self._loss_gradient, self._loss_hessian = self.pick(problem.loss_gradient(self._resting)), None
        if problem.has_losses:
            self._loss_hessian = np.zeros((*self.shape, self.shape[1]))
            for period, own, hessian in zip(periods, columns, self._loss_hessian, strict=True):
                hessian[: len(own), : len(own)] = period.loss_hessian(own)
        self.set_cost(problem.linear, None)

    def _take_joining(self) -> Bools:
        """Finds the intertemporal rows with a working variable, and their entries' places in the band."""
        whole, place = self._problem.joining, np.full(self._working.size, -1)
        place[self._working.ravel()] = np.flatnonzero(self._real)
        columns = place[whole.indices]
        kept = columns >= 0
        counts = np.diff(np.append(0, np.cumsum(kept))[whole.indptr])
        in_play, counts = counts > 0, counts[counts > 0]
        columns, values, starts = columns[kept], whole.data[kept], np.append(0, np.cumsum(counts))
        self._joining = sparse.csr_array((values, columns, starts), (len(counts), self.variables))
        self._joining_back = self._joining.T
        # Each entry pairs with itself and with those after it in its row.
        row, each = np.repeat(np.arange(len(counts)), counts), np.arange(len(columns))
        partners = starts[1:][row] - each
        one, other = np.repeat(each, partners), spans(each, partners)
        self._pair_row, self._pair_value = row[one], values[one] * values[other]
        depths = np.abs(columns[other] - columns[one])
        self._depth = min(max(self.shape[1], int(depths.max(initial=0)) + 1), self.variables)
        self._pair_place = np.minimum(columns[one], columns[other]) * self._depth + depths
        self._blocks = np.zeros((*self.shape, self.shape[1] + self._depth))
        return in_play

    def pick(self, on_variables: Floats | Bools) -> Floats:
        return layered(1.0 * on_variables[self._working], self._real)

    def whole(self, picked: Floats) -> Floats:
        """With the resting variables."""
        return self._resting + layered(picked[self._real], self._working)

    def on_levels(self, on_variables: Floats, on_rows: Floats, padding: float = 0.0) -> Floats:
        in_play = np.append(on_variables[self._working], on_rows[self._kept_rows])
        return layered(in_play, self._is_level, padding)

    def on_rows(self, on_levels: Floats) -> Floats:
        return layered(on_levels[self.variables :][self._is_level[self.variables :]], self._kept_rows)

    def levels(self, values: Floats) -> Floats:
        flat = values.ravel()
        return np.concatenate([flat, times(self._rows, values).ravel(), self._joining @ flat])

    def shared_change(self, change: Floats) -> Floats:
        return times(self._shared_map, change)[self._is_shared]

    def shared(self, values: Floats) -> Floats:
        return self.shared_change(values) + self._shared_offset

    def set_cost(self, linear: Floats, penalty: LocalPenalty | None) -> None:
        """The penalty matrix becomes part of `H`. Its gradient comes in through the price."""
        self._linear, self._own = self.pick(linear) + self._loss_gradient, np.zeros((self.shape[0], 1, 1))
        self._mixing: Floats = np.zeros((0, 0))
        self._low_rank = np.zeros((self.variables, 0))
        if penalty is not None:
            back = self._shared_map.transpose(0, 2, 1)
            self._own, self._mixing = back @ (penalty.blocks @ self._shared_map), penalty.mixing
            self._low_rank = (back @ penalty.columns).reshape(self.variables, len(self._mixing)).copy("F")
        if self._loss_hessian is not None:
            self._own = self._own + self._loss_hessian

    def cold_start(self, reach: float) -> tuple[Floats, Floats]:
        problem = self._problem
        values = middle(problem.low, problem.high, reach)
        shifts = [period.model.network.far_shift_injection for period in problem.periods]
        values[problem.is_far] = np.concatenate(shifts)
        # A row leaves out what the loads add to its line, so an empty line is not at a level of zero.
        rows = np.concatenate([*(-period.offset for period in problem.periods), problem.joining @ values])
        return self.pick(values), self.on_levels(values, rows)

    def measure(self, values: Floats, price: Floats, prices: Floats, balance: Floats) -> Floats:
        self._measured, self.highest_price = (values, price, prices), max(largest(price), largest(prices))
        marginal = self._linear + self._curvature * values
        if self._loss_hessian is not None:
            marginal += times(self._loss_hessian, values)
        self.force = self._from_shared(price) - marginal - self._from_levels(prices)
        return self.levels(values)

    def solutions(self) -> Solutions:
        values, price, prices = self._measured
        return self._problem.solutions(self.whole(values), price, self.on_rows(prices))

    def factor(self, stiffness: Floats, damping: Floats | float, steepness: float) -> None:
        self._stiffness, (own, rows, joining) = stiffness, self._split(stiffness)
        count, width = self.shape
        weighted = (self._rows * rows[..., None]).transpose(0, 2, 1)
        np.add(self._own, weighted @ self._rows, out=self._blocks[:, :, :width])
        layer, line, entry = self._blocks.strides
        skewed = as_strided(self._blocks, (count, width, self._depth), (layer, line + entry, entry))
        for rounding in settings.DIAGONAL_ROUNDINGS:
            band = skewed.copy().reshape(self.variables, self._depth)
            np.add.at(band.ravel(), self._pair_place, self._pair_value * joining[self._pair_row])
            band[:, 0] = band[:, 0] * (1 + rounding) + (own + self._curvature + damping).ravel()
            self._factor, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
            if not failed:
                self._halves = self._by_factor(self._low_rank, "N")
                self._core = woodbury_core(self._mixing, self._halves)
                return
        raise SolverFailed("the Newton system is singular")

    def solve(self, price_change: Floats | None, pushes: Floats, residuals: float) -> tuple[Floats, ...]:
        force = residuals * self.force - self._from_levels(pushes)
        if price_change is not None:
            force += self._from_shared(price_change)
        half = self._by_factor(force.reshape(-1, 1), "N")
        half -= self._halves @ (self._core @ (self._halves.T @ half))
        values = self._by_factor(half, "T").reshape(self.shape)
        levels = self.levels(values)
        return values, levels, (self._stiffness * levels + pushes)[self.is_equation], self.imbalance

    def _by_factor(self, right: Floats, transposed: str) -> Floats:
        return lapack.dtbtrs(self._factor, right, uplo="L", trans=transposed)[0] if right.size else right

    def response(self) -> Floats:
        """`S (L L')^-1 S'`, by forward steps of one period each.

        A period's steps are zero for the prices of later periods, so each adds to a corner of the result.
        """
        count, width = self.shape
        ends, reach = np.cumsum(self._is_shared.sum(axis=1)), self._depth - 1
        result, due = np.zeros((ends[-1], ends[-1])), np.zeros((width + reach, ends[-1]))
        band, strip = self._factor.T.reshape(count, width, -1), np.zeros((width, width + self._depth))
        skewed = as_strided(strip, band.shape[1:], (sum(strip.strides), strip.strides[1]))
        for layer, end in enumerate(ends.tolist() if width else ()):
            skewed[:] = band[layer]
            own = self._shared_map[layer][self._is_shared[layer]].T
            due[:width, end - own.shape[1] : end] += own
            step = solve_triangular(strip[:, :width], due[:width, :end], trans="T", check_finite=False)
            result[:end, :end] += step.T @ step
            due[:reach, :end] = due[width:, :end] - strip[:, width:-1].T @ step
            due[reach:] = 0.0
        return result

    def _from_shared(self, price: Floats) -> Floats:
        return (layered(price, self._is_shared)[:, None, :] @ self._shared_map)[:, 0]

    def _from_levels(self, on_levels: Floats) -> Floats:
        """The transpose of `levels`."""
        own, rows, joining = self._split(on_levels)
        from_rows = (rows[:, None, :] @ self._rows)[:, 0]
        return own + from_rows + (self._joining_back @ joining).reshape(self.shape)

    def _split(self, on_levels: Floats) -> tuple[Floats, Floats, Floats]:
        first, second = self.variables, self.variables + self._filled.size
        own, rows = on_levels[:first].reshape(self.shape), on_levels[first:second].reshape(self._filled.shape)
        return own, rows, on_levels[second:]


def with_every_limit(models: Sequence[Model], intertemporal: IntertemporalConstraints | None) -> BandedKkt:
    """As `newton` needs it. Without losses, the lines' PTDF is the same in every period."""
    periods, flow = [PtdfPeriod(model) for model in models], models[0].flow
    lines = np.flatnonzero(np.isfinite(flow.low) | np.isfinite(flow.high))
    on_angles = flow.gauged[:, lines].toarray()
    ptdf = flow.carry_back(on_angles)
    for place, period in enumerate(periods):
        limits = period.model.limits
        if place and period.model.losses:
            ptdf = period.model.flow.carry_back(on_angles)
        period.add_rows(lines, ptdf, 0.0, (flow.network.gauge * flow.network.shift)[lines])
        period.enforce(np.setdiff1d(np.arange(limits.lines, len(limits.low)), period.enforced))
    problem = PtdfProblem(periods, intertemporal)
    return BandedKkt(problem, problem.low < problem.high, problem.low)
