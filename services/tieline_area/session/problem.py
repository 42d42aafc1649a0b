"""The local problem of a run, and the dispatch that was last found for it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from tieline_area.model.assembly import OpfProblem
from tieline_area.model.builder import ModelBuilder
from tieline_area.model.members import Member
from tieline_area.model.model import Dispatch, Model, Solution, Solutions
from tieline_area.network.corrections import assess, with_neighbours
from tieline_area.network.coupling import AngleCoupling
from tieline_area.network.power_flow import PowerFlow
from tieline_area.session.expect import given, paired, shaped
from tieline_area.session.screening import OutageList, Screener
from tieline_area.session.snapshot import View
from tieline_area.solvers.sufficiency import AreaAlone
from tieline_core.arrays import Floats
from tieline_protocol import Refusal
from tieline_protocol.closing import Standalone
from tieline_protocol.problem import Setup


class RunProblem(OpfProblem):
    """An area's problem in one run, with its last solution."""

    def __init__(self, view: View, setup: Setup, share_cost: bool, members: Sequence[Member] = ()) -> None:
        """`members` are those of an earlier problem of the run, whose check need not be made again."""
        self.view, self.setup, self.share_cost = view, setup, share_cost
        reduction = view.reduction(setup.open_ties)
        network, forecast = reduction.network, view.snapshot.periods(setup.periods) if setup.periods else None
        far = network.size - network.own
        self.islands = np.array(setup.islands, np.int64)
        shaped(self.islands * 1.0, "islands", far)
        flow = PowerFlow(network, shaped(setup.exterior, "exterior", far, far), self.islands)
        outages = None if setup.contingency_cost is None else OutageList(network, view.snapshot, setup)
        if setup.terms and len(setup.terms.by_period()) != setup.period_count:
            raise Refusal("bad_message", "`terms` is for another number of periods than the run has")
        case, cases = view.snapshot.case, forecast.cases if forecast else ()
        first = network.in_period(cases[0]) if cases else network
        assessed = assess(first, case.measured)
        measured, self.measurement_notes = assessed.usable, assessed.notes
        if (far_injection := setup.measured_far_injection) is not None:
            measured = with_neighbours(flow, assessed, shaped(far_injection, "measured_far_injection", far))
        self._alone = AreaAlone(
            replace(case, measured=measured), view.dc_model, setup, setup.terms, setup.open_ties, cases
        )
        self.members = members or self._alone.members()
        scopes, by_period = outages.scopes if outages else [], [[member] for member in self.members]
        super().__init__(flow, setup, forecast, scopes, reduction, view.variables_of, by_period, measured)
        self.periods = [LocalProblem(builder) for builder in self.builders]
        if outages:
            for period, security in zip(self.periods, self.security_by_period, strict=True):
                period.screening = Screener(security, period.zeta.reduction, outages)
            self.grow(setup)
        self.solutions: Solutions | None = None

    @cached_property
    def standalone(self) -> list[Standalone]:
        return self._alone.costs()

    def grow(self, setup: Setup) -> None:
        is_secure = setup.contingency_cost is not None
        for period, secured in paired(self.periods, given(setup.guarding, "`guarding`")) if is_secure else ():
            period.screener.share(secured.shared)
        self.solutions = None

    def take(self, solutions: Solutions) -> tuple[Floats, float | None]:
        """Returns what the coordinator learns of them: all periods' `zeta`, and their summed cost."""
        self.solutions, cost = solutions, 0.0
        for period, solution in zip(self.periods, solutions.periods, strict=True):
            model = period.solved_model = period.model
            period.solution, cost = solution, cost + model.supply.cost(solution.values[: model.size])
        return np.concatenate([each.shared for each in solutions.periods]), cost if self.share_cost else None


class LocalProblem:
    """One period of it."""

    def __init__(self, builder: ModelBuilder) -> None:
        self.builder, self.zeta = builder, given(builder.coupling, "a reduction")
        self.screening: Screener | None = None
        self.angle_model: Model | None = None
        """Under `angle`, the model that `solution` belongs to."""
        self.solution: Solution | None = None
        self.solved_model = self.model
        """As it stood for `solution`."""

    @property
    def model(self) -> Model:
        return self.builder.model

    @property
    def screener(self) -> Screener:
        """For a message that only a run with contingencies takes."""
        return given(self.screening, "contingencies")

    def couple_by_angles(self) -> Model:
        network = self.model.network
        coupling = AngleCoupling(PowerFlow(network), np.array(list(network.tie_lines.values()), np.int64))
        self.angle_model = self.builder.coupled_by(coupling.flow, coupling)
        return self.angle_model

    def zeta_of(self, values: Floats, model: Model) -> Floats:
        links = model.supply.links @ values[: model.size] + model.supply.link_base
        return np.concatenate([self.zeta.push(model.flow.net(model.fixed + model.inject(values))), links])

    def settle(self, far_injection: Floats) -> Dispatch:
        model, solution = self.solved_model, self.last_solution()
        shaped(far_injection, "far_injection", model.far)
        if self.angle_model is None:
            return model.settle(solution, far_injection)
        # Prices come from the problem that was solved, and flows from the real network.
        solved = self.angle_model.settle(solution, solution.values[model.size :])
        no_balance = np.zeros(len(model.flow.references))
        unpriced = solution._replace(price=np.zeros(model.shared_size), balance=no_balance)
        return model.settle(unpriced, far_injection)._replace(lmp=solved.lmp)

    def last_solution(self) -> Solution:
        return given(self.solution, "a dispatch")
