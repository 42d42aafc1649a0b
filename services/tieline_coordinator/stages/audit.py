"""The closing audit: each area gets what the others really inject, and says what it then finds."""

from functools import partial

import numpy as np

from tieline_coordinator.algorithms.interface import JointProblem, OpfMethod
from tieline_coordinator.boundary.consistency import Consistency
from tieline_coordinator.client.area_clients import LARGEST_VALUE, Keep
from tieline_coordinator.settlement.verdict import Audited, PeriodAudit, compare_reports
from tieline_coordinator.stages.last_known_equivalent import with_held
from tieline_core.arrays import Floats, largest
from tieline_protocol.closing import Check, Checked
from tieline_protocol.pricing import ActiveSetTolerance

LARGEST_COST = 1e15
"""In $/h. A saving much beyond it would not fit in a statement."""
LARGEST_LOSS, LARGEST_LOSS_PRICE = 1e9, 1e10
"""In MW and $/MWh, for the same reason."""


async def audit(
    method: OpfMethod, savings: bool = False, tolerance: ActiveSetTolerance | None = None
) -> Audited:
    problem, requests = method.problem, []
    check = partial(Check, savings=savings, nearness=tolerance)
    states = problem.stack.by_period(await method.state())
    for consistency, x in zip(problem.stack.periods, states, strict=True):
        far = consistency.ptdf @ x[consistency.own]
        requests.append([check(far_injection=far[area.rows]) for area in problem.border.areas])
    replies = await problem.exchange(requests, Checked, Keep.ALWAYS)
    for period in replies:
        _check_shapes(problem, period)
    if problem.held and method.convergence:
        stack = problem.stack
        prices = stack.by_period(stack.prices(stack.multipliers(method.convergence.prices)))
        replies = list(map(partial(with_held, problem), stack.periods, states, prices, replies))
    return Audited(map(partial(_compare, problem), problem.stack.periods, states, replies))


def _check_shapes(problem: JointProblem, replies: list[Checked]) -> None:
    border = problem.border
    for i, (area, reply) in enumerate(zip(border.areas, replies, strict=True)):
        flags = (reply.leeway.by_rule, reply.leeway.supplied) if reply.leeway else ()
        for part in (reply.tie_flows, reply.tie_prices, reply.tie_worth, *map(np.array, flags)):
            if part is not None and area.number not in border.held:
                problem.clients.shaped(i, part, len(area.ties))
        problem.clients.shaped(i, np.array([reply.loss_mw or 0.0]), 1, most=LARGEST_LOSS)
        if problem.formulation.own_load_first:
            alone = reply.standalone and reply.standalone.cost
            problem.clients.shaped(i, np.array([reply.cost or 0.0, alone or 0.0]), 2, most=LARGEST_COST)


def _compare(
    problem: JointProblem, consistency: Consistency, x: Floats, replies: list[Checked]
) -> PeriodAudit:
    clients, border = problem.clients, consistency.border
    for i, (area, reply) in enumerate(zip(border.areas, replies, strict=True)):
        change = clients.shaped(i, reply.injection, len(area.own)) - x[consistency.own[area.own]]
        if largest(consistency.ptdf[:, area.own] @ change) > problem.tolerance_mw / 2:
            raise clients.fault_of(i, "answered the audit with another injection than in its last round")
    # The amounts of contingencies are audited by screening, on their true values.
    hard = len(border.links) + sum(not coupling.of_contingency for coupling in border.couplings)
    on_links = float(np.abs(x[consistency.sent] - x[consistency.received])[:hard].sum())
    audited = compare_reports(border.names, border.ties, replies, problem.tolerance_mw, on_links)
    islands = zip(border.lines, border.islands[border.line_ends[:, 0]].tolist(), strict=True)
    audited = audited._replace(islands={tie.id: island for tie, island in islands if tie.susceptance})
    return with_loss_prices(problem, audited)


def with_loss_prices(problem: JointProblem, audited: PeriodAudit) -> PeriodAudit:
    """What an area's losses add at its far ends reaches the other areas by its reduced PTDF."""
    if not problem.formulation.losses:
        return audited
    border, added = problem.border, np.zeros(problem.border.width)
    most = LARGEST_LOSS_PRICE if problem.formulation.own_load_first else LARGEST_VALUE
    for i, (area, reply) in enumerate(zip(border.areas, audited.replies, strict=True)):
        if area.number not in border.held:
            told = np.zeros(0) if reply.loss_prices is None else reply.loss_prices
            added[area.span][: len(area.boundary)] = problem.clients.shaped(
                i, told, len(area.boundary), most=most
            )
    at_ends = problem.consistency.gather(added)[border.line_ends].tolist()
    return audited.with_loss_prices(
        {tie.id: (start, end) for tie, (start, end) in zip(border.lines, at_ends, strict=True)}
    )
