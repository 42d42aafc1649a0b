"""The local problem of a run, and the dispatch that was last found for it."""

import numpy as np

from tieline_area.maths.builder import ModelBuilder
from tieline_area.maths.coupling import AngleCoupling, Coupling, ZetaCoupling
from tieline_area.maths.interfaces import add_interfaces
from tieline_area.maths.model import Model
from tieline_area.maths.power_flow import PowerFlow
from tieline_area.maths.solution import Dispatch, Solution
from tieline_area.rounds.expect import given, shaped
from tieline_area.rounds.screening import Screener
from tieline_area.rounds.snapshot import View
from tieline_shared.arrays import Floats
from tieline_shared.grid.supply import build_supply
from tieline_shared.wire.problem import Setup


class LocalProblem:
    def __init__(self, view: View, setup: Setup, share_cost: bool) -> None:
        self.view, self.setup, self.share_cost = view, setup, share_cost
        reduction = view.reduction(setup.open_ties)
        network = reduction.network
        far = network.size - network.own
        self.islands = np.array(setup.islands, np.int64)
        shaped(self.islands * 1.0, "islands", far)
        flow = PowerFlow(network, shaped(setup.exterior, "exterior", far, far), self.islands)
        plain = network is view.network and setup.shed_cost is None and not setup.diagnose
        self.zeta = ZetaCoupling(reduction, flow)
        self.builder = ModelBuilder(flow, view.supply if plain else build_supply(network, setup), self.zeta)
        self.interfaces = add_interfaces(self.builder)
        self.screener = (
            None
            if setup.contingency_cost is None
            else Screener(self.builder, reduction, view.snapshot, setup)
        )
        self.guard = self.screener.guard if self.screener else None
        self.angle_model: Model | None = None
        """Under `angle`, the model that `solution` belongs to."""
        self.solution: Solution | None = None
        self.solved_model = self.model
        """As it stood for `solution`."""

    @property
    def model(self) -> Model:
        return self.builder.model

    def grow(self, setup: Setup) -> None:
        given(self.screener, "contingencies").share(given(setup.guarding, "`guarding`").shared)
        self.solution = None

    def take(self, solution: Solution) -> Solution:
        self.solution, self.solved_model = solution, self.model
        return solution

    def couple_by_angles(self) -> tuple[Model, Coupling]:
        network = self.model.network
        coupling = AngleCoupling(PowerFlow(network), np.array(list(network.tie_lines.values()), np.int64))
        self.angle_model = self.builder.coupled_by(coupling.flow, coupling)
        return self.angle_model, coupling

    def cost(self, values: Floats) -> float | None:
        return self.solved_model.supply.cost(values[: self.solved_model.units]) if self.share_cost else None

    def zeta_of(self, values: Floats) -> Floats:
        model, supply = self.solved_model, self.solved_model.supply
        links = supply.links @ values[: model.units] + supply.link_base
        return np.concatenate([self.zeta.push(model.fixed + model.inject(values)), links])

    def settle(self, far_injection: Floats) -> Dispatch:
        model, solution = self.solved_model, self.last_solution()
        shaped(far_injection, "far_injection", model.far)
        if self.angle_model is None:
            return model.settle(solution, far_injection)
        # Prices come from the problem that was solved, and flows from the real network.
        solved = self.angle_model.settle(solution, solution.values[model.units :])
        unpriced = solution._replace(
            price=np.zeros(model.shared_size), balance=np.zeros(len(model.flow.references))
        )
        return model.settle(unpriced, far_injection)._replace(prices=solved.prices)

    def last_solution(self) -> Solution:
        return given(self.solution, "a dispatch")
