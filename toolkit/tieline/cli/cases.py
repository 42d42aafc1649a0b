"""The commands for one case: `solve`, `check`, `convert` and `data`."""

import json
import re
import shlex
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from tieline.cli import options
from tieline.cli.options import say
from tieline_core.errors import InputError, Problem
from tieline_core.phrases import counted
from tieline_core.text import printable

_FUNCTION_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,62}")


def solve(
    context: typer.Context,
    case: Annotated[str, Argument(help=options.CASE_HELP)] = "example",
    costs: options.Costs = None,
    areas: options.Areas = None,
    partition: options.Partition = None,
    method: Annotated[Literal["admm", "paper", "angle", "newton", "central"], Option()] = "admm",
    sensitivity: Annotated[Literal["auto", "admm", "direct"], Option()] = "auto",
    dc_model: Annotated[Literal["matpower", "powermodels"], Option()] = "matpower",
    transport: Annotated[
        Literal["memory", "http"], Option(help="http starts a real process for each area.")
    ] = "memory",
    max_rounds: Annotated[int | None, Option(help="Give up after this many OPF exchanges.")] = None,
    tolerance_mw: Annotated[float | None, Option(help="What the closing audit allows.")] = None,
    shed_cost: options.ShedCost = None,
    savings: Annotated[bool, Option("--savings", help="Compare with each area standing alone.")] = False,
    losses: options.Losses = False,
    measured: options.Measured = None,
    safeguards: Annotated[
        bool,
        Option("--safeguards", help="With --shed-cost: own load first, and capped offers and bills."),
    ] = False,
    offer_cap: options.OfferCap = None,
    offer_floor: options.OfferFloor = None,
    reserves: options.Reserves = False,
    reserve_cost: options.ReserveCost = None,
    sufficiency: options.Sufficiency = False,
    assistance_surcharge: options.AssistanceSurcharge = None,
    contingencies: Annotated[
        str | None,
        Option(
            metavar="all|FILE", help="Stay secure after the loss of any line, or of each entry of a list."
        ),
    ] = None,
    contingency_cost: Annotated[
        float | None,
        Option(metavar="PRICE", help="The $/MWh for an overload that remains. By default 2,000."),
    ] = None,
    periods: Annotated[
        str | None,
        Option(metavar="FILE", help="Dispatch each row of this forecast, with ramps and storage."),
    ] = None,
    start: options.Start = None,
    count: options.Count = None,
    period_minutes: options.PeriodMinutes = None,
    from_current: Annotated[
        bool, Option("--from-current", help="Ramp the first period from each unit's Pg.")
    ] = False,
    ramp_column: options.RampColumn = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object instead of a summary.")] = False,
    out: Annotated[Path | None, Option(help="Write JSON, CSV and an HTML report here.")] = None,
) -> None:
    """Find the joint optimum of a case."""
    from tieline import terminal
    from tieline.study import solve as study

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


def check(
    case: Annotated[str, Argument(metavar="CASE", help="Any case, or an area file.")],
    costs: options.Costs = None,
    partition: Annotated[Path | None, Option(help="Also check a partition file, or `zone`.")] = None,
    area: Annotated[int | None, Option(help="Check CASE as the area file of this area.")] = None,
    contingencies: options.Contingencies = None,
    periods: options.Periods = None,
    measured: options.Measured = None,
    as_json: Annotated[bool, Option("--json", help="Print the findings as one JSON object.")] = False,
) -> None:
    """Validate a case or an area file, and list all its problems at once."""
    from tieline.cli.loading import examine

    findings = examine(case, costs, partition, area, contingencies, periods, measured)
    if as_json:
        typer.echo(json.dumps(findings.as_object(), indent=2))
    else:
        findings.show(case)
    if findings.problems:
        raise typer.Exit(options.EXIT_BAD_INPUT)


def convert(
    case: Annotated[str, Argument(help=options.CASE_HELP)],
    out: Annotated[Path, Argument(help="The .m file to write.")],
    costs: options.Costs = None,
    ramp_column: options.RampColumn = None,
) -> None:
    """Write a case as a MATPOWER file."""
    from tieline.sources import load_any_case
    from tieline_grid.io.cases.optional_fields import with_ramp_column
    from tieline_grid.io.writing import matpower_text

    if out.suffix != ".m":
        raise InputError(Problem("the name of a MATPOWER file must end in .m", printable(str(out))))
    if out.resolve() in (Path(case).resolve(), Path(f"{case}.m").resolve()):
        raise InputError(Problem("this is the case itself; choose another name", printable(str(out))))
    loaded = with_ramp_column(load_any_case(case, costs), ramp_column)
    text, differences = matpower_text(replace(loaded, name=out.stem))
    if not _FUNCTION_NAME.fullmatch(out.stem):
        differences.append(
            f"MATLAB cannot load a file called {out.name}: its name must begin with a letter, and hold up to "
            "63 letters, digits and underscores"
        )
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_bytes(text.encode())
    except OSError as error:
        raise InputError(Problem(f"cannot be written: {error.strerror}", printable(str(out)))) from None
    options.warn(*loaded.warnings, *differences)
    sizes = counted(len(loaded.bus), "bus", "buses"), counted(len(loaded.gen), "generator")
    say(f"Wrote {out}: {', '.join(sizes)}, {counted(len(loaded.branch), 'branch', 'branches')}.")


data_app = options.command_group("Write a public test system as a case and a forecast.")


@data_app.command("rts-gmlc")
def rts_gmlc(
    day: Annotated[datetime, Option(formats=["%Y-%m-%d"], metavar="2020-MM-DD", help="Which day.")],
    out: Annotated[Path, Option(metavar="DIR", help="Where to write.")],
    real_time: Annotated[
        bool, Option("--real-time", help="Five-minute periods, instead of the day-ahead hours.")
    ] = False,
) -> None:
    """NREL's three areas, with a day of load, wind, sun and water."""
    from tieline.rts_gmlc import CASE_FILE, FORECAST_FILE, NOTICE_FILE, write

    write(out, day.date(), real_time)
    case, forecast = (shlex.quote(str(out / name)) for name in (CASE_FILE, FORECAST_FILE))
    first_hour = " --count 12" if real_time else ""
    say(f"Wrote {CASE_FILE} and {FORECAST_FILE} in {out}.")
    say(f"The data are DOE/NREL/Alliance's: keep {NOTICE_FILE} with them, and credit them if you publish.")
    say("", f"tieline solve {case} --periods {forecast}{first_hour}")
