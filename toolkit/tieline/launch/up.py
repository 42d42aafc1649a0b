"""What `tieline up` does: a local deployment that runs once or plays its forecasts, until interrupted."""

import asyncio
import signal
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, suppress
from dataclasses import replace
from pathlib import Path

import httpx

from tieline.launch.client import fetch, headline, run_once
from tieline.launch.local import LOOPBACK, Deployment
from tieline.report.contents import joined_families, joined_security
from tieline.terminal import EXIT_CODES, note, say, show_alerts, show_tables
from tieline_coordinator.outcome import Outcome
from tieline_coordinator.store.models import RunPage, RunSummary
from tieline_coordinator.store.schedule import ScheduleStatus
from tieline_core.errors import InputError, Problem, TielineError
from tieline_core.text import printable
from tieline_grid.case import Case
from tieline_grid.io.cases import read_case
from tieline_grid.io.forecasts.table import kit_table
from tieline_grid.io.writing import case_text
from tieline_grid.validation import without_huge_limits
from tieline_protocol import DcModel
from tieline_protocol.periods import Horizon
from tieline_service import kit as kits
from tieline_service.server import bind
from tieline_service.statements import Statement

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
LOOK_AHEAD = 6
"""Periods: enough for a battery to see the evening from the afternoon."""
EVERY_SECONDS = 4
EXAMPLE_PRICES: dict[str, object] = {"shed_cost": 10_000, "offer_cap": 2000, "offer_floor": -500}
POLL_S = 0.25


def usable_port(wanted: int | None) -> int:
    """A port that was asked for must be free. The default gives way to any free one."""
    port = kits.COORDINATOR_PORT if wanted is None else wanted
    try:
        bind(LOOPBACK, port).close()
    except TielineError:
        if wanted is not None:
            raise
        return 0
    return port


def check_same_case(
    directory: Path, cases: Sequence[Case], dc_model: DcModel | None, forecasts: bool = False
) -> None:
    """Kits are never overwritten, so a case that differs from theirs would be silently ignored."""
    found = {path.parent.name: path.parent for path in directory.glob(f"area-*/{kits.KIT_FILE}")}
    given = {kits.area_site(case.own_area or 0): case for case in cases}
    for site, folder in found.items():
        other_model = dc_model not in (None, kits.read_area_kit_file(folder).settings.dc_model)
        other_case = cases and not (site in given and _same(given[site], folder / kits.AREA_FILE))
        if other_model or other_case or (forecasts and not _same_forecast(given[site], folder)):
            cause = (
                "holds the kits of another case, partition, forecast, list of contingencies or DC model. "
                "Leave those out to run it as it is"
            )
            raise InputError(Problem(f"{cause}, or choose a new directory", str(directory)))


def _same(case: Case, path: Path) -> bool:
    # Names change no result, and kits of earlier releases have none for their equipment.
    given, kept = (
        replace(each, name="", equipment_names={})
        for each in (case, without_huge_limits(read_case(path), shared=True))
    )
    if kept.ramps is None and not len(kept.storage):
        # Nor have they ramps or storage.
        rows = {table: rows for table, rows in given.whole_rows.items() if table != "storage"}
        given = replace(given, ramps=None, storage=kept.storage, whole_rows=rows)
    if given.reserve_zones and not kept.reserve_zones:
        # Nor reserve zones.
        note(f"warning: {path} has no reserve zones, and is run as it is. To add them, use a new directory")
        given = replace(given, reserve_zones=())
    return case_text(given) == case_text(kept)


def _same_forecast(case: Case, kit: Path) -> bool:
    path = kit / kits.FORECAST_FILE
    return case.forecast is not None and path.exists() and path.read_bytes() == kit_table(case.forecast)


async def operate(
    sites: AbstractAsyncContextManager[Deployment],
    first_run: Mapping[str, object] | None,
    replay: Mapping[str, object] | None,
    stay: bool,
) -> int:
    """Returns the exit code. `first_run` is a run to make at once, and `replay` a schedule to play."""
    _cancel_on_signals()
    with suppress(asyncio.CancelledError):
        async with sites as deployment, deployment.coordinator.client() as client:
            if first_run is not None:
                say(headline(finished := await run_once(client, first_run)))
                if finished.outcome and finished.status == "optimal":
                    await _show_run(deployment, finished.id, finished.outcome)
                if not stay:
                    return EXIT_CODES.get(finished.status, 1)
                say("")
            _show_links(deployment)
            watching = asyncio.create_task(deployment.supervise())
            try:
                whole = replay is None or await play(client, replay, say)
                if not stay:
                    return 0 if whole else 1
                await watching
            finally:
                watching.cancel()
    return 0 if stay else 1


