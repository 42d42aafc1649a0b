"""The benchmarks of a schedule: what they print, and their files."""

import asyncio
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

from threadpoolctl import threadpool_limits

from tieline import terminal
from tieline.bench.rolling import Play, Played, findings, play
from tieline.bench.stores import MONTH_DAYS, USUALLY_KEPT_DAYS, Age, measure_running_group, measure_stores
from tieline.bench.suite import Entry
from tieline_core.csv_out import csv_text
from tieline_core.text import printable
from tieline_grid.case import Case

ROLLING_FILE, STORES_FILE, LONG_FILE = "rolling.csv", "stores.csv", "long-requests.csv"
YEAR_DAYS = 365


def report_rolling(entries: Sequence[Entry], settings: Play, directory: Path) -> None:
    directory.mkdir(parents=True, exist_ok=True)
    records: list[Played] = []

    async def follow(entry: Entry) -> None:
        first = len(records)
        async for each in play(entry, settings):
            records.append(each)
            _write(directory / ROLLING_FILE, list(map(asdict, records)))
            cold = f", {each.cold_rounds} cold" if each.cold_rounds else ""
            terminal.note(printable(f"{each.time}: {each.rounds} rounds{cold}, gap {each.cost_gap:.0e}"))
        for line in findings(records[first:]):
            terminal.console().print(printable(f"{entry.case}: {line}"), soft_wrap=True)

    with threadpool_limits(1):
        for entry in entries:
            asyncio.run(follow(entry))
    terminal.note(f"Wrote {ROLLING_FILE} to {directory}")


def report_stores(entry: Entry, directory: Path) -> None:
    ages = {
        "month_ms": Age(MONTH_DAYS, USUALLY_KEPT_DAYS),
        "year_ms": Age(YEAR_DAYS, USUALLY_KEPT_DAYS),
        "year_kept_ms": Age(YEAR_DAYS, YEAR_DAYS),
    }
    case = entry.load()
    directory.mkdir(parents=True, exist_ok=True)
    terminal.note("Filling the stores, which takes a minute or two and is removed afterwards")
    with threadpool_limits(1), tempfile.TemporaryDirectory(prefix="stores-", dir=directory) as scratch:
        found = asyncio.run(measure_stores(case, list(ages.values()), Path(scratch)))
    figures = {name: [*times, max(times[1:]) / times[0]] for name, times in found.items()}
    cells = [[name, *(f"{value:.2f}" for value in values)] for name, values in figures.items()]
    _write(
        directory / STORES_FILE,
        [
            {"step": name}
            | {key: round(value, 3) for key, value in zip([*ages, "ratio"], values, strict=True)}
            for name, values in figures.items()
        ],
    )
    headings = ["CPU time, ms", "Month", "Year", "Year, runs kept", "Worse / month"]
    terminal.console().print(terminal.table(headings, cells, words=1))
    _report_long_requests(case, ages["year_kept_ms"], directory)
    terminal.note(f"Wrote {STORES_FILE} and {LONG_FILE} to {directory}")


def _report_long_requests(case: Case, age: Age, directory: Path) -> None:
    terminal.note("Asking a running group for everything that it has booked")
    with threadpool_limits(1), tempfile.TemporaryDirectory(prefix="stores-", dir=directory) as scratch:
        costs, every_s = asyncio.run(measure_running_group(case, age, Path(scratch)))
    _write(directory / LONG_FILE, [cost._asdict() | {"every_seconds": every_s} for cost in costs])
    headings = [
        f"A run every {every_s} s",
        "Answer, MB",
        "Seconds",
        "CPU, s",
        "Added MB",
        "Dispatched",
        "Missed",
    ]
    cells = [[step, *(f"{round(value, 1):g}" for value in values)] for step, *values in costs]
    terminal.console().print(terminal.table(headings, cells, words=1))


def _write(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    path.write_text(csv_text(rows, list(rows[0])), encoding="utf-8", newline="")
