"""A network with no neighbours: the central solve, and an area that stands alone."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from tieline_area.model.assembly import Problem
from tieline_area.model.builder import ModelBuilder
from tieline_area.model.constraints import families_for
from tieline_area.model.constraints.intertemporal import IntertemporalConstraints
from tieline_area.model.constraints.security import SecurityConstraints, SecurityScope, grow_all
from tieline_area.model.power_flow import PowerFlow
from tieline_area.model.solution import Infeasible, Solutions
from tieline_area.solvers.sparse_solver import solve_whole
from tieline_core.linear import SingularNetwork
from tieline_grid import columns as col
from tieline_grid.case import Case
from tieline_grid.network import build_network
from tieline_grid.outages import contingencies_of
from tieline_grid.periods import periods_of
from tieline_grid.ties import tie_rows
from tieline_protocol import DcModel
from tieline_protocol.closing import Standalone
from tieline_protocol.problem import Formulation


class WholeProblem(Problem):
    """The problem of a whole case, which monitors all its lines under its own list of contingencies."""

    def __init__(
        self, case: Case, dc_model: DcModel, formulation: Formulation, open_ties: Collection[str] = ()
    ) -> None:
        network, scopes = build_network(case, dc_model, open_ties), []
        forecast = periods_of(case, formulation.periods) if formulation.periods else None
        if formulation.contingency_cost is not None:
            scopes = [SecurityScope(contingencies_of(case), network.emergency)] * formulation.period_count
        super().__init__(PowerFlow(network), formulation, forecast, scopes)

    @property
    def builder(self) -> ModelBuilder:
        return self.builders[0]

    def solve(self) -> Solutions:
        return solve_lazily(self.builders, self.guards, self.carryover)


def solve_lazily(
    builders: Sequence[ModelBuilder],
    guards: Sequence[SecurityConstraints],
    carryover: IntertemporalConstraints | None,
) -> Solutions:
    while True:
        models = [builder.model for builder in builders]
        found = solve_whole(models, carryover)
        if not grow_all(guards, found.periods):
            return found


def standing_alone(case: Case, dc_model: DcModel, formulation: Formulation) -> list[Standalone]:
    """An area's cost in each period at its own optimum with all its ties open, without any penalty."""
    for family in families_for(formulation.needs):
        case = family.standing_alone(case)
    if formulation.periods and formulation.periods.rolling:
        # Alone, its units would not be where the joint dispatch has put them.
        case = replace(case, gen=np.where(np.arange(case.gen.shape[1]) == col.PG, np.nan, case.gen))
    try:
        problem = WholeProblem(case, dc_model, formulation, tie_rows(case))
        found = problem.solve().periods
    except (Infeasible, SingularNetwork):
        return [Standalone(possible=False, cost=None)] * formulation.period_count
    return [
        Standalone(possible=True, cost=builder.supply.running_cost(solution.values))
        for builder, solution in zip(problem.builders, found, strict=True)
    ]
