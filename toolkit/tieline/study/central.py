"""The whole case in one Clarabel solve: the check on the distributed methods."""

import time

import numpy as np

from tieline.partition.splitting import split_case
from tieline.result import Result
from tieline_area.maths.model import Model
from tieline_area.maths.power_flow import PowerFlow
from tieline_area.maths.solution import Dispatch, Infeasible
from tieline_area.maths.sparse_solver import solve_whole
from tieline_area.reporting.dispatch import Tables
from tieline_area.reporting.totals import standalone_cost, tie_readings
from tieline_area.reporting.trouble import Diagnosis
from tieline_coordinator.engine.summary import wording
from tieline_coordinator.engine.summary.settlement import TieReading, settle, tie_results
from tieline_coordinator.outcome import AreaSummary, Audit, Infeasibility, Seconds, Shortage
from tieline_shared.errors import TielineError
from tieline_shared.grid.case import Case
from tieline_shared.grid.lookup import areas_in
from tieline_shared.grid.network import build_network
from tieline_shared.grid.supply import Kind, build_supply
from tieline_shared.grid.ties import describe_ties, tie_rows
from tieline_shared.wire import DcModel

TOLERANCE_MW = 0.01


def whole_model(
    case: Case, dc_model: DcModel, shed_cost: float | None = None, diagnose: bool = False
) -> Model:
    network = build_network(case, dc_model)
    return Model(PowerFlow(network), build_supply(network, shed_cost, diagnose=diagnose))


def solve_centrally(
    case: Case, dc_model: DcModel, shed_cost: float | None = None, savings: bool = False
) -> Result:
    began = time.perf_counter()
    model = whole_model(case, dc_model, shed_cost)
    try:
        solution = solve_whole(model)
    except Infeasible:
        solution = None
    seconds = time.perf_counter() - began
    result = Result(
        status="infeasible",
        objective=None,
        message="",
        case=case.name,
        method="central",
        dc_model=dc_model,
        seconds=Seconds(sensitivity=0.0, opf=seconds, total=seconds),
        areas=[AreaSummary(area=area, name=case.area_name(area)) for area in areas_in(case)],
        ties=[],
        warnings=list(case.warnings),
    )
    if solution is None:
        result.ties = tie_results(describe_ties(case, dc_model), {})
        _explain(result, whole_model(case, dc_model, shed_cost, diagnose=True))
        return result
    for area, part in zip(result.areas, split_case(case) if savings else [], strict=False):
        area.standalone_cost = standalone_cost(part, dc_model, shed_cost)
        area.can_stand_alone = area.standalone_cost is not None
    _describe(result, model, model.settle(solution, np.zeros(0)))
    return result


def _describe(result: Result, model: Model, dispatch: Dispatch) -> None:
    if dispatch.imbalance + dispatch.overload > TOLERANCE_MW:
        raise TielineError("the central solver's answer failed the audit of its flows")
    case, tables = model.network.case, Tables(model, dispatch)
    result.status, result.objective = "optimal", tables.cost
    result.audit = Audit(
        imbalance_mw=dispatch.imbalance, overload_mw=dispatch.overload, tolerance_mw=TOLERANCE_MW
    )
    result.generators, result.buses = tables.generators(), tables.buses()
    result.branches, result.dc_lines = tables.branches(), tables.dc_lines()
    wiring, supply = model.network.wiring, model.supply
    shedding = supply.costs(dispatch.x, Kind.SHED, model.network.size)
    costs = np.concatenate(
        [
            supply.costs(dispatch.x, Kind.GENERATOR, len(case.gen)),
            supply.costs(dispatch.x, Kind.DC_LINE, len(case.dcline)),
            shedding,
        ]
    )
    bearers = wiring.areas[np.concatenate([wiring.gen_bus, wiring.dc_ends[:, 0], model.network.bus_rows])]
    for area in result.areas:
        area.cost = float(costs[bearers == area.area].sum())
        area.shed_mw = float(tables.shed[wiring.areas == area.area].sum())
    ties = describe_ties(case, result.dc_model)
    flows, prices = tie_readings(model, dispatch, tie_rows(case))
    live = [tie.id for tie in ties if tie.in_service]
    readings = {
        name: TieReading(flow, *ends)
        for name, flow, ends in zip(live, flows.tolist(), prices.tolist(), strict=True)
    }
    result.ties = tie_results(ties, readings)
    result.payments = settle(result.areas, result.ties)
    result.congestion_rent = sum(tie.congestion_rent for tie in result.ties)
    result.message = wording.optimal(result.areas, result.audit)


def _explain(result: Result, model: Model) -> None:
    cause = result.infeasibility = Infeasibility(proof="certificate", areas=[], limiting_ties=[])
    try:
        diagnosis = Diagnosis(model, model.settle(solve_whole(model), np.zeros(0)))
    except Infeasible:
        result.message = wording.infeasible(cause)
        return
    network = model.network
    areas = network.wiring.areas[network.bus_rows]
    internal = diagnosis.limiting & (areas[network.start] == areas[network.end])
    for area in result.areas:
        own = areas == area.area
        shortage = Shortage(
            area=area.area,
            name=area.name,
            shortfall_mw=float(diagnosis.shortfall[own].sum()),
            surplus_mw=float(diagnosis.surplus[own].sum()),
            cut_off_buses=int(diagnosis.cut_off[own].sum()),
            limiting_lines=int(own[network.start[internal]].sum()),
        )
        if shortage.shortfall_mw or shortage.surplus_mw or shortage.cut_off_buses or shortage.limiting_lines:
            cause.areas.append(shortage)
    cause.limiting_ties = diagnosis.limiting_ties(tie_rows(network.case))
    result.trouble, result.message = diagnosis.trouble(), wording.infeasible(cause)
