"""Playing the areas' forecasts on a quickened clock, with a line for each interval."""

import asyncio
from collections.abc import Callable, Mapping

import httpx

from tieline.launch.client import fetch
from tieline_coordinator.store.models import RunPage, RunSummary
from tieline_coordinator.store.schedule import ScheduleStatus
from tieline_core.text import printable
from tieline_protocol.periods import Horizon
from tieline_service.store.statement import Statement

LOOK_AHEAD = 6
"""Periods: enough for a battery to see the evening from the afternoon."""
EVERY_SECONDS = 4
POLL_S = 0.25


def replay_of(
    horizon: Horizon, every_seconds: int = EVERY_SECONDS, contingencies: bool = True
) -> dict[str, object]:
    """The schedule that plays these periods once."""
    options = {
        "periods": min(LOOK_AHEAD, horizon.count),
        "period_minutes": horizon.minutes,
        "start": horizon.start,
        "contingencies": contingencies,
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
    say(_summary(statement))
    return not statement.missed


def _line(statement: Statement, count: int, runs: Mapping[object, RunSummary]) -> str:
    line = statement.intervals[count]
    run = runs.get(line.interval_start)
    if line.status == "missed":
        return printable(f"{line.period}  no dispatch. {run.error or run.status if run else ''}")
    prices = [area.price for area in line.areas if area.price is not None] or [0.0]
    saved = sum(area.saving or 0.0 for each in statement.intervals[: count + 1] for area in each.areas)
    verdict = {True: "secure", False: "NOT SECURE", None: "not checked"}[run.secure if run else None]
    spread = f"{min(prices):7.2f} to {max(prices):7.2f} $/MWh"
    return f"{line.period}  {verdict}  prices {spread}  saved so far {saved:10,.0f} $"


def _summary(statement: Statement) -> str:
    lines = [f"The replay is over: {statement.dispatched} intervals dispatched, {statement.missed} missed."]
    for area in statement.areas:
        money = f"{'is paid' if area.settlement >= 0 else 'owes'} {abs(area.settlement):,.2f} $"
        saving = "has no saving to compare" if area.saving is None else f"saved {area.saving:,.2f} $"
        lines.append(f"  {printable(area.name)} {money}, and {saving}.")
    return "\n".join(lines)
