"""A model that grows. Variables and rows are only ever appended, so a solver can keep its place."""

import copy
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from tieline_area.model.members import Member
from tieline_area.model.model import Model, Rows, Solution, usual_price
from tieline_area.network.coupling import Coupling, ZetaCoupling
from tieline_area.network.losses import LossyFlow
from tieline_area.network.measured_lines import LineCorrections
from tieline_area.network.power_flow import PowerFlow
from tieline_core.arrays import ROUNDING, Floats, Ints, Sparse
from tieline_grid.network import base_power
from tieline_grid.supply import Kind, Supply
from tieline_protocol.problem import Formulation

BEYOND_REACH = 2.0
"""A part of a joint limit is bounded at this multiple of its reach: never binding, but of use to a proof."""
LEAST_LOSS_PRICE = 1e-3
"""Of the usual price. Where power is free, the flows would otherwise never settle at the losses' tangents."""


class ModelBuilder:
    """One period's model, to which the families of constraints add their variables and rows."""

    def __init__(
        self,
        flow: PowerFlow,
        supply: Supply,
        formulation: Formulation,
        coupling: ZetaCoupling | None = None,
        members: Sequence[Member] = (),
        corrections: LineCorrections | None = None,
    ) -> None:
        self.members, self.corrections = members, corrections
        self.flow, self.supply, self.formulation, self.coupling = flow, supply, formulation, coupling
        self._rows: list[Rows] = []
        self._limits = len(flow.low)
        self._model: Model | None = None
        self._losses: LossyFlow | None = None
        if formulation.losses:
            self._price = usual_price(supply, base_power(flow.network)) or 1.0
            self._losses = LossyFlow(flow, np.zeros(self._limits), np.full(flow.network.size, self._price))

    @property
    def model(self) -> Model:
        self._model = self._model or self.coupled_by(self._losses or self.flow, self.coupling)
        return self._model

    def relinearise(self, model: Model, solution: Solution, allowed_mw: float, damping: float) -> bool:
        """Moves the losses' tangents to this solution's flows, if they miss more than that there."""
        if model.losses is None:
            return False
        flows = model.readings(model.fixed + model.inject(solution.values)).clip(
            self.flow.low, self.flow.high
        )
        prices = damping * np.abs(model.lmps(solution)).clip(LEAST_LOSS_PRICE * self._price)
        if model.losses.error(flows, prices) <= max(allowed_mw, ROUNDING * model.base_mw):
            return False
        self._losses = model.losses.moved_to(flows, prices)
        self._model = self._model and self._model.on(self._losses)
        return True

    def copied(self) -> "ModelBuilder":
        """One that grows apart from this."""
        other = copy.copy(self)
        other._rows = list(self._rows)
        return other

    def coupled_by(self, flow: PowerFlow, coupling: Coupling | None) -> Model:
        self._rows = [rows._replace(on_supply=self.widened(rows.on_supply)) for rows in self._rows]
        return Model(flow, self.supply, coupling, self._rows)

    def widened(self, on_supply: Sparse) -> Sparse:
        """With a column for every variable that there is now."""
        narrow = on_supply.tocsr()
        return sparse.csr_array(
            (narrow.data, narrow.indices, narrow.indptr), (narrow.shape[0], len(self.supply))
        )

    def picking(self, variables: Ints) -> Sparse:
        count = len(variables)
        return sparse.csr_array((np.ones(count), variables, np.arange(count + 1)), (count, len(self.supply)))

    def add_variables(
        self, nodes: Ints, low: ArrayLike, high: ArrayLike, price: ArrayLike, injects: float = 0.0
    ) -> Ints:
        """One for each of `nodes`. Its area bears its cost, and each MW of it injects so much there.

        Each range must include zero. A diagnosis ignores the price.
        """
        return self._add(
            Kind.OF_FAMILY, nodes, low, high, 0.0 if self.formulation.diagnose else price, injects
        )

    def add_penalised(self, kind: Kind, count: int, price: ArrayLike, high: float = np.inf) -> Ints:
        """Variables by which limits give way, at a price that is in nobody's cost."""
        return self._add(kind, np.full(count, -1), 0.0, high, price)

    def add_missed_load(self, loads: Floats, price: float) -> None:
        self.supply, self._model = self.supply.with_missed_load(loads, price), None

    def penalise(self, variables: Ints, price: ArrayLike) -> None:
        """Adds to their price, but to nobody's cost. Only before the first solve."""
        self.supply, self._model = self.supply.penalised(variables, price), None

    def summing(self, variables: Ints, weights: ArrayLike = 1.0) -> Sparse:
        """One row on the supply."""
        return sparse.csr_array(
            (np.full(len(variables), weights), variables, [0, len(variables)]), (1, len(self.supply))
        )

    def on_supply(self, rows: Sparse, low: ArrayLike, high: ArrayLike) -> Rows:
        """Limits in which no line takes part."""
        count = rows.shape[0]
        return Rows(
            sparse.csr_array((count, len(self.flow.low))), rows, np.full(count, low), np.full(count, high)
        )

    def receive(self, count: int) -> Ints:
        """Coupling variables that another area decides, as more entries of `zeta`."""
        return self._add(Kind.COUPLING, np.full(count, -1), -np.inf, np.inf, 0.0)

    def send(self, on_lines: Sparse, on_supply: Sparse, offset: Floats, reach: float = np.inf) -> Ints:
        """Coupling variables that this area decides. Returns the limits that define them."""
        sent = self.picking(self._add(Kind.COUPLING, np.full(len(offset), -1), -reach, reach, 0.0))
        return self.add_rows(Rows(on_lines, self.widened(on_supply) - sent, -offset, -offset))

    def add_joint_limit(
        self, row: Rows, owners: Sequence[int], reach: float, offset: float = 0.0
    ) -> tuple[int, bool]:
        """A limit on the sum of all its `owners`' parts. The first holds it, and the others send their parts.

        This area's part is the row plus `offset`, and cannot pass `reach`. Returns the place among the
        model's limits, and whether the area holds the whole sum, as it does if there are no other owners.
        """
        if owners and owners[0] != self.flow.network.case.own_area:
            (limit,) = self.send(row.on_lines, row.on_supply, np.array([offset]), BEYOND_REACH * reach + 1.0)
            return int(limit), False
        others = self.summing(self.receive(max(len(owners) - 1, 0)))
        on_supply = self.widened(row.on_supply) + others
        (limit,) = self.add_rows(Rows(row.on_lines, on_supply, row.low - offset, row.high - offset))
        return int(limit), True

    def add_rows(self, rows: Rows) -> Ints:
        """Returns their places among the model's limits."""
        self._rows.append(rows)
        self._limits, self._model = self._limits + len(rows.low), None
        return np.arange(self._limits - len(rows.low), self._limits)

    def _add(
        self, kind: Kind, nodes: Ints, low: ArrayLike, high: ArrayLike, price: ArrayLike, injects: float = 0.0
    ) -> Ints:
        self.supply, self._model = self.supply.extended(kind, nodes, low, high, price, injects), None
        return np.arange(len(self.supply) - len(nodes), len(self.supply))
