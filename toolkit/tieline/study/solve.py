"""`tieline.solve`: one case, handed over whole, solved as if its areas kept their data apart."""

import asyncio
import contextlib
import gc
import threading
from collections.abc import Callable, Coroutine, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import replace
from datetime import datetime
from os import PathLike
from typing import Any, TypeVar, get_args

from threadpoolctl import threadpool_limits

from tieline.partition import assign_areas
from tieline.partition.splitting import split_case
from tieline.report.contents import StudyMethod
from tieline.result import Result, merged_result
from tieline.sources import load_case, with_measurement, with_periods
from tieline.study.central import solve_centrally
from tieline.study.hosting import Transport, hosted
from tieline_area.network.power_flow import PowerFlow, refuse_unless_unique
from tieline_coordinator.options import RunOptions, Sensitivity
from tieline_coordinator.outcome import Progress
from tieline_coordinator.stages.coordinate import coordinate
from tieline_core.errors import InputError, Problem
from tieline_core.stored import checked
from tieline_grid.case import Case
from tieline_grid.families.reserves import for_study
from tieline_grid.io.cases.optional_fields import RampColumn, with_ramp_column, without_ramp_warning
from tieline_grid.io.contingency_lists import with_contingencies
from tieline_grid.network import build_network
from tieline_grid.periods import horizon_of, periods_of
from tieline_protocol import DcModel
from tieline_protocol.constraint_report import DEFAULT_CONTINGENCY_COST

PATIENCE_S = {"memory": 86_400.0, "http": 300.0}
RUN_ID = "study"

T = TypeVar("T")


