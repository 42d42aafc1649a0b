"""A model that grows. Variables and rows are only ever appended, so a solver can keep its place."""

import copy

import numpy as np
from scipy import sparse

from tieline_area.model.coupling import Coupling
from tieline_area.model.limits import Rows
from tieline_area.model.model import Model
from tieline_area.model.power_flow import PowerFlow
from tieline_core.arrays import Floats, Ints, Sparse
from tieline_grid.supply import Kind, Supply


class ModelBuilder:
    def __init__(self, flow: PowerFlow, supply: Supply, coupling: Coupling | None = None) -> None:
        self.flow, self.supply, self._coupling = flow, supply, coupling
        self._rows: list[Rows] = []
        self._limits = len(flow.low)
        self._model: Model | None = None

    @property
    def model(self) -> Model:
        self._model = self._model or self.coupled_by(self.flow, self._coupling)
        return self._model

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

    def add_overloads(self, lines: Ints, price: float) -> Ints:
        return self._add(Kind.OVERLOAD, lines, 0.0, np.inf, price)

    def add_jumps(self, units: Ints) -> Ints:
        return self._add(Kind.JUMP, units, 0.0, np.inf, 1.0)

    def receive(self, count: int) -> Ints:
        """Quantities that another area decides, as more entries of `zeta`."""
        return self._add(Kind.SIGNAL, np.zeros(count, np.int64), -np.inf, np.inf, 0.0)

    def send(self, on_lines: Sparse, on_supply: Sparse, offset: Floats, reach: float = np.inf) -> Ints:
        """Quantities of this area's, as more entries of `zeta`. Returns the limits that define them."""
        sent = self.picking(self._add(Kind.SIGNAL, np.zeros(len(offset), np.int64), -reach, reach, 0.0))
        return self.add_rows(Rows(on_lines, self.widened(on_supply) - sent, -offset, -offset))

    def add_rows(self, rows: Rows) -> Ints:
        """Returns their places among the model's limits."""
        self._rows.append(rows)
        self._limits, self._model = self._limits + len(rows.low), None
        return np.arange(self._limits - len(rows.low), self._limits)

    def _add(self, kind: Kind, rows: Ints, low: float, high: float, price: float) -> Ints:
        self.supply, self._model = self.supply.extended(kind, rows, low, high, price), None
        return np.arange(len(self.supply) - len(rows), len(self.supply))
