"""An area's periods as dense arrays, one layer for each, padded to the largest.

A layer's variables are the far ends and then the supply, so that a model that grows only appends. Its rows
are the balances, and then slots for the few limits that are held.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from tieline_area.model.constraints.intertemporal import IntertemporalConstraints
from tieline_area.model.model import Model
from tieline_area.model.solution import Solution, Solutions
from tieline_core.arrays import Bools, Floats, Ints, Sparse

EMPTY = -1
NO_EFFECT = 1e-11
"""MW on a line for each MW injected: less is rounding."""


def padded(parts: Sequence[NDArray[Any]], width: int, fill: float = 0.0) -> Floats:
    result = np.full((len(parts), width), fill)
    for row, part in zip(result, parts, strict=True):
        row[: len(part)] = part
    return result


def widened(array: NDArray[Any], *shape: int, fill: float = 0.0) -> NDArray[Any]:
    result = np.full(shape, fill, array.dtype)
    result[tuple(map(slice, array.shape))] = array
    return result


def layered(vector: Floats, mask: Bools) -> Floats:
    """Each period's part of a vector that has them end to end."""
    result = np.zeros(mask.shape)
    result[mask] = vector
    return result


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Layer by layer."""
    return (matrices @ vectors[..., None])[..., 0]


class Stack:
    def __init__(self, models: Sequence[Model], carryover: IntertemporalConstraints) -> None:
        first, count = models[0], len(models)
        assert first.coupling is not None
        self.carryover, self._flow, self.far = carryover, first.flow, first.far
        self.unit = float(np.mean([model.unit for model in models]))
        self._fixed = np.array([model.fixed for model in models])
        far_ends = sparse.eye_array(first.network.size, format="csc")[:, first.network.own :]
        self._injections = [
            sparse.hstack([far_ends, model.supply.injection], format="csc") for model in models
        ]
        self._on_nodes = first.coupling.pull_back(np.eye(first.coupled))
        self._islands = np.unique(np.concatenate([model.islands for model in models]))
        self.balances = len(self._islands)
        width = max(matrix.shape[1] for matrix in self._injections)
        self._coupled = np.zeros((count, first.coupled, width))
        self.rows: Floats = np.zeros((count, self.balances, width))
        members = 1.0 * (first.flow.island[:, None] == self._islands)
        for layer, matrix in enumerate(self._injections):
            self._coupled[layer, :, : matrix.shape[1]] = (matrix.T @ self._on_nodes).T
            self.rows[layer, :, : matrix.shape[1]] = (matrix.T @ members).T
        self.row_low: Floats = -self._fixed @ members
        self.row_high: Floats = self.row_low.copy()
        self.held: Ints = np.full((count, self.balances), EMPTY)
        """For each row, its place among its period's limits."""
        self.take(models)

    def take(self, models: Sequence[Model]) -> None:
        """The same periods, with any more variables and limits."""
        self.models, count, far = list(models), len(models), self.far
        supplies, free = [model.supply for model in models], np.full(far, np.inf)
        width = self.width = far + max(map(len, supplies))
        self.low = padded([np.concatenate([-free, supply.low]) for supply in supplies], width)
        self.high = padded([np.concatenate([free, supply.high]) for supply in supplies], width)
        self.linear, self.curvature, self.kinds = np.zeros((3, count, width))
        self.linear[:, far:] = padded([supply.linear for supply in supplies], width - far)
        self.curvature[:, far:] = padded([2 * supply.quadratic for supply in supplies], width - far)
        self.kinds[:, far:] = padded([supply.kinds[supply.unit] for supply in supplies], width - far)
        self.rows = widened(self.rows, *self.rows.shape[:2], width)
        self.carried = self.carryover.matrix(far + width * np.arange(count), count * width)
        self._inject = _layered(self._injections, self._fixed.shape[1], width, 0)
        self._take_shared()
        self._take_limits()

    def _take_shared(self) -> None:
        sizes, coupled = np.array([model.shared_size for model in self.models]), self._coupled.shape[1]
        self.is_shared: Bools = np.arange(sizes.max()) < sizes[:, None]
        self.shared_map = widened(self._coupled, len(sizes), sizes.max(), self.width)
        self.shared_offset = widened(self._fixed @ self._on_nodes, *self.is_shared.shape)
        for layer, model in enumerate(self.models):
            if model.shared_size > coupled:
                links = model.supply.links.tocoo()
                self.shared_map[layer, coupled + links.row, self.far + links.col] = links.data
                self.shared_offset[layer, coupled : model.shared_size] = model.supply.link_base

    def _take_limits(self) -> None:
        limits = [model.limits for model in self.models]
        lines, others = limits[0].lines, max(each.others for each in limits)
        self.limit_low = padded([each.low for each in limits], lines + others, -np.inf)
        self.limit_high = padded([each.high for each in limits], lines + others, np.inf)
        self._on_lines = _layered([each.on_lines for each in limits], others, lines, 0)
        self._on_supply = _layered([each.on_supply for each in limits], others, self.width, self.far)
        self.hold((self.limit_low == self.limit_high) & (np.arange(lines + others) >= lines))

    def is_held(self) -> Bools:
        """Periods by limits."""
        result = np.full(self.limit_low.shape, False)
        layers, slots = np.nonzero(self.held != EMPTY)
        result[layers, self.held[layers, slots]] = True
        return result

    def excess(self, values: Floats) -> Floats:
        """Periods by limits."""
        count, network = len(values), self._flow.network
        angles = self._flow.angles((self._fixed + (self._inject @ values.ravel()).reshape(count, -1)).T)
        levels = (angles[network.start] - angles[network.end]).T
        levels = (levels - network.shift) * network.gauge
        if self._on_lines.shape[0]:
            others = self._on_lines @ levels.ravel() + self._on_supply @ values.ravel()
            levels = np.hstack([levels, others.reshape(count, -1)])
        return np.maximum(levels - self.limit_high, self.limit_low - levels)

    def hold(self, wanted: Bools) -> Bools:
        """Gives each of these limits a row. Returns the slots that were filled."""
        wanted = wanted & ~self.is_held()
        counts = wanted.sum(axis=1)
        if (more := int((counts - (self.held[:, self.balances :] == EMPTY).sum(axis=1)).max())) > 0:
            shape = len(self.held), self.held.shape[1] + more
            self.rows, self.held = (
                widened(self.rows, *shape, self.width),
                widened(self.held, *shape, fill=EMPTY),
            )
            self.row_low = widened(self.row_low, *shape, fill=-np.inf)
            self.row_high = widened(self.row_high, *shape, fill=np.inf)
        filled, network = np.full(self.held.shape, False), self._flow.network
        lines = np.flatnonzero(wanted[:, : len(network.start)].any(axis=0))
        of_lines = (
            self._flow.angles(self._flow.gauged[:, lines].toarray())
            if len(lines)
            else np.zeros((network.size, 0))
        )
        for layer in np.flatnonzero(counts).tolist():
            chosen = np.flatnonzero(wanted[layer])
            slots = self.balances + np.flatnonzero(self.held[layer, self.balances :] == EMPTY)[: len(chosen)]
            plain = chosen[chosen < len(network.start)]
            on_nodes, shifts = (
                of_lines[:, np.searchsorted(lines, plain)],
                (network.gauge * network.shift)[plain],
            )
            rows = np.zeros((len(chosen), self.width))
            if len(plain) < len(chosen):
                on_lines, on_supply = self.models[layer].limits.weights(chosen[len(plain) :])
                on_nodes = np.hstack([on_nodes, self._flow.pull_back(on_lines.T)])
                shifts = np.concatenate([shifts, on_lines @ (network.gauge * network.shift)])
                rows[len(plain) :, self.far : self.far + on_supply.shape[1]] = on_supply
            injection, offset = self._injections[layer], self._fixed[layer] @ on_nodes - shifts
            rows[:, : injection.shape[1]] += (injection.T @ on_nodes).T
            self.rows[layer, slots] = np.where(np.abs(rows) < NO_EFFECT, 0.0, rows)
            self.row_low[layer, slots] = self.limit_low[layer, chosen] - offset
            self.row_high[layer, slots] = self.limit_high[layer, chosen] - offset
            self.held[layer, slots], filled[layer, slots] = chosen, True
        return filled

    def release(self, slots: Bools) -> None:
        self.held[slots], self.row_low[slots], self.row_high[slots] = EMPTY, -np.inf, np.inf

    def shared(self, values: Floats) -> Floats:
        return times(self.shared_map, values) + self.shared_offset

    def solutions(self, values: Floats, price: Floats, row_prices: Floats, carry_prices: Floats) -> Solutions:
        shared, found = self.shared(values), []
        balance = np.zeros((len(values), len(self._flow.references)))
        balance[:, self._islands] = -row_prices[:, : self.balances]
        on_limits, (layers, slots) = np.zeros(self.limit_low.shape), np.nonzero(self.held != EMPTY)
        on_limits[layers, self.held[layers, slots]] = row_prices[layers, slots]
        for layer, model in enumerate(self.models):
            own = np.concatenate(
                [values[layer, self.far : self.far + model.units], values[layer, : self.far]]
            )
            size, limits = model.shared_size, len(model.limits.low)
            found.append(
                Solution(
                    own, shared[layer, :size], price[layer, :size], balance[layer], on_limits[layer, :limits]
                )
            )
        return Solutions(found, carry_prices)


def _layered(blocks: Sequence[Sparse], height: int, width: int, indent: int) -> Sparse:
    """Block-diagonal, with each block padded to this size, and this many empty columns before it."""
    parts = [block.tocsr() for block in blocks]
    counts = padded([np.diff(part.indptr) for part in parts], height).ravel()
    columns = [part.indices + (layer * width + indent) for layer, part in enumerate(parts)]
    starts = np.append(0, np.cumsum(counts)).astype(np.int64)
    entries = np.concatenate([part.data for part in parts]), np.concatenate(columns), starts
    return sparse.csr_array(entries, (len(parts) * height, len(parts) * width))
