"""The solved state in MATPOWER's tables, which the other formats are converted to."""

from dataclasses import replace

import numpy as np

from tieline_core.arrays import Floats, sums
from tieline_core.errors import InputError, Problem
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.equipment import NAMED_TABLES
from tieline_grid.findings import at_rows
from tieline_grid.io.cases import at_no_cost
from tieline_grid.io.cases.fields import InvalidCase, StoredCase, case_from_stored, is_version_1
from tieline_grid.io.cases.regions import regions_among
from tieline_grid.io.measurements.solved import SolvedCase, not_solved
from tieline_grid.io.measurements.voltages import flows_from_voltages
from tieline_grid.lookup import in_service, storage_buses
from tieline_grid.measurement import LARGEST_MW
from tieline_grid.structs import table_of_numbers

_OF_THE_STATE = frozenset(
    {"version", "baseMVA", "storage", *NAMED_TABLES, *(f"{each}_name" for each in NAMED_TABLES)}
)
_FLOW_NAMES = ("PF", "QF", "PT", "QT")


def solved_matpower(stored: StoredCase, source: str) -> SolvedCase:
    case = network_of(stored, source)
    if (success := table_of_numbers(stored.fields.get("success", 1))) is not None and (success == 0).any():
        raise not_solved(source, "its power flow did not converge (`success` is 0)")
    branch, gen = (
        np.atleast_2d(np.asarray(stored.fields.get(name, ()), complex).real) for name in ("branch", "gen")
    )
    first = c.ANGMIN if is_version_1(stored.fields.get("version"), gen, branch) else c.WIDTHS["branch"]
    flows = branch[:, first : first + len(_FLOW_NAMES)]
    if flows.shape[1] < len(_FLOW_NAMES) or not np.nan_to_num(flows).any():
        return solved_case(case)
    flows = np.where(in_service(case, "branch")[:, None], flows, 0.0)
    for name, column in zip(_FLOW_NAMES, flows.T, strict=True):
        refuse_if_huge(case, "branch", name, column)
    return with_flows(case, flows, np.zeros((len(flows), 2)))


def solved_case(case: Case) -> SolvedCase:
    """From the voltages in its bus table."""
    ratio = np.where(case.branch[:, c.TAP] == 0, 1, case.branch[:, c.TAP])
    with np.errstate(all="ignore"):
        charging = 0.5j * case.branch[:, [c.BR_B]] / np.column_stack([ratio**2, np.ones(len(ratio))])
    return with_flows(case, *flows_from_voltages(case, charging))


def network_of(stored: StoredCase, source: str) -> Case:
    """Costs, limits and options say nothing of the state, so they may be missing or wrong."""
    if regions_among(stored.fields):
        return case_from_stored(stored, source, source)
    fields = {name: value for name, value in stored.fields.items() if name in _OF_THE_STATE}
    problems = stored.problems if stored.unreadable & _OF_THE_STATE else ()
    stored = at_no_cost(replace(stored, fields=fields, problems=problems))
    try:
        return case_from_stored(stored, source, source)
    except InvalidCase as error:
        if problems := [each for each in error.problems if not _is_of_limits(each)]:
            raise InputError(problems) from None
        return error.case


def _is_of_limits(problem: Problem) -> bool:
    is_crossed = problem.field is None and problem.cause.startswith(("Pmin (", "angmin ("))
    return (
        is_crossed
        or problem.table == "gencost"
        or problem.field in ("Pmin", "Pmax", "angmin", "angmax", "rateA")
    )


def with_flows(case: Case, flows: Floats, rounding: Floats) -> SolvedCase:
    """With the loads, outputs and DC flows in the case's tables."""
    magnitudes = case.bus[:, c.VM]
    magnitudes = np.where((magnitudes > 0) & (magnitudes < 10), magnitudes, 1.0)
    outputs = np.where(in_service(case, "gen"), case.gen[:, c.PG], 0.0)
    sent = np.where(dc_live := in_service(case, "dcline"), case.dcline[:, c.DC_PF], 0.0)
    refuse_if_huge(case, "gen", "Pg", outputs)
    refuse_if_huge(case, "dcline", "Pf", sent)
    lost = np.where(dc_live, case.dcline[:, c.LOSS0] + case.dcline[:, c.LOSS1] * sent, 0.0)
    charging = (case.storage[:, c.STORE_STATUS] > 0) & (storage_buses(case) >= 0)
    demand = case.bus[:, c.PD] + case.bus[:, c.GS] * magnitudes**2
    demand += sums(storage_buses(case)[charging], case.storage[charging, c.STORE_POWER], len(demand))
    demand[case.bus[:, c.BUS_TYPE] == c.ISOLATED] = 0
    refuse_if_huge(case, "bus", "Pd", demand)
    return SolvedCase(
        case, magnitudes, demand, outputs, flows, np.column_stack([sent, lost - sent]), rounding
    )


def refuse_if_huge(case: Case, table: str, name: str, values: Floats) -> None:
    if problems := at_rows(
        case, table, np.abs(values) > LARGEST_MW, name, "is out of all scale for MW or MVAr"
    ):
        raise InputError(problems)
