"""The one assembly of the problem, for an area and for the whole network alike.

    minimise    the sum over the periods of the variables' costs
    subject to  in each period: the variables' bounds, each island's balance and the lines' limits   Model
                                the limits of each family of constraints                             FAMILIES
                                what a measured state corrects                                       measured
                                the lines' limits after each contingency                             security
                between the periods: ramps and stored energy                                    intertemporal

A run without a forecast has one period. docs/explanation/problem.md states the equations.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from tieline_area.model.builder import ModelBuilder
from tieline_area.model.constraints import families_for
from tieline_area.model.constraints.intertemporal import IntertemporalConstraints
from tieline_area.model.constraints.measured import MeasuredLimits
from tieline_area.model.constraints.security import SecurityConstraints, SecurityScope
from tieline_area.model.members import Member
from tieline_area.model.model import Model, Solutions
from tieline_area.network.coupling import ZetaCoupling
from tieline_area.network.measured_lines import LineCorrections
from tieline_area.network.power_flow import PowerFlow, refuse_unless_unique
from tieline_area.network.reduction import Reduction
from tieline_grid.measurement import Measurement
from tieline_grid.network import Network
from tieline_grid.periods.horizon import Periods
from tieline_grid.supply import Supply, build_supply
from tieline_protocol.problem import Formulation

EARLIER_IS_DEARER = 0.5
"""In a diagnosis, a miss in the first period costs up to this much more than in the last. A ramp that
cannot follow is then blamed on the period that it cannot reach, not on the one before."""
UNDAMPED_PASSES, MOST_PASSES = 6, 30
"""Flows that keep moving after so many linearisations of the losses are held back more and more."""


def weight_of_a_miss(period: int, count: int) -> float:
    return 1 + EARLIER_IS_DEARER * ((count - 1 - period) / count)


def networks_in(network: Network, forecast: Periods | None) -> list[Network]:
    return list(map(network.in_period, forecast.cases)) if forecast else [network]


class OpfProblem:
    """A DC optimal power flow over a list of periods. Its lists have an entry for each."""

    def __init__(
        self,
        flow: PowerFlow,
        formulation: Formulation,
        forecast: Periods | None,
        scopes: Sequence[SecurityScope],
        reduction: Reduction | None = None,
        variables_of: Callable[[Network, Formulation], Supply] = build_supply,
        members: Sequence[Sequence[Member]] = (),
        measured: Measurement | None = None,
    ) -> None:
        """`scopes` is empty without contingencies. An area has a `reduction`, to couple it to the others.

        `members` are by period. Without them there are no terms and no reserves.
        `measured` has been assessed.
        """
        refuse_unless_unique(flow)
        self.formulation, self.timetable = formulation, forecast.timetable if forecast else None
        networks = networks_in(flow.network, forecast)
        corrections = LineCorrections(flow.network, measured) if measured else None
        if corrections:
            flow.widen(corrections.low, corrections.high)
        self.builders: list[ModelBuilder] = []
        for period, network in enumerate(networks):
            supply, own_flow = variables_of(network, formulation), flow.in_period(network)
            if formulation.diagnose:
                supply = replace(supply, linear=supply.linear * weight_of_a_miss(period, len(networks)))
            coupling = ZetaCoupling(reduction.in_period(network), own_flow) if reduction else None
            self.builders.append(
                ModelBuilder(
                    own_flow, supply, formulation, coupling, members[period] if members else (), corrections
                )
            )
        families = families_for(formulation.needs)
        self.families = [[family(builder) for family in families] for builder in self.builders]
        self._measured = [MeasuredLimits(builder) for builder in self.builders if corrections]
        for own, limits in zip(self.families, self._measured, strict=False):
            own.append(limits)
        self.security_by_period = list(map(SecurityConstraints, self.builders, scopes))
        self.intertemporal = None
        if self.timetable:
            self.intertemporal = IntertemporalConstraints(
                self.builders, self.timetable, flow.network.case, formulation
            )

    @property
    def models(self) -> list[Model]:
        return [builder.model for builder in self.builders]

    def grow_measured(self, models: Sequence[Model], found: Solutions) -> bool:
        """Adds the measured limits that these solutions break."""
        periods = zip(self._measured, models, found.periods, strict=False)
        grown = [
            limits.grow_for(model.levels(each.values)[: model.limits.lines])
            for limits, model, each in periods
        ]
        return any(grown)

    def relinearise(
        self, models: Sequence[Model], found: Solutions, allowed_mw: float, passes: int = 0
    ) -> bool:
        """Whether any period's losses were moved, so that it must be solved again.

        `passes` counts the solves for this answer. The audit refuses one whose losses have not settled.
        """
        if passes > MOST_PASSES:
            return False
        damping = 2.0 ** max(passes - UNDAMPED_PASSES, 0)
        periods = zip(self.builders, models, found.periods, strict=True)
        moved = [
            builder.relinearise(model, solution, allowed_mw, damping) for builder, model, solution in periods
        ]
        return any(moved)

    def refuse_if_hopeless(self) -> None:
        for model in self.models:
            model.refuse_if_hopeless()
        if self.intertemporal is not None:
            self.intertemporal.refuse_if_hopeless()
