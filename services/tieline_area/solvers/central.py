"""A network without neighbours, solved whole in sparse form: `central`, and an area that stands alone.

The variables are the supply, the limits' levels and the angles, in multiples of a typical load. A line is
written `flow / b = angle difference`, which keeps very short lines well scaled.
"""

from collections.abc import Collection, Sequence

import numpy as np
from scipy import sparse

from tieline_area.model.assembly import OpfProblem
from tieline_area.model.constraints.intertemporal import IntertemporalConstraints
from tieline_area.model.constraints.security import SecurityScope, grow_all
from tieline_area.model.members import Member
from tieline_area.model.model import Infeasible, Model, Solution, Solutions, usual_price
from tieline_area.network.power_flow import PowerFlow
from tieline_area.solvers import settings
from tieline_area.solvers.clarabel_qp import Answer, Program, solve_program
from tieline_area.solvers.merit_order import linearise_at_merit_order
from tieline_grid.case import Case
from tieline_grid.network import build_network
from tieline_grid.outages import contingencies_of
from tieline_grid.periods import periods_of
from tieline_protocol import DcModel
from tieline_protocol.problem import Formulation


class WholeProblem(OpfProblem):
    """The problem of a whole case, which monitors all its lines under its own list of contingencies."""

    def __init__(
        self,
        case: Case,
        dc_model: DcModel,
        formulation: Formulation,
        open_ties: Collection[str] = (),
        members: Sequence[Sequence[Member]] = (),
    ) -> None:
        network, scopes = build_network(case, dc_model, open_ties), []
        forecast = periods_of(case, formulation.periods) if formulation.periods else None
        if formulation.contingency_cost is not None:
            scopes = [SecurityScope(contingencies_of(case), network.emergency)] * formulation.period_count
        super().__init__(
            PowerFlow(network), formulation, forecast, scopes, members=members, measured=case.measured
        )


def solve_lazily(problem: OpfProblem) -> Solutions:
    passes = 0
    while True:
        models = problem.models
        try:
            problem.refuse_if_hopeless()
            found = solve_whole(models, problem.intertemporal)
        except Infeasible:
            if linearise_at_merit_order(problem):
                continue
            raise
        grown = grow_all(problem.security_by_period, found.periods) | problem.grow_measured(models, found)
        allowed_mw = min(settings.LOSS_ERROR * models[0].base_mw, settings.MOST_LOSS_ERROR_MW)
        passes = 0 if grown else passes + 1
        if not problem.relinearise(models, found, allowed_mw, passes) and not grown:
            return found


def whole_program(model: Model) -> Program:
    flow = model.flow
    network = model.network
    supply = model.supply
    limits = model.limits
    base_mw = model.base_mw
    stiffness = float(np.median(np.abs(network.gauge))) if len(network.gauge) else 1.0
    carried = network.incidence.T @ sparse.diags_array(1.0 * (network.susceptance != 0))
    costless, unlimited = np.zeros(len(limits.low) + len(flow.free)), np.full(len(flow.free), np.inf)
    curvature, linear, fixed = costless.copy(), costless.copy(), supply.fixed
    if losses := model.losses:
        carried = carried + network.halved(sparse.diags_array(losses.slopes))
        fixed = fixed + network.halved(losses.slopes * losses.flows / 2)
        curvature[: limits.lines], linear[: limits.lines] = losses.curvature, -losses.curvature * losses.flows
    blocks = [
        [supply.injection, -carried, None, None],
        [None, sparse.diags_array(stiffness / network.gauge), None, -network.incidence[:, flow.free]],
        [limits.on_supply, limits.on_lines, -sparse.eye_array(limits.others), None],
    ]
    return Program(
        curvature=base_mw * np.concatenate([2 * supply.quadratic, curvature]),
        linear=np.concatenate([supply.linear, linear]),
        equations=sparse.block_array(blocks, format="csr"),
        right=np.concatenate([-fixed, -stiffness * network.shift, np.zeros(limits.others)]) / base_mw,
        low=np.concatenate([supply.low, limits.low, -unlimited]) / base_mw,
        high=np.concatenate([supply.high, limits.high, unlimited]) / base_mw,
        price_level=min(losses.price_level, usual_price(supply, base_mw) or 1.0) if losses else None,
    )


