"""The KKT back end for one period, on the network's own sparse equations.

With `B` the reduced network, `H` the line barriers as a weighted Laplacian, and `F` the flexibility of the
supply and the fictitious generators at each node, the step in angles and node prices solves

    [ B  -F ] [ angles ]   [ power  ]
    [ H   B ] [ prices ] = [ forces ]

Written this way round, the diagonal is the network's own and needs no pivoting, so one ordering serves every
iteration: the interior by minimum degree, then the boundary. Prices on what is shared act only there, so all
border columns are solved together, in the small dense corner of the factors.

Near the optimum a binding line is so stiff that adding it into `H` would round its neighbours away. Such a
line keeps its multiplier as an unknown instead, in an extra row and column of the corner. So does every
limit that is not a line's own.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from tieline_area.model.constraints.intertemporal import IntertemporalConstraints
from tieline_area.model.model import Model, Solution, Solutions
from tieline_area.network.coupling import ZetaCoupling
from tieline_area.network.losses import loss_entries
from tieline_area.solvers import settings
from tieline_area.solvers.interior_point import KktSystem, middle
from tieline_area.solvers.last_resort import last_resort_prices
from tieline_area.solvers.one_period import OnePeriod
from tieline_core.arrays import TINY, Floats, Ints, Sparse, largest
from tieline_core.errors import SolverFailed
from tieline_core.linear import Lu, fill_reducing_order

_WITHOUT_PIVOTING = {"permc_spec": "NATURAL", "diag_pivot_thresh": 0.0, "relax": 1, "panel_size": 4}


class SparseKkt(KktSystem):
    """The levels are the supply and the model's limits. Flows follow exactly from the variables."""

    def __init__(self, model: Model, intertemporal: IntertemporalConstraints | None) -> None:
        self._alone = OnePeriod(model, intertemporal)
        model = self._model = self._alone.model
        assert isinstance(model.coupling, ZetaCoupling)
        self._coupling, limits = model.coupling, model.limits
        flow, network, supply = model.flow, model.network, model.supply
        self.low, self.high = np.hstack([(supply.low, supply.high), (limits.low, limits.high)])
        # Only further rows can be equations: a line that has no room keeps its two limits.
        self.is_equation = (self.low == self.high) & (np.arange(len(self.low)) >= model.size + limits.lines)
        self.is_far, self.balances = np.arange(model.size + model.far) >= model.size, len(flow.references)
        self.last_resort = np.append(last_resort_prices(supply), np.zeros(len(limits.low)))
        typical = np.median(np.abs(network.gauge)) if len(network.gauge) else 1.0
        self._stiffest = settings.STIFFEST_LINE / np.maximum(1.0, (network.gauge / typical) ** 2)
        # DC ties are priced too, so their ends belong in the corner.
        self._link_ends = supply.injection @ supply.links.T
        corner = np.union1d(network.boundary, self._link_ends.tocoo().row).astype(np.int64)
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
        self._assemble()

    def follow(self, source: Model) -> None:
        """The same model, with its losses linearised elsewhere."""
        self._alone = self._alone.following(source)
        self._model = self._alone.model

    def cold_start(self, reach: float) -> tuple[Floats, Floats]:
        model, x = self._model, middle(self._model.supply.low, self._model.supply.high, reach)
        # Half of a short tie's phase shift would be a flow of millions of MW to recover from.
        return np.append(x, model.network.far_shift_injection), np.append(x, np.zeros(len(model.limits.low)))

    def measure(self, values: Floats, price: Floats, prices: Floats, balance: Floats) -> Floats:
        model, supply, units = self._model, self._model.supply, self._model.size
        x, injection = values[:units], model.fixed + model.inject(values)
        net = model.flow.net(injection)
        shared = np.concatenate([self._coupling.push(net), supply.links @ x + supply.link_base])
        self._solution = Solution(values, shared, price, balance, prices[units:])
        self.imbalance, at_nodes = model.flow.imbalances(net), model.lmps(self._solution)
        self.highest_price, self.force = largest(np.append(at_nodes, price)), model.earnings(at_nodes, price)
        self.force[:units] -= supply.linear + 2 * supply.quadratic * x + prices[:units]
        self.force[:units] -= model.limits.supply_prices(prices[units:])
        return np.concatenate([x, model.limits.levels(x, model.readings(injection))])

    def solutions(self) -> Solutions:
        return self._alone.restored(self._solution)

    def shared_change(self, change: Floats) -> Floats:
        model, x = self._model, change[: self._model.size]
        return np.append(self._coupling.push(model.flow.net(model.inject(change))), model.supply.links @ x)

    def factor(self, stiffness: Floats, damping: Floats | float, steepness: float) -> None:
        model, (own, stiffness) = self._model, np.split(stiffness, [self._model.size])
        flexibility = 1 / (np.append(2 * model.supply.quadratic + own, np.zeros(model.far)) + damping)
        loose = stiffness[: len(self._stiffest)].copy()
        tight = np.flatnonzero(loose > steepness * self._stiffest)
        tight = tight[np.argsort(self._stiffest[tight] / loose[tight])[: settings.MOST_TIGHT_LINES]]
        loose[tight] = 0.0
        self._tight, self._apart = tight, np.concatenate([tight, np.arange(len(loose), len(stiffness))])
        self._flexibility, self._stiffness = flexibility, np.maximum(stiffness[self._apart], TINY)
        on_lines = [loose + model.losses.curvature, model.losses.slopes] if model.losses else [loose]
        self._matrix.data[:] = self._constant + self._scatter @ np.concatenate([flexibility, *on_lines])
        self._whole = self._bordered() if len(self._apart) else self._matrix
        try:
            self._lu = Lu(self._whole, **_WITHOUT_PIVOTING, options={"SymmetricMode": True, "Equil": False})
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
            self._yielding = model.limits.on_supply.multiply(self._flexibility[: model.size]).T.tocsr()
            moved = (model.supply.injection @ self._yielding).tocoo()
            own = (model.limits.on_supply @ self._yielding).tocoo()
            twins = 1 + settings.TWIN_ROWS * (own.row == own.col)
            parts += [
                (self._power[moved.row], first + moved.col, moved.data),
                (first + moved.col, self._price[moved.row], moved.data),
                (first + own.row, first + own.col, -own.data * twins),
            ]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        kept = (rows >= 0) & (columns >= 0)
        return sparse.csc_array((values[kept], (rows[kept], columns[kept])))

    def solve(self, price_change: Floats | None, pushes: Floats, residuals: float) -> tuple[Floats, ...]:
        model, apart, force = self._model, self._apart, residuals * self.force
        if price_change is not None:
            at_nodes = model.flow.marginal(self._coupling.pull_back(price_change[: model.coupled]))
            force += model.earnings(at_nodes, price_change)
        force[: model.size] -= pushes[: model.size]
        pushes, loose = pushes[model.size :], pushes[model.size :].copy()
        loose[apart] = 0.0
        power = model.inject(self._flexibility * force)
        power[model.flow.references] += residuals * self.imbalance
        # Position -1 is a spare entry, for the nodes that have no such row or variable.
        right, first = np.zeros(self._size + len(apart) + 1), self._size + len(self._tight)
        right[self._power], right[self._force] = power, -(self._on_angles @ loose)
        right[self._size : -1] = -pushes[apart] / self._stiffness
        if model.limits.others:
            right[first:-1] -= force[: model.size] @ self._yielding
        answer = np.append(self._lu.solve(right[:-1]), 0.0) if len(right) > 1 else right
        levels, prices = answer[self._angle] @ self._on_angles, answer[self._price]
        levels[apart] = (answer[self._size : -1] - pushes[apart]) / self._stiffness
        values = self._flexibility * (force + model.gather(prices))
        if model.limits.others:
            values[: model.size] -= self._yielding @ answer[first:-1]
        equations = answer[self._size : -1][self.is_equation[model.size + apart]]
        return values, np.append(values[: model.size], levels), equations, prices[model.flow.references]

    def response(self) -> Floats:
        on_angles = self._coupling.on_angles
        boundary = self._model.network.boundary
        links = self._model.supply.links
        count, ends = len(on_angles), self._link_ends.tocoo()
        link_flexibility = links @ self._flexibility[: self._model.size]
        width = count + len(link_flexibility)
        if not width:
            return np.zeros((0, 0))
        right, left = np.zeros((2, self._whole.shape[0] - self._corner + 1, width))
        right[self._in_corner(self._force[boundary]), :count] = on_angles.T
        left[self._in_corner(self._angle[boundary]), :count] = on_angles.T
        pushed = ends.data * link_flexibility[ends.col]
        right[self._in_corner(self._power[ends.row]), count + ends.col] = pushed
        left[self._in_corner(self._price[ends.row]), count + ends.col] = pushed
        if others := self._model.limits.others:
            relieved = (links @ self._yielding).T.toarray()
            right[-1 - others : -1, count:] = left[-1 - others : -1, count:] = -relieved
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

    def _assemble(self) -> None:
        """Fixes the pattern, and the map from the changing weights to the matrix's entries."""
        flow, network = self._coupling.flow, self._coupling.flow.network
        grid = flow.matrix.tocoo()
        sources, gauged = self._model.sources, flow.gauged.tocsc()
        self._on_angles = sparse.hstack([gauged, gauged @ self._model.limits.on_lines.T], format="csc")
        f_row, f_column, f_weight, f_value = _outer_products(sources)
        h_row, h_column, h_weight, h_value = _outer_products(gauged)
        fixed = np.full(grid.nnz, -1)
        blocks = [
            (self._power[grid.row], self._angle[grid.col], fixed, grid.data),
            (self._force[grid.row], self._price[grid.col], fixed, grid.data),
            (self._power[f_row], self._price[f_column], f_weight, -f_value),
            (self._force[h_row], self._angle[h_column], sources.shape[1] + h_weight, h_value),
        ]
        width = sources.shape[1] + gauged.shape[1]
        if self._model.losses:
            l_row, l_column, line, l_value = loss_entries(network)
            blocks += [
                (self._power[l_row], self._angle[l_column], width + line, l_value),
                (self._force[l_column], self._price[l_row], width + line, l_value),
            ]
            width += gauged.shape[1]
        rows, columns, weights, values = map(np.concatenate, zip(*blocks, strict=True))
        kept = (rows >= 0) & (columns >= 0)
        keys, entry = np.unique(columns[kept] * self._size + rows[kept], return_inverse=True)
        weights, values = weights[kept], values[kept]
        varies = weights >= 0
        self._constant = np.bincount(entry[~varies], values[~varies], len(keys))
        shape = len(keys), width
        self._scatter = sparse.csr_array((values[varies], (entry[varies], weights[varies])), shape)
        starts = np.searchsorted(keys, self._size * np.arange(self._size + 1)).astype(np.int32)
        indices = (keys % max(self._size, 1)).astype(np.int32)
        self._matrix = sparse.csc_array((np.zeros(len(keys)), indices, starts), (self._size, self._size))


def _outer_products(matrix: Sparse) -> tuple[Ints, Ints, Ints, Floats]:
    """The entries of each column times its own transpose. No column has more than two entries."""
    counts = np.diff(matrix.indptr)
    owner = np.repeat(np.arange(len(counts)), counts)
    entries, pairs = np.arange(len(owner)), matrix.indptr[:-1][counts == 2]
    one, other = np.concatenate([entries, pairs, pairs + 1]), np.concatenate([entries, pairs + 1, pairs])
    return matrix.indices[one], matrix.indices[other], owner[one], matrix.data[one] * matrix.data[other]
