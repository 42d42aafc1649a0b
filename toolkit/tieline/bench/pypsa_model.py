"""The same secure dispatch by PyPSA, which builds a row for every line after every outage.

It runs in a process of its own, so that it can be stopped at the time limit and its memory can be told.
"""

import importlib
import logging
import multiprocessing
import os
import time
from multiprocessing.connection import Connection
from typing import NamedTuple

import numpy as np

from tieline.bench.outage_check import enforced, is_one_line
from tieline.bench.probes import peak_mb
from tieline.result import Result
from tieline_shared.grid import columns as col
from tieline_shared.grid.case import Case
from tieline_shared.grid.network import build_network
from tieline_shared.grid.supply import build_supply
from tieline_shared.wire import DcModel
from tieline_shared.wire.problem import Formulation

UNLIMITED_MW = 1e6
START_S = 120.0
"""For loading PyPSA, which is not timed."""


class Attempt(NamedTuple):
    status: str
    objective: float | None = None
    seconds: float | None = None
    peak_mb: float | None = None


def differences(case: Case, reference: Result) -> list[str]:
    """What PyPSA's model leaves out of this problem."""
    network = build_network(case, reference.dc_model)
    rating = np.abs(case.branch[network.line_rows, col.RATE_A])
    found = {
        "soft limits": bool(reference.security and reference.security.overload_mw),
        "emergency ratings": bool((np.where(rating > 0, rating, np.inf) != network.emergency).any()),
        "phase shifts": bool(network.shift.any()),
        "DC lines": bool(network.dc_live.any()),
        "interfaces": bool(case.interfaces),
        "outages of more than a line": not all(map(is_one_line, enforced(case, reference))),
    }
    return [name for name, present in found.items() if present]


def solve_by_pypsa(case: Case, reference: Result, time_limit_s: float) -> Attempt:
    outages = sorted({each.branches[0] for each in enforced(case, reference) if is_one_line(each)})
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(theirs, case, reference.dc_model, outages), daemon=True)
    process.start()
    theirs.close()
    try:
        if ours.poll(START_S) and ours.recv() and ours.poll(time_limit_s):
            return ours.recv()
        return Attempt("time_cap", seconds=time_limit_s, peak_mb=peak_mb(process.pid))
    except EOFError:
        return Attempt("failed")
    finally:
        process.kill()
        process.join()
        ours.close()


def _work(pipe: Connection, case: Case, dc_model: DcModel, outages: list[int]) -> None:
    # The solver writes to the terminal below Python.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    logging.disable(logging.WARNING)
    pypsa = importlib.import_module("pypsa")
    pipe.send("loaded")
    began, grid, network = time.perf_counter(), pypsa.Network(), build_network(case, dc_model)
    supply, buses, carries = (
        build_supply(network, Formulation()),
        network.ids.astype(str),
        network.susceptance != 0,
    )
    lines, injection = network.line_rows[carries].astype(str), supply.injection.tocsc()
    units = np.flatnonzero(np.diff(injection.indptr) == 1)
    grid.add("Bus", buses)
    grid.add("Load", buses, bus=buses, p_set=-supply.fixed)
    grid.add(
        "Line",
        lines,
        bus0=buses[network.start[carries]],
        bus1=buses[network.end[carries]],
        x=1 / network.susceptance[carries],
        s_nom=np.minimum(network.emergency[carries], UNLIMITED_MW),
    )
    grid.add(
        "Generator",
        units.astype(str),
        bus=buses[injection.indices[injection.indptr[units]]],
        p_nom=1.0,
        p_min_pu=supply.low[units].clip(-UNLIMITED_MW),
        p_max_pu=supply.high[units].clip(max=UNLIMITED_MW),
        marginal_cost=supply.linear[units],
        marginal_cost_quadratic=supply.quadratic[units],
    )
    lost = np.intersect1d(lines, np.array(outages, str)).tolist()
    _, condition = grid.optimize.optimize_security_constrained(branch_outages=lost)
    objective = float(grid.objective + supply.base_cost.sum()) if condition == "optimal" else None
    status = condition if condition in ("optimal", "infeasible") else "failed"
    pipe.send(Attempt(status, objective, time.perf_counter() - began, peak_mb()))
