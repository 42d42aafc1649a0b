"""The central problem in HiGHS, and the secure dispatch in PyPSA.

PyPSA builds a row for every line after every outage. It runs in a process of its own, so that it can be
stopped at a cap and its memory can be measured.
"""

import contextlib
import importlib
import logging
import multiprocessing
import os
import time
import warnings
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, NamedTuple

import highspy
import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from tieline.bench.audit import BINDING_MW, enforced, injection_of, is_one_line, readings_of
from tieline.bench.probes import peak_mb
from tieline.result import Result
from tieline_area.network.power_flow import PowerFlow
from tieline_area.solvers.central import WholeProblem, whole_program
from tieline_core.arrays import Floats
from tieline_grid import columns as col
from tieline_grid.case import Case
from tieline_grid.network import Network, build_network
from tieline_grid.supply import Supply, build_supply
from tieline_protocol import DcModel
from tieline_protocol.problem import Formulation

START_S = 120.0
"""For loading PyPSA, which is not timed."""
WATCH_S = 0.02
SHARE_OF_FREE_MEMORY = 0.8
UNLIMITED_MW = 1e6
NEGLIGIBLE_MW = 1e-4
_HIGHS_STATUSES = {"Optimal": "optimal", "Infeasible": "infeasible", "Time limit reached": "time_cap"}


class SolverAnswer(NamedTuple):
    """How PyPSA's solve ended, and the time and memory that it took."""

    status: str
    objective: float | None = None
    seconds: float | None = None
    peak_mb: float | None = None
    note: str = ""


def solve_by_pypsa(
    case: Case, reference: Result, time_limit_s: float, memory_gb: float | None
) -> SolverAnswer:
    free_bytes = psutil.virtual_memory().available
    most_mb = 1000 * memory_gb if memory_gb else SHARE_OF_FREE_MEMORY * free_bytes / 1e6
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    outages = sorted({each.branches[0] for each in enforced(case, reference) if is_one_line(each)})
    process = context.Process(target=_work, args=(theirs, case, reference.dc_model, outages), daemon=True)
    process.start()
    theirs.close()
    try:
        return _watch(process, ours, time_limit_s, most_mb)
    finally:
        process.kill()
        process.join()
        ours.close()


def _watch(process: BaseProcess, pipe: Connection, time_limit_s: float, most_mb: float) -> SolverAnswer:
    began, loaded, peak = time.perf_counter(), False, 0.0
    while True:
        spoke = pipe.poll(WATCH_S)
        with contextlib.suppress(psutil.Error):
            peak = max(peak, peak_mb(process.pid))
        seconds = time.perf_counter() - began
        if spoke:
            try:
                attempt: SolverAnswer | None = pipe.recv()
            except EOFError:
                process.join(1)
                note = f"its process ended with code {process.exitcode}, perhaps for want of memory"
                return SolverAnswer("failed", None, seconds if loaded else None, peak, note)
            if attempt is not None:
                return attempt
            began, loaded = time.perf_counter(), True
        elif peak > most_mb:
            return SolverAnswer("memory_cap", None, seconds if loaded else None, peak)
        elif loaded and seconds > time_limit_s:
            return SolverAnswer("time_cap", None, time_limit_s, peak)
        elif not loaded and seconds > START_S:
            return SolverAnswer("failed", peak_mb=peak, note=f"it did not load in {START_S:g} s")


def _work(pipe: Connection, case: Case, dc_model: DcModel, outages: list[int]) -> None:
    """Sends None once PyPSA is loaded, and then the attempt."""
    # The solver writes to the terminal below Python.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    began = time.perf_counter()
    try:
        pypsa = importlib.import_module("pypsa")
        pipe.send(None)
        began = time.perf_counter()
        with threadpool_limits(1):
            word, objective = optimise(pypsa.Network(), case, dc_model, outages)
        if word in ("optimal", "infeasible"):
            found = SolverAnswer(word, objective)
        else:
            found = SolverAnswer("failed", note=f"its solver ended as {word}")
    except MemoryError:
        found = SolverAnswer("memory_cap")
    except Exception as error:
        found = SolverAnswer("failed", note=f"{type(error).__name__}: {error}")
    pipe.send(found._replace(seconds=time.perf_counter() - began, peak_mb=peak_mb()))


def differences(case: Case, reference: Result) -> list[str]:
    """Why PyPSA's optimum need not be ours. Angle limits and softness count only where they shape ours."""
    network = build_network(case, reference.dc_model)
    overload = reference.security.overload_mw if reference.security else 0.0
    others = not all(map(is_one_line, enforced(case, reference)))
    found = {
        f"its limits are hard, and ours leave {overload:.4g} MW of overload": overload > NEGLIGIBLE_MW,
        "it has one rating, so rateC stands for rateA too": (_normal(network) != network.emergency).any(),
        "an angle limit binds, and it is given none": _angle_binds(network, reference),
        "it is given no interfaces": bool(case.interfaces),
        "it cannot lose units, DC lines or several lines at once": others,
    }
    return [reason for reason, present in found.items() if present]


