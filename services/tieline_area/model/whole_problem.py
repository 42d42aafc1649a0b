"""A network with no neighbours, with all its limits: the central solve, and an area that stands alone."""

from collections.abc import Collection, Sequence

import numpy as np

from tieline_area.contingency.participation import Patterns
from tieline_area.model.builder import ModelBuilder
from tieline_area.model.constraints.interfaces import add_interfaces
from tieline_area.model.constraints.intertemporal import IntertemporalConstraints
from tieline_area.model.constraints.security import SecurityConstraints, grow_all
from tieline_area.model.posing import pose_periods
from tieline_area.model.power_flow import PowerFlow
from tieline_area.model.solution import Solutions
from tieline_area.model.uniqueness import refuse_unless_unique
from tieline_area.solvers.sparse_solver import solve_joined, solve_whole
from tieline_grid.case import Case
from tieline_grid.io.contingency_lists import contingencies_of
from tieline_grid.network import build_network
from tieline_grid.periods import periods_of
from tieline_grid.supply import build_supply
from tieline_protocol import DcModel
from tieline_protocol.problem import Formulation


class WholeProblem:
    """Its lists have an entry for each period, or just one."""

    def __init__(
        self, case: Case, dc_model: DcModel, formulation: Formulation, open_ties: Collection[str] = ()
    ) -> None:
        flow = PowerFlow(build_network(case, dc_model, open_ties))
        refuse_unless_unique(flow)
        periods = periods_of(case, formulation.periods) if formulation.periods else None
        posed = (
            pose_periods(flow, periods, formulation)
            if periods
            else [(flow, build_supply(flow.network, formulation))]
        )
        self.builders = [ModelBuilder(*each) for each in posed]
        self.interfaces = [add_interfaces(builder) for builder in self.builders]
        self.carryover = (
            IntertemporalConstraints(self.builders, periods.timetable, case, formulation) if periods else None
        )
        self.guards: list[SecurityConstraints] = []
        if (price := formulation.contingency_cost) is not None:
            self.contingencies = contingencies_of(case)
            self.guards = [self._guard(builder, price) for builder in self.builders]

    @property
    def builder(self) -> ModelBuilder:
        return self.builders[0]

    def solve(self) -> Solutions:
        return solve_lazily(self.builders, self.guards, self.carryover)

    def _guard(self, builder: ModelBuilder, price: float) -> SecurityConstraints:
        loses_supply, nothing = any(each.loses_supply for each in self.contingencies), np.zeros(0, np.int64)
        patterns = Patterns(builder.flow, nothing, None, loses_supply)
        return SecurityConstraints(
            builder, self.contingencies, builder.flow.network.emergency, price, patterns, nothing
        )


def solve_lazily(
    builders: Sequence[ModelBuilder],
    guards: Sequence[SecurityConstraints],
    carryover: IntertemporalConstraints | None,
) -> Solutions:
    while True:
        models = [builder.model for builder in builders]
        found = (
            solve_joined(models, carryover) if carryover else Solutions([solve_whole(models[0])], np.zeros(0))
        )
        if not grow_all(guards, found.periods):
            return found
