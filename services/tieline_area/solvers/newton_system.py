"""The linear system of an area's Newton step.

With `B` the reduced network, `H` the line barriers as a weighted Laplacian, and `F` the flexibility of the
supply and the fictitious generators at each node, the step in angles and node prices solves

    [ B  -F ] [ angles ]   [ power  ]
    [ H   B ] [ prices ] = [ forces ]

Written this way round, the diagonal is the network's own and needs no pivoting, so one ordering serves every
iteration: the interior by minimum degree, then the rim. Prices on what is shared act only at the rim, so all
border columns are solved together, in the small dense corner of the factors.

Near the optimum a binding line is so stiff that adding it into `H` would round its neighbours away. Such a
line keeps its multiplier as an unknown instead, in an extra row and column of the corner. So does every
limit that is not a line's own.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from tieline_area.model.coupling import ZetaCoupling
from tieline_area.model.model import Model
from tieline_area.model.solution import SolverFailed
from tieline_core.arrays import TINY, Floats, Ints, Sparse
from tieline_core.linear import Lu, fill_reducing_order
from tieline_grid.supply import Supply

STIFFEST, MOST_TIGHT_LINES = 1e4, 600
"""A stiffer line would cost its neighbours four digits. More such lines would make the corner slow."""
TWIN_ROWS = 1e-13
"""Added to their own weight, in proportion: two limits that bind alike would otherwise cancel to nothing."""


class NewtonSystem:
    def __init__(self, model: Model, coupling: ZetaCoupling) -> None:
        self._model, self._coupling = model, coupling
        flow, network, supply = model.flow, model.network, model.supply
        typical = np.median(np.abs(network.gauge)) if len(network.gauge) else 1.0
        self._stiffest = STIFFEST / np.maximum(1.0, (network.gauge / typical) ** 2)
        # DC ties are priced too, so their ends belong in the corner.
        self._link_ends = supply.injection @ supply.links.T
        corner = np.union1d(network.rim, self._link_ends.tocoo().row).astype(np.int64)
        inner = np.setdiff1d(flow.free, corner)
        pattern = network.laplacian(np.ones(len(network.start)))[:, inner].tocsr()[inner]
        nodes = np.concatenate([inner[fill_reducing_order(pattern)], np.intersect1d(corner, flow.free)])
        # A reference has no angle. Its balance row pairs with its price, and comes last.
        references = flow.references[model.islands]
        self._size = 2 * len(nodes) + len(references)
        self._corner = 2 * len(inner)
        self._angle = np.full(network.size, -1)
        self._angle[nodes] = 2 * np.arange(len(nodes))
        self._price, self._power = self._angle.copy(), self._angle.copy()
        self._price[nodes] += 1
        self._force = self._price.copy()
        self._price[references] = self._power[references] = 2 * len(nodes) + np.arange(len(references))
        self._assemble(supply)

    def factor(self, flexibility: Floats, stiffness: Floats, steepness: float) -> None:
        """`flexibility` is for the supply and then the far ends; `stiffness` is for the limits.

        `steepness` is a typical price over a typical power.
        """
        loose = stiffness[: len(self._stiffest)].copy()
        tight = np.flatnonzero(loose > steepness * self._stiffest)
        tight = tight[np.argsort(self._stiffest[tight] / loose[tight])[:MOST_TIGHT_LINES]]
        loose[tight] = 0.0
        self._tight, self._apart = tight, np.concatenate([tight, np.arange(len(loose), len(stiffness))])
        self._flexibility, self._stiffness = flexibility, np.maximum(stiffness[self._apart], TINY)
        self._matrix.data[:] = self._constant + self._scatter @ np.concatenate([flexibility, loose])
        self._whole = self._bordered() if len(self._apart) else self._matrix
        try:
            self._lu = Lu(
                self._whole,
                permc_spec="NATURAL",
                diag_pivot_thresh=0.0,
                relax=1,
                panel_size=4,
                options={"SymmetricMode": True, "Equil": False},
            )
        except RuntimeError:
            raise SolverFailed("the Newton system is singular") from None

    def _bordered(self) -> Sparse:
        model, core, first = self._model, self._matrix.tocoo(), self._size + len(self._tight)
        diagonal, ends = self._size + np.arange(len(self._apart)), self._on_angles[:, self._apart].tocoo()
        parts = [
            (core.row, core.col, core.data),
            (self._force[ends.row], self._size + ends.col, ends.data),
            (self._size + ends.col, self._angle[ends.row], ends.data),
            (diagonal, diagonal, -1 / self._stiffness),
        ]
        if model.limits.others:
            self._yielding = model.limits.on_supply.multiply(self._flexibility[: model.units]).T.tocsr()
            moved, own = (
                (model.supply.injection @ self._yielding).tocoo(),
                (model.limits.on_supply @ self._yielding).tocoo(),
            )
            parts += [
                (self._power[moved.row], first + moved.col, moved.data),
                (first + moved.col, self._price[moved.row], moved.data),
                (first + own.row, first + own.col, -own.data * (1 + TWIN_ROWS * (own.row == own.col))),
            ]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        kept = (rows >= 0) & (columns >= 0)
        return sparse.csc_array((values[kept], (rows[kept], columns[kept])))

    def solve(
        self, force: Floats, imbalance: Floats, pushes: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Returns the change of each variable, of each node's price, of each limit's level, and of the
        multipliers that are unknowns here.
        """
        model, apart, loose = self._model, self._apart, pushes.copy()
        loose[apart] = 0.0
        power = model.inject(self._flexibility * force)
        power[model.flow.references] += imbalance
        # Position -1 is a spare entry, for the nodes that have no such row or variable.
        right, first = np.zeros(self._size + len(apart) + 1), self._size + len(self._tight)
        right[self._power], right[self._force] = power, -(self._on_angles @ loose)
        right[self._size : -1] = -pushes[apart] / self._stiffness
        if model.limits.others:
            right[first:-1] -= force[: model.units] @ self._yielding
        answer = np.append(self._lu.solve(right[:-1]), 0.0) if len(right) > 1 else right
        levels, prices = answer[self._angle] @ self._on_angles, answer[self._price]
        levels[apart] = (answer[self._size : -1] - pushes[apart]) / self._stiffness
        values = self._flexibility * (force + model.gather(prices))
        if model.limits.others:
            values[: model.units] -= self._yielding @ answer[first:-1]
        multipliers = np.zeros(len(levels))
        multipliers[apart] = answer[self._size : -1]
        return values, prices, levels, multipliers

    def response(self) -> Floats:
        """How what is shared moves with its prices."""
        on_angles, rim, links = self._coupling.on_angles, self._model.network.rim, self._model.supply.links
        count, ends, link_flexibility = (
            len(on_angles),
            self._link_ends.tocoo(),
            links @ self._flexibility[: self._model.units],
        )
        width = count + len(link_flexibility)
        if not width:
            return np.zeros((0, 0))
        right, left = np.zeros((2, self._whole.shape[0] - self._corner + 1, width))
        right[self._in_corner(self._force[rim]), :count] = on_angles.T
        left[self._in_corner(self._angle[rim]), :count] = on_angles.T
        pushed = ends.data * link_flexibility[ends.col]
        right[self._in_corner(self._power[ends.row]), count + ends.col] = pushed
        left[self._in_corner(self._price[ends.row]), count + ends.col] = pushed
        if others := self._model.limits.others:
            right[-1 - others : -1, count:] = left[-1 - others : -1, count:] = -(
                links @ self._yielding
            ).T.toarray()
        response = left[:-1].T @ self._solve_corner(right[:-1])
        response[count:, count:] += np.diag(link_flexibility)
        return (response + response.T) / 2

    def _in_corner(self, positions: Ints) -> Ints:
        return np.where(positions < 0, -1, positions - self._corner)

    def _solve_corner(self, right: Floats) -> Floats:
        rows, columns = self._lu.perm_r[self._corner :], self._lu.perm_c[self._corner :]
        first = int(min(rows.min(), columns.min()))
        padded = np.zeros((self._whole.shape[0] - first, right.shape[1]), order="F")
        padded[rows - first] = right
        lower, upper = (part[:, first:][first:].toarray() for part in (self._lu.L, self._lu.U))
        half = solve_triangular(lower, padded, lower=True, unit_diagonal=True, check_finite=False)
        return solve_triangular(upper, half, check_finite=False)[columns - first]

    def _assemble(self, supply: Supply) -> None:
        """Fixes the pattern, and the map from the changing weights to the matrix's entries."""
        flow, network = self._coupling.flow, self._coupling.flow.network
        grid = flow.matrix.tocoo()
        far_ends = sparse.eye_array(network.size, format="csc")[:, network.own :]
        sources = sparse.hstack([supply.injection, far_ends], format="csc")
        gauged = flow.gauged.tocsc()
        self._on_angles = sparse.hstack([gauged, gauged @ self._model.limits.on_lines.T], format="csc")
        f_row, f_column, f_weight, f_value = _outer_products(sources)
        h_row, h_column, h_weight, h_value = _outer_products(gauged)
        fixed = np.full(2 * grid.nnz, -1)
        rows = np.concatenate(
            [self._power[grid.row], self._force[grid.row], self._power[f_row], self._force[h_row]]
        )
        columns = np.concatenate(
            [self._angle[grid.col], self._price[grid.col], self._price[f_column], self._angle[h_column]]
        )
        weights = np.concatenate([fixed, f_weight, sources.shape[1] + h_weight])
        values = np.concatenate([grid.data, grid.data, -f_value, h_value])
        kept = (rows >= 0) & (columns >= 0)
        keys, entry = np.unique(columns[kept] * self._size + rows[kept], return_inverse=True)
        weights, values = weights[kept], values[kept]
        varies = weights >= 0
        self._constant = np.bincount(entry[~varies], values[~varies], len(keys))
        self._scatter = sparse.csr_array(
            (values[varies], (entry[varies], weights[varies])),
            shape=(len(keys), sources.shape[1] + gauged.shape[1]),
        )
        starts = np.searchsorted(keys, self._size * np.arange(self._size + 1)).astype(np.int32)
        indices = (keys % max(self._size, 1)).astype(np.int32)
        self._matrix = sparse.csc_array(
            (np.zeros(len(keys)), indices, starts), shape=(self._size, self._size)
        )


def _outer_products(matrix: Sparse) -> tuple[Ints, Ints, Ints, Floats]:
    """The entries of each column times its own transpose. No column has more than two entries."""
    counts = np.diff(matrix.indptr)
    owner = np.repeat(np.arange(len(counts)), counts)
    entries, pairs = np.arange(len(owner)), matrix.indptr[:-1][counts == 2]
    one, other = np.concatenate([entries, pairs, pairs + 1]), np.concatenate([entries, pairs + 1, pairs])
    return matrix.indices[one], matrix.indices[other], owner[one], matrix.data[one] * matrix.data[other]