def optimise(grid: Any, case: Case, dc_model: DcModel, outages: list[int]) -> tuple[str, float | None]:
    """Fills an empty `pypsa.Network`. Returns the solver's last word, and the cost if there is one."""
    network = build_network(case, dc_model)
    supply = build_supply(network, Formulation())
    _add_supply(grid, network, supply)
    branches = _add_branches(grid, network)
    _, condition = grid.optimize.optimize_security_constrained(
        branch_outages=branches[branches.isin([str(row) for row in outages], level=1)],
        # Its quickest way to HiGHS, with no file between; and one thread, as every other method has.
        io_api="direct",
        solver_name="highs",
        solver_options={"threads": 1},
    )
    return condition, float(grid.objective + supply.base_cost.sum()) if condition == "optimal" else None


def _normal(network: Network) -> Floats:
    rating = np.abs(network.case.branch[network.line_rows, col.RATE_A])
    return np.where((rating > 0) & (network.susceptance != 0), rating, np.inf)


def _angle_binds(network: Network, reference: Result) -> bool:
    flow, rating = PowerFlow(network), _normal(network)
    readings = readings_of(flow, injection_of(network, reference))
    above = (flow.high < rating) & (readings > flow.high - BINDING_MW)
    below = (flow.low > -rating) & (readings < flow.low + BINDING_MW)
    return bool((above | below).any())


def _add_supply(grid: Any, network: Network, supply: Supply) -> None:
    buses, injection = network.ids.astype(str), supply.injection.tocsc()
    grid.add("Bus", buses)
    grid.add("Load", buses, bus=buses, p_set=-supply.fixed)

    def add(component: str, chosen: Any, **ends: Any) -> None:
        grid.add(
            component,
            chosen.astype(str),
            p_nom=1.0,
            p_min_pu=supply.low[chosen].clip(-UNLIMITED_MW),
            p_max_pu=supply.high[chosen].clip(max=UNLIMITED_MW),
            marginal_cost=supply.linear[chosen],
            marginal_cost_quadratic=supply.quadratic[chosen],
            **ends,
        )

    terminals, gains = np.diff(injection.indptr), injection.data
    if len(units := np.flatnonzero(terminals == 1)):
        at = injection.indptr[units]
        add("Generator", units, bus=buses[injection.indices[at]], sign=gains[at])
    if len(links := np.flatnonzero(terminals == 2)):
        first = injection.indptr[links]
        sends_first = gains[first] < gains[first + 1]
        start, end = first + ~sends_first, first + sends_first
        bus0, bus1 = buses[injection.indices[start]], buses[injection.indices[end]]
        add("Link", links, bus0=bus0, bus1=bus1, efficiency=gains[end])


def _add_branches(grid: Any, network: Network) -> Any:
    """Returns PyPSA's index of them, each named by its row. Only its transformers shift phase."""
    buses, rating = network.ids.astype(str), np.minimum(network.emergency, UNLIMITED_MW)
    for component, shifts in (("Line", False), ("Transformer", True)):
        if len(lines := np.flatnonzero((network.susceptance != 0) & ((network.shift != 0) == shifts))):
            grid.add(
                component,
                network.line_rows[lines].astype(str),
                bus0=buses[network.start[lines]],
                bus1=buses[network.end[lines]],
                # A transformer's reactance is per unit of its own rating.
                x=(rating[lines] if shifts else 1.0) / network.susceptance[lines],
                s_nom=rating[lines],
                **({"phase_shift": np.degrees(network.shift[lines])} if shifts else {}),
            )
    return grid.passive_branches().index


def solve_by_highs(case: Case, dc_model: DcModel, time_limit_s: float) -> tuple[str, float | None, str]:
    """Returns the status, the cost, and HiGHS's own words if it failed."""
    model = WholeProblem(case, dc_model, Formulation()).models[0]
    program = whole_program(model)
    solver, rows, size = highspy.Highs(), program.equations, len(program.linear)
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("time_limit", time_limit_s)
    solver.addVars(size, program.low, program.high)
    solver.changeColsCost(size, np.arange(size, dtype=np.int32), program.linear)
    entries = rows.nnz, rows.indptr[:-1], rows.indices, rows.data
    solver.addRows(rows.shape[0], program.right, program.right, *entries)
    if len(curved := np.flatnonzero(program.curvature)):
        starts = np.searchsorted(curved, np.arange(size + 1))
        triangular = highspy.HessianFormat.kTriangular
        solver.passHessian(size, len(curved), triangular, starts, curved, program.curvature[curved])
    solver.run()
    words = solver.modelStatusToString(solver.getModelStatus())
    status = _HIGHS_STATUSES.get(words, "failed")
    if status != "optimal":
        return status, None, words if status == "failed" else ""
    x = np.array(solver.getSolution().col_value[: model.size]) * model.base_mw
    return status, model.supply.cost(x), ""
