"""Each benchmark from start to end: its progress, its files and its summary."""

import asyncio
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from itertools import product
from pathlib import Path

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from tieline.bench import stores, summary
from tieline.bench.ac_grid import closed_loop
from tieline.bench.overhead import measure_overhead
from tieline.bench.runner import BenchOptions, CaseRunner
from tieline.bench.scheduled import PlayedInterval, findings, play
from tieline.bench.stores import MONTH_DAYS, USUALLY_KEPT_DAYS, StoreAge
from tieline.bench.suite import BenchCase
from tieline.bench.summary import BenchRow
from tieline.partition.splitting import split_case
from tieline.terminal import console, note, say, table
from tieline_core.csv_out import csv_text
from tieline_core.errors import TielineError
from tieline_core.text import printable
from tieline_grid.case import Case
from tieline_protocol import DcModel

RESULTS_FILE, ROLLING_FILE = "results.csv", "rolling.csv"
STORES_FILE, LONG_FILE = "stores.csv", "long-requests.csv"
YEAR_DAYS = 365


def report_methods(entries: Sequence[BenchCase], settings: BenchOptions, directory: Path) -> None:
    directory.mkdir(parents=True, exist_ok=True)
    records: list[BenchRow] = []
    title = TextColumn("{task.description}", markup=False)
    columns = title, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console(stderr=True), auto_refresh=False) as bar:
        task = bar.add_task("Warming up", total=len(entries) * settings.records_per_case)
        _warm_up(settings, any(entry.periods for entry in entries))
        for entry in entries:
            bar.update(task, description=printable(entry.case), refresh=True)
            for record in CaseRunner(entry, settings).records():
                records.append(record)
                # After every run, so that an interrupted benchmark keeps what it has.
                _write(directory / RESULTS_FILE, list(map(_rounded, records)))
                bar.console.print(_line(record), soft_wrap=True)
                bar.update(task, advance=1, refresh=True)
    summary.draw(records, directory)
    console().print(table(summary.HEADINGS, summary.table(records), words=1))
    say(summary.LEGEND, *summary.comparisons(records))
    note(f"Wrote {RESULTS_FILE} and three plots to {directory}")


def report_overhead(entries: Sequence[BenchCase], dc_model: DcModel) -> None:
    for entry in entries:
        parts = split_case(entry.load())
        say(f"{entry.case} in {len(parts)} areas: {asyncio.run(measure_overhead(parts, dc_model))}")


def report_ac_loop(entries: Sequence[BenchCase], settings: BenchOptions, corrections: int) -> None:
    say("Before and after each correction: the worst line's loading in MVA, and the shortfall of power.")
    for entry, method in product(entries, settings.methods):
        found = []
        try:
            for state in closed_loop(entry.load(), corrections, method=method, dc_model=settings.dc_model):
                found.append(f"{state.loading:.1%} {state.shortfall:z.3%}")
        except TielineError as error:
            found.append(str(error))
        say(f"{entry.case} {method}: {', '.join(found)}")


def _warm_up(settings: BenchOptions, with_periods: bool) -> None:
    """So that the first case does not pay for loading libraries."""
    brief = replace(settings, transport="memory", latency=(0.0,), max_rounds=30, warm=False, pypsa=False)
    brief = replace(brief, contingencies=settings.contingencies and "all")
    list(CaseRunner(BenchCase("example", None, periods=2 if with_periods else None), brief).records())


def _rounded(record: BenchRow) -> dict[str, object]:
    return {
        name: float(f"{value:.4g}") if isinstance(value, float) and name != "objective" else value
        for name, value in asdict(record).items()
    }


def _line(record: BenchRow) -> str:
    rounds = f", {record.rounds} rounds" if record.rounds else ""
    seconds = "" if record.total_seconds is None else f", {record.total_seconds:.2f} s"
    gap = "" if record.cost_gap is None else f", gap {record.cost_gap:.0e}"
    ramps = "" if record.binding_ramps is None else f", {record.binding_ramps} ramps bind"
    found = f"{record.status}{rounds}{seconds}{gap}{ramps}"
    return printable(f"{record.case} {summary.label(record)}: {found} {record.note}").strip()


def report_rolling(
    entries: Sequence[BenchCase],
    settings: BenchOptions,
    directory: Path,
    first: int,
    intervals: int | None,
    cold_every: int,
) -> None:
    directory.mkdir(parents=True, exist_ok=True)
    records: list[PlayedInterval] = []

    async def follow(entry: BenchCase) -> None:
        earlier = len(records)
        async for each in play(entry, settings, first, intervals, cold_every):
            records.append(each)
            _write(directory / ROLLING_FILE, list(map(asdict, records)))
            cold = f", {each.cold_rounds} cold" if each.cold_rounds else ""
            note(f"{each.time}: {each.rounds} rounds{cold}, gap {each.cost_gap:.0e}")
        for line in findings(records[earlier:]):
            say(f"{entry.case}: {line}")

    for entry in entries:
        asyncio.run(follow(entry))
    note(f"Wrote {ROLLING_FILE} to {directory}")


def report_stores(case: Case, directory: Path) -> None:
    ages = {
        "month_ms": StoreAge(MONTH_DAYS, USUALLY_KEPT_DAYS),
        "year_ms": StoreAge(YEAR_DAYS, USUALLY_KEPT_DAYS),
        "year_kept_ms": StoreAge(YEAR_DAYS, YEAR_DAYS),
    }
    directory.mkdir(parents=True, exist_ok=True)
    note("Filling the stores, which takes a minute or two and is removed afterwards")
    with tempfile.TemporaryDirectory(prefix="stores-", dir=directory) as scratch:
        found = asyncio.run(stores.measure_stores(case, list(ages.values()), Path(scratch)))
    rows, cells = [], []
    for step, times in found.items():
        figures = dict(zip(ages, times, strict=True), ratio=max(times[1:]) / times[0])
        rows.append({"step": step} | {name: round(value, 3) for name, value in figures.items()})
        cells.append([step, *(f"{value:.2f}" for value in figures.values())])
    _write(directory / STORES_FILE, rows)
    headings = ["CPU time, ms", "Month", "Year", "Year, runs kept", "Worse / month"]
    console().print(table(headings, cells, words=1))

    note("Asking a running group for everything that it has booked")
    with tempfile.TemporaryDirectory(prefix="stores-", dir=directory) as scratch:
        costs, every_s = asyncio.run(stores.measure_long_requests(case, ages["year_kept_ms"], Path(scratch)))
    _write(directory / LONG_FILE, [cost._asdict() | {"every_seconds": every_s} for cost in costs])
    headings = ["Answer, MB", "Seconds", "CPU, s", "Added MB", "Dispatched", "Missed"]
    cells = [[step, *(f"{round(value, 1):g}" for value in values)] for step, *values in costs]
    console().print(table([f"A run every {every_s} s", *headings], cells, words=1))
    note(f"Wrote {STORES_FILE} and {LONG_FILE} to {directory}")


def _write(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    path.write_text(csv_text(rows, list(rows[0])), encoding="utf-8", newline="")
