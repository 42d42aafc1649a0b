"""A network with no neighbours, with all its limits: the central solve, and an area that stands alone."""

from collections.abc import Collection

import numpy as np

from tieline_area.maths.builder import ModelBuilder
from tieline_area.maths.interfaces import add_interfaces
from tieline_area.maths.power_flow import PowerFlow
from tieline_area.maths.security.guard import Guard
from tieline_area.maths.security.patterns import Patterns
from tieline_area.maths.solution import Solution
from tieline_area.maths.sparse_solver import solve_whole
from tieline_shared.grid.case import Case
from tieline_shared.grid.network import build_network
from tieline_shared.grid.outage_lists import contingencies_of
from tieline_shared.grid.supply import build_supply
from tieline_shared.wire import DcModel
from tieline_shared.wire.problem import Formulation


class WholeProblem:
    def __init__(
        self, case: Case, dc_model: DcModel, formulation: Formulation, open_ties: Collection[str] = ()
    ) -> None:
        network, nothing = build_network(case, dc_model, open_ties), np.zeros(0, np.int64)
        self.builder = ModelBuilder(PowerFlow(network), build_supply(network, formulation))
        self.interfaces, self.guard = add_interfaces(self.builder), None
        if (price := formulation.contingency_cost) is not None:
            self.contingencies = contingencies_of(case)
            loses_supply = any(each.loses_supply for each in self.contingencies)
            patterns = Patterns(self.builder.flow, nothing, None, loses_supply)
            self.guard = Guard(self.builder, self.contingencies, network.emergency, price, patterns, nothing)

    def solve(self) -> Solution:
        return solve_lazily(self.builder, self.guard)


def solve_lazily(builder: ModelBuilder, guard: Guard | None) -> Solution:
    while True:
        solution = solve_whole(builder.model)
        if guard is None or not guard.grow_for(solution.values):
            return solution
