"""An area's side of the closing audit."""

import numpy as np

from tieline_area.maths.model import Model
from tieline_area.maths.power_flow import PowerFlow
from tieline_area.maths.solution import Dispatch, Infeasible
from tieline_area.maths.sparse_solver import solve_whole
from tieline_area.reporting.trouble import Diagnosis
from tieline_area.rounds.expect import shaped
from tieline_area.rounds.problem import LocalProblem
from tieline_shared.arrays import Floats
from tieline_shared.grid.case import Case
from tieline_shared.grid.network import build_network
from tieline_shared.grid.supply import Kind, build_supply
from tieline_shared.grid.ties import tie_rows
from tieline_shared.wire import DcModel
from tieline_shared.wire.closing import Check, Checked, Findings, Standalone


def settle(problem: LocalProblem, far_injection: Floats) -> Dispatch:
    model, solution = problem.model, problem.last_solution()
    shaped(far_injection, "far_injection", model.far)
    if problem.solver_model is model:
        return model.settle(solution, far_injection)
    # Prices come from the problem that was solved, and flows from the real network.
    solved = problem.solver_model.settle(solution, solution.values[model.units :])
    unpriced = solution._replace(
        price=np.zeros(model.shared_size), balance=np.zeros(len(model.flow.references))
    )
    return model.settle(unpriced, far_injection)._replace(prices=solved.prices)


def diagnose(problem: LocalProblem, dispatch: Dispatch) -> Diagnosis:
    model = problem.model
    if not model.far:
        return Diagnosis(model, dispatch)
    return Diagnosis(model, dispatch, np.unique(model.flow.island[model.network.own :][problem.islands == 0]))


def report(problem: LocalProblem, request: Check, dispatch: Dispatch) -> Checked:
    model = problem.model
    flows, prices = tie_readings(model, dispatch, problem.view.snapshot.tie_rows)
    # Not from the dispatch, which is clipped: an unfinished Newton iterate can lie outside its limits.
    zeta = problem.zeta_of(problem.last_solution().values)
    return Checked(
        injection=zeta[: len(model.network.border)],
        imbalance_mw=dispatch.imbalance,
        overload_mw=dispatch.overload,
        tie_flows=flows,
        tie_prices=prices[:, 0],
        cost=problem.cost(dispatch.x),
        shed_mw=float(model.supply.outputs(dispatch.x, Kind.SHED, model.network.size).sum()),
        standalone=_standalone(problem) if request.savings else None,
        findings=_findings(problem, dispatch) if problem.setup.diagnose else None,
    )


def tie_readings(model: Model, dispatch: Dispatch, ties: dict[str, tuple[str, int]]) -> tuple[Floats, Floats]:
    """For the ties in service: their flows as the wire orients them, and the prices at their own ends."""
    network, wiring = model.network, model.network.wiring
    line_of = dict(zip(network.line_rows.tolist(), range(len(network.line_rows)), strict=True))
    dc_flows = model.supply.outputs(dispatch.x, Kind.DC_LINE, len(network.dc_live))
    flows, ends = [], []
    for table, row in ties.values():
        if table == "branch" and row in line_of:
            start, end = wiring.branch_ends[row]
            flow = dispatch.readings[line_of[row]] * (network.susceptance[line_of[row]] != 0)
            if wiring.ids[start] > wiring.ids[end]:
                start, end, flow = end, start, -flow
        elif table == "dcline" and network.dc_live[row]:
            (start, end), flow = wiring.dc_ends[row], dc_flows[row]
        else:
            continue
        flows.append(flow)
        ends.append((start if wiring.own[start] else end, end if wiring.own[end] else start))
    nodes = network.node_of[np.array(ends, np.int64).reshape(-1, 2)]
    return np.array(flows, float), np.nan_to_num(dispatch.prices[nodes])


def standalone_cost(case: Case, dc_model: DcModel, shed_cost: float | None) -> float | None:
    """An area's least cost with all its ties open; None if it cannot stand alone."""
    network = build_network(case, dc_model, tie_rows(case))
    model = Model(PowerFlow(network), build_supply(network, shed_cost))
    try:
        return model.supply.cost(solve_whole(model).values)
    except Infeasible:
        return None


def _standalone(problem: LocalProblem) -> Standalone:
    cost = standalone_cost(problem.view.snapshot.case, problem.view.dc_model, problem.setup.shed_cost)
    return Standalone(possible=cost is not None, cost=None if cost is None else problem.disclosed(cost))


def _findings(problem: LocalProblem, dispatch: Dispatch) -> Findings:
    diagnosis, network = diagnose(problem, dispatch), problem.model.network
    return Findings(
        shortfall_mw=float(diagnosis.shortfall.sum()),
        surplus_mw=float(diagnosis.surplus.sum()),
        cut_off_buses=int(diagnosis.cut_off.sum()),
        limiting_lines=int((diagnosis.limiting & ~network.is_tie).sum()),
        limiting_ties=diagnosis.limiting_ties(problem.view.snapshot.tie_rows),
        far_prices=problem.model.far_prices(problem.last_solution()),
    )
