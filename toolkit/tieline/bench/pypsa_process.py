"""PyPSA in a process of its own, so that it can be stopped at a cap and its memory can be told."""

import contextlib
import importlib
import logging
import multiprocessing
import os
import time
import warnings
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import NamedTuple

import psutil
from threadpoolctl import threadpool_limits

from tieline.bench.probes import peak_mb
from tieline.bench.pypsa_model import line_outages, optimise
from tieline.result import Result
from tieline_grid.case import Case
from tieline_protocol import DcModel

START_S = 120.0
"""For loading PyPSA, which is not timed."""
WATCH_S = 0.02
SHARE_OF_FREE_MEMORY = 0.8


class Attempt(NamedTuple):
    status: str
    objective: float | None = None
    seconds: float | None = None
    peak_mb: float | None = None
    note: str = ""


def solve_by_pypsa(case: Case, reference: Result, time_limit_s: float, memory_gb: float | None) -> Attempt:
    most_mb = (
        1000 * memory_gb if memory_gb else SHARE_OF_FREE_MEMORY * psutil.virtual_memory().available / 1e6
    )
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    task = theirs, case, reference.dc_model, line_outages(case, reference)
    process = context.Process(target=_work, args=task, daemon=True)
    process.start()
    theirs.close()
    try:
        return _watch(process, ours, time_limit_s, most_mb)
    finally:
        process.kill()
        process.join()
        ours.close()


def _watch(process: BaseProcess, pipe: Connection, time_limit_s: float, most_mb: float) -> Attempt:
    began, loaded, peak = time.perf_counter(), False, 0.0
    while True:
        spoke = pipe.poll(WATCH_S)
        with contextlib.suppress(psutil.Error):
            peak = max(peak, peak_mb(process.pid))
        seconds = time.perf_counter() - began
        if spoke:
            try:
                attempt: Attempt | None = pipe.recv()
            except EOFError:
                process.join(1)
                note = f"its process ended with code {process.exitcode}, perhaps for want of memory"
                return Attempt("failed", None, seconds if loaded else None, peak, note)
            if attempt is not None:
                return attempt
            began, loaded = time.perf_counter(), True
        elif peak > most_mb:
            return Attempt("memory_cap", None, seconds if loaded else None, peak)
        elif loaded and seconds > time_limit_s:
            return Attempt("time_cap", None, time_limit_s, peak)
        elif not loaded and seconds > START_S:
            return Attempt("failed", peak_mb=peak, note=f"it did not load in {START_S:g} s")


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
        known = word in ("optimal", "infeasible")
        found = Attempt(word, objective) if known else Attempt("failed", note=f"its solver ended as {word}")
    except MemoryError:
        found = Attempt("memory_cap")
    except Exception as error:
        found = Attempt("failed", note=f"{type(error).__name__}: {error}")
    pipe.send(found._replace(seconds=time.perf_counter() - began, peak_mb=peak_mb()))
