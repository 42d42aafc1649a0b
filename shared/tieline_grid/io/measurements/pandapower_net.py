"""The solved state in a pandapower network's tables of results."""

from dataclasses import replace

import numpy as np

from tieline_core.arrays import TINY, Floats, sums
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.equipment import names_in
from tieline_grid.io.cases.pandapower_net import SIGNS, read_net
from tieline_grid.io.cases.pandapower_net.frames import Net
from tieline_grid.io.cases.pandapower_net.grid import SIDES
from tieline_grid.io.measurements.matpower import network_of, refuse_if_huge
from tieline_grid.io.measurements.solved import SolvedCase, not_solved
from tieline_grid.lookup import bus_positions, in_service
from tieline_grid.measurement import PF, PT

_ENDS = {"line": ("from", "to"), "impedance": ("from", "to"), "trafo": ("hv", "lv")}
_DEMAND = {
    **dict.fromkeys(("load", "motor", "ward", "xward", "shunt", "asymmetric_load", "vsc"), 1),
    "asymmetric_sgen": -1,
}
"""Of an element's `p_mw`, as load."""


def solved_net(net: Net) -> SolvedCase:
    flags = [net.contents.get(name) for name in ("converged", "OPF_converged")]
    if not any(each.has("va_degree") for each in net["res_bus"]):
        raise not_solved(net.source, "its tables of results are empty")
    if flags[0] is not None and not any(map(_is_true, flags)):
        raise not_solved(net.source, "its last power flow did not converge")
    case = network_of(read_net(net)[0], net.source)
    flows, rounding = _branch_flows(net, case)
    outputs = np.array(
        [SIGNS[name.split()[0]] * _result(net, name, "p_mw") for name in names_in(case, "gen")]
    )
    dc_flows = np.zeros((len(case.dcline), 2))
    for row, name in zip(dc_flows, names_in(case, "dcline"), strict=True):
        way = -1 if name.endswith("reversed") else 1
        row[:] = [_result(net, name, f"p_{end}_mw") for end in ("from", "to")[::way]]
    voltages = np.array([_result(net, f"bus {number:.0f}", "vm_pu") for number in case.bus[:, c.BUS_I]])
    live = in_service(case, "branch")[:, None]
    solved = SolvedCase(
        case,
        np.where(voltages > 0, voltages, 1.0),
        _demand(net, case),
        np.where(in_service(case, "gen"), outputs, 0.0),
        np.where(live, flows, 0.0),
        np.where(in_service(case, "dcline")[:, None], dc_flows, 0.0),
        np.where(live, rounding, 0.0),
    )
    for table, values in (("branch", flows), ("gen", outputs[:, None]), ("dcline", dc_flows)):
        refuse_if_huge(case, table, "its result", np.nan_to_num(np.abs(values)).max(axis=1))
    # A line that is open at one end still draws its charging losses at the other.
    idle = solved.at_buses("branch", np.where(live, 0.0, np.nan_to_num(flows[:, [PF, PT]])))
    return replace(solved, demand=solved.demand + idle)


def _is_true(flag: object) -> bool:
    """In JSON, numpy's booleans come wrapped."""
    return str(flag.get("_object") if isinstance(flag, dict) else flag).lower() in ("true", "1")


def _result(net: Net, name: str, column: str) -> float:
    """Of the element that a row of the case is named for, such as `line 3`."""
    table, index = name.split()[:2]
    row = net.by_index(f"res_{table}").get(int(index))
    return np.nan if row is None else row.number(column, np.nan)


def _branch_flows(net: Net, case: Case) -> tuple[Floats, Floats]:
    """`SolvedCase.flows` and `rounding`. A switch without results gets its flow from its buses' balance."""
    flows, rounding = np.zeros((len(case.branch), 4)), np.zeros((len(case.branch), 2))
    for at, name in enumerate(names_in(case, "branch")):
        table = name.split()[0]
        if table in _ENDS:
            flows[at] = _at_ends(net, name, _ENDS[table]).ravel()
        elif table == "switch" and np.isfinite(ends := _at_ends(net, name, _ENDS["line"])).all():
            flows[at] = ends.ravel()
        elif table != "trafo3w":
            rounding[at] = np.inf
        elif name.endswith(SIDES[0]):
            flows[at : at + 3] = _legs(_at_ends(net, name, SIDES), case.branch[at : at + 3, c.BR_R])
    return flows, rounding


def _at_ends(net: Net, name: str, ends: tuple[str, ...]) -> Floats:
    return np.array(
        [[_result(net, name, f"p_{end}_mw"), _result(net, name, f"q_{end}_mvar")] for end in ends]
    )


def _legs(outer: Floats, resistances: Floats) -> Floats:
    """The results lack the flows at the star, so the legs share the loss as their resistances would."""
    with np.errstate(all="ignore"):
        shares = (np.abs(resistances) + 1e-12) * (outer**2).sum(axis=1) + TINY
        inner = np.column_stack([shares / shares.sum() * outer[:, 0].sum() - outer[:, 0], np.full(3, np.nan)])
    return np.vstack([np.append(outer[0], inner[0]), np.hstack([inner[1:], outer[1:]])])


def _demand(net: Net, case: Case) -> Floats:
    """A load that can be dispatched is a unit of the case."""
    units = set(names_in(case, "gen"))
    takers = [each for table in _DEMAND for each in net[table] if each.flag("in_service", True)]
    takers = [each for each in takers if each.name not in units]
    buses = bus_positions(case, np.array([each.number("bus") for each in takers]))
    taken = np.array([_DEMAND[each.table] * _result(net, each.name, "p_mw") for each in takers])
    demand = sums(buses[buses >= 0], taken[buses >= 0], len(case.bus))
    refuse_if_huge(case, "bus", "its load", demand)
    return np.where(case.bus[:, c.BUS_TYPE] == c.ISOLATED, 0.0, demand)
