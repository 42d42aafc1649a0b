"""AC power flows that pandapower has solved, as PYPOWER dicts and as files."""

import copy
from functools import cache

import numpy as np

from tests.harness.pandapower_nets import quiet_pandapower
from tieline.sources import load_case
from tieline_area.network.corrections import assess
from tieline_grid.network import build_network

FLOWS = slice(13, 17)


@cache
def _solved(name, short_lines):
    with quiet_pandapower() as pp:
        net = getattr(pp.networks, name)()
        net.line.loc[list(short_lines), "length_km"] *= 1e-3
        net.trafo[["pfe_kw", "i0_percent"]] = 0.0  # MATPOWER has no column for them.
        pp.runpp(net, numba=False)
    ppc = net._ppc
    bus, gen, branch = (
        ppc[table].real[:, :n].copy() for table, n in (("bus", 13), ("gen", 21), ("branch", 17))
    )
    for table, columns in ((bus, [0]), (gen, [0]), (branch, [0, 1])):
        table[:, columns] += 1
    gen[:, 8], gen[:, 9] = 2 * np.abs(gen[:, 1]) + 50, np.minimum(gen[:, 1], 0)
    branch[:, 5:8] = np.abs(branch[:, FLOWS]).max(axis=1, keepdims=True) * 2 + 50
    return {"version": "2", "baseMVA": ppc["baseMVA"], "bus": bus, "gen": gen, "branch": branch}


def solved_dict(name="case118", short_lines=()):
    """With `PF QF PT QT`, and without costs."""
    return copy.deepcopy(_solved(name, tuple(short_lines)))


def case_of(solved):
    """The same network with costs, and with no trace of the solution."""
    tables = copy.deepcopy(solved) | {"branch": solved["branch"][:, :13].copy()}
    tables["bus"][:, 7:9], tables["gen"][:, 1] = (1, 0), 0
    costs = [[2, 0, 0, 3, 0.01, 20 + row % 7, 0] for row in range(len(solved["gen"]))]
    return load_case(tables | {"gencost": costs})


def without_flows(solved):
    return solved | {"branch": solved["branch"][:, :13]}


def m_text(solved, digits=".17g"):
    lines = ["function mpc = estimate", "mpc.version = '2';", f"mpc.baseMVA = {solved['baseMVA']};"]
    for table in ("bus", "gen", "branch"):
        rows = (" ".join(format(cell, digits) for cell in row) + ";" for row in solved[table])
        lines += [f"mpc.{table} = [", *rows, "];"]
    return "\n".join(lines) + "\n"


def assessed(case, measured):
    return assess(build_network(case, "matpower"), measured)
