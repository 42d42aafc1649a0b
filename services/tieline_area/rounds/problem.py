"""The local problem of a run, and the dispatch that was last found for it."""

import numpy as np

from tieline_area.maths.coupling import AngleCoupling, Coupling, ZetaCoupling
from tieline_area.maths.model import Model
from tieline_area.maths.power_flow import PowerFlow
from tieline_area.maths.solution import Dispatch, Solution
from tieline_area.rounds.expect import given, shaped
from tieline_area.rounds.snapshot import View
from tieline_shared.arrays import Floats
from tieline_shared.grid.supply import build_supply
from tieline_shared.wire.problem import Formulation, Setup


class LocalProblem:
    def __init__(self, view: View, setup: Setup, share_cost: bool) -> None:
        self.view, self.setup, self._share_cost = view, setup, share_cost
        reduction = view.reduction(setup.open_ties)
        network = reduction.network
        far = network.size - network.own
        self.islands = np.array(setup.islands, np.int64)
        shaped(self.islands * 1.0, "islands", far)
        flow = PowerFlow(network, shaped(setup.exterior, "exterior", far, far), self.islands)
        plain = network is view.network and all(
            getattr(setup, name) == value for name, value in Formulation()
        )
        supply = view.supply if plain else build_supply(network, setup)
        self.zeta = ZetaCoupling(reduction, flow)
        self.model = Model(flow, supply, self.zeta)
        self.solver_model = self.model
        """The model that `solution` belongs to, which differs under `angle`."""
        self.solution: Solution | None = None

    def couple_by_angles(self) -> Coupling:
        network = self.model.network
        rows = [row for table, row in network.ties.values() if table == "branch"]
        ties = np.searchsorted(network.line_rows, np.array(rows, np.int64)[np.isin(rows, network.line_rows)])
        coupling = AngleCoupling(PowerFlow(network), ties)
        self.solver_model = Model(coupling.flow, self.model.supply, coupling)
        return coupling

    def cost(self, values: Floats) -> float | None:
        return self.model.supply.cost(values[: self.model.units]) if self._share_cost else None

    def zeta_of(self, values: Floats) -> Floats:
        model, supply = self.model, self.model.supply
        links = supply.links @ values[: model.units] + supply.link_base
        return np.concatenate([self.zeta.push(model.fixed + model.inject(values)), links])

    def settle(self, far_injection: Floats) -> Dispatch:
        model, solution = self.model, self.last_solution()
        shaped(far_injection, "far_injection", model.far)
        if self.solver_model is model:
            return model.settle(solution, far_injection)
        # Prices come from the problem that was solved, and flows from the real network.
        solved = self.solver_model.settle(solution, solution.values[model.units :])
        unpriced = solution._replace(
            price=np.zeros(model.shared_size), balance=np.zeros(len(model.flow.references))
        )
        return model.settle(unpriced, far_injection)._replace(prices=solved.prices)

    def last_solution(self) -> Solution:
        return given(self.solution, "a dispatch")
