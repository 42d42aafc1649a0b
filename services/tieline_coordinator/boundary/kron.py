"""The `direct` sensitivities: Kron reductions of the border network `K`, for all areas from one inverse.

A row of `T_j` is a vector `x` that is given on the area's boundary buses `B` and has `K x = 0` elsewhere.
With `Z` the inverse of `K` grounded in each island and `J` the islands' indicators, `x = Z[:,B] c + J d`,
where `c` and `d` solve a system only as large as `B`.
"""

from collections.abc import Sequence

import numpy as np

from tieline_coordinator.boundary.consistency import Sensitivities
from tieline_coordinator.boundary.layout import AreaBorder, Border
from tieline_core.arrays import Floats, Ints
from tieline_core.linear import SingularNetwork, as_laplacian


def reduce_directly(border: Border, equivalents: Sequence[Floats]) -> Sensitivities:
    network = _border_network(border, equivalents)
    free = np.delete(np.arange(border.size), np.unique(border.islands, return_index=True)[1])
    inverse = np.zeros(network.shape)
    try:
        inverse[np.ix_(free, free)] = np.linalg.inv(network[np.ix_(free, free)])
        ptdf = [_map(area, network, inverse, border.islands) for area in border.areas]
    except np.linalg.LinAlgError:
        raise SingularNetwork from None
    beyond = [as_laplacian(t @ network[:, area.far]) for t, area in zip(ptdf, border.areas, strict=True)]
    return Sensitivities(np.vstack(ptdf), external_equivalents=beyond)


def _border_network(border: Border, equivalents: Sequence[Floats]) -> Floats:
    network = np.zeros((border.size, border.size))
    for area, equivalent in zip(border.areas, equivalents, strict=True):
        network[np.ix_(area.own, area.own)] = equivalent
    start, end = border.line_ends.T
    susceptance = np.array([tie.susceptance for tie in border.lines])
    np.subtract.at(network, (start, end), susceptance)
    np.subtract.at(network, (end, start), susceptance)
    return as_laplacian(network)


def _map(area: AreaBorder, network: Floats, inverse: Floats, islands: Ints) -> Floats:
    boundary = area.boundary
    indicators = 1.0 * (islands[:, None] == np.unique(islands[boundary]))
    count = indicators.shape[1]
    shapes = np.hstack([inverse[:, boundary], indicators])
    system = np.vstack([shapes[boundary], np.hstack([indicators[boundary].T, np.zeros((count, count))])])
    given = np.eye(len(boundary), len(area.far), -len(area.own))
    rows = shapes @ np.linalg.solve(system, np.vstack([given, np.zeros((count, len(area.far)))]))
    # One step of refinement, since reactances can span seven orders of magnitude.
    rows[boundary] = given
    residual = network @ rows
    residual[boundary] = 0.0
    particular = inverse @ residual
    weights = np.linalg.solve(system, np.vstack([particular[boundary], indicators.T @ residual]))
    rows += shapes @ weights - particular
    rows[boundary] = given
    return rows.T
