"""The part of a `Stack` that is in play, and its Newton system.

The levels are the variables, the held rows and the carryover. With `W` their stiffness and `L` the map to
them, a step solves `(H + L' W L) dv = force`. Only neighbouring periods are joined, so with the variables in
the order of time that matrix is banded, and its factor costs the same for each period. The metric's few
columns that span all periods are added by the Woodbury formula.
"""

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from tieline_area.model.solution import SolverFailed
from tieline_area.solvers.barrier import Barrier
from tieline_area.solvers.metric import StackedMetric
from tieline_area.solvers.stack import Stack, times
from tieline_core.arrays import Bools, Floats, Ints, Sparse, spans
from tieline_core.linear import woodbury_core

ROUNDINGS = 1e-14, 1e-12, 1e-9
"""Added to the diagonal, in proportion and in turn, so that a stiff row's rounding leaves it positive."""


def _packed(chosen: Bools) -> tuple[Ints, Bools]:
    """For each layer, the places of the chosen and then of some others; and which are the chosen."""
    counts = chosen.sum(axis=1)
    return np.argsort(~chosen, axis=1, kind="stable")[:, : counts.max()], np.arange(counts.max()) < counts[
        :, None
    ]


class Banded:
    def __init__(self, stack: Stack, working: Bools, values: Floats) -> None:
        """The variables that are not `working` rest at their `values`."""
        self._columns, real = _packed(working)
        self._slots, filled = _packed(np.isfinite(stack.row_low) | np.isfinite(stack.row_high))
        self._real, self._filled, self._working, self._stack = real, filled, working, stack
        self.shape, self.size = real.shape, real.size
        layers, resting = np.arange(len(real))[:, None], np.where(working, 0.0, values)
        self.shared_map = (
            np.take_along_axis(stack.shared_map, self._columns[:, None, :], 2) * real[:, None, :]
        )
        self.shared_offset = stack.shared(resting)
        self._rows = stack.rows[layers[..., None], self._slots[..., None], self._columns[:, None, :]]
        self._rows *= real[:, None, :] & filled[..., None]
        at_rest = times(stack.rows, resting)
        self.linear, self.curvature = self.pick(stack.linear), np.where(real, self.pick(stack.curvature), 1.0)
        carry_at_rest = self._take_carryover() @ resting.ravel()
        carryover = stack.carryover
        self.low, self.high = (
            np.concatenate(
                [
                    np.where(real, self.pick(on_values), none).ravel(),
                    np.where(filled, (on_rows - at_rest)[layers, self._slots], none).ravel(),
                    (on_carry - carry_at_rest)[self._carry],
                ]
            )
            for on_values, on_rows, on_carry, none in (
                (stack.low, stack.row_low, carryover.low, -np.inf),
                (stack.high, stack.row_high, carryover.high, np.inf),
            )
        )
        self._ends = self.size, self.size + filled.size

    def _take_carryover(self) -> Sparse:
        """Its rows that have a working variable, and where each pair of their entries falls in the band."""
        whole, place = self._stack.carried, np.full(self._working.size, -1)
        place[self._working.ravel()] = np.flatnonzero(self._real)
        columns = place[whole.indices]
        kept = columns >= 0
        counts = np.bincount(
            np.repeat(np.arange(whole.shape[0]), np.diff(whole.indptr))[kept], minlength=whole.shape[0]
        )
        self._carry, counts = np.flatnonzero(counts), counts[counts > 0]
        columns, values, starts = columns[kept], whole.data[kept], np.append(0, np.cumsum(counts))
        self._carried = sparse.csr_array((values, columns, starts), (len(counts), self.size))
        self._carried_back = self._carried.T
        # Each entry pairs with itself and with those after it in its row.
        row, each = np.repeat(np.arange(len(counts)), counts), np.arange(len(columns))
        partners = starts[1:][row] - each
        one, other = np.repeat(each, partners), spans(each, partners)
        self._pair_row, self._pair_value = row[one], values[one] * values[other]
        self._pair_column = np.minimum(columns[one], columns[other])
        self._pair_depth = np.abs(columns[other] - columns[one])
        return whole

    def barrier(self) -> Barrier:
        return Barrier(self.low, self.high, self.low == self.high)

    def pick(self, on_variables: Floats) -> Floats:
        return np.where(self._real, np.take_along_axis(on_variables, self._columns, 1), 0.0)

    def place(self, picked: Floats, on_variables: Floats) -> None:
        on_variables[self._working] = picked[self._real]

    def joined(self, on_variables: Floats, on_rows: Floats, on_carry: Floats) -> Floats:
        """From the stack's order to that of the levels."""
        rows = np.take_along_axis(on_rows, self._slots, 1) * self._filled
        return np.concatenate([self.pick(on_variables).ravel(), rows.ravel(), on_carry[self._carry]])

    def parted(self, on_levels: Floats) -> tuple[Floats, Floats]:
        """The reverse, for the rows and the carryover."""
        _, rows, carry = self._split(on_levels)
        on_rows, on_carry = np.zeros(self._stack.held.shape), np.zeros(len(self._stack.carryover.low))
        np.put_along_axis(on_rows, self._slots, rows * self._filled, 1)
        on_carry[self._carry] = carry
        return on_rows, on_carry

    def levels(self, values: Floats) -> Floats:
        flat = values.ravel()
        return np.concatenate([flat, times(self._rows, values).ravel(), self._carried @ flat])

    def gather(self, on_levels: Floats) -> Floats:
        """The transpose of `levels`."""
        own, rows, carry = self._split(on_levels)
        return own + (rows[:, None, :] @ self._rows)[:, 0] + (self._carried_back @ carry).reshape(self.shape)

    def pull(self, on_shared: Floats) -> Floats:
        return (on_shared[:, None, :] @ self.shared_map)[:, 0]

    def curve(self, metric: StackedMetric | None) -> None:
        """Sets `H`, beyond the cost's curvature."""
        count, width = self.shape
        self._depth = min(max(width, int(self._pair_depth.max(initial=0)) + 1), self.size)
        self._blocks, self._own = np.zeros((count, width, width + self._depth)), np.zeros((count, 1, 1))
        self._low_rank = np.zeros((self.size, 0))
        self._mixing: Floats = np.zeros((0, 0))
        if metric is not None:
            back = self.shared_map.transpose(0, 2, 1)
            self._own, self._mixing = back @ (metric.blocks @ self.shared_map), metric.mixing
            self._low_rank = np.asfortranarray((back @ metric.columns).reshape(self.size, len(metric.mixing)))

    def factor(self, stiffness: Floats, damping: Floats | float) -> None:
        own, rows, carry = self._split(stiffness)
        count, width = self.shape
        np.add(
            self._own,
            (self._rows * rows[..., None]).transpose(0, 2, 1) @ self._rows,
            out=self._blocks[:, :, :width],
        )
        layer, line, entry = self._blocks.strides
        skewed = as_strided(self._blocks, (count, width, self._depth), (layer, line + entry, entry))
        for rounding in ROUNDINGS:
            band = skewed.copy().reshape(self.size, self._depth)
            np.add.at(
                band.ravel(),
                self._pair_column * self._depth + self._pair_depth,
                self._pair_value * carry[self._pair_row],
            )
            band[:, 0] = band[:, 0] * (1 + rounding) + (own + self.curvature + damping).ravel()
            self._factor, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
            if not failed:
                self._halves = self._by_factor(self._low_rank, "N")
                self._core = woodbury_core(self._mixing, self._halves)
                return
        raise SolverFailed("the Newton system is singular")

    def solve(self, force: Floats) -> Floats:
        half = self._by_factor(force.reshape(-1, 1), "N")
        half -= self._halves @ (self._core @ (self._halves.T @ half))
        return self._by_factor(half, "T").reshape(self.shape)

    def _by_factor(self, right: Floats, transposed: str) -> Floats:
        return lapack.dtbtrs(self._factor, right, uplo="L", trans=transposed)[0] if right.size else right

    def response(self, is_shared: Bools) -> Floats:
        """How `shared` moves with its prices: `S (L L')^-1 S'`, by forward steps of one period each.

        A period's steps are zero for the prices of later periods, so each adds to a corner of the result.
        """
        count, width = self.shape
        ends, reach = np.cumsum(is_shared.sum(axis=1)), self._depth - 1
        result, due = np.zeros((ends[-1], ends[-1])), np.zeros((width + reach, ends[-1]))
        band, strip = self._factor.T.reshape(count, width, -1), np.zeros((width, width + self._depth))
        skewed = as_strided(strip, band.shape[1:], (sum(strip.strides), strip.strides[1]))
        for layer, end in enumerate(ends.tolist() if width else ()):
            skewed[:] = band[layer]
            own = self.shared_map[layer][is_shared[layer]].T
            due[:width, end - own.shape[1] : end] += own
            step = solve_triangular(strip[:, :width], due[:width, :end], trans="T", check_finite=False)
            result[:end, :end] += step.T @ step
            due[:reach, :end] = due[width:, :end] - strip[:, width:-1].T @ step
            due[reach:] = 0.0
        return result

    def _split(self, on_levels: Floats) -> tuple[Floats, Floats, Floats]:
        first, second = self._ends
        return (
            on_levels[:first].reshape(self.shape),
            on_levels[first:second].reshape(self._filled.shape),
            on_levels[second:],
        )
