"""What several commands share: options, exit codes and printing."""

from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Option

from tieline_core.text import escape_what_output_cannot_encode, printable

DcModelName = Literal["matpower", "powermodels"]

EXIT_FAULT, EXIT_BAD_INPUT = 1, 2
CASE_HELP = "A MATPOWER .m or .mat file, a PSS/E .raw file, pandapower's JSON, a PGLib name, or `example`."
Costs = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="The units' costs: a PSS/E .rop file, or a table by bus and unit. "
        "By default the case's own, or the .rop file beside a .raw file.",
    ),
]
RampColumn = Annotated[
    Literal["ramp_agc", "ramp_10", "ramp_30"] | None,
    Option(help="The column that gives the units' ramp rates. By default the first that is not 0."),
]
Areas = Annotated[int | None, Option(help="Cut the case into this many areas.")]
Partition = Annotated[Path | None, Option(help="A CSV or JSON file with each bus's area, or `zone`.")]
# Text, since a Path would lose the difference between `all` and `./all`.
Contingencies = Annotated[
    str | None,
    Option(
        metavar="FILE|all",
        help="The outages to guard against: a table, a MATPOWER change table or a PSS/E .con file. "
        "`all` is every AC line and tie.",
    ),
]
Periods = Annotated[
    str | None,
    Option(
        metavar="FILE",
        help="A forecast: a table with a row for each period, or a MATPOWER change table. "
        "`example` is the example's day.",
    ),
]
Start = Annotated[str | None, Option(metavar="TIME", help="The first period. By default the first row.")]
Count = Annotated[int | None, Option(help="How many periods. By default all from the start.")]
PeriodMinutes = Annotated[
    float | None, Option(help="Their length, if the table only counts them. By default 60.")
]
ShedCost = Annotated[float | None, Option(metavar="PRICE", help="Allow load shedding at this $/MWh.")]
OfferCap = Annotated[float | None, Option(metavar="PRICE", help="The highest offer, and price in a bill.")]
OfferFloor = Annotated[float | None, Option(metavar="PRICE", help="The lowest, which is 0 or less.")]
Losses = Annotated[bool | None, Option("--losses", help="Dispatch and price the losses of the AC lines.")]
Measured = Annotated[
    str | None,
    Option(metavar="FILE", help="A measured state: a solved case, or a table of the lines' flows."),
]
Reserves = Annotated[bool | None, Option("--reserves", help="Enforce the case's reserve zones.")]
ReserveCost = Annotated[
    float | None,
    Option(
        metavar="PRICE",
        help="The $/MWh at which a need for reserve gives way. "
        "By default a quarter of the shed cost, or 2,500.",
    ),
]
Sufficiency = Annotated[
    bool | None, Option("--sufficiency", help="An area that could not serve itself may not trade to do so.")
]
AssistanceSurcharge = Annotated[
    float | None,
    Option(
        metavar="PRICE",
        help="With --sufficiency, the $/MWh that an area pays for assistance. "
        "By default a tenth of the cap, or 1,000.",
    ),
]
DcModel = Annotated[DcModelName, Option(help="How the case file is read.")]
Kit = Annotated[Path, Option(envvar="TIELINE_KIT", help="The kit's directory.")]
PublishedPort = Annotated[int, Option(min=1, max=65535, help="The coordinator's published port.")]


def say(*lines: str, err: bool = False) -> None:
    escape_what_output_cannot_encode()
    for line in lines:
        typer.echo(printable(line), err=err)


def warn(*warnings: str) -> None:
    say(*(f"warning: {warning}" for warning in warnings), err=True)


def command_group(summary: str) -> typer.Typer:
    return typer.Typer(no_args_is_help=True, rich_markup_mode=None, help=summary)