def _cancel_on_signals() -> None:
    task, loop = asyncio.current_task(), asyncio.get_running_loop()
    assert task
    for number in STOP_SIGNALS:
        under_nohup = number.name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN
        if not under_nohup:
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(task.cancel))


async def _show_run(deployment: Deployment, run_id: str, outcome: Outcome) -> None:
    """Only the areas know their interfaces and the constraints on their own lines."""
    show_alerts(outcome)
    try:
        parts = [await area.result(run_id) for area in deployment.areas]
    except TielineError as error:
        note(f"warning: constraints and interfaces are left out, as an area gave no result: {error}")
        show_tables(outcome.model_copy(update={"security": None}), {})
        return
    security = outcome.security and joined_security(outcome.security, parts)
    show_tables(outcome.model_copy(update={"security": security}), joined_families(parts))


def _show_links(deployment: Deployment) -> None:
    pages = [("Dashboard", deployment.coordinator.link)]
    pages += [(printable(area.name), area.link) for area in deployment.areas]
    width = max(len(name) for name, _ in pages)
    links = [f"  {name:<{width}}  {link}" for name, link in pages]
    say("Tieline is up. Each link holds that site's token.", "", *links, "", "Press Ctrl-C to stop.")


def replay_of(
    horizon: Horizon,
    every_seconds: int = EVERY_SECONDS,
    contingencies: bool = True,
    other_options: Mapping[str, object] = EXAMPLE_PRICES,
) -> dict[str, object]:
    """The schedule that plays these periods once."""
    options = {
        "periods": min(LOOK_AHEAD, horizon.count),
        "period_minutes": horizon.minutes,
        "start": horizon.start,
        "contingencies": contingencies,
        **other_options,
    }
    return {"every_seconds": every_seconds, "intervals": horizon.count, "options": options}


async def play(client: httpx.AsyncClient, schedule: Mapping[str, object], say: Callable[[str], None]) -> bool:
    """Returns, when it is over, whether every interval was dispatched."""
    status, told = await fetch(client, ScheduleStatus, "/v1/schedule", put=dict(schedule)), 0
    since, total = f"{status.first_interval:%Y-%m-%dT%H:%M:%SZ}", status.intervals or 0
    while told < total:
        await asyncio.sleep(POLL_S)
        # An operator may stop or change it from the dashboard.
        answer = await client.get("/v1/schedule")
        if answer.is_error or ScheduleStatus(**answer.json()).first_interval != status.first_interval:
            return False
        if (now := ScheduleStatus(**answer.json())).dispatched + now.missed > told:
            statement = await fetch(client, Statement, f"/v1/statement?replay=true&from={since}")
            runs = (await fetch(client, RunPage, f"/v1/runs?kind=dispatch&since={since}")).runs
            for count in range(told, told := len(statement.intervals)):
                say(_line(statement, count, {run.interval_start: run for run in runs}))
    say(f"The replay is over: {statement.dispatched} intervals dispatched, {statement.missed} missed.")
    for area in statement.areas:
        total = (area.model_extra or {}).get("total", area.settlement)
        money = f"{'is paid' if total >= 0 else 'owes'} {abs(total):,.2f} $"
        saving = "has no saving to compare" if area.saving is None else f"saved {area.saving:,.2f} $"
        lost = "" if area.loss_mwh is None else f" Its lines lost {area.loss_mwh:,.2f} MWh."
        say(f"  {area.name} {money}, and {saving}.{lost}")
    return not statement.missed


def _line(statement: Statement, count: int, runs: Mapping[object, RunSummary]) -> str:
    line = statement.intervals[count]
    run = runs.get(line.interval_start)
    if line.status == "missed":
        return f"{line.period}  no dispatch. {run.error or run.status if run else ''}"
    prices = [area.price for area in line.areas if area.price is not None] or [0.0]
    saved = sum(area.saving or 0.0 for each in statement.intervals[: count + 1] for area in each.areas)
    verdict = {True: "secure", False: "NOT SECURE", None: "not checked"}[run.secure if run else None]
    spread = f"{min(prices):7.2f} to {max(prices):7.2f} $/MWh"
    alerts = f"  alerts: {', '.join(run.alert_kinds)}" if run and run.alert_kinds else ""
    return f"{line.period}  {verdict}  prices {spread}  saved so far {saved:10,.0f} ${alerts}"
