"""The local problem without angles: dense rows on the variables, for the balances and a few limits.

Limits are lazy. All are checked with one sparse solve, and those that are most exceeded get a row.
"""

import numpy as np
from scipy import sparse

from tieline_area.model.coupling import Coupling
from tieline_area.model.model import Model
from tieline_area.model.reduction import in_blocks
from tieline_area.model.solution import Infeasible, Penalty, SolverFailed
from tieline_area.solvers.clarabel_qp import Program, feasible_point, solve_program
from tieline_core.arrays import Floats, Ints

LIMITS_AT_ONCE = 20
"""Or an eighth of those exceeded: most of them are cured by holding the worst."""


class LazyProblem:
    """After the model's variables come the coupling's free island references, if it has any."""

    def __init__(self, model: Model, coupling: Coupling) -> None:
        self.model, supply = model, model.supply
        self._references = coupling.on_references.shape[1]
        free = model.far + self._references
        self.low = np.concatenate([supply.low, np.full(free, -np.inf)])
        self.high = np.concatenate([supply.high, np.full(free, np.inf)])
        self.linear = np.concatenate([supply.linear, np.zeros(free)])
        self.curvature = np.concatenate([2 * supply.quadratic, np.zeros(free)])
        self.shared_map, self.shared_offset = self._shared(coupling)
        self.rows, offset = self._on_variables(1.0 * (model.flow.island[:, None] == model.islands))
        self.row_low, self.row_high = -offset, -offset
        self.held = np.zeros(0, np.int64)
        limits = model.limits
        self.hold(limits.lines + np.flatnonzero(limits.low[limits.lines :] == limits.high[limits.lines :]))
        self.equations = len(self.rows)
        """How many of the first rows have no room."""

    def hold_exceeded_limits(self, values: Floats) -> int:
        """Returns how many rows were added."""
        model = self.model
        excess = model.limits.excess(model.levels(values))
        excess[self.held] = 0.0
        over = (excess > 1e-8 * model.unit).nonzero()[0]
        if not len(over):
            return 0
        return self.hold(over[np.argsort(-excess[over])[: max(LIMITS_AT_ONCE, len(over) // 8)]])

    def hold(self, chosen: Ints) -> int:
        model, network, limits = self.model, self.model.network, self.model.limits
        if not len(chosen):
            return 0
        on_lines, on_supply = limits.weights(chosen)
        rows, offset = self._on_variables(model.flow.pull_back(on_lines.T))
        rows[:, : model.units] += on_supply
        rows[np.abs(rows) < 1e-11] = 0.0
        offset -= on_lines @ (network.gauge * network.shift)
        self.rows = np.vstack([self.rows, rows])
        self.row_low = np.concatenate([self.row_low, limits.low[chosen] - offset])
        self.row_high = np.concatenate([self.row_high, limits.high[chosen] - offset])
        self.held = np.concatenate([self.held, chosen])
        return len(chosen)

    def solve_by_clarabel(self, penalty: Penalty, rho: float) -> tuple[Floats, Floats]:
        """Returns the variables and the rows' multipliers. Slow, but it can prove infeasibility."""
        try:
            return self._by_clarabel(penalty, rho)
        except (Infeasible, SolverFailed):
            # With too few rows, the limits may be met only by absurd flows on the lines left out.
            while self.hold_exceeded_limits(self._feasible_values()):
                pass
        try:
            return self._by_clarabel(penalty, rho)
        except Infeasible:
            raise SolverFailed("Clarabel and HiGHS disagree on whether the limits can be met") from None

    def _feasible_values(self) -> Floats:
        unit, rows = self.model.unit, len(self.rows)
        equations = sparse.hstack([sparse.csr_array(self.rows), -sparse.eye_array(rows)])
        low, high = np.concatenate([self.low, self.row_low]), np.concatenate([self.high, self.row_high])
        return unit * feasible_point(equations, np.zeros(rows), low / unit, high / unit)[: len(self.low)]

    def _by_clarabel(self, penalty: Penalty, rho: float) -> tuple[Floats, Floats]:
        unit, count, balances = self.model.unit, len(self.low), len(self.model.islands)
        sizes, axes = np.linalg.eigh(penalty.metric)
        shared, lines = len(sizes), len(self.held)
        # Along the metric's axes, measured from the target, the penalty is diagonal and has no large terms.
        stretch = np.sqrt(np.maximum(sizes / rho, 1.0))
        dense = np.vstack([self.rows, stretch[:, None] * (axes.T @ self.shared_map)])
        named = -sparse.eye_array(len(dense), lines + shared, k=-balances)
        away = stretch * ((penalty.target - self.shared_offset) @ axes)
        unlimited = np.full(shared, np.inf)
        answer = solve_program(
            Program(
                curvature=unit
                * np.concatenate([self.curvature, np.zeros(lines), np.maximum(sizes, 0) / stretch**2]),
                linear=np.concatenate([self.linear, np.zeros(lines), -(penalty.price @ axes) / stretch]),
                equations=sparse.hstack([sparse.csr_array(dense), named]),
                right=np.concatenate([self.row_low[:balances], np.zeros(lines), away]) / unit,
                low=np.concatenate([self.low, self.row_low[balances:], -unlimited]) / unit,
                high=np.concatenate([self.high, self.row_high[balances:], unlimited]) / unit,
            )
        )
        duals = np.concatenate([answer.on_equations[:balances], answer.on_bounds[count : count + lines]])
        return answer.values[:count] * unit, duals

    def _on_variables(self, on_nodes: Floats) -> tuple[Floats, Floats]:
        """Turns weights on injections into rows on the variables, and their value at zero."""
        rows = np.vstack([self.model.gather(on_nodes), np.zeros((self._references, on_nodes.shape[1]))])
        return rows.T, self.model.fixed @ on_nodes

    def _shared(self, coupling: Coupling) -> tuple[Floats, Floats]:
        model, supply = self.model, self.model.supply
        parts = [self._on_variables(coupling.pull_back(block)) for block in in_blocks(model.coupled)]
        matrix = np.zeros((model.shared_size, len(self.low)))
        matrix[: model.coupled] = np.vstack([part[0] for part in parts])
        matrix[: model.coupled, model.units + model.far :] = coupling.on_references
        matrix[model.coupled :, : model.units] = supply.links.toarray()
        offset = np.concatenate([part[1] for part in parts]) + coupling.constant
        return matrix, np.concatenate([offset, supply.link_base])
