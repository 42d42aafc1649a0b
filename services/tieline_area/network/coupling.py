"""What an area shares in a round, as a linear function of its state.

    shared = [on_angles @ angles[boundary] + constant,  DC tie flows]

`pull_back` is the transpose of the same map taken from injections, for solvers that have no angles.
"""

from typing import Protocol

import numpy as np

from tieline_area.network.power_flow import PowerFlow
from tieline_area.network.reduction import Reduction
from tieline_core.arrays import Floats, Ints


class Coupling(Protocol):
    """The map from an area's state to the quantities on which it must agree with the others."""

    flow: PowerFlow
    on_angles: Floats
    constant: Floats
    on_references: Floats
    """The response to turning a whole island; no columns if that changes nothing."""

    def pull_back(self, weights: Floats) -> Floats: ...


class ZetaCoupling(Coupling):
    """`(w, u)`: the area's injection at its border, and the fictitious generators at the far ends."""

    def __init__(self, reduction: Reduction, flow: PowerFlow) -> None:
        self.flow, self.reduction = flow, reduction
        self._border = len(flow.network.border)
        self.on_angles = reduction.boundary_matrix.copy()
        self.on_angles[self._border :, self._border :] += 0.0 if flow.external is None else flow.external
        self.constant = np.zeros(len(self.on_angles))
        self.on_references = np.zeros((len(self.on_angles), 0))

    def pull_back(self, weights: Floats) -> Floats:
        result = self.reduction.from_border(weights[: self._border])
        result[self.flow.network.own :] = weights[self._border :]
        return result

    def push(self, injection: Floats) -> Floats:
        """`(w, u)` for these injections at the own buses and far ends."""
        return np.concatenate([self.reduction.to_border(injection), injection[self.flow.network.own :]])


class AngleCoupling(Coupling):
    """For each tie: both end angles, times the base so that per-unit proportions hold, and its flow."""

    def __init__(self, flow: PowerFlow, ties: Ints) -> None:
        self.flow, network = flow, flow.network
        base = network.case.base_mva
        place = np.zeros(network.size, np.int64)
        place[network.boundary] = np.arange(len(network.boundary))
        self.on_angles = np.zeros((3 * len(ties), len(network.boundary)))
        self.constant = np.zeros(3 * len(ties))
        for row, line in zip(range(0, 3 * len(ties), 3), ties, strict=True):
            start, end, shift = network.start[line], network.end[line], network.shift[line]
            if not network.runs_along[line]:
                start, end, shift = end, start, -shift
            susceptance = network.susceptance[line]
            self.on_angles[row : row + 3, place[start]] = base, 0.0, susceptance
            self.on_angles[row : row + 3, place[end]] = 0.0, base, -susceptance
            self.constant[row + 2] = -susceptance * shift
        islands = flow.island[network.boundary]
        self.on_references = self.on_angles @ (islands[:, None] == np.unique(islands)) / base

    def pull_back(self, weights: Floats) -> Floats:
        network = self.flow.network
        on_nodes = np.zeros((network.size, *weights.shape[1:]))
        on_nodes[network.boundary] = self.on_angles.T @ weights
        return self.flow.angles(on_nodes)
