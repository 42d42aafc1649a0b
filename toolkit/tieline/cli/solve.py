"""`tieline solve`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from tieline.cli.case_options import CASE_HELP, Costs, RampColumn
from tieline.cli.site_options import Partition


def solve(
    context: typer.Context,
    case: Annotated[str, typer.Argument(help=CASE_HELP)] = "example",
    costs: Costs = None,
    areas: Annotated[int | None, typer.Option(help="Cut the case into this many areas.")] = None,
    partition: Partition = None,
    method: Annotated[Literal["admm", "paper", "angle", "newton", "central"], typer.Option()] = "admm",
    sensitivity: Annotated[Literal["auto", "admm", "direct"], typer.Option()] = "auto",
    dc_model: Annotated[Literal["matpower", "powermodels"], typer.Option()] = "matpower",
    transport: Annotated[
        Literal["memory", "http"], typer.Option(help="http starts a real process for each area.")
    ] = "memory",
    max_rounds: Annotated[int | None, typer.Option(help="Give up after this many OPF exchanges.")] = None,
    tolerance_mw: Annotated[float | None, typer.Option(help="What the closing audit allows.")] = None,
    shed_cost: Annotated[
        float | None, typer.Option(metavar="PRICE", help="Allow load shedding at this $/MWh.")
    ] = None,
    savings: Annotated[
        bool, typer.Option("--savings", help="Compare with each area standing alone.")
    ] = False,
    contingencies: Annotated[
        str | None,
        typer.Option(
            metavar="all|FILE", help="Stay secure after the loss of any line, or of each entry of a list."
        ),
    ] = None,
    contingency_cost: Annotated[
        float | None,
        typer.Option(metavar="PRICE", help="The $/MWh for an overload that remains. By default 2,000."),
    ] = None,
    periods: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Dispatch each row of this forecast, with ramps and storage."),
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="The first period. By default the first row.")
    ] = None,
    count: Annotated[
        int | None, typer.Option(help="How many periods. By default all from the start.")
    ] = None,
    period_minutes: Annotated[
        float | None, typer.Option(help="Their length, if the table only counts them. By default 60.")
    ] = None,
    from_current: Annotated[
        bool, typer.Option("--from-current", help="Ramp the first period from each unit's Pg.")
    ] = False,
    ramp_column: RampColumn = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object instead of a summary.")
    ] = False,
    out: Annotated[Path | None, typer.Option(help="Write JSON, CSV and an HTML report here.")] = None,
) -> None:
    """Find the joint optimum of a case."""
    from tieline import terminal
    from tieline.study import solve as study
    from tieline_core.errors import InputError

    if out is not None and out.exists() and not out.is_dir():
        raise InputError(f"--out: {out} is a file, not a directory")
    keywords = {name: value for name, value in context.params.items() if name not in ("as_json", "out")}
    with terminal.live_progress() as on_progress:
        result = study.solve(**keywords, on_progress=on_progress)
    for warning in result.warnings:
        terminal.note(f"warning: {warning}")
    if as_json:
        typer.echo(result.model_dump_json(ensure_ascii=True))
        if result.status != "optimal":
            terminal.note(result.message)
    else:
        terminal.show_summary(result)
    if out is not None:
        terminal.note(f"Wrote {len(result.write(out))} files to {out}")
    raise typer.Exit(terminal.EXIT_CODES[result.status])
