"""A whole benchmark: its progress bar, its files and its summary."""

import asyncio
from dataclasses import asdict, fields, replace
from pathlib import Path

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from threadpoolctl import threadpool_limits

from tieline import terminal
from tieline.bench import plots, summary
from tieline.bench.overhead import measure_overhead
from tieline.bench.record import Record
from tieline.bench.runner import CaseRunner, Settings
from tieline.bench.suite import Entry
from tieline.partition.splitting import split_case
from tieline_core.csv_out import csv_text
from tieline_core.text import printable
from tieline_protocol import DcModel


def run_benchmark(entries: list[Entry], settings: Settings, directory: Path) -> list[Record]:
    directory.mkdir(parents=True, exist_ok=True)
    records: list[Record] = []
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    with (
        threadpool_limits(1),
        Progress(*columns, console=terminal.console(stderr=True), auto_refresh=False) as bar,
    ):
        task = bar.add_task("Warming up", total=len(entries) * settings.records_per_case)
        _warm_up(settings, any(entry.periods for entry in entries))
        for entry in entries:
            bar.update(task, description=printable(entry.case), refresh=True)
            for record in CaseRunner(entry, settings).records():
                records.append(record)
                _write_table(records, directory)
                bar.console.print(_line(record), soft_wrap=True)
                bar.update(task, advance=1, refresh=True)
    plots.draw(records, directory)
    output = terminal.console()
    output.print(terminal.table(summary.HEADINGS, summary.table(records), words=1))
    for line in (summary.LEGEND, *summary.comparisons(records)):
        output.print(line, soft_wrap=True)
    terminal.note(f"Wrote results.csv and three plots to {directory}")
    return records


def report_overhead(entries: list[Entry], dc_model: DcModel) -> None:
    for entry in entries:
        parts = split_case(entry.load())
        with threadpool_limits(1):
            found = asyncio.run(measure_overhead(parts, dc_model))
        terminal.console().print(printable(f"{entry.case} in {len(parts)} areas: {found}"), soft_wrap=True)


def _warm_up(settings: Settings, with_periods: bool) -> None:
    """So that the first case does not pay for loading libraries."""
    brief = replace(settings, transport="memory", latencies_ms=(0.0,), max_rounds=30, warm=False, pypsa=False)
    brief = replace(brief, contingencies=settings.contingencies and "all")
    list(CaseRunner(Entry("example", None, periods=2 if with_periods else None), brief).records())


def _write_table(records: list[Record], directory: Path) -> None:
    """After every run, so that an interrupted benchmark keeps what it has."""
    rows = [{name: _rounded(name, value) for name, value in asdict(record).items()} for record in records]
    text = csv_text(rows, [field.name for field in fields(Record)])
    (directory / "results.csv").write_text(text, encoding="utf-8", newline="")


def _rounded(name: str, value: object) -> object:
    return float(f"{value:.4g}") if isinstance(value, float) and name != "objective" else value


def _line(record: Record) -> str:
    rounds = f", {record.rounds} rounds" if record.rounds else ""
    seconds = "" if record.total_seconds is None else f", {record.total_seconds:.2f} s"
    gap = "" if record.cost_gap is None else f", gap {record.cost_gap:.0e}"
    ramps = "" if record.binding_ramps is None else f", {record.binding_ramps} ramps bind"
    return printable(
        f"{record.case} {summary.label(record)}: {record.status}{rounds}{seconds}{gap}{ramps} {record.note}"
    ).strip()