def solve(
    case: str | PathLike[str] | Mapping[str, Any] | Case = "example",
    *,
    costs: object = None,
    areas: int | None = None,
    partition: str | PathLike[str] | Mapping[int, int | str] | None = None,
    method: StudyMethod = "admm",
    sensitivity: Sensitivity = "auto",
    dc_model: DcModel = "matpower",
    transport: Transport = "memory",
    max_rounds: int | None = None,
    tolerance_mw: float | None = None,
    shed_cost: float | None = None,
    savings: bool = False,
    losses: bool = False,
    measured: object = None,
    safeguards: bool = False,
    offer_cap: float | None = None,
    offer_floor: float | None = None,
    reserves: bool = False,
    reserve_cost: float | None = None,
    sufficiency: bool = False,
    assistance_surcharge: float | None = None,
    contingencies: object = None,
    contingency_cost: float | None = None,
    periods: object = None,
    start: str | int | datetime | None = None,
    count: int | None = None,
    period_minutes: float | None = None,
    from_current: bool = False,
    ramp_column: RampColumn | None = None,
    out: str | PathLike[str] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Finds the joint optimum of a case: a path, a PGLib name, a pandapower network or a PYPOWER-style dict.

    The options are those of `tieline solve`. Bad input raises `InputError`, and any other fault
    `TielineError`. An infeasible case, or one that did not converge, is a result with that status.
    """
    _check_choice("method", method, StudyMethod)
    _check_choice("dc_model", dc_model, DcModel)
    _check_choice("transport", transport, Transport)
    secure = contingencies is not None and contingencies is not False
    if measured is not None and method in ("paper", "angle"):
        cause = "the baselines paper and angle take no measured state: use admm or newton"
        raise InputError(Problem(cause, field="measured"))
    if not secure and measured is None:
        _refuse_if_given("contingencies", contingency_cost=contingency_cost)
    if periods is None:
        _refuse_if_given(
            "periods",
            start=start,
            count=count,
            period_minutes=period_minutes,
            from_current=from_current or None,
            ramp_column=ramp_column,
        )
    if shed_cost is None:
        _refuse_if_given("shed_cost", safeguards=safeguards or None)
    if ramp_column is not None:
        _check_choice("ramp_column", ramp_column, RampColumn)
    options = checked(
        RunOptions,
        method="admm" if method == "central" else method,
        sensitivity=sensitivity,
        max_rounds=max_rounds,
        tolerance_mw=tolerance_mw,
        shed_cost=shed_cost,
        savings=savings,
        losses=losses,
        safeguards=safeguards,
        offer_cap=offer_cap,
        offer_floor=offer_floor,
        reserves=reserves,
        reserve_cost=reserve_cost,
        sufficiency=sufficiency,
        assistance_surcharge=assistance_surcharge,
        contingencies=secure,
        contingency_cost=DEFAULT_CONTINGENCY_COST if contingency_cost is None else contingency_cost,
    )
    whole = assign_areas(with_ramp_column(load_case(case, costs), ramp_column), areas, partition)
    whole = for_study(whole, options.reserves)
    whole = with_contingencies(whole, contingencies) if secure else replace(whole, contingencies=None)
    if periods is None:
        whole = replace(whole, warnings=without_ramp_warning(whole.warnings))
    else:
        whole = with_periods(whole, periods, period_minutes)
        horizon = horizon_of(whole, start, count, period_minutes, from_current)
        periods_of(whole, horizon)  # so that a fault is the user's input, not an area's refusal
        asked = {"periods": horizon.count, "period_minutes": horizon.minutes, "start": horizon.start}
        options = checked(RunOptions, **dict(options) | asked | {"from_current": from_current})
    if measured is not None:
        whole = with_measurement(whole, measured, dc_model, options.formulation.periods)
    # The matrices are small, and BLAS threads cost more than they gain.
    with threadpool_limits(1):
        if method == "central":
            result = solve_centrally(whole, dc_model, options.formulation, savings, assistance_surcharge)
        else:
            result = run_to_end(_solve_apart(whole, options, dc_model, transport, on_progress))
    if out is not None:
        result.write(out)
    return result


async def _solve_apart(
    case: Case,
    options: RunOptions,
    dc_model: DcModel,
    transport: Transport,
    on_progress: Callable[[Progress], None] | None,
) -> Result:
    history: list[Progress] = []

    def report(progress: Progress) -> None:
        history.append(progress)
        if on_progress:
            on_progress(progress)

    # An area would refuse too, but could not name the row.
    refuse_unless_unique(PowerFlow(build_network(case, dc_model)))
    async with hosted(split_case(case), dc_model, transport) as areas:
        links = [area.link for area in areas]
        outcome = await coordinate(
            links, options, run_id=RUN_ID, on_progress=report, patience_s=PATIENCE_S[transport]
        )
        private = await asyncio.gather(*(area.result(RUN_ID) for area in areas))
    return merged_result(case, outcome, private, history=history)


def run_to_end(work: Coroutine[Any, Any, T]) -> T:
    """Inside a running event loop, as in a notebook, the work gets a thread and a loop of its own."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        return _run_on_thread(work)
    return asyncio.run(work)


def _run_on_thread(work: Coroutine[Any, Any, T]) -> T:
    loop = asyncio.new_event_loop()
    task = loop.create_task(work)
    finished: Future[None] = Future()

    def run() -> None:
        with contextlib.closing(loop):
            loop.run_until_complete(asyncio.wait([task]))
            loop.run_until_complete(loop.shutdown_default_executor())
        # A sparse factor is freed only by the thread that made it.
        gc.collect()
        finished.set_result(None)

    threading.Thread(target=run, name="tieline").start()
    try:
        finished.result()
    except KeyboardInterrupt:
        loop.call_soon_threadsafe(task.cancel)
        finished.result()
        raise
    return task.result()


def _refuse_if_given(needed: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(Problem(f"has no effect without {needed}: give those too", field=name))


def _check_choice(name: str, value: object, choices: object) -> None:
    allowed: Sequence[str] = get_args(choices)
    if value not in allowed:
        raise InputError(Problem(f"{value!r} is not one of {', '.join(allowed)}", field=name))