def solve_whole(models: Sequence[Model], intertemporal: IntertemporalConstraints | None) -> Solutions:
    """Each intertemporal row that has room gets one more variable, for its level."""
    programs = [whole_program(model) for model in models]
    if intertemporal is None:
        return Solutions([_solution(models[0], solve_program(programs[0]))], np.zeros(0))
    bases, roomy = np.array([model.base_mw for model in models]), intertemporal.low < intertemporal.high
    widths, heights = np.array([program.equations.shape[::-1] for program in programs]).T
    starts, tops, base_mw = np.cumsum(widths) - widths, np.cumsum(heights) - heights, float(bases.mean())
    # Each period has its own scale of power, which its program's cost is divided by.
    shares, costless = np.repeat(bases / base_mw, widths), np.zeros(roomy.sum())
    carried = intertemporal.matrix(starts, int(widths.sum())) @ sparse.diags_array(shares)
    levels = -sparse.eye_array(len(roomy), format="csc")[:, roomy]
    curvature, linear, equations, right, low, high, price_levels = zip(*programs, strict=True)
    program = Program(
        curvature=np.concatenate([shares * np.concatenate(curvature), costless]),
        linear=np.concatenate([shares * np.concatenate(linear), costless]),
        equations=sparse.block_array([[sparse.block_diag(equations), None], [carried, levels]], format="csr"),
        right=np.concatenate([*right, np.where(roomy, 0.0, intertemporal.low) / base_mw]),
        low=np.concatenate([*low, intertemporal.low[roomy] / base_mw]),
        high=np.concatenate([*high, intertemporal.high[roomy] / base_mw]),
        price_level=price_levels[0],
    )
    values, on_equations, on_bounds = solve_program(program)
    solutions = []
    for model, start, width, top, height in zip(models, starts, widths, tops, heights, strict=True):
        span, scale = slice(start, start + width), base_mw / model.base_mw
        own = Answer(values[span], scale * on_equations[top : top + height], scale * on_bounds[span])
        solutions.append(_solution(model, own))
    return Solutions(solutions, on_equations[heights.sum() :])


def _solution(model: Model, answer: Answer) -> Solution:
    return Solution(
        values=answer.values[: model.size] * model.base_mw,
        shared=np.zeros(0),
        price=np.zeros(0),
        balance=-answer.on_equations[model.flow.references],
        limit_prices=answer.on_bounds[model.size : model.size + len(model.limits.low)],
    )


def with_loss_cost(program: Program, model: Model, unit: float) -> Program:
    """For a program in PTDF form, whose first variables are the model's. Angles keep that cost sparse."""
    if (losses := model.losses) is None or not len(losses.flows):
        return program
    network, free = model.network, losses.free
    stiffness, sources = float(np.median(np.abs(network.gauge))), model.sources.tocsr()[free]
    sources.resize(len(free), len(program.linear))
    blocks = [
        [program.equations, None, None],
        [sources, -losses.jacobian[:, free].tocsr()[free] / stiffness, None],
        [None, network.incidence[:, free], -sparse.diags_array(stiffness / network.gauge)],
    ]
    at_tangent = stiffness * (network.shift + losses.flows / network.gauge)
    unlimited = np.full(len(free) + len(losses.flows), np.inf)
    return Program(
        curvature=np.concatenate([program.curvature, np.zeros(len(free)), unit * losses.curvature]),
        linear=np.pad(program.linear, (0, len(unlimited))),
        equations=sparse.block_array(blocks, format="csr"),
        right=np.concatenate([program.right, -model.fixed[free] / unit, at_tangent / unit]),
        low=np.append(program.low, -unlimited),
        high=np.append(program.high, unlimited),
    )
